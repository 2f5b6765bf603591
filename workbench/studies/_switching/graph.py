"""A feeder as a graph of switches, with a single-phase equivalent in pu of 1 MVA."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import InputError, whole
from workbench.batch import _radial
from workbench.feeder._feeder import Feeder
from workbench.feeder._flow import Flow
from workbench.feeder._limits import Bounds
from workbench.feeder._network import Network

_LEAST_R_PU = 1e-12


@dataclass(frozen=True)
class Graph:
    """An edge is one branch, or several side by side that carry different phases."""

    network: Network
    net: _radial.Net
    buses: list[str]
    members: list[list[int]]  # each edge's rows of network.branches
    balanced: bool  # lines and constant power alone, so that the equivalent may be exact
    rating: np.ndarray  # each edge's ampacity
    notes: tuple[str, ...]

    @cached_property
    def names(self) -> list[str]:
        branches = list(self.network.branches.branch)
        return [branches[rows[0]] for rows in self.members]

    def tree(self, *ranks: np.ndarray) -> np.ndarray:
        """The radial state that prefers to close the edges that rank highest, first rank first."""
        return _radial.spanning(
            self.net, np.lexsort([-1.0 * r for r in (*ranks[::-1], ~self.net.switch)])
        )

    def today(self, towards: np.ndarray | None = None) -> np.ndarray:
        """Today's state, with any loops opened: where `towards` has them open, if it is given."""
        net = self.net
        return self.tree(net.start, net.feeds.sum(axis=1) if towards is None else towards)

    def feeds_all(self, closed: np.ndarray) -> bool:
        """Whether a radial state gives each bus all its phases, with no transformer backwards."""
        if self.net.feeds.all():
            return True
        state = _radial.solved(self.net, closed)
        nodes = np.flatnonzero(state.depth)
        up = state.up[nodes]
        return bool(self.net.feeds[up, (self.net.ends[up, 1] == nodes).astype(int)].all())

    def loops(self, closed: np.ndarray) -> list[np.ndarray]:
        """For each open edge: itself, and then the other switches round its loop."""
        state, ties = _radial.solved(self.net, closed), np.flatnonzero(~closed).tolist()
        rounds = (np.append(tie, _radial.loop(self.net, state, tie)[0]) for tie in ties)
        return [edges[self.net.switch[edges]] for edges in rounds]


def exchanged(closed: np.ndarray, tie: int, edge: int) -> np.ndarray:
    trial = closed.copy()
    trial[tie] = True
    trial[edge] = False
    return trial


def switches_of(feeder: Feeder, given: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which branches may be operated, and a note on how they were found."""
    network = feeder._base.network
    branches, lines = network.branches, network.branches.kind == "line"
    if given is not None:
        names = [given] if isinstance(given, str) else list(given)
        return branches.index.isin([network.branch(name) for name in names]), ()
    if feeder._model.switches is not None:
        return (branches.dss.isin(feeder._model.switches) | ~branches.closed).to_numpy(), ()
    marked = lines & (branches.switch | branches.dss.str.match(r"line\.sw", re.I))
    if (marked & branches.closed).any():
        return (marked | (lines & ~branches.closed)).to_numpy(), ()
    note = "No closed line is marked as a switch, so any may open; switches= names those that can."
    return lines.to_numpy(), (note,) * (not feeder._model.labels)


def read_graph(feeder: Feeder, bounds: Bounds, options: Mapping[str, Any]) -> Graph:
    network, flow = feeder._base.network, feeder._base.flow
    operable, notes = switches_of(feeder, options["switches"])
    records = network.records
    buses = [bus for bus, record in records.items() if record.phases]
    number = {bus: index for index, bus in enumerate(buses)}
    rows = list(network.branches.itertuples())
    members, edges = [], []
    for group in _side_by_side(network, rows, operable, number):
        row, switch = rows[group[0]], bool(operable[group].all())
        ends, phases = (row.from_bus, row.to_bus), {p for at in group for p in rows[at].phases}
        passes = all(rows[at].kind != "transformer" and not rows[at].crossed for at in group)
        feeds = [
            passes and set(records[to].phases) <= phases & set(records[other].phases)
            for to, other in (ends, ends[::-1])
        ]
        for side in (0, 1):  # what feeds a bus today can go on doing so
            if row.closed and not any(feeds) and records[ends[side]].parent == ends[1 - side]:
                feeds[side], switch = True, switch and row.crossed
        if row.closed or (any(feeds) and _same_level(records, *ends)):
            z = complex(row.r_ohm, row.x_ohm) / records[row.from_bus].base_kv ** 2 * 3 / len(phases)
            members.append(group)
            edges.append(([number[bus] for bus in ends], z, feeds, switch, row.closed))
    if not edges:
        raise InputError(f"{feeder.name} has nothing to switch. Add lines, and an open tie.")
    ends_, z_, feeds_, switch_, start = map(np.array, zip(*edges, strict=True))
    load, constant = _injections(network, flow, buses)
    by_node = np.argsort(ends_.ravel(), kind="stable")
    source_v = np.zeros(len(buses))
    source_v[[number[bus] for bus in network.sources.bus]] = network.sources.pu
    most, (rating, allowance) = options["max_operations"], _ratings(network, bounds, members)
    net = _radial.Net(
        ends_.astype(np.int64),
        np.maximum(z_.real, _LEAST_R_PU) + 1j * z_.imag,
        feeds_,
        switch_,
        start,
        rating * allowance,
        np.searchsorted(ends_.ravel()[by_node], np.arange(len(buses) + 1)).astype(np.int64),
        (by_node // 2).astype(np.int64),
        load,
        source_v,
        _bus_limit(bounds, "undervoltage", network, buses),
        _bus_limit(bounds, "overvoltage", network, buses),
        weight=max(10 * flow.loss_kw / 1000, 1e-6),
        most_operations=2 * len(edges) if most is None else whole("max_operations", most, 0),
    )
    plain = (network.branches.kind == "line").all() and (network.branches.phases == "ABC").all()
    held = (network.loads.holds_from_pu <= net.floor.min()).all()
    graph = Graph(network, net, buses, members, bool(plain and constant and held), rating, notes)
    _check(graph, feeder.name)
    if graph.balanced:
        return graph
    # Regulators and unbalance are beyond the equivalent, so it cannot judge limits.
    free = {"floor": 0 * net.floor, "ceiling": np.inf + net.floor}
    return replace(graph, net=net._replace(**free, most_current=np.inf + net.most_current))


def _same_level(records: Mapping[str, Any], a: str, b: str) -> bool:
    return math.isclose(records[a].base_kv, records[b].base_kv, rel_tol=0.1)


def _side_by_side(
    network: Network, rows: Sequence[Any], operable: np.ndarray, live: Mapping[str, int]
) -> list[list[int]]:
    """The branches as edges, without those that close a loop of buses but of no phase."""
    by_ends: dict[tuple[Any, ...], list[list[int]]] = {}
    for row in rows:
        if row.from_bus in live and row.to_bus in live and (row.closed or operable[row.Index]):
            groups = by_ends.setdefault((row.closed, *sorted((row.from_bus, row.to_bus))), [])
            if groups and not any(
                row.kind == rows[at].kind == "line" and set(row.phases) & set(rows[at].phases)
                for at in groups[-1]
            ):
                groups[-1].append(row.Index)
            else:
                groups.append([row.Index])
    edges = sorted(group for groups in by_ends.values() for group in groups)
    if all(row.phases == "ABC" for row in rows):
        return edges
    joined, kept = {phase: nx.utils.UnionFind() for phase in "*ABCN"}, []
    for sets in joined.values():
        sets.union(*network.sources.bus)
    for group in edges:
        row = rows[group[0]]
        ends, phases = (row.from_bus, row.to_bus), {p for at in group for p in rows[at].phases}
        looped = {p for p in ("*", *phases - {"N"}) if joined[p][ends[0]] == joined[p][ends[1]]}
        if not row.closed or looped != {"*"}:
            kept.append(group)
        for phase in ("*", *phases) if row.closed else ():
            joined[phase].union(*ends)
    return kept


def _injections(network: Network, flow: Flow, buses: list[str]) -> tuple[np.ndarray, bool]:
    """What each bus draws in all, and whether that is its loads' own rating."""
    table = flow.branches
    sent, lost = table.kw + 1j * table.kvar, table.loss_kw + 1j * table.loss_kvar
    both = pd.concat([(sent - lost).set_axis(table.to_bus), -sent.set_axis(table.from_bus)])
    live = network.buses.loc[buses]
    drawn = both.groupby(level=0).sum().reindex(buses, fill_value=0).to_numpy() * ~live.is_source
    loads = network.loads
    rated = ((loads.kw + 1j * loads.kvar) * loads.factor).astype(complex).groupby(loads.bus).sum()
    rated = rated.reindex(buses, fill_value=0) * ~live.is_source
    same = np.abs(drawn - rated).max() < 1e-6 * (1 + flow.source_kva)
    same = same and flow.max_unbalance_pct < 1e-4
    return (rated if same else drawn).to_numpy(complex) / 1000, same


def _bus_limit(bounds: Bounds, name: str, network: Network, buses: list[str]) -> np.ndarray:
    tightest = pd.Series(bounds.ceilings[name], network.nodes.bus).groupby(level=0).min()
    return tightest[buses].abs().to_numpy(copy=True)


def _ratings(network: Network, bounds: Bounds, members: list[list[int]]) -> np.ndarray:
    """Each edge's ampacity in pu, and how many times that it may carry."""
    table = np.full((2, len(network.branches)), np.inf)
    if len(bounds.watched):
        kv = network.buses.base_kv.reindex(network.branches.from_bus[bounds.watched]).to_numpy()
        rating_pu = bounds.rating_a.to_numpy() * math.sqrt(3) * kv / 1000
        table[:, bounds.watched] = rating_pu, bounds.ceilings["overload"] / 100
    return table[:, [rows[0] for rows in members]]


def _check(graph: Graph, name: str) -> None:
    net, today = graph.net, graph.today()
    if len(stuck := np.flatnonzero(~today & ~net.switch)):
        raise InputError(
            f"{name} cannot be made radial: the loop through "
            f"{graph.names[stuck[0]]} has no switch. "
            "Add one of its branches to switches=, or open one in the model."
        )
    if (needed := np.count_nonzero(today != net.start)) > net.most_operations:
        raise InputError(f"Opening the loops of {name} takes {needed} operations. Allow that many.")
    if not needed and not any(len(edges) > 1 for edges in graph.loops(today)):
        raise InputError(
            f"{name} has nothing to switch: no open tie that can feed a bus makes a loop with a "
            "closed switch. Add a tie, or name more switches with switches=."
        )
