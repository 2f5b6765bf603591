"""Inside a Problem: from genes to equipment, to figures at each load level, to OpenDSS's word."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, whole
from workbench.engine.batch import Evaluator, report
from workbench.feeder import (
    Bounds,
    Equipment,
    Feeder,
    Figures,
    Flow,
    Plan,
    Plant,
    Tap,
    base_of,
    commands_for,
    unscaled,
)
from workbench.planning._checked import Solved, VerifiedPlan
from workbench.planning._decisions.base import Context, Decision, Encoding, Sizes
from workbench.planning._figures import FIGURES, over_levels
from workbench.planning._levels import setting
from workbench.planning._ties import SwitchingModel
from workbench.search import Joined

_NO_SOLUTION = 1e6  # its excess


@dataclass(frozen=True)
class LevelState:
    """One load level, in one year."""

    level: int
    year: int  # from 1
    fixed: Plan  # its load, taps and generation
    before: Flow  # of the user's own feeder
    bounds: Bounds
    aims: Bounds  # where a search for real sizes should end: on the limits, not their tolerance


class Workings:
    """It solves for the figures that the limits need, and those in `want`.

    Use it in a `with` block, which gives back any OpenDSS circuit that it has kept open.
    """

    def __init__(
        self, context: Context, decisions: Sequence[Decision], leveled: bool, solver: str
    ) -> None:
        self.base, self.leveled, self.solver = base_of(context.feeder), leveled, solver
        self.ties: SwitchingModel | None = None
        choices = {}
        for place in sorted(range(len(decisions)), key=lambda at: not decisions[at]._first):
            choices[place] = decisions[place]._pose(context)
            if ties := choices[place].ties:
                if self.ties:
                    raise InputError("There are two wb.Switches. Name all the switches in one.")
                self.ties, context = ties, context._replace(feeder=ties.ready)
        self.context, self.levels = context, context.levels
        self.growth, self.want, self.final = {1: 1.0}, frozenset[str](), False
        self.setting: Plan = []
        self.beyond_today = False  # of `setting`
        self._use([choices[place] for place in range(len(decisions))])
        _refuse_shared_elements(decisions, self.choices)

    def _use(self, choices: list[Encoding]) -> None:
        self.choices, self.box = choices, Joined(choices)
        self.equipment = [piece for choice in choices for piece in choice.equipment]

    def _but(self, *forgotten: str) -> Self:
        clone = copy.copy(self)
        for name in ("solvers", *forgotten):
            vars(clone).pop(name, None)
        return clone

    def wanting(self, *figures: str, final: bool = False) -> Self:
        """A copy that also solves for these. `final` figures are reported as they are."""
        _ = self.states  # made once, for every copy
        clone = self._but()
        clone.want = self.want | {
            FIGURES[name].needs if name in FIGURES else name for name in figures
        }
        clone.final = final
        return clone

    def sizing(self, equipment: Sequence[Equipment]) -> Self:
        """A copy whose genes are the sizes of this equipment, as `Sizes` poses them."""
        clone = self.wanting()
        clone._use([Sizes(equipment)._pose(self.context)])
        return clone

    def at(self, fixed: Plan, beyond_today: bool = False) -> Self:
        """A copy whose one state has this set, such as the sun and the load of an hour."""
        clone = self._but("states")
        clone.setting, clone.beyond_today = fixed, beyond_today
        return clone

    def of_users(self, feeder: Feeder) -> Self:
        """A copy whose results are of this feeder, from which its own was made ready."""
        clone = self._but("states")
        clone.base = base_of(feeder)
        return clone

    def grown(self, growth: Mapping[int, float]) -> Self:
        """A copy that judges each level in each of these years, by its factor on the load."""
        clone = self._but("states")
        clone.growth = dict(growth)
        return clone

    def fresh(self, level: int | None = None) -> Self:
        """A copy with no past, for one run; with `level`, of that alone."""
        kept = [at for at, state in enumerate(self.states) if level in (None, state.level)]
        clone = copy.copy(self)
        clone.states = [self.states[at] for at in kept]
        clone.solvers = [self.solvers[at].fresh() for at in kept]
        return clone

    @cached_property
    def states(self) -> list[LevelState]:
        return [
            self._state(level, year) for level in range(len(self.levels)) for year in self.growth
        ]

    @property
    def bounds(self) -> Bounds:
        """Those of a problem with one level."""
        return self.states[0].bounds

    @cached_property
    def widest(self) -> Feeder:
        """The feeder on which the candidates are solved."""
        return self.ties.solved_on(self.solver) if self.ties else self.context.feeder

    def _state(self, index: int, year: int) -> LevelState:
        context, level, fixed = self.context, self.levels[index], self.setting
        scale, ready, widest = (
            level.scale * self.growth[year],
            base_of(context.feeder),
            base_of(self.widest),
        )
        if self.leveled:
            decided = {piece.element for piece in self.equipment if isinstance(piece, Tap)}
            own = setting(context.feeder, level)
            fixed = [one for one in own if getattr(one[0], "element", "") not in decided]
            fixed.append((ready.load_scale, scale))
        try:
            commands = commands_for(ready.network, fixed)
            judged = ready.solve_with(commands)
            before = judged if ready is self.base else self.base.solve_with(commands)
        except ConvergenceError as error:
            when = f"At {scale:.3g} times the load (level {index + 1}, year {year})"
            raise ConvergenceError(f"{when}: {error}") from None
        whole = None if widest is ready else widest.flow
        # Today's feeder carries any load up to its own. What more load breaks is not existing.
        beyond_today = self.beyond_today or scale > 1 or bool(level.generation_kw)
        today = ready.flow if beyond_today else None
        bounds = Bounds(context.limits, widest.network, judged, context.must_clear, whole, today)
        return LevelState(index, year, fixed, before, bounds, bounds.for_sizing())

    @cached_property
    def solvers(self) -> list[Evaluator]:
        make = self.ties.evaluator if self.ties else Evaluator
        return [
            make(
                self.widest,
                self.equipment,
                s.bounds.want | self.want,
                s.bounds.watched,
                self.solver,
                s.fixed,
                "final" if self.final else "ranking",
            )
            for s in self.states
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for solver in vars(self).get("solvers", ()):
            solver.__exit__()

    def values(self, genes: np.ndarray, level: int = 0) -> np.ndarray:
        own = [c.values(g, level) for c, g in zip(self.choices, self.box.split(genes), strict=True)]
        return own[0] if len(own) == 1 else np.hstack(own)

    def measure(self, genes: np.ndarray) -> list[Figures]:
        """Each state's figures."""
        if not any(choice.by_level for choice in self.choices):
            return self.solve(self.values(genes))
        pairs = zip(self.states, self.solvers, strict=True)
        return [solve(self.values(genes, state.level)) for state, solve in pairs]

    def solve(self, values: np.ndarray) -> list[Figures]:
        return [solve(values) for solve in self.solvers]

    @cached_property
    def names(self) -> list[str]:
        """Of every figure that it has."""
        flows = [n for n in FIGURES if n != "max_loading_pct" or "overload" in self.bounds.names]
        return list(
            dict.fromkeys([*flows, *(n for choice in self.choices for n in choice.figures)])
        )

    def _hours(self) -> np.ndarray:
        return np.array([self.levels[state.level].hours for state in self.states]) / len(
            self.growth
        )

    def figure(self, name: str, genes: np.ndarray, measured: Sequence[Figures] = ()) -> np.ndarray:
        """[plan]. What several decisions have, such as a cost, is added up."""
        if name not in FIGURES:
            pairs = zip(self.choices, self.box.split(genes), strict=True)
            return np.sum([c.figure(name, own) for c, own in pairs if name in c.figures], axis=0)
        network, pairs_ = base_of(self.widest).network, zip(measured, self.states, strict=True)
        each = [FIGURES[name].of_batch(own, state.bounds, network) for own, state in pairs_]
        return over_levels(name, each, self._hours())

    def confirmed_figures(self, genes: np.ndarray, checked: VerifiedPlan) -> dict[str, float]:
        def of_flows(name: str) -> np.ndarray:
            each = [FIGURES[name].of_flow(flow, self.bounds) for flow in checked.judged]
            return over_levels(name, each, self._hours())

        return {
            n: float(of_flows(n) if n in FIGURES else self.figure(n, genes[None])[0])
            for n in self.names
        }

    def _past_caps(self, genes: np.ndarray, measured: Sequence[Figures]) -> list[np.ndarray]:
        caps = self.context.at_most.items()
        return [
            10 * (self.figure(name, genes, measured) - cap) / (abs(cap) or 1) for name, cap in caps
        ]

    def excess(self, genes: np.ndarray, measured: Sequence[Figures]) -> np.ndarray:
        """[plan]: 0 within every limit and cap. 0.01 pu past one, or a tenth of a cap, is 1."""
        each = [s.bounds.worst(own) for s, own in zip(self.states, measured, strict=True)]
        past = np.maximum([*each, *self._past_caps(genes, measured)], 0).sum(axis=0)
        return np.fmin(past, _NO_SOLUTION)

    def margins(self, genes: np.ndarray, measured: Sequence[Figures]) -> np.ndarray:
        """[plan, every place of every limit, and every cap], on the same scale."""
        each = [s.aims.margins(own) for s, own in zip(self.states, measured, strict=True)]
        return np.column_stack([*each, *self._past_caps(genes, measured)])

    def affordable(self, most: int, asked: int | None, option: str = "max_candidates") -> int:
        """How many plans a search gets: those `asked` for, or up to `most` by the feeder's size."""
        if asked is not None:
            return whole(option, asked, 100 if option == "max_candidates" else 1)
        rng = np.random.default_rng(0)
        probe = self.box.repair(self.box.populate(17, rng)[1:], rng)
        slowest = min(self.solvers, key=lambda solver: solver.is_batch)
        with slowest.fresh() as solve:
            return solve.affordable(most, self.values(probe), len(self.states))

    @property
    def counts(self) -> np.ndarray:
        return np.sum([solver.counts for solver in self.solvers], axis=0)

    def notes(self) -> tuple[str, ...]:
        scaled = self.leveled and any(state.fixed[-1][1] != 1 for state in self.states)
        return tuple(map(str, unscaled(self.base.network))) * scaled + (
            self.ties.notes() if self.ties else ()
        )

    def report(self, *notes: str, counts: Iterable[np.ndarray] = ()) -> dict[str, Any]:
        """A result's fields on how its candidates were solved, here and in the runs of `counts`."""
        return report(self.solvers, sum(counts, self.counts), *notes, *self.notes())

    @property
    def is_batch(self) -> bool:
        return any(solver.is_batch for solver in self.solvers)

    def check(self, genes: np.ndarray) -> VerifiedPlan:
        pairs = list(zip(self.choices, self.box.split(genes), strict=True))
        pairs.sort(key=lambda pair: not pair[0].ties)  # switching may feed a bus that is used next
        return self.confirm(lambda level: [one for c, own in pairs for one in c.plan(own, level)])

    def confirm(self, plan: Plan | Callable[[int], Plan]) -> VerifiedPlan:
        """A plan, or one for each level, as OpenDSS solves it in every state."""
        given = [plan(level) if callable(plan) else plan for level in range(len(self.levels))]
        plans = [
            [(p, float(v)) for p, v in own if v != p.base_value or p.each_time] for own in given
        ]
        base, ready, levels, violations = self.base, base_of(self.context.feeder), [], []
        judged_flows = []
        for state in self.states:
            commands = commands_for(ready.network, plan_then := [*plans[state.level], *state.fixed])
            alike = all(isinstance(piece, Plant) for piece, _ in plan_then)
            after = base.solve_with(commands, alike) if plans[state.level] else state.before
            judged = after if ready is base else ready.solve_with(commands)
            violations.append(state.bounds.violations(judged))
            level = self.levels[state.level]
            level = replace(level, name=level.name or f"level {state.level + 1}")
            if self.leveled:
                violations[-1] = violations[-1].assign(level=level.name, year=state.year)
            if state.year == 1:
                bare = base.script_for(commands_for(ready.network, state.fixed))
                levels.append(Solved(level, state.before, after, bare, base.script_for(commands)))
                judged_flows.append(judged)
        heavy = int(np.argmax([one.level.scale for one in levels]))
        every = list(dict.fromkeys(one for at in range(len(levels)) for one in plans[at]))
        at_heavy = set(plans[heavy])
        shown = plans[heavy] + [one for one in every if one not in at_heavy]
        return VerifiedPlan(
            [row for piece, value in shown for row in piece.actions(value)],
            tuple(commands_for(ready.network, plans[heavy])),
            levels,
            levels[heavy],
            pd.concat(
                [rows for rows in violations if len(rows)] or violations[:1], ignore_index=True
            ),
            judged_flows,
        )


def _refuse_shared_elements(decisions: Sequence[Decision], choices: Sequence[Encoding]) -> None:
    """Two values for one setting: the last would win, and the figures be of neither plan."""
    deciders: dict[str, int] = {}
    for place, choice in enumerate(choices):
        for setting_name in filter(None, (piece.sets for piece in choice.equipment)):
            if deciders.setdefault(setting_name, place) != place:
                kind = type(decisions[place]).__name__
                raise InputError(
                    f"Two decisions both choose {setting_name}. Join them into one wb.{kind}, or "
                    "give each its own places."
                )
