"""Which single-phase loads move to another phase."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from workbench._errors import InputError, whole
from workbench.decisions.prices import price_of
from workbench.engine.plans import Context, Decision, Encoding, named
from workbench.feeder import Equipment, Network, Port


@dataclass(frozen=True)
class PhaseMoves(Decision):
    """Single-phase loads that move to another phase of their own bus. Its figure is `moves`.

    A load between two phases moves to another pair. A lateral keeps its phase, with its loads.

    count: the most loads to move.
    loads: those that may move, by their names in the model; by default all that can.
    cost: of each move, for the figure `cost`: a number, or a table of prices.
    """

    count: int
    loads: Sequence[str] | None = None
    _: KW_ONLY
    cost: Any = None

    def _pose(self, context: Context) -> Encoding:
        possible, reasons = _possible(context.network)
        if not possible and self.loads is None:
            raise InputError(
                f"{context.feeder.name} has no single-phase load at a bus with another phase. "
                "Leave PhaseMoves out."
            )
        names = named("loads", self.loads, possible, "load", reasons)
        count = min(whole("count", self.count), len(names))
        chosen = _Chosen([move for name in names for move in possible[name]], count)
        if self.cost is not None:
            chosen.charge("moves", *price_of(self.cost, "phase move"))
        return chosen


@dataclass(frozen=True)
class _Move(Equipment):
    """At 1, a load is on other phases."""

    load: str
    bus: str
    phases: str
    to_phases: str
    kw: float
    terminal: str  # its bus1 today
    to_terminal: str
    base_value = 0.0
    renumbers = True

    @property
    def sets(self) -> str:
        return f"the phase of load.{self.load}"

    def edit_commands(self, name: str, moved: float) -> list[str]:
        return [f'Edit "Load.{self.load}" bus1="{self.to_terminal if moved else self.terminal}"']

    def actions(self, moved: float) -> list[dict[str, Any]]:
        place = {"load": self.load, "bus": self.bus, "phases": self.phases}
        return [{"action": "move", **place, "to_phase": self.to_phases, "kw": self.kw}]

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        """It takes the load off its own phases, and puts it on the others."""
        refs = network.place(self.bus, self.to_phases).refs
        ports = []
        for port in existing[f"load.{self.load}".lower()]:
            ports += [replace(port, va=-port.va), replace(port, refs=refs)]
        return ports


def _possible(network: Network) -> tuple[dict[str, list[_Move]], dict[str, str]]:
    """By load: its moves, or the reason that it has none."""
    coils = network.coils.groupby("element").fed
    counts, fed = coils.size().to_dict(), coils.all().to_dict()
    moves, reasons = {}, {}
    for load in network.loads.itertuples():
        element = f"load.{load.load}".lower()
        if counts[element] > 1:
            reasons[load.load] = (
                f"it has {counts[element]} phases, and only single-phase loads move"
            )
        elif not fed[element]:
            reasons[load.load] = "nothing feeds it"
        elif own := _moves_of(network, load):
            moves[load.load] = own
        else:
            reasons[load.load] = f"its bus, {load.bus}, has no other phase at its voltage"
    return moves, reasons


def _moves_of(network: Network, load: Any) -> list[_Move]:
    """Both places must have one voltage, which rules out a high leg."""
    bus, moves = network.records[load.bus], []
    own_v, live = network.place(load.bus, load.phases).base_v, bus.phases[:3]
    for phases in ("AB", "BC", "CA") if load.delta else live:
        if set(phases) == set(load.phases) or not set(phases) <= set(live):
            continue
        place = network.place(load.bus, phases)
        if np.isclose(place.base_v, own_v):
            terminals = load.terminal, ".".join([bus.dss, *map(str, place.numbers)])
            moves.append(_Move(load.load, load.bus, load.phases, phases, load.kw, *terminals))
    return moves


class _Chosen(Encoding):
    """Each gene names a move, from 1, or is 0. Of two moves of one load, the first counts."""

    name = "moved"
    figures = ("moves",)

    def __init__(self, moves: list[_Move], count: int) -> None:
        super().__init__([0] * count, [len(moves) + 1] * count, whole=True)
        self.equipment = moves
        self.labels = [f"{move.load}_to_{move.to_phases}" for move in moves]
        self.load_of = np.unique(["", *(move.load for move in moves)], return_inverse=True)[1]

    def decode(self, genes: np.ndarray) -> np.ndarray:
        """[plan, move]: 1 where it is made."""
        loads = self.load_of[genes]
        same_load = loads[:, :, None] == loads[:, None, :]
        repeated = np.tril(same_load, -1).any(axis=2)
        made = np.zeros((len(genes), len(self.equipment) + 1))
        np.put_along_axis(made, np.where(repeated, 0, genes), 1, axis=1)
        return made[:, 1:]

    def figure(self, name: str, decoded: np.ndarray) -> np.ndarray:
        return decoded.sum(axis=1)

    def variables(self, decoded: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.labels, decoded.T, strict=True))
