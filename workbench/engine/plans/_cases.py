"""A feeder at each load level and in each year, and OpenDSS's word on a plan for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError
from workbench.engine.plans._encoding import Row, rows_of
from workbench.engine.plans._levels import ALL_DAY, Horizon, LoadLevel, setting
from workbench.engine.plans._span import Span
from workbench.engine.plans._verified import SolvedLevel, VerifiedPlan
from workbench.feeder import (
    Base,
    Bounds,
    Equipment,
    Feeder,
    Flow,
    Limits,
    Network,
    NewConductor,
    Plan,
    Plant,
    Shunt,
    Tap,
    Work,
    base_of,
    changes_in,
    commands_for,
    some,
    unscaled,
)


@dataclass(frozen=True, eq=False)
class LoadCase:
    """One load level, in one year."""

    level: LoadLevel
    index: int  # of the level
    year: int  # from 1
    fixed: Plan  # its load, taps and generation
    before: Flow  # of the user's own feeder
    network: Network  # on which candidates are solved
    bounds: Bounds
    span: Span | None = None  # if plans are judged at each of its steps

    @cached_property
    def aims(self) -> Bounds:
        """Where a search for real sizes should end: on the limits, and not on their tolerance."""
        return self.bounds.for_sizing()


@dataclass(frozen=True, eq=False)
class LoadCases:
    """With no `horizon` there is one case: the model's own state, with `fixed` set in it."""

    feeder: Feeder  # the user's, of which results are
    limits: Limits
    must_clear: Sequence[str] = ()
    horizon: Horizon | None = None
    fixed: Sequence[tuple[Equipment, float]] = ()  # such as the sun and the load of an hour
    beyond_today: bool = False  # what `fixed` breaks is not an existing violation
    ready: Feeder | None = None  # on which plans are judged, if switching has made it ready
    widest: Feeder | None = None  # on which candidates are solved, if that is yet another
    decided_taps: frozenset[str] = frozenset()  # regulators that the levels leave to the plan
    works: Sequence[Work] = ()  # that plans may build
    unedited: "LoadCases | None" = None  # these same cases, before `edits`
    edits: tuple[str, ...] = ()

    @property
    def judged_on(self) -> Base:
        return base_of(self.ready or self.feeder)

    @property
    def solved_on(self) -> Feeder:
        return self.widest or self.ready or self.feeder

    @property
    def levels(self) -> Sequence[LoadLevel]:
        return (self.horizon or ALL_DAY).named_levels

    @property
    def heaviest(self) -> int:
        return int(np.argmax([level.scale for level in self.levels]))

    @property
    def bounds(self) -> Bounds:
        """Those of the first case."""
        return self.instants[0].bounds

    @cached_property
    def hours(self) -> np.ndarray:
        """[case]: of a day, in the mean year."""
        years = len((self.horizon or ALL_DAY).growth)
        return np.array([case.level.hours for case in self.each]) / years

    @cached_property
    def each(self) -> list[LoadCase]:
        return self.instants

    @cached_property
    def instants(self) -> list[LoadCase]:
        if self.unedited:
            return [self._edited_case(case) for case in self.unedited.instants]
        years = (self.horizon or ALL_DAY).growth
        return [self._case(index, year) for index in range(len(self.levels)) for year in years]

    def _scale(self, index: int, year: int) -> float:
        return self.levels[index].scale * (self.horizon or ALL_DAY).growth[year]

    def _fixed(self, index: int, year: int) -> Plan:
        if self.horizon is None:
            return list(self.fixed)
        plan = [
            (piece, value)
            for piece, value in setting(self.judged_on, self.levels[index])
            if not (isinstance(piece, Tap) and piece.element in self.decided_taps)
        ]
        return [*plan, (self.judged_on.load_scale, self._scale(index, year))]

    def _case(self, index: int, year: int) -> LoadCase:
        level, scale, fixed = self.levels[index], self._scale(index, year), self._fixed(index, year)
        users, ready, widest = base_of(self.feeder), self.judged_on, base_of(self.solved_on)
        commands = commands_for(ready.network, fixed)
        try:
            judged = ready.solve_with(commands)
            before = judged if ready is users else users.solve_with(commands)
        except ConvergenceError as error:
            when = f"At {scale:.3g} times the load (level {index + 1}, year {year})"
            raise ConvergenceError(f"{when}: {error}") from None

        # Today's feeder carries any load up to its own. What more load breaks is not existing.
        beyond_today = self.beyond_today or scale > 1 or bool(level.generation_kw)
        bounds = Bounds(
            self.limits,
            widest.network,
            judged,
            self.must_clear,
            widest=None if widest is ready else widest.flow,
            today=ready.flow if beyond_today else None,
            rateable=[work.row for work in self.works if isinstance(work, NewConductor)],
        )
        return LoadCase(level, index, year, fixed, before, widest.network, bounds)

    def edited(self, commands: Sequence[str]) -> Self:
        """These cases on the feeder as some commands, which have been checked, leave it."""
        if not commands:
            return self
        feeders = {one for one in (self.feeder, self.ready, self.widest) if one}
        edited = {one: self._after(one, commands) for one in feeders}
        return replace(
            self,
            feeder=edited[self.feeder],
            ready=self.ready and edited[self.ready],
            widest=self.widest and edited[self.widest],
            unedited=self,
            edits=tuple(commands),
        )

    def _after(self, feeder: Feeder, commands: Sequence[str]) -> Feeder:
        return Feeder(base_of(feeder).followed_by(commands), feeder)

    def _edited_case(self, case: LoadCase) -> LoadCase:
        widest = base_of(self.solved_on)
        unfed = set(widest.network.unfed()) - set(case.network.unfed())
        loads = sorted(name for name in unfed if name.startswith("load."))
        return replace(
            case,
            fixed=self._fixed(case.index, case.year),
            network=widest.network,
            bounds=case.bounds.after_edit(widest.network, widest.flow, loads),
        )

    def check_places(self, equipment: Sequence[Equipment]) -> None:
        """Raises InputError if the edits have taken the supply from a place of this equipment."""
        live = base_of(self.solved_on).network.refs
        shunts = [piece for piece in equipment if isinstance(piece, Shunt)]
        lost = [one.bus for one in shunts if any((one.bus, p) not in live for p in one.phases)]
        if self.edits and lost:
            raise InputError(
                f"The commands leave bus {some(lost)} without supply, and the plan may put "
                "equipment there. Leave that bus out."
            )

    def notes(self) -> tuple[str, ...]:
        load_is_scaled = any(self._scale(case.index, case.year) != 1 for case in self.each)
        if not load_is_scaled:
            return ()
        return tuple(map(str, unscaled(base_of(self.feeder).network)))

    def verify(self, plan: Plan) -> VerifiedPlan:
        """One plan for every level, in a freshly compiled OpenDSS."""
        return self.verify_by_level([plan] * len(self.levels), rows_of(plan))

    def verify_by_level(self, plans: Sequence[Plan], rows: list[Row]) -> VerifiedPlan:
        plans = [changes_in(plan) for plan in plans]
        self.check_places([piece for plan in plans for piece, _ in plan])
        unedited = self.unedited or self
        levels, judged, violations = [], [], []
        for case, today in zip(self.each, unedited.each, strict=True):
            commands, after, flow = self._solve(case, plans[case.index])
            judged.append(flow)
            violations.append(case.bounds.violations(flow))
            if self.horizon:
                violations[-1] = violations[-1].assign(level=case.level.name, year=case.year)
            if case.year == 1:
                bare = unedited._script(commands_for(unedited.judged_on.network, today.fixed))
                script = self._script(commands)
                levels.append(SolvedLevel(case.level, case.before, after, bare, script))

        changes = commands_for(self.judged_on.network, plans[self.heaviest])
        if self.edits:
            changes = [*self.edits, "Solve", *changes]
        broken = [table for table in violations if len(table)] or violations[:1]
        return VerifiedPlan(
            rows=rows,
            changes=tuple(changes),
            levels=levels,
            heaviest=levels[self.heaviest],
            violations=pd.concat(broken, ignore_index=True),
            judged=judged,
        )

    def _solve(self, case: LoadCase, plan: Plan) -> tuple[list[str], Flow, Flow]:
        """The commands, the flow of the user's feeder, and the flow that is judged."""
        users, ready = base_of(self.feeder), self.judged_on
        equipment = [*plan, *case.fixed]
        commands = commands_for(ready.network, equipment)
        if plan or self.edits:
            adds_plants_alone = all(isinstance(piece, Plant) for piece, _ in equipment)
            after = users.solve_with(commands, alike=adds_plants_alone)
        else:
            after = case.before
        return commands, after, after if ready is users else ready.solve_with(commands)

    def _script(self, commands: Sequence[str]) -> tuple[str, ...]:
        """What gives these commands' flow, when it is run after the user's own model."""
        script = base_of(self.feeder).script_for(commands)
        if self.unedited:
            return (*self.unedited._script(self.edits)[:-1], *script)
        return script
