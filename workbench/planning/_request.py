"""A new plant or load at a bus, and OpenDSS's word on it and on what could let it in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.engine.plans import Decision, VerifiedPlan, verified_at_step
from workbench.engine.works import Conditions, FoundWorks, Runs, Verdict, find_works
from workbench.feeder import (
    Baseline,
    LimitWatch,
    Meter,
    Plan,
    Plant,
    Run,
    Shunt,
    commands_for,
    steps_to,
)
from workbench.search import Progress

_MOST_TRIALS = 12  # of a cap
_LONG_RUN = 100_000  # nodes times steps. Before such a run, its worst step is tried alone
_PLAINLY_BROKEN = 0.7  # of a margin: more than a step of a regulator
_NEAR = 0.01  # a cap that holds is so near to one that does not


class Remedied(NamedTuple):
    """A request as it can be allowed."""

    commands: tuple[str, ...]  # that build it, with any works
    lost_kwh: float  # of the plant's energy, through the profile


class Request:
    """What today's feeder breaks at a step need only get no worse at that step."""

    def __init__(self, conditions: Conditions) -> None:
        assert conditions.request
        self.conditions, (self.unit, self.kw) = conditions, conditions.request
        self.today: Baseline = conditions.today
        self.timeline = self.today.timeline
        self.runs = Runs(conditions, self.timeline, conditions.bounds)
        self._sun = np.minimum(self.timeline.steps.irradiance.to_numpy(), 1)

    def _plan(self, unit: Shunt) -> Plan:
        return replace(self.conditions, request=(unit, self.kw)).added()

    def _built(self, unit: Shunt, works: Plan | tuple[()] = ()) -> tuple[str, ...]:
        """A plant is written in full sun, since the sun's shape is no part of the model."""
        return tuple(commands_for(self.timeline.base.network, [*works, (unit, self.kw)]))

    def as_asked(self, usual_step: int) -> tuple[VerifiedPlan, int]:
        """At the step of its worst violation; or else at the usual one."""
        timeline, bounds = self.timeline, self.conditions.bounds
        commands = commands_for(timeline.base.network, self._plan(self.unit))
        watch = LimitWatch(timeline, bounds, self.today.today)
        with Run(timeline, commands) as opendss:
            meter = Meter(timeline.base.network, sorted(bounds.want), bounds.watched)
            for rows, figures in opendss.readings(meter):
                watch.add(rows, figures)

        violations = watch.violations()
        blocking = violations[violations.status != "existing"]
        # The worst goes first, on one scale for all the limits.
        share = blocking.excess.astype(float) / [bounds.scale(name) for name in blocking.limit]
        order = share.sort_values(ascending=False, kind="stable").index
        violations = violations.loc[[*order, *violations.index.difference(order)]]
        step = int(violations.step.iloc[0]) if len(blocking) else usual_step
        is_solved = watch.nearest[step] > -np.inf
        steps = steps_to(timeline, step, self.unit.remembers)
        verified = verified_at_step(
            timeline,
            steps,
            commands if is_solved else [],
            rows=self.unit.actions(self.kw),
            changes=self._built(self.unit),
            script=[*timeline.opening(commands), *timeline.stepping(steps)],
            violations=violations.reset_index(drop=True),
            alike=isinstance(self.unit, Plant),
        )
        return verified, step

    def _verdict(self, unit: Shunt, gives_up: bool) -> Verdict:
        return self.runs(self._plan(unit), self.conditions.whole, gives_up=gives_up)

    def _remedied(self, unit: Shunt, verdict: Verdict) -> Remedied:
        offered_kwh = self.kw * self._sun @ self.timeline.weight_h
        lost_kwh = offered_kwh - verdict.plant_kwh if isinstance(unit, Plant) else 0
        return Remedied(self._built(unit), lost_kwh if lost_kwh > 1e-4 * offered_kwh else 0.0)

    def changed_to(self, unit: Shunt, worst_step: int) -> Remedied | None:
        """If it keeps the limits as another kind of unit, such as one with a power factor."""
        if len(self.timeline.base.network.nodes) * len(self.timeline) > _LONG_RUN:
            alone = self.conditions.whole.taken(np.array([worst_step]))
            if self.runs(self._plan(unit), alone).margins.max() > _PLAINLY_BROKEN:
                return None
        verdict = self._verdict(unit, gives_up=True)
        return self._remedied(unit, verdict) if verdict.holds else None

    def capped(self, most_kw: float, critical: int) -> tuple[float, Remedied] | None:
        """The plant's greatest cap, from the greatest plant that fits and its critical step."""
        assert isinstance(self.unit, Plant)
        low_kw, high_kw, found = 0.0, self.kw, None
        cap_kw = float(most_kw * self._sun[critical]) * (1 - _NEAR / 4)
        for trial in range(_MOST_TRIALS):
            if not 0 < cap_kw < high_kw or high_kw <= low_kw * (1 + _NEAR):
                break
            unit = replace(self.unit, cap_pct=100 * cap_kw / self.kw)
            verdict = self._verdict(unit, gives_up=True)
            if verdict.holds:
                low_kw, found = cap_kw, (cap_kw, self._remedied(unit, verdict))
            else:
                high_kw = cap_kw
            # The first is nearly always right, so the steps from it start small.
            factor = 1 + _NEAR * 4**trial
            near_kw = cap_kw * factor if verdict.holds else cap_kw / factor
            cap_kw = near_kw if low_kw < near_kw < high_kw else (low_kw + high_kw) / 2
        return found

    def with_works(
        self, works: Sequence[Decision], verified: VerifiedPlan, bar: Progress, solver: str
    ) -> tuple[FoundWorks, Remedied | None]:
        violations = verified.violations
        blocking = violations[violations.status != "existing"]
        found = find_works(self.conditions, works, blocking, bar, solver=solver)
        holds = found.holds
        if holds and self.timeline.day[-1] >= 7:  # only some of its days were searched
            holds = found.holds_through(self.conditions.whole)
        return found, Remedied(self._built(self.unit, found.equipment), 0.0) if holds else None
