"""Solves new plants or loads at some times, and says how much of each limit's room they use."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from workbench._errors import ConvergenceError
from workbench.engine.batch import Evaluator
from workbench.engine.capacity._edges import CAPACITY, Sample, Scan
from workbench.engine.capacity._times import Times
from workbench.feeder import Bounds, Cause, Equipment, Feeder, Figures, Limits, base_of

CHANGE = "voltage change"
_CELLS, _CACHED_CELLS = 8_000_000, 200_000  # of figures that are held, and read, at once
_SMALL = 1000  # services: up to here, solves are cheap enough to look closely


class Setup(NamedTuple):
    """What every search for a capacity is given."""

    feeder: Feeder
    limits: Limits
    solver: str

    def in_opendss(self) -> "Setup":
        return self._replace(solver="opendss")

    def for_sizing(self, plants: Sequence[Equipment]) -> tuple[Bounds, Evaluator]:
        """The limits at the model's own load, and a solver of what they need."""
        base = base_of(self.feeder)
        bounds = Bounds(self.limits, base.network, base.flow).for_sizing()
        return bounds, Evaluator(self.feeder, plants, bounds.want, bounds.watched, self.solver)


class HostingEvaluator(ExitStack):
    """Each time is judged against its own base case: what is broken then may get no worse.

    A sample's uses are of all the limits, of those that hold already, and then of each of `names`.
    """

    def __init__(
        self,
        setup: Setup,
        units: Sequence[Equipment],
        times: Times,
        most_change_pct: float | None = None,
        precision: str = "rough",
    ) -> None:
        super().__init__()
        feeder, limits, solver = setup
        base = base_of(feeder)
        self.given_bounds = times.bounds(feeder, limits)
        self.bounds = bounds = self.given_bounds.strict()
        self.times, self.count = times, len(units)
        self.most_change_pu = (most_change_pct or 0) / 100
        self.names = [*bounds.names, *[CHANGE] * bool(most_change_pct)]
        controlled = any(getattr(unit, "control", "") for unit in units)
        want = {*bounds.want, "taps", "banks"}

        def evaluator(more: Sequence[Equipment], figures: Any) -> Evaluator:
            equipment = [*units, *times.equipment(controlled), *more]
            made = Evaluator(feeder, equipment, figures, bounds.watched, solver, (), precision)
            return self.enter_context(made)

        self.solve = evaluator([], want)
        held = [tap for tap, _ in base.held(base.flow.taps)]
        self.frozen = evaluator(held, ["voltage_pu"]) if most_change_pct and held else None
        # An inverter's curves follow its rating, so a controlled plant needs the sun itself.
        self.outputs = np.ones(len(times)) if controlled else times.outputs
        self.moving = (
            bool(base.network.of_kind("regcontrol", "capcontrol")) and not base.network.controls_off
        )
        self.small = len(base.network.services) <= _SMALL
        self.first_kw = max(base.flow.source_kva / 30, 1)
        self.chunk = max(_CELLS // (len(base.network.services) + len(bounds.watched)) // 32, 2) * 32
        self._rooms: tuple[Any, Any, Any] = (None, None, None)

    def scan(self, most_kw: float, precision: float = 0.004) -> Scan:
        step = (1.1 if self.small and self.solve.is_batch else 3.0) if self.moving else np.inf
        return Scan(self.first_kw, most_kw, step, self.small, precision)

    def values(self, sizes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.hstack([sizes * self.outputs[rows, None], self.times.values[rows]])

    def figures(self, sizes: np.ndarray, rows: np.ndarray) -> Figures:
        """`sizes` are [plan, unit], and `rows` each plan's time."""
        return self.solve(self.values(sizes, rows))

    def before(self, rows: np.ndarray) -> Figures:
        found = self.figures(np.zeros((len(rows), self.count)), rows)
        if not found.converged.all():
            when = self.times.label(rows[found.converged.argmin()])
            raise ConvergenceError(f"With nothing added, {when} has no solution. Lower its load.")
        return found

    def look_at(self, rows: np.ndarray) -> list[float]:
        """Readies these times for `samples`. Returns the state of the controls in each."""
        before, rooms = self.before(rows), {}
        for name in self.bounds.names:
            was = self.bounds.excess(before, name)
            old = was > 0
            some = np.flatnonzero(old.any(axis=0))
            room = -was - self.bounds.spared(name, -was)
            per_room = np.where(old, 0, 1 / np.maximum(room, 1e-12))
            rooms[name] = was, per_room, some, old[:, some] / self.bounds.unchanged(name)
        self._rooms = rows, before, rooms
        return self._controls(before).tolist()

    def _controls(self, figures: Figures) -> np.ndarray:
        return figures.taps @ np.sqrt(
            np.arange(2, figures.taps.shape[1] + 2) + np.pi
        ) + figures.banks.sum(axis=1)

    def samples(self, shares: np.ndarray, sizes_kw: np.ndarray, at: np.ndarray) -> list[Sample]:
        """`shares` of each size go to the units: [plan, unit], or one unit's number for each plan.

        `at` is each plan's place among the times that are looked at.
        """
        found = []
        for first in range(0, len(at), self.chunk):
            part = slice(first, first + self.chunk)
            own = shares[part] if shares.ndim == 2 else shares[part, None] == np.arange(self.count)
            found += self._samples(own * sizes_kw[part, None], sizes_kw[part], at[part])
        return found

    def holds(self, plans: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Whether each plan, [plan, unit] in kW, keeps every limit at its own time."""
        times, at = np.unique(rows, return_inverse=True)
        self.look_at(times)
        samples = self.samples(plans, np.ones(len(plans)), at)
        return np.array([sample.uses[CAPACITY] <= 1 for sample in samples])

    def uses_through(self, share: np.ndarray, kw: float) -> np.ndarray:
        """[time that is looked at, use], of one candidate as `samples` takes it."""
        own = share if np.ndim(share) else share == np.arange(self.count)
        at = np.arange(len(self._rooms[0]))
        return self._uses(np.tile(own * kw, (len(at), 1)), at)[0]

    def _uses(self, sizes: np.ndarray, at: np.ndarray) -> tuple[Any, Any, Any, Figures]:
        """[plan, use]; each use and its place, by [plan, limit, new or old]; and the flows."""
        rows, before, rooms = self._rooms
        after = self.figures(sizes, rows[at])
        uses = np.zeros((len(at), len(self.names), 2))  # where a limit holds today, and where not
        places, plans = np.zeros(uses.shape, dtype=int), np.arange(len(at))

        def keep(limit: int, old: int, part: slice, table: np.ndarray, columns: Any = None) -> None:
            if table.size:
                worst = table.argmax(axis=1)
                uses[part, limit, old] = table[plans[: len(table)], worst]
                places[part, limit, old] = worst if columns is None else columns[worst]

        for first in range(0, len(at), size := max(self.chunk * _CACHED_CELLS // _CELLS, 1)):
            part = slice(first, first + size)
            figures, when = after.rows(part), at[part] if len(rows) > 1 else 0
            for limit, (name, (was, per_room, some, per_old)) in enumerate(rooms.items()):
                added = self.bounds.excess(figures, name)
                added -= was[when]
                keep(limit, 1, part, added[:, some] * per_old[when], some)
                keep(limit, 0, part, np.multiply(added, per_room[when], out=added))
        if self.most_change_pu:
            values = np.hstack([self.values(sizes, rows[at]), before.taps[at]])
            moved_pu = (self.frozen(values) if self.frozen else after).voltage_pu
            keep(-1, 0, slice(None), np.abs(moved_pu - before.voltage_pu[at]) / self.most_change_pu)
        each = uses.max(axis=2)
        table = np.column_stack([each.max(axis=1), uses[:, :, 0].max(axis=1), each])
        table[np.isnan(table[:, CAPACITY]) | ~after.intact] = np.inf
        return table, uses, places, after

    def _samples(self, sizes: np.ndarray, sizes_kw: np.ndarray, at: np.ndarray) -> list[Sample]:
        (table, uses, places, after), plans = self._uses(sizes, at), np.arange(len(at))
        broken: dict[Any, Any] = {
            plan: (uses[plan], places[plan]) for plan in plans[table[:, CAPACITY] > 1]
        }
        if len(failed := np.flatnonzero(~after.intact)):
            broken.update(zip(failed, self.bounds.causes(after.rows(failed)), strict=True))
        controls = np.nan_to_num(self._controls(after)).tolist()
        # Tuples of numbers, which the garbage collector need not follow.
        shares = zip(*table.T.tolist(), strict=True)
        return list(map(Sample, sizes_kw.tolist(), shares, controls, map(broken.get, plans)))

    def cause(self, sample: Sample | None, mended: bool = False) -> tuple[Cause, bool]:
        """What the sample breaks, and whether that was broken already."""
        if sample is None:
            return Cause(), False
        if isinstance(sample.places, Cause):
            return sample.places, False
        uses, places = (table[:, : 2 - mended] for table in sample.places)
        limit, old = np.unravel_index(uses.argmax(), uses.shape)
        name = self.names[limit]
        where = self.bounds.before["overvoltage" if name == CHANGE else name].index
        return Cause(name, where[places[limit, old]]), bool(old)
