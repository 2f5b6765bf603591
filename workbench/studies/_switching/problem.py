"""The reconfiguration problem: a model made ready for switching, and its limits."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import one_of
from workbench.batch._graph import Graph, read_graph, switches_of
from workbench.feeder._equipment.branches import Switch
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.studies._switching.judges import Judge, OpenDSSJudge

_SAME_LOSS = 1e-6


class Problem:
    """`ready` is the feeder with every load that can be fed, fed, and each tie on its true bus.

    `widest` also feeds the idle stretches between open switches, and has every tie in service.
    """

    def __init__(self, feeder: Feeder, options: Mapping[str, Any]) -> None:
        branches = base_of(feeder).network.branches
        one_of("solver", options["solver"], ("auto", "opendss"))
        self.feeder, self.options = feeder, options
        self.rewired = _dummy_ties(feeder)
        self.was_closed = (branches.closed & ~branches.dss.isin(self.rewired)).to_numpy()
        self.operable = switches_of(feeder, options["switches"], self.was_closed)[0]
        self.restored, self.spare = _feeding(feeder, self.was_closed, self.operable, self.rewired)
        self.ready = self._with_closed(self.restored) if self.rewired or self.restored else feeder
        base = base_of(self.ready)
        self.limits = Limits.among(
            options, () if options["tolerate_existing"] else ("undervoltage",)
        )
        self.bounds = Bounds(self.limits, base.network, base.flow)
        self.branches = base.network.branches

    def _with_closed(self, rows: Collection[int]) -> Feeder:
        ties = np.flatnonzero(~self.was_closed & self.operable).tolist()
        branches = base_of(self.feeder).network.branches
        ties = sorted({*ties, *branches.index[branches.dss.isin(self.rewired)]})
        commands = [command for tie in ties for command in self._commands(tie, tie in rows)]
        return Feeder(base_of(self.feeder).followed_by(commands + base_of(self.feeder).rebased()))

    def _switch(self, row: int, rest: bool) -> Switch:
        element = base_of(self.feeder).network.branches.element[row]
        opened = element.opened if element.enabled else ()
        if element.dss in self.rewired:  # its far end hangs free today
            opened = tuple((1, at) for at in range(len(element.terminals[1])))
        return Switch(element.dss, float(rest), bool(self.was_closed[row]), opened)

    def _commands(self, row: int, closed: bool) -> list[str]:
        switch = self._switch(row, closed)
        moved = f" {self.rewired[switch.element]}" if switch.element in self.rewired else ""
        return [f'Edit "{switch.element}" enabled=yes{moved}', *switch.turn("", closed)]

    @cached_property
    def widest(self) -> Feeder:
        if self.ready is not self.feeder and not self.spare:
            return self.ready
        return self._with_closed([*self.restored, *self.spare])

    @cached_property
    def _widest_bounds(self) -> Bounds:
        widest = base_of(self.widest)
        return Bounds(self.limits, widest.network, base_of(self.ready).flow, widest.flow)

    @cached_property
    def graph(self) -> Graph:
        feeder, bounds = (
            (self.widest, self._widest_bounds) if self.spare else (self.ready, self.bounds)
        )
        return read_graph(
            feeder, bounds, self.options, base_of(self.ready).network, self.was_closed
        )

    @cached_property
    def exact(self) -> bool:
        """Whether the equivalent stands for the feeder. It has to give OpenDSS's loss too."""
        graph = self.graph
        if not graph.whole or self.options["solver"] == "opendss":
            return False
        today, flow = graph.today(), base_of(self.ready).flow
        if (today != graph.net.start).any():
            flow = base_of(self.ready).solve_with(
                self.changes(graph.by_branch(today), graph.ready_closed)
            )
        return self.agrees(today, flow.loss_kw)

    def agrees(self, closed: np.ndarray, loss_kw: float) -> bool:
        return abs(Judge(self.graph).figures(closed)[0] - loss_kw) <= _SAME_LOSS * (loss_kw + 100)

    def judge(self) -> Judge:
        return Judge(self.graph) if self.exact else self.in_opendss()

    def in_opendss(self) -> OpenDSSJudge:
        closed = base_of(self.widest).network.branches.closed
        switches = {
            row: self._switch(row, closed[row]) for row in np.flatnonzero(self.operable).tolist()
        }
        return OpenDSSJudge(self.graph, self.widest, self._widest_bounds, switches)

    def changes(self, closed: np.ndarray, was: np.ndarray) -> list[str]:
        """Ties close first. `Init` then starts cold: a load cut off would keep its last voltage."""
        rows = sorted(np.flatnonzero(closed != was).tolist(), key=lambda row: not closed[row])
        return [c for row in rows for c in self._commands(row, closed[row])] + ["Init"] * bool(rows)


def _dummy_ties(feeder: Feeder) -> dict[str, str]:
    """Lines that end on an idle bus named as in `300_open`, and the edit that moves them to 300."""
    network, found = base_of(feeder).network, {}
    branches, records = network.branches, network.records
    uses = pd.concat([branches.from_bus, branches.to_bus]).value_counts()
    for row in branches[branches.to_bus.str.lower().str.endswith("_open")].itertuples():
        true = re.sub("_open$", "", row.to_bus, flags=re.I)
        idle = uses[row.to_bus] == 1 and row.to_bus not in network.loaded_buses()
        if idle and row.kind == "line" and true in records and true != row.from_bus:
            nodes = "".join(f".{number}" for _, number in row.element.terminals[1])
            found[row.dss] = f'bus2="{records[true].dss}{nodes}"'
    return found


def _feeding(
    feeder: Feeder, closed: np.ndarray, operable: np.ndarray, rewired: Collection[str]
) -> tuple[list[int], list[int]]:
    """The open switches that lead to loads with no supply, and those that lead on to other ties."""
    network = base_of(feeder).network
    live = {bus for bus, record in network.records.items() if record.phases}
    graph, dead_ends = nx.Graph(), {}
    for row in network.branches[closed | operable].itertuples():
        buses = [
            re.sub("_open$", "", b, flags=re.I) if row.dss in rewired else b for b in row.buses
        ]
        near, *ends = ["" if bus in live else bus for bus in buses]
        weight = 0 if closed[row.Index] else max(4 - len(row.links), 1)
        for far in ends:
            if near != far and weight < graph.get_edge_data(near, far, {"weight": 9})["weight"]:
                graph.add_edge(near, far, weight=weight, row=row.Index)
        if weight:
            dead_ends[row.Index] = {near, *ends}
    if "" not in graph:
        return [], []
    tree = nx.minimum_spanning_tree(graph)
    paths = nx.shortest_path(tree, "")

    def leading_to(buses: set[str]) -> set[int]:
        steps = (step for bus in buses & set(paths) for step in nx.utils.pairwise(paths[bus]))
        return {tree.edges[step]["row"] for step in steps if tree.edges[step]["weight"]}

    restored, unused = leading_to(set(network.loads.bus)), dead_ends.keys() - leading_to(set(paths))
    spare = leading_to({bus for row in unused for bus in dead_ends[row]}) - restored
    return sorted(restored), sorted(spare)
