"""The reconfiguration problem: a model made ready for switching, and its limits."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import one_of
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._knobs import Switch
from workbench.feeder._limits import Bounds, Limits
from workbench.studies._switching.graph import Graph, read_graph, switches_of
from workbench.studies._switching.judges import Judge, OpenDSSJudge

_SAME_LOSS = 1e-6


class Problem:
    """`ready` is the feeder with every load that can be fed, fed, and each tie on its true bus."""

    def __init__(self, feeder: Feeder, options: Mapping[str, Any]) -> None:
        base = base_of(feeder)
        one_of("solver", options["solver"], ("auto", "opendss"))
        self.feeder, self.options = feeder, options
        self.rewired = _dummy_ties(feeder)
        self.restored = _restoring(feeder, options["switches"])
        self.ready = feeder
        if self.rewired or self.restored:
            self.ready = self._with_ties_in_service()
        base = self.ready._base
        limits = Limits.among(options, () if options["tolerate_existing"] else ("undervoltage",))
        self.bounds = Bounds(limits, base.network, base.flow)
        self.branches = base.network.branches

    def _with_ties_in_service(self) -> Feeder:
        branches = self.feeder._base.network.branches
        ties = branches.dss[
            (~branches.closed & (branches.kind == "line")) | branches.dss.isin(self.rewired)
        ]
        commands = [command for tie in ties for command in self.commands(tie, tie in self.restored)]
        commands += self.feeder._rebased()
        return self.feeder._followed_by(commands)

    def commands(self, element: str, closed: bool) -> list[str]:
        moved = f" {self.rewired[element]}" if element in self.rewired else ""
        return [f'Edit "{element}" enabled=yes{moved}', *Switch(element, 0).turn("", closed)]

    @cached_property
    def graph(self) -> Graph:
        return read_graph(self.ready, self.bounds, self.options)

    @cached_property
    def exact(self) -> bool:
        """Whether the equivalent stands for the feeder. It has to give OpenDSS's loss to count."""
        graph = self.graph
        if not graph.balanced or self.options["solver"] == "opendss":
            return False
        today, flow = graph.today(), self.ready._base.flow
        if (today != graph.net.start).any():
            flow = self.ready._solve_with(self.changes(self.by_branch(today), self.branches.closed))
        return self.agrees(today, flow.loss_kw)

    def agrees(self, closed: np.ndarray, loss_kw: float) -> bool:
        return abs(Judge(self.graph).figures(closed)[0] - loss_kw) <= _SAME_LOSS * (loss_kw + 100)

    def judge(self) -> Judge:
        if self.exact:
            return Judge(self.graph)
        return OpenDSSJudge(self.graph, *self._in_service)

    @cached_property
    def _in_service(self) -> tuple[Feeder, Bounds]:
        return (
            self._with_ties_in_service() if self.ready is self.feeder else self.ready
        ), self.bounds

    def by_branch(self, closed: np.ndarray) -> pd.Series:
        states = self.branches.closed.to_numpy(copy=True)
        for edge in np.flatnonzero(closed != self.graph.net.start):
            states[self.graph.members[edge]] = closed[edge]
        return pd.Series(states)

    @cached_property
    def was_closed(self) -> pd.Series:
        """In the user's own model, where a tie that ends on a dummy bus counts as open."""
        return self.branches.closed & ~self.branches.dss.isin(self.restored)

    def changes(self, closed: pd.Series, was: pd.Series) -> list[str]:
        """Ties close first. `Init` then starts cold: a load cut off would keep its last voltage."""
        rows = closed[closed != was].sort_values(ascending=False, kind="stable")
        return [
            c for row, state in rows.items() for c in self.commands(self.branches.dss[row], state)
        ] + ["Init"] * bool(len(rows))


def _dummy_ties(feeder: Feeder) -> dict[str, str]:
    """Lines that end on an idle bus named as in `300_open`, and the edit that moves them to 300."""
    network, found = feeder._base.network, {}
    branches, records = network.branches, network.records
    uses = pd.concat([branches.from_bus, branches.to_bus]).value_counts()
    for row in branches[branches.to_bus.str.lower().str.endswith("_open")].itertuples():
        true = re.sub("_open$", "", row.to_bus, flags=re.I)
        idle = uses[row.to_bus] == 1 and row.to_bus not in set(network.loads.bus)
        if idle and row.kind == "line" and true in records and true != row.from_bus:
            nodes = "".join(f".{'NABC'.index(phase) or 4}" for phase in row.phases)
            found[row.dss] = f'bus2="{records[true].dss}{nodes}"'
    return found


def _restoring(feeder: Feeder, switches: Any) -> list[str]:
    """The open switches to close first, since loads behind them have no supply."""
    network = feeder._base.network
    branches = network.branches
    live = {bus for bus, record in network.records.items() if record.phases}
    if live.issuperset(network.loads.bus):
        return []
    graph = nx.Graph()
    for row in branches[branches.closed | switches_of(feeder, switches)[0]].itertuples():
        ends = ["" if bus in live else bus for bus in (row.from_bus, row.to_bus)]
        weight = 0 if row.closed else 4 - len(row.phases)
        if ends[0] != ends[1] and weight < graph.get_edge_data(*ends, {"weight": 9})["weight"]:
            graph.add_edge(*ends, weight=weight, element=row.dss)
    if "" not in graph:
        return []
    tree = nx.minimum_spanning_tree(graph)
    paths = nx.shortest_path(tree, "")
    steps = (
        step
        for bus in set(network.loads.bus) & set(paths)
        for step in nx.utils.pairwise(paths[bus])
    )
    return sorted({tree.edges[step]["element"] for step in steps if tree.edges[step]["weight"]})
