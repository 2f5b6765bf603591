"""Which single-phase loads move to another phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench._errors import InputError, whole
from workbench.feeder import Equipment, Network, Port
from workbench.planning._decisions.base import Choice, Context, Decision, named


@dataclass(frozen=True)
class PhaseMoves(Decision):
    """Single-phase loads that move to another phase of their own bus. Its figure is `moves`.

    A load between two phases moves to another pair. A lateral keeps its phase, with its loads.

    count: the most loads to move.
    loads: those that may move, by their names in the model; by default all that can.
    """

    count: int
    loads: Sequence[str] | None = None

    def _pose(self, context: Context) -> Choice:
        if not (possible := _possible(context.network)):
            raise InputError(
                f"{context.feeder.name} has no single-phase load at a bus with another phase. "
                "Leave PhaseMoves out."
            )
        names = named("loads", self.loads, possible)
        count = min(whole("count", self.count), len(names))
        return _Chosen([move for name in names for move in possible[name]], count)


@dataclass(frozen=True)
class _Move(Equipment):
    """At 1, a load is on other phases."""

    load: str
    bus: str
    phases: str
    to_phases: str
    kw: float
    kvar: float
    rest = 0.0

    def _terminal(self, network: Network) -> str:
        first, second = network.place(self.bus, self.to_phases).numbers
        return f'bus1="{network.records[self.bus].dss}.{first}.{second}"'

    def create(self, network: Network, name: str, moved: float) -> list[str]:
        """A twin takes its power, since a new bus1 could make OpenDSS renumber the nodes."""
        twin = f'New Load.{name} like="{self.load}" {self._terminal(network)}'
        return [twin, *self.turn(name, moved)]

    def turn(self, name: str, moved: float) -> list[str]:
        return [
            f'Edit "Load.{load}" kw={self.kw * share!r} kvar={self.kvar * share!r}'
            for load, share in ((name, moved), (self.load, 1 - moved))
        ]

    def final(self, network: Network, name: str, moved: float) -> list[str]:
        return [f'Edit "Load.{self.load}" {self._terminal(network)}']

    def actions(self, moved: float) -> list[dict[str, Any]]:
        place = {"load": self.load, "bus": self.bus, "phases": self.phases}
        return [{"action": "move", **place, "to_phase": self.to_phases, "kw": self.kw}]

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        old, refs = (
            existing[f"load.{self.load}".lower()],
            network.place(self.bus, self.to_phases).refs,
        )
        return [
            new for port in old for new in (replace(port, va=-port.va), replace(port, refs=refs))
        ]


def _possible(network: Network) -> dict[str, list[_Move]]:
    """By load. Both places must have one voltage, which rules out a high leg."""
    single, found = network.coils[network.coils.fed].element.value_counts() == 1, {}
    for row in network.loads.itertuples():
        if not single.get(f"load.{row.load}".lower(), False):
            continue
        live = network.records[row.bus].phases[:3]
        own_v = network.place(row.bus, row.phases).base_v
        moves = [
            _Move(row.load, row.bus, row.phases, phases, float(row.kw), float(row.kvar))
            for phases in (("AB", "BC", "CA") if row.delta else live)
            if set(row.phases) != set(phases) <= set(live)
            and np.isclose(network.place(row.bus, phases).base_v, own_v)
        ]
        if moves:
            found[row.load] = moves
    return found


class _Chosen(Choice):
    """Each gene names a move, from 1, or is 0. Of two moves of one load, the first counts."""

    figures = ("moves",)

    def __init__(self, moves: list[_Move], count: int) -> None:
        super().__init__([0] * count, [len(moves) + 1] * count, True)
        self.equipment = moves
        self.load_of = np.unique(["", *(move.load for move in moves)], return_inverse=True)[1]

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        loads = self.load_of[genes]
        repeated = np.tril(loads[:, :, None] == loads[:, None, :], -1).any(axis=2)
        moved = np.zeros((len(genes), len(self.equipment) + 1))
        np.put_along_axis(moved, genes * ~repeated, 1, axis=1)
        return moved[:, 1:]

    def moves(self, genes: np.ndarray) -> np.ndarray:
        return self.values(genes, 0).sum(axis=1)
