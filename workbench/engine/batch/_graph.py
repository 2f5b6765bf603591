"""A feeder as a graph of switches, with a single-phase equivalent in pu of 1 MVA."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.batch import radial
from workbench.feeder import WOUND, Bounds, Feeder, Flow, Network, base_of, loop_closers, some

_LEAST_R_PU = 1e-12
_COLLAPSED_PU = 0.6  # below it, no plan is of interest


@dataclass(frozen=True)
class Graph:
    """An edge is one branch, or several side by side, which open and close together."""

    network: Network
    net: radial.Net
    buses: list[str]
    members: list[list[int]]  # each edge's rows of network.branches
    whole: bool  # balanced lines and constant power alone, with nothing left out
    rating: np.ndarray  # each edge's ampacity
    ready_closed: np.ndarray  # by branch, before any plan but with every load fed
    was_closed: np.ndarray  # by branch, in the user's own model
    idle: np.ndarray  # the buses that have no supply then, and need none
    most_operations: float
    holds_pu: np.ndarray  # [2, bus]: the voltages between which its loads hold their power

    @cached_property
    def names(self) -> list[str]:
        branches = list(self.network.branches.branch)
        return [branches[rows[0]] for rows in self.members]

    def tree(self, *ranks: np.ndarray) -> np.ndarray:
        """The radial state that prefers to close the edges that rank highest, first rank first."""
        return radial.spanning(
            self.net, np.lexsort([-1.0 * r for r in (*ranks[::-1], ~self.net.switch)])
        )

    def today(self, towards: np.ndarray | None = None) -> np.ndarray:
        """Today's state, with any loops opened: where `towards` has them open, if it is given."""
        net = self.net
        return self.tree(net.start, net.feeds.sum(axis=1) if towards is None else towards)

    def opening(self, edges: np.ndarray) -> np.ndarray:
        """For each row, the radial state with these open, or as near as leaves every bus fed."""
        usual = np.lexsort([~self.net.start, self.net.switch])
        return radial.openings(self.net, usual, np.ascontiguousarray(edges))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The branches that switches stand for, and the edge of each."""
        pairs = [
            (row, edge) for edge in np.flatnonzero(self.net.switch) for row in self.members[edge]
        ]
        return np.array(pairs, dtype=int).reshape(-1, 2).T

    def by_branch(self, closed: np.ndarray) -> np.ndarray:
        """A radial state, or a row for each, less the operations that only feed idle buses."""
        (rows, edges), each = self._rows, np.atleast_2d(closed)
        states = np.tile(self.network.branches.closed.to_numpy(), (len(each), 1))
        states[:, rows] = each[:, edges]
        for own, tree in zip(states, each, strict=True) if self.idle.any() else ():
            state, idle = radial.solved(self.net, tree), self.idle.copy()
            for node in np.argsort(-state.depth)[: np.count_nonzero(state.depth)]:
                idle[state.parent[node]] &= idle[node]
            for edge in np.flatnonzero(idle[self.net.ends].any(axis=1)):
                own[self.members[edge]] = self.ready_closed[self.members[edge]]
        return states.reshape(*closed.shape[:-1], states.shape[-1])

    def loss_kw(self, closed: np.ndarray) -> float:
        return 1000 * float(radial.solved(self.net, closed).loss.sum())

    def feeds_all(self, closed: np.ndarray) -> bool:
        """Whether a radial state gives each bus all its phases, with no transformer backwards."""
        if self.net.feeds.all():
            return True
        state = radial.solved(self.net, closed)
        nodes = np.flatnonzero(state.depth)
        up = state.up[nodes]
        return bool(self.net.feeds[up, (self.net.ends[up, 1] == nodes).astype(int)].all())

    def loops(self, closed: np.ndarray) -> list[np.ndarray]:
        """For each open edge: itself, and then the other switches round its loop."""
        state, ties = radial.solved(self.net, closed), np.flatnonzero(~closed).tolist()
        rounds = (np.append(tie, radial.loop(self.net, state, tie)[0]) for tie in ties)
        return [edges[self.net.switch[edges]] for edges in rounds]


def exchanged(closed: np.ndarray, tie: int, edge: int) -> np.ndarray:
    trial = closed.copy()
    trial[tie] = True
    trial[edge] = False
    return trial


def switches_of(
    feeder: Feeder, given: Any, closed: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which branches may be operated, and a note on how they were found."""
    network = base_of(feeder).network
    branches = network.branches
    locked = branches.dss.isin(network.locked).to_numpy()
    if given is None:
        operable, notes = _marked_switches(feeder, closed)
        if names := some(branches.branch[operable & locked]):
            notes += (f"Left as they are, since the model locks them: {names}.",)
        return operable & ~locked, notes
    listed = [given] if isinstance(given, str) else list(given)
    operable = branches.index.isin([network.branch(name) for name in listed])
    if names := some(branches.branch[operable & locked]):
        return operable, (f"The model locks these, but switches= lets them be operated: {names}.",)
    return operable, ()


def _marked_switches(feeder: Feeder, closed: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    model, branches = base_of(feeder).model, base_of(feeder).network.branches
    if model.switches is not None:
        return (branches.dss.isin(model.switches) | ~closed).to_numpy(), ()
    lines = branches.kind == "line"
    marked = lines & (branches.switch | branches.dss.str.match(r"line\.sw", re.I))
    if (marked & closed).any():
        return (marked | (lines & ~closed)).to_numpy(), ()
    note = "No closed line is marked as a switch, so any may open; switches= names those that can."
    return lines.to_numpy(), () if model.labels else (note,)


def read_graph(
    feeder: Feeder,
    bounds: Bounds,
    ready: Network,
    was_closed: np.ndarray,
    operable: np.ndarray,
    most: float,
    each_alone: bool,
) -> Graph:
    """`feeder` feeds every bus that a plan may use, and `ready` those that need a supply.

    most: operations. each_alone: closed branches side by side are not taken as one edge.
    """
    network, flow = base_of(feeder).network, base_of(feeder).flow
    records = network.records
    buses = [bus for bus, record in records.items() if record.phases]
    number = {bus: index for index, bus in enumerate(buses)}
    rows = list(network.branches.itertuples())
    members, edges = [], []
    for ends, group in _edges(network, rows, operable, number, each_alone):
        row, phases = rows[group[0]], {p for at in group for p in rows[at].phases} - {"N"}
        switch = bool(operable[group].all()) and len(set(row.buses)) == 2
        passes = all(rows[at].kind not in WOUND and not rows[at].crossed for at in group)
        feeds = [
            passes and set(records[to].phases) <= phases & set(records[other].phases)
            for to, other in (ends, ends[::-1])
        ]
        if row.closed and not any(feeds):  # what feeds a bus today can go on doing so
            feeds[records[ends[0]].parent != ends[1]], switch = True, switch and row.crossed
        if row.closed or (any(feeds) and _same_level(records, *ends)):
            siemens = sum(
                len(rows[at].links) / 3 / (complex(rows[at].r_ohm, rows[at].x_ohm) or 1e-12)
                for at in group
            )
            z = 1 / (siemens or 1) / records[row.from_bus].base_kv ** 2
            members.append(group)
            edges.append(([number[bus] for bus in ends], z, feeds, switch, row.closed))
    if not edges:
        raise InputError(f"{feeder.name} has nothing to switch. Add lines, and an open tie.")
    ends_, z_, feeds_, switch_, start = map(np.array, zip(*edges, strict=True))
    load, constant = _injections(network, flow, buses)
    by_node = np.argsort(ends_.ravel(), kind="stable")
    source_v = np.zeros(len(buses))
    source_v[[number[bus] for bus in network.sources.bus]] = network.sources.pu
    rating, allowance = _ratings(network, bounds, members)
    net = radial.Net(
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
        most_operations=int(min(most, 2 * len(edges))),
    )
    ready_closed = ready.branches.closed.to_numpy()
    idle = np.array([not getattr(ready.records.get(bus), "phases", "") for bus in buses])
    usable = sum(
        (row.closed or operable[row.Index]) and {row.from_bus, row.to_bus} <= number.keys()
        for row in rows
    )
    holds_pu = _holds_pu(network, buses)
    faithful = (
        constant
        and _plain(network, net, holds_pu)
        and len(edges) == usable
        and not idle.any()
        and (most == math.inf or (ready_closed == was_closed).all())
        and (bounds.limits.allow_export or (load.real >= 0).all())
    )
    states = ready_closed, was_closed, idle, most, holds_pu
    graph = Graph(network, net, buses, members, bool(faithful), rating, *states)
    _check(graph, feeder.name)
    if graph.whole:
        return graph
    # Regulators and unbalance are beyond the equivalent, so it cannot judge limits.
    free = {"floor": 0 * net.floor, "ceiling": np.inf + net.floor}
    return replace(graph, net=net._replace(**free, most_current=np.inf + net.most_current))


def _holds_pu(network: Network, buses: list[str]) -> np.ndarray:
    loads = network.coils[~network.coils.winding & network.coils.bus.isin(buses)]
    base_v = 1000 * network.buses.base_kv.to_numpy()[network.buses.index.get_indexer(loads.bus)]
    rated_pu = loads.rated_v / base_v * np.where(loads.b, 1, math.sqrt(3))
    low = (loads.vmin_pu * rated_pu).groupby(loads.bus).max().reindex(buses, fill_value=0)
    high = (loads.vmax_pu * rated_pu).groupby(loads.bus).min().reindex(buses, fill_value=np.inf)
    return np.array([low * (low > _COLLAPSED_PU) - 1e-6, high + 1e-6], dtype=float)


def _plain(network: Network, net: radial.Net, holds_pu: np.ndarray) -> bool:
    """Whether it has only balanced lines, and loads that hold their power within the limits."""
    branches, loads = network.branches, network.coils[~network.coils.winding]
    kinds = {name.partition(".")[0] for name in network.elements}
    if not (
        kinds <= {"vsource", "monitor", "energymeter", "sensor"}
        and (branches.plain & ~branches.crossed & (branches.phases == "ABC")).all()
        and not any(one.closed and one.opened for one in branches.element)
        and ((network.loads.model == 1) & (network.loads.phases.str.len() == 3)).all()
        and len(loads) == 3 * len(network.loads)
        and loads.fed.all()
    ):
        return False
    falling = min(net.load.real.min(), net.load.imag.min(), net.z.imag.min()) >= 0
    highest_pu = np.minimum(net.ceiling, net.source_v.max() if falling else np.inf)
    return bool(((holds_pu[0] <= net.floor) & (holds_pu[1] >= highest_pu)).all())


def _same_level(records: Mapping[str, Any], a: str, b: str) -> bool:
    return math.isclose(records[a].base_kv, records[b].base_kv, rel_tol=0.1)


def _edges(
    network: Network,
    rows: Sequence[Any],
    operable: np.ndarray,
    live: Mapping[str, int],
    each_alone: bool,
) -> list[tuple[tuple[str, str], list[int]]]:
    """Ends and rows. A loop that no switch can open, or of buses but of no phase, loses an edge."""
    by_ends: dict[tuple[Any, ...], list[tuple[tuple[str, str], list[int]]]] = {}
    for row in rows:
        for far in sorted(set(row.buses) - {row.from_bus}):
            if row.from_bus in live and far in live and (row.closed or operable[row.Index]):
                groups = by_ends.setdefault((row.closed, *sorted((row.from_bus, far))), [])
                phases = {p for at in groups[-1][1] for p in rows[at].phases} if groups else set()
                if groups and ((row.closed and not each_alone) or phases.isdisjoint(row.phases)):
                    groups[-1][1].append(row.Index)
                else:
                    groups.append(((row.from_bus, far), [row.Index]))
    edges = [edge for groups in by_ends.values() for edge in groups]
    joined, kept = defaultdict[str, nx.utils.UnionFind](nx.utils.UnionFind), []
    for ends, group in sorted(edges, key=lambda edge: (operable[edge[1]].all(), edge[1])):
        a, b = ("" if network.records[bus].is_source else bus for bus in ends)
        phases = {p for at in group for p in rows[at].phases} - {"N"}
        looped = {p for p in ("*", *phases) if joined[p][a] == joined[p][b]}
        closed, stuck = rows[group[0]].closed, looped == {"*"} or not operable[group].all()
        if not (closed and looped and stuck):
            kept.append((ends, group))
        for phase in ("*", *phases) if closed else ():
            joined[phase].union(a, b)
    return sorted(kept, key=lambda edge: edge[1])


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
    tightest = pd.Series(bounds.ceilings[name], network.services.bus).groupby(level=0).min()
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
    if (needed := np.count_nonzero(today != net.start)) > graph.most_operations:
        raise InputError(f"Opening the loops of {name} takes {needed} operations. Allow that many.")
    if not needed and not any(len(edges) > 1 for edges in graph.loops(today)):
        message = (
            f"{name} has nothing to switch: no open tie that can feed a bus makes a loop with a "
            "closed switch. Add a tie, or name more switches with switches=."
        )
        if stuck := loop_closers(graph.network, graph.ready_closed):
            message += f" It cannot be made radial: no switch is in the loop of {some(stuck)}."
        if graph.network.locked:
            message += f" The model locks {some(graph.network.locked)}."
        raise InputError(message)
