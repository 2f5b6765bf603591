"""The problem of curing a feeder with works, and OpenDSS's word on a plan for it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.engine.plans import Decision
from workbench.engine.works import Conditions, FoundWorks, find_works, is_unbelievable
from workbench.feeder import (
    Baseline,
    Bounds,
    Feeder,
    Flow,
    Limits,
    LimitWatch,
    Simulation,
    Timeline,
    base_of,
    commands_for,
    flow_after,
    simulate,
    some,
    steps_to,
    timeline_of,
    timeline_on,
    unscaled,
)
from workbench.planning._problem import LIMITS
from workbench.search import Progress

_MOST_SEARCHES = 3  # of a long profile, each with the days on which the last plan failed
# Findings that are how a model is meant to behave, and no errors.
_USUAL = ("Loads outside their voltage range", "Loads that the load scale skips")


class ConfirmedWorks(NamedTuple):
    commands: tuple[str, ...]
    violations: pd.DataFrame  # each place's worst, with its year
    before_simulation: Simulation  # in the last year
    after_simulation: Simulation
    before: Flow  # at `time`
    after: Flow
    time: str


class WorksProblem:
    """Every limit has to hold through a profile, today and at the last of some `scales`."""

    def __init__(
        self, feeder: Feeder, limits: Limits, profile: Any, scales: Sequence[float]
    ) -> None:
        self.base = base = base_of(feeder)
        self.timeline = timeline_of(base, profile)
        self.bounds = Bounds(limits, base.network, base.flow, LIMITS)
        today = Baseline(self.timeline, self.bounds)
        self.conditions = Conditions(feeder, limits, today, scales)
        self.before = {0: today.simulation}
        self.excesses = {0: today.today}
        for year in self.conditions.ends[1:]:
            watch = LimitWatch(self.timeline, self.bounds, keeps_steps=True)
            self.before[year] = simulate(watch, self._growth(year))
            self.excesses[year] = watch.excesses()
        self.violations = _worst({year: run.violations for year, run in self.before.items()})
        self.hours = float(self.timeline.weight_h.sum())
        self.given = self.timeline.given

    @property
    def notes(self) -> tuple[str, ...]:
        has_growth = len(self.conditions.ends) > 1
        fixed = map(str, unscaled(self.base.network)) if has_growth else ()
        return (*self.timeline.notes, *fixed)

    def _growth(self, year: int) -> list[str]:
        scale = self.conditions.scales[year]
        return self.base.load_scale.edit_commands("", scale) if scale != 1 else []

    def doubts(self) -> pd.DataFrame:
        """What looks like an error in the data."""
        rows = [one[1:] for one in self.base.findings if not one.what.startswith(_USUAL)]
        odd = self.violations[is_unbelievable(self.base.network, self.violations)]
        if len(odd):
            what = "A voltage or a loading that no feeder has"
            rows.append((what, some(odd["where"]), "Check the loads, lengths and ratings there."))
        return pd.DataFrame(rows, columns=["what", "where", "remedy"])

    def solve(
        self,
        works: Sequence[Decision],
        bar: Progress,
        solver: str,
        budget: float,
        loss_prices: dict[int, float],
    ) -> tuple[FoundWorks, ConfirmedWorks]:
        days: set[int] = set()
        for _ in range(_MOST_SEARCHES):
            found = find_works(
                self.conditions,
                works,
                self.violations,
                bar,
                budget=budget,
                loss_prices=loss_prices,
                days=days,
                solver=solver,
            )
            final = self._confirmed(tuple(commands_for(self.base.network, found.equipment)))
            left = final.violations
            is_seen = [pair in found.left for pair in zip(left.limit, left["where"], strict=True)]
            unseen = left[~np.array(is_seen, dtype=bool)].sort_values("excess").tail(3)
            missed = set(self.timeline.day[unseen.step.to_numpy(int)].tolist()) - days
            if found.stopped or not missed or self.timeline.day[-1] < 7:
                break
            days |= missed
        return found, final

    def _confirmed(self, commands: tuple[str, ...]) -> ConfirmedWorks:
        """On the feeder as the works leave it, with its own ratings and buses."""
        timeline, bounds = self._rebuilt(commands)
        runs, violations = {}, {}
        for year in self.conditions.ends:
            watch = LimitWatch(timeline, bounds, self.excesses[year])
            runs[year] = simulate(watch, self._growth(year))
            violations[year] = watch.violations()

        year = self.conditions.ends[-1]
        step, growth = _worst_step(self.before[year], runs[year]), self._growth(year)
        before = flow_after(self.timeline, steps_to(self.timeline, step), growth, alike=True)
        after = flow_after(timeline, steps_to(timeline, step), growth, alike=True)
        return ConfirmedWorks(
            commands=commands,
            violations=_worst(violations),
            before_simulation=self.before[year],
            after_simulation=runs[year],
            before=before,
            after=after,
            time=timeline.label(step),
        )

    def _rebuilt(self, commands: Sequence[str]) -> tuple[Timeline, Bounds]:
        if not commands:
            return self.timeline, self.bounds
        base = base_of(Feeder(self.base.model.extended(commands, "The plan")))
        return timeline_on(base, self.timeline), self.bounds.after_edit(base.network, base.flow, ())


def _worst(by_year: dict[int, pd.DataFrame]) -> pd.DataFrame:
    tables = [table.assign(year=year) for year, table in by_year.items()]
    table = pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
    table = table.astype({"excess": float}).sort_values("excess", ascending=False, kind="stable")
    return table.drop_duplicates(["limit", "where"]).sort_index().reset_index(drop=True)


def _worst_step(before: Simulation, after: Simulation) -> int:
    """That at which most places are at their worst; or else that of the lowest voltage."""
    is_solved = before.steps.converged & after.steps.converged
    steps = before.violations.step
    steps = steps[is_solved.to_numpy()[steps.to_numpy(int)]]
    return int(steps.mode().iloc[0] if len(steps) else before.steps.vmin_pu[is_solved].idxmin())
