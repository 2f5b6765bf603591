"""A model made ready for switching."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from workbench.engine.batch import Evaluator, Graph, Switched, read_graph, switches_of
from workbench.engine.switching._loose_ends import LooseEnd, loose_ends
from workbench.feeder import Bounds, Feeder, Limits, Plan, Switch, Switching, base_of

_SAME_LOSS = 1e-6


class SwitchingModel:
    """`ready` is the feeder with every load that can be fed, fed, and each tie on its true bus.

    `widest` also feeds the idle stretches between open switches, and has every tie in service.
    """

    def __init__(
        self,
        feeder: Feeder,
        switches: Sequence[str] | None,
        limits: Limits,
        must_clear: Sequence[str] = (),
        most_operations: float = math.inf,
        alone: bool = True,
    ) -> None:
        """alone: nothing else is decided, and the load is the model's own."""
        branches = base_of(feeder).network.branches
        self.feeder, self.limits, self.must_clear = feeder, limits, must_clear
        self.most_operations, self.alone = most_operations, alone
        self.rewired, doubtful = loose_ends(base_of(feeder).network)
        self.was_closed = (branches.closed & ~branches.dss.isin(self.rewired)).to_numpy()
        self.operable, self._notes = switches_of(feeder, switches, self.was_closed)
        # Possible ties that no plan can use. One that the user has left out is not possible.
        stuck = branches.branch[~self.was_closed & ~self.operable] if switches is None else ()
        self.inoperable = [*doubtful, *stuck]
        self.restored, self.spare = _feeding(feeder, self.was_closed, self.operable, self.rewired)
        self.ready = self._with_closed(self.restored) if self.rewired or self.restored else feeder
        self.branches = base_of(self.ready).network.branches

    def _with_closed(self, rows: Collection[int]) -> Feeder:
        ties = np.flatnonzero(~self.was_closed & self.operable).tolist()
        branches = base_of(self.feeder).network.branches
        ties = sorted({*ties, *branches.index[branches.dss.isin(self.rewired)]})
        commands = [command for tie in ties for command in self._commands(tie, tie in rows)]
        return Feeder(base_of(self.feeder).followed_by(commands + base_of(self.feeder).rebased()))

    def _switch(self, row: int, rest: bool) -> Switch:
        element = base_of(self.feeder).network.branches.element[row]
        opened = element.opened if element.enabled else ()
        if loose := self.rewired.get(element.dss):
            opened = tuple((loose.end, at) for at in range(len(element.terminals[loose.end])))
        return Switch(element.dss, float(rest), bool(self.was_closed[row]), opened)

    def _commands(self, row: int, closed: bool) -> list[str]:
        switch = self._switch(row, closed)
        moved = f" {self.rewired[switch.element].edit}" if switch.element in self.rewired else ""
        return [f'Edit "{switch.element}" enabled=yes{moved}', *switch.edit_commands("", closed)]

    @cached_property
    def widest(self) -> Feeder:
        if self.ready is not self.feeder and not self.spare:
            return self.ready
        return self._with_closed([*self.restored, *self.spare])

    @cached_property
    def graph(self) -> Graph:
        return self.equivalent(each_alone=False)

    def equivalent(self, each_alone: bool) -> Graph:
        feeder, ready = self.widest if self.spare else self.ready, base_of(self.ready)
        whole = base_of(feeder).flow if self.spare else None
        bounds = Bounds(self.limits, base_of(feeder).network, ready.flow, self.must_clear, whole)
        states = ready.network, self.was_closed, self.operable
        return read_graph(feeder, bounds, *states, self.most_operations, each_alone)

    @cached_property
    def exact(self) -> bool:
        """Whether the equivalent stands for the feeder. It has to give OpenDSS's loss too."""
        if not (graph := self.graph).whole:
            return False
        today = graph.today()
        rows = np.flatnonzero(graph.by_branch(today) != graph.ready_closed)
        commands = self._operating(graph.by_branch(today), rows)
        return self.agrees(today, base_of(self.ready).solve_with(commands).loss_kw)

    def agrees(self, closed: np.ndarray, loss_kw: float) -> bool:
        return abs(self.graph.loss_kw(closed) - loss_kw) <= _SAME_LOSS * (loss_kw + 100)

    def solved_on(self, solver: str) -> Feeder:
        """Where OpenDSS will solve no candidate, the ties need not be put in service."""
        quick = self.alone and solver != "opendss" and self.exact
        wide = quick and self.graph.holds_pu[0].max() <= 0 and self.graph.holds_pu[1].min() > 1.2
        return self.ready if wide else self.widest

    def evaluator(self, *arguments: Any) -> Evaluator:
        """Takes what Evaluator does."""
        return Switched(self.graph if self.exact else None, *arguments)

    def switches(self) -> list[Switch]:
        rows = np.flatnonzero(self.operable).tolist()
        return [
            self._switch(row, bool(self.was_closed[row] or row in (*self.restored, *self.spare)))
            for row in rows
        ]

    def all_but(self, opened: Sequence[str]) -> np.ndarray:
        """A flag for each branch, which is set unless the branch is named."""
        network, names = (
            base_of(self.ready).network,
            [opened] if isinstance(opened, str) else opened,
        )
        return ~self.branches.index.isin([network.branch(name) for name in names])

    def plan(self, closed: np.ndarray) -> Plan:
        """From a flag for each branch. Its commands serve `ready` as well as the user's feeder."""
        moved = self.branches[closed != self.was_closed]
        rows = np.flatnonzero(
            (closed != self.was_closed) | (closed != self.branches.closed.to_numpy())
        )
        operations = [
            ("close" if closed[row.Index] else "open", row.branch, row.from_bus, row.to_bus)
            for row in moved.itertuples()
        ]
        commands = self._operating(closed, rows) + base_of(self.feeder).rebased()
        operations.sort(key=lambda operation: operation[0])
        return [(Switching(tuple(commands), tuple(operations)), 1.0)] if len(rows) else []

    def _operating(self, closed: np.ndarray, rows: np.ndarray) -> list[str]:
        """Ties close first. `Init` then starts cold: a load cut off would keep its last voltage."""
        order = sorted(rows.tolist(), key=lambda row: not closed[row])
        return [c for row in order for c in self._commands(row, closed[row])] + ["Init"] * bool(
            order
        )

    def notes(self) -> tuple[str, ...]:
        names = self.branches.branch
        dummies = ", ".join(names[self.branches.dss.isin(self.rewired)])
        restored = ", ".join(names[self.restored])
        notes = list(self._notes)
        if dummies:
            notes.append(
                "These lines were taken as open ties, since they end on dummy buses or spare "
                f"nodes: {dummies}."
            )
        if restored:
            notes.append(
                f"These switches were closed first, to feed loads that had no supply: {restored}."
            )
        return tuple(notes)


def _feeding(
    feeder: Feeder, closed: np.ndarray, operable: np.ndarray, rewired: Mapping[str, LooseEnd]
) -> tuple[list[int], list[int]]:
    """The open switches that lead to loads with no supply, and those that lead on to other ties."""
    network = base_of(feeder).network
    live = {bus for bus, record in network.records.items() if record.phases}
    graph, dead_ends = nx.Graph(), {}
    for row in network.branches[closed | operable].itertuples():
        buses = list(row.buses)
        if loose := rewired.get(row.dss):
            buses[loose.end] = loose.bus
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
