"""What a feeder has to carry, and OpenDSS's word on how near a plan takes it to each limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.engine.capacity import ALLOWANCE_PU
from workbench.engine.plans import Steps, whole_steps
from workbench.feeder import (
    Baseline,
    Bounds,
    Feeder,
    Limits,
    Meter,
    Plan,
    Plant,
    Ratings,
    Run,
    Shunt,
    Timeline,
    commands_for,
)

_FAR = -1e3  # the margin of a place at a step that has no solution


@dataclass(frozen=True, eq=False)
class Conditions:
    """A profile at some scales of its load, perhaps with a new plant or load."""

    feeder: Feeder
    limits: Limits
    today: Baseline
    scales: Sequence[float] = (1.0,)  # by year, from today
    request: tuple[Shunt, float] | None = None  # with one, what is broken today is tolerated

    @cached_property
    def whole(self) -> Steps:
        return whole_steps(self.today, None)

    @cached_property
    def bounds(self) -> Bounds:
        base = self.today.timeline.base
        return Bounds(self.limits, base.network, base.flow).allowing(ALLOWANCE_PU)

    @property
    def ends(self) -> list[int]:
        """The years at which plans are judged: today, and the last if the load changes."""
        return [0, len(self.scales) - 1] if self.scales[-1] != 1 else [0]

    def added(self) -> Plan:
        if self.request is None:
            return []
        unit, kw = self.request
        if isinstance(unit, Plant):
            unit = replace(unit, sun_shape=self.today.timeline.sun_shape)
        return [(unit, kw)]

    def bounds_at(self, bounds: Bounds, rows: np.ndarray) -> Bounds:
        """For each plan's figures at these steps in turn."""
        if self.request is None:
            return bounds.strict()
        return bounds.allowing(ALLOWANCE_PU).through(self.today.excess_at(rows, bounds))


class Verdict(NamedTuple):
    margins: np.ndarray  # [place], at its worst step, as `Bounds.margins` scales them
    worst_rows: np.ndarray  # [place]: that step
    failures: int  # steps that have no solution, or at which protection has operated
    loss_kwh: float
    plant_kwh: float  # of a plant that is added
    current_a: np.ndarray  # [branch]: the greatest

    @property
    def holds(self) -> bool:
        return not self.failures and not (self.margins > 0).any()


class Runs:
    """Each call is OpenDSS's own run, on a freshly compiled circuit."""

    def __init__(self, conditions: Conditions, timeline: Timeline, bounds: Bounds) -> None:
        self.conditions, self.timeline, self.bounds = conditions, timeline, bounds
        want = {*bounds.want, "loss_kva", "plant_kw", "branch_a"}
        self.meter = Meter(timeline.base.network, sorted(want), bounds.watched)

    def __call__(self, plan: Plan, steps: Steps, year: int = 0, gives_up: bool = False) -> Verdict:
        """gives_up: it ends soon after the first step that breaks a limit."""
        base, scale = self.timeline.base, self.conditions.scales[year]
        commands = commands_for(base.network, [*plan, *[(base.load_scale, scale)] * (scale != 1)])
        ratings = Ratings([piece for piece, _ in plan], self.bounds.watched)
        values = np.array([[value for _, value in plan]])
        weight_h = dict(zip(steps.rows.tolist(), steps.weight_h, strict=True))

        count = sum(map(len, self.bounds.before.values()))
        margins, worst_rows = np.full(count, _FAR), np.zeros(count, dtype=int)
        failures, kwh, current_a = 0, np.zeros(2), np.zeros(len(base.network.branches))
        with Run(self.timeline, commands) as opendss:
            for rows, figures in opendss.readings(self.meter, steps.rows):
                bounds = self.conditions.bounds_at(self.bounds, rows)
                own = bounds.margins(ratings.given_to(figures, values))
                own[~figures.intact] = _FAR
                is_worse = own.max(axis=0) > margins
                worst_rows[is_worse] = rows[own.argmax(axis=0)[is_worse]]
                margins = np.maximum(margins, own.max(axis=0))
                failures += int((~figures.intact).sum())
                hours = np.array([weight_h[row] for row in rows.tolist()])
                kwh += np.nan_to_num([figures.loss_kva.real, figures.plant_kw]) @ hours
                current_a = np.fmax(current_a, np.fmax.reduce(figures.branch_a))
                if gives_up and (failures or margins.max() > 0):
                    break
        return Verdict(margins, worst_rows, failures, float(kwh[0]), float(kwh[1]), current_a)
