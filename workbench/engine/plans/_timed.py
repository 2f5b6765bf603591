"""A feeder through a profile, and OpenDSS's own run of a plan for it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.engine.plans._cases import LoadCase, LoadCases
from workbench.engine.plans._encoding import Row
from workbench.engine.plans._span import Span
from workbench.engine.plans._steps import Steps
from workbench.engine.plans._verified import VerifiedPlan, verified_at_step
from workbench.feeder import (
    Baseline,
    Battery,
    Feeder,
    Figures,
    LimitWatch,
    NewRegulator,
    Plan,
    Simulation,
    Timeline,
    base_of,
    changes_in,
    clock_at,
    commands_for,
    frames_of,
    simulate,
    steps_to,
    timeline_on,
    works_first,
)
from workbench.files import Events

_AS_NEAR = 0.05  # on the scale of `Bounds.worst`, where 0.01 pu is 1
_CONTROLS = {"regcontrol": "regulator_{}_tap", "capacitor": "bank_{}_closed_steps"}
_CONTROLS["storage"] = "storage_{}_stored_kwh"


class TimedPlan(NamedTuple):
    plan: Plan
    rows: list[Row]
    events: Events
    schedule: list[tuple[str, np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedCases(LoadCases):
    """There is one case, in which each plan has a row for each step."""

    steps: Steps
    before: Baseline  # of the user's own feeder

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_on(base_of(self.solved_on), self.steps.timeline)

    @cached_property
    def baseline(self) -> Baseline:
        if self.timeline is self.before.timeline:
            return self.before
        return Baseline(self.timeline, self.bounds)

    @property
    def today(self) -> Baseline:
        """What it breaks at a step is tolerated at that step."""
        return self.unedited.today if isinstance(self.unedited, TimedCases) else self.baseline

    @cached_property
    def hours(self) -> np.ndarray:
        return self.steps.weight_h

    @cached_property
    def each(self) -> list[LoadCase]:
        return [self._at(self.steps, self.baseline)]

    def _at(self, steps: Steps, baseline: Baseline) -> LoadCase:
        bounds = self.bounds.through(self.today.excess_at(steps.rows, self.bounds))
        regulators = [work for work in self.works if isinstance(work, NewRegulator)]
        new_taps = [tap for regulator in regulators for tap in regulator.taps()]
        span = Span(steps, baseline, self.decided_taps, new_taps)
        return replace(self.instants[0], bounds=bounds, span=span)

    def _after(self, feeder: Feeder, commands: Sequence[str]) -> Feeder:
        """It is not solved first, so that its run starts from the same taps as today's."""
        return Feeder(base_of(feeder).model.extended(commands, "The plan"), feeder)

    def notes(self) -> tuple[str, ...]:
        return self.steps.timeline.notes

    def verify_run(
        self,
        timed: TimedPlan,
        readings: Sequence[str],
        measure: Callable[[LoadCase, Figures], Mapping[str, np.ndarray]],
    ) -> tuple[VerifiedPlan, pd.DataFrame]:
        """The plan's run through every step, and what `measure` gives at each."""
        plan = works_first(changes_in(timed.plan))
        if rewiring := [pair for pair in plan if pair[0].renumbers or pair[0].rebuilds]:
            edited = self.edited(commands_for(self.timeline.base.network, rewiring))
            rest = [pair for pair in plan if not (pair[0].renumbers or pair[0].rebuilds)]
            return edited.verify_run(timed._replace(plan=rest), readings, measure)

        self.check_places([piece for piece, _ in plan])
        commands = commands_for(self.timeline.base.network, plan)
        watch = LimitWatch(self.timeline, self.bounds, self.today.today)
        measured = _Measured(self, measure)
        run = simulate(watch, commands, timed.events, also=measured.add, more_readings=readings)

        violations = watch.violations()
        worst = _worst_step(run, violations, watch.nearest)
        remembers = any(piece.remembers or isinstance(piece, Battery) for piece, _ in plan)
        verified = verified_at_step(
            self.timeline,
            steps_to(self.timeline, worst, remembers),
            commands,
            rows=timed.rows,
            changes=self._changes(commands, timed.events, worst),
            script=self._whole_script(commands, timed.events),
            violations=violations,
            events=timed.events,
            users=self.before.timeline,
        )
        if len(verified.after.services) == len(frames_of(run).flow.services):
            run = replace(run, _flow=verified.after)  # so that its map has the plan's switching
        over_time: dict[str, Any] = {
            "schedule": self._schedule(timed.schedule, plan, run),
            "before_simulation": self.before.simulation,
            "after_simulation": run,
            "after_step": worst,
            "after_time": self.timeline.label(worst),
            "_events": timed.events,
        }
        return replace(verified, over_time=over_time), pd.concat(measured.parts)

    def _made_ready(self) -> tuple[str, ...]:
        """What switching and edits have added to the user's own model."""
        return self.timeline.base.model.commands[len(self.before.timeline.base.model.commands) :]

    def _changes(self, commands: Sequence[str], events: Events, step: int) -> list[str]:
        """They leave the feeder at rest at a step, with the profile as its own shapes."""
        timeline = self.timeline
        held = f"Set Number=1 StepSize=0 {clock_at(timeline.clock_h[step])}"
        at_step = [*timeline.events_at(step, events), held]
        return [*self._made_ready(), *timeline.opening(commands), *at_step]

    def _whole_script(self, commands: Sequence[str], events: Events) -> list[str]:
        """Where one Solve can run the whole span, that is left to the user."""
        stepping = self.timeline.stepping(range(len(self.timeline)), events)
        if stepping.count("Solve") == 1:
            stepping.pop()
        return [*self._made_ready(), *self.timeline.opening(commands), *stepping]

    def _schedule(
        self, own: list[tuple[str, np.ndarray]], plan: Plan, run: Simulation
    ) -> pd.DataFrame:
        """The plan's own columns; and from OpenDSS, each charge and what each control does."""
        prefix, controls = self.timeline.base.network.prefix, run.controls
        columns = list(own)
        for number, (piece, _) in enumerate(plan, 1):
            if isinstance(piece, Battery):
                charge_kwh = controls.pop(f"storage.{prefix}{number}").to_numpy()
                columns.append((f"battery_{piece.bus}_stored_kwh", charge_kwh))
        for element, states in controls.filter(like=".").items():
            kind, _, name = str(element).partition(".")
            if _CONTROLS[kind].format(name) not in dict(own):
                columns.append((_CONTROLS[kind].format(name), states.to_numpy()))
        return self.timeline.when.assign(**numbered(columns))


def numbered(columns: Iterable[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """A second unit at one bus is told from the first, as in battery2_18_kw."""
    found, uses = {}, Counter[str]()
    for name, values in columns:
        uses[name] += 1
        kind, _, rest = name.partition("_")
        found[name if uses[name] == 1 else f"{kind}{uses[name]}_{rest}"] = values
    return found


def _worst_step(run: Simulation, violations: pd.DataFrame, nearest: np.ndarray) -> int:
    """That of the worst violation that is not tolerated; or else the nearest to a limit."""
    steps = run.steps
    blocking = violations[violations.status != "existing"]
    blocking = blocking[steps.converged.to_numpy()[blocking.step]]
    if not len(blocking):
        return int(steps.vmin_pu[nearest >= nearest.max() - _AS_NEAR].idxmin())
    first = blocking[blocking.limit == blocking.limit.iloc[0]]
    return int(first.step[first.excess.astype(float).idxmax()])


class _Measured:
    """Takes a run's readings, some steps at a time."""

    def __init__(
        self, cases: TimedCases, measure: Callable[[LoadCase, Figures], Mapping[str, np.ndarray]]
    ) -> None:
        self.cases, self.measure = cases, measure
        self.parts: list[pd.DataFrame] = []
        self._last: Figures | None = None

    def add(self, rows: np.ndarray, figures: Figures) -> None:
        last, self._last = self._last, figures.rows([-1])
        if last:  # an operation is a change from the step before
            rows, figures = np.append(rows[0] - 1, rows), Figures.stacked([last, figures])
        case = self.cases._at(self.cases.steps.taken(rows), self.cases.today)
        self.parts.append(pd.DataFrame(self.measure(case, figures)).iloc[1 if last else 0 :])
