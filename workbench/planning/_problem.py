"""A Problem: decisions, an objective and limits, which any search can drive."""

import copy
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, InputError, nearest, one_of, within
from workbench.engine.plans import (
    TIMED_FIGURES,
    Context,
    Decision,
    Formulation,
    Horizon,
    LoadLevel,
    ProblemEvaluator,
    State,
    Steps,
    checked_levels,
    own_figures,
)
from workbench.feeder import Feeder, Limits, base_of, stated_limits
from workbench.planning._goals import Goals, Objective
from workbench.planning._options import plain
from workbench.planning._profile import Profile
from workbench.planning._sentences import caps_passed
from workbench.planning._solution import ONE_INSTANT, Solution, summarised
from workbench.planning._solving import Method, solve
from workbench.search import EvaluationBudget, Outcome, Watcher, chosen_seed, stock_toolbox

_MENDED = ("undervoltage", "unbalance")
LIMITS = (*_MENDED, "overvoltage", "overload", "reverse flow", "reverse flow on a phase")


class Problem:
    """What may be chosen on a feeder, what is wanted, and what may not be broken.

    feeder: from `wb.load`.
    decisions: any of `wb.Generators`, `wb.Capacitors`, `wb.Injection` and the like.
    minimise, maximise: a figure's name; a function that takes the DataFrame of `evaluate` and
        gives a number for each row; or a list of these, for a front. By default "loss_kw", or
        "loss_kwh" with a profile.
    limits: a `wb.Limits`; by default PRODIST's for medium voltage, and the branches' ratings.
    at_most: a cap on any figure, in its unit, as in {"total_kw": 3000}.
    figures: your own, by name. Each is a function that takes a state, as `states` gives it, and
        returns a number for each plan. Over several levels or steps it is their mean by hours; or
        give (function, "min"), (function, "max") or (function, "sum").
    levels: `wb.LoadLevel`s, at each of which a plan is judged; by default the model's own load.
    profile: in place of levels, a span of time, as `feeder.simulate` takes it. One of more than a
        week is searched on representative days, and confirmed whole.
    price_per_kwh: for the figure `energy_cost`: one, 24 from midnight on, or one for each step.
    must_clear: the limits that hold even where the feeder breaks them today; others need only get
        no worse. By default none, if no `limits` are given. If they are, it is "undervoltage",
        "unbalance" and any other that you state.
    solver: "auto" is the batch solver wherever it applies; or insist on "batch" or "opendss".

    A point `x` is a row of real numbers from `low` to `high`; one outside is clipped.
    """

    def __init__(
        self,
        feeder: Feeder,
        decisions: Decision | Sequence[Decision],
        *,
        minimise: Objective | Sequence[Objective] | None = None,
        maximise: Objective | Sequence[Objective] | None = None,
        limits: Limits | None = None,
        at_most: Mapping[str, float] | None = None,
        figures: Mapping[str, Any] | None = None,
        levels: Sequence[LoadLevel] | Horizon | None = None,
        must_clear: Sequence[str] | None = None,
        solver: str = "auto",
        profile: Any = None,
        price_per_kwh: Any = None,
    ) -> None:
        base_of(feeder)
        one_of("solver", solver, ("auto", "batch", "opendss"))
        listed = checked_decisions(decisions)
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits={limits!r} cannot be used. Give wb.Limits(...).")
        if profile is not None and levels is not None:
            raise InputError("A profile has its own load at each step. Leave out levels.")
        if profile is None and price_per_kwh is not None:
            raise InputError('price_per_kwh works over time. Give a profile too, such as "day".')
        self._feeder = feeder
        self._given: dict[str, Any] = {
            "decisions": listed,
            "minimise": minimise,
            "maximise": maximise,
            "limits": limits,
            "at_most": at_most,
            "figures": figures,
            "levels": levels,
            "must_clear": must_clear,
            "solver": solver,
            "profile": profile,
            "price_per_kwh": price_per_kwh,
        }

        self._profile = None
        if profile is not None:
            self._profile = Profile(feeder, profile, limits or Limits(), price_per_kwh)
        self._formulation = self._posed(self._profile.searched() if self._profile else None)
        self._goals = Goals(minimise, maximise, "loss_kwh" if self._profile else "loss_kw")
        for name in [*self._goals.figures, *self._formulation.context.at_most]:
            self._check_figure(name)
        self._budget: EvaluationBudget | None = None  # of the run that this copy belongs to

    def _posed(self, steps: Steps | None) -> Formulation:
        given = self._given
        decisions, levels, figures = given["decisions"], given["levels"], given["figures"]
        horizon = levels if isinstance(levels, Horizon) else Horizon(checked_levels(levels))
        context = Context(
            self._feeder,
            given["limits"] or Limits(),
            _must_clear(given["limits"], given["must_clear"]),
            horizon.named_levels,
            _checked_caps(given["at_most"]),
            alone=len(decisions) == 1 and levels is None and steps is None and not figures,
            steps=steps,
        )
        return Formulation(
            context,
            decisions,
            None if levels is None else horizon,
            own_figures(figures),
            given["solver"],
            self._profile.before if self._profile else None,
        )

    @property
    def _is_sampled(self) -> bool:
        """Whether plans are ranked on representative days."""
        steps = self._formulation.context.steps
        return steps is not None and not steps.is_whole

    @cached_property
    def _confirming(self) -> Formulation:
        """It has every step of the profile."""
        if self._profile and self._is_sampled:
            return self._posed(self._profile.whole)
        return self._formulation

    def _with_days(self, days: Collection[int]) -> Self:
        """A copy whose representative days include these."""
        assert self._profile
        problem = copy.copy(self)
        problem._confirming = self._confirming
        problem._formulation = self._posed(self._profile.searched(days))
        problem._ranking = problem._evaluator("ranking")
        problem._reporting = problem._evaluator("final")
        return problem

    def __repr__(self) -> str:
        return f"<Problem on {self._feeder.name}: {len(self.low)} variables>"

    @property
    def low(self) -> np.ndarray:
        return self._formulation.box.low.copy()

    @property
    def high(self) -> np.ndarray:
        """A choice among n, such as of a bus, runs from 0 to n and is rounded down."""
        return self._formulation.box.high.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """`low` and `high` in pairs, as SciPy takes them."""
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def evaluate(self, x: Any) -> pd.DataFrame:
        """A row of figures for each plan, with `feasible` and its `excess` past the limits.

        x: a row for each plan, or one point. A plan with no solution has NaN. Over a profile of
            more than a week, the figures are estimates from its representative days.
        """
        return pd.DataFrame(self._counted(self._reporting, x).figures)

    def cost(self, x: Any, plans_in: str | None = None) -> Any:
        """Finite numbers to minimise: the objective if a plan is feasible, and over 1e15 if not.

        A maximised figure is negated. Several objectives are columns.

        x: many plans; or one point, for one number.
        plans_in: "rows", or "columns" as SciPy's vectorized=True gives them: pass it
            `args=("columns",)`. By default the shape tells; a square is rows, with a warning.
        """
        points = _in_rows(_numbers(x), len(self.low), plans_in)
        costs = self._counted(self._ranking, points).costs
        if len(self._goals) == 1:
            costs = costs[:, 0]
        return costs[0] if points.ndim == 1 else costs

    def states(self, x: Any) -> list[State]:
        """What a figure of your own is given: the plans' voltages and flows, at each load level.

        x: a row for each plan, or one point. All must choose the same `wb.Alternatives`.
        """
        genes = self._genes(x)
        (edits, _), *others = self._formulation.by_edits(genes)
        if others:
            raise InputError("These plans choose different alternatives. Ask for each in turn.")
        with self._ranking as evaluator:
            return evaluator.states(self._formulation.candidates(genes), edits)

    def result(self, x: Any) -> Solution:
        """One plan, as a freshly compiled OpenDSS solves it.

        x: its point.
        """
        genes = self._genes(x)
        if len(genes) != 1:
            raise InputError(f"result takes one point, not {len(genes)}. Give it one row of x.")
        formulation = self._confirming
        verified, figures = formulation.verify(genes[0])
        past_caps = caps_passed(figures, formulation.context.at_most)
        feasible = verified.keeps_limits and not past_caps

        row = {**figures, "feasible": feasible, "excess": float(not feasible)}
        values = self._goals.values({name: np.array([value]) for name, value in row.items()})
        solution = Solution(
            **verified.fields(),
            **verified.over_time,
            **(verified.level_fields() if formulation.cases.horizon else {}),
            summary="",
            x=self._point(genes[0]),
            objectives=dict(zip(self._goals.names, values[0].tolist(), strict=True)),
            figures=figures,
            settings=self._settings(),
            notes=(*formulation.notes(), *self._notes()),
        )
        return summarised(solution, verified.rows, past_caps)

    def toolbox(self) -> Any:
        """A stock DEAP toolbox, whose `map` solves a generation as one batch.

        It has `individual`, `population`, `evaluate`, `mate`, `mutate` and `select`; register any
        of DEAP's own in their place. A fitness holds `cost`.
        """
        cost = partial(self.cost, plans_in="rows")
        return stock_toolbox(self._formulation.box, cost, len(self._goals))

    def solve(
        self,
        *,
        method: Method | None = None,
        evaluations: int | None = None,
        start: Any = None,
        seed: int | None = None,
        runs: int = 1,
        workers: int | None = None,
        progress: Watcher = None,
    ) -> Solution:
        """The best plan that a search finds, confirmed by OpenDSS.

        method: "hybrid", the default, of annealing and local search ("genetic" means it too);
            "front", the default for several objectives; "swarm"; `wb.GA()` or `wb.PSO()`. Or your
            own function of (problem, evaluations, seed), which calls `cost` or `evaluate`. The
            best point that it tries counts, whatever it returns.
        evaluations: the plans that a run tries; by default as the problem's size calls for.
        start: a point, or a row for each of several, that the search tries first.
        seed: decides every run. By default one is drawn, and recorded.
        runs: independent runs, of which the best is returned.
        workers: processes, through joblib; -1 is every core. By default there is one.
        progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
        """
        options = method, evaluations, start, chosen_seed(seed), runs, workers, progress
        try:
            return solve(self, *options)
        except Disagreement as disagreement:
            given: dict[str, Any] = self._given | {"solver": "opendss"}
            result = solve(Problem(self._feeder, **given), *options)
            settings = result.settings | self._settings()
            return replace(result, settings=settings, notes=(*result.notes, disagreement.note))

    @cached_property
    def _ranking(self) -> ProblemEvaluator:
        """For `cost`: it solves for no more than the objectives and the limits need."""
        return self._evaluator("ranking")

    @cached_property
    def _reporting(self) -> ProblemEvaluator:
        return self._evaluator("final")

    def _evaluator(self, precision: str) -> ProblemEvaluator:
        needs_all = precision == "final" or self._goals.needs_every_figure
        names = self._formulation.names if needs_all else self._goals.figures
        return ProblemEvaluator(self._formulation, names, precision)

    def _for_run(self) -> Self:
        """A copy with its counters at zero."""
        run = copy.copy(self)
        run._ranking = self._ranking.clone()
        run._reporting = self._reporting.clone()
        return run

    def _counted(self, evaluator: ProblemEvaluator, x: Any) -> Outcome:
        """Within a run, every plan that is evaluated is taken from its budget."""
        genes, measure = self._genes(x), partial(self._outcome, evaluator)
        with evaluator:
            return self._budget(genes, measure) if self._budget else measure(genes)

    def _outcome(self, evaluator: ProblemEvaluator, genes: np.ndarray, follow: str = "") -> Outcome:
        figures, excess, margins = evaluator.evaluate(genes)
        figures |= {"feasible": excess == 0, "excess": excess}
        values = self._goals.values(figures)
        shown = figures[follow] if follow else values[:, 0]
        return Outcome(values * self._goals.signs, excess, shown, margins, figures)

    def _genes(self, x: Any) -> np.ndarray:
        points, box = np.atleast_2d(_numbers(x)), self._formulation.box
        if points.ndim != 2 or points.shape[1] != len(box.low) or not len(points):
            raise InputError(
                f"x has the shape {np.shape(x)}, and this problem has {len(box.low)} variables. "
                "Give a row of that many for each plan."
            )
        return box.inside(points)

    def _point(self, genes: np.ndarray) -> tuple[float, ...]:
        """A whole gene goes to the middle of its step."""
        return tuple((genes + 0.5 * self._formulation.box.whole).tolist())

    def _check_figure(self, name: str) -> None:
        formulation = self._formulation
        known = [*formulation.figures, *formulation.decided_figures]
        if name not in known and name in TIMED_FIGURES:
            needed = "a profile and price_per_kwh" if name == "energy_cost" else "a profile"
            raise InputError(f"The figure {name!r} is taken over time. Give the problem {needed}.")
        if name not in known:
            raise InputError(f"This problem has no figure {name!r}. {nearest(name, known)}")
        if name == "max_loading_pct" and name not in formulation.names:
            raise InputError(
                f"This problem has no figure {name!r}. It needs rated branches and a limit on "
                "loading: give wb.Limits(ampacity_a=...)."
            )

    def _notes(self) -> list[str]:
        context = self._formulation.context
        given = self._given["figures"] or {}
        means = [name for name, figure in given.items() if callable(figure)]
        if self._profile and context.steps:
            notes = [f"The figure {name} is the mean over the steps." for name in means]
            return [*self._profile.notes(context.steps), *notes]
        if len(context.levels) > 1:
            return [
                f"The figure {n} is the mean over the load levels, by their hours." for n in means
            ]
        if base_of(self._feeder).shapes and self._given["levels"] is None:
            return [ONE_INSTANT]
        return []

    def _settings(self) -> dict[str, Any]:
        context, given, goals = self._formulation.context, self._given, self._goals
        signs = list(zip(goals.names, goals.signs, strict=True))
        over_time = {}
        if self._profile:
            prices = self._given["price_per_kwh"]
            over_time["profile"] = self._profile.before.timeline.given
            over_time["price_per_kwh"] = None if prices is None else np.asarray(prices).tolist()
        return plain(
            {
                "decisions": list(map(repr, given["decisions"])),
                "minimise": [name for name, sign in signs if sign > 0],
                "maximise": [name for name, sign in signs if sign < 0],
                **vars(context.limits),
                "must_clear": context.must_clear,
                "at_most": given["at_most"],
                "figures": list(given["figures"] or ()),
                "levels": getattr(given["levels"], "levels", given["levels"]),
                "solver": given["solver"],
                **over_time,
            }
        )


class OwnRun:
    """One run of an algorithm that ranks plans by its own rules, as a thesis's does.

    It gives `Problem.states`, keeps its OpenDSS circuit open within a `with` block, and counts.
    """

    def __init__(self, problem: Problem) -> None:
        problem._ranking.solvers()  # made once, and not by each run
        self._evaluator = problem._ranking.clone()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._evaluator.__exit__()

    def states(self, genes: np.ndarray) -> list[State]:
        return self._evaluator.states(self._evaluator.formulation.candidates(genes))

    @property
    def counts(self) -> np.ndarray:
        return self._evaluator.counts.copy()

    def shared_out(self, judged: int, diverged: int, runs: int) -> list[np.ndarray]:
        """The counts of runs that were made together. Only their sum is told, so the first has all.

        A plan that comes again is judged again, but not solved again.
        """
        counts = np.array([judged, diverged, self._evaluator.counts[2]])
        return [counts, *[0 * counts] * (runs - 1)]

    def report(self, counts: Sequence[np.ndarray], *notes: str) -> dict[str, Any]:
        """A result's fields on how the candidates of some runs were solved."""
        return self._evaluator.report(counts, *notes)


def evaluator_of(problem: Problem) -> ProblemEvaluator:
    """For the proofs, which work on a problem that has been posed."""
    return problem._ranking


def checked_decisions(decisions: Any, option: str = "decisions") -> list[Decision]:
    listed = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
    if not listed or not all(isinstance(one, Decision) for one in listed):
        example = "wb.Conductors()" if option == "works" else "wb.Generators(3)"
        raise InputError(f"{option}={decisions!r} cannot be used. List some, as in [{example}].")
    return listed


def _checked_caps(at_most: Any) -> dict[str, float]:
    if not isinstance(at_most, Mapping | None):
        raise InputError(f'at_most={at_most!r} cannot be used. Give it as {{"cost": 50_000}}.')
    caps = (at_most or {}).items()
    return {name: within(f"at_most[{name!r}]", cap, -math.inf) for name, cap in caps}


def _must_clear(limits: Limits | None, given: Sequence[str] | None) -> tuple[str, ...]:
    if given is not None:
        names = (given,) if isinstance(given, str) else tuple(given)
        for name in names:
            one_of("must_clear", name, LIMITS)
        return names
    if limits is None:
        return ()
    return tuple(dict.fromkeys([*_MENDED, *stated_limits(limits)]))


def _numbers(x: Any) -> np.ndarray:
    try:
        points = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if np.isnan(points).any():
        raise InputError("x holds something that is not a number. Give points from low to high.")
    return points


def _in_rows(points: np.ndarray, variables: int, plans_in: str | None) -> np.ndarray:
    one_of("plans_in", plans_in, (None, "rows", "columns"))
    if plans_in == "columns":
        return points.T
    if plans_in == "rows" or points.ndim != 2 or len(points) != variables:
        return points
    if points.shape[1] != variables:
        return points.T
    if variables > 1:
        warnings.warn(
            f"x is {variables} by {variables}, so its plans could be rows or columns. They were "
            'taken as rows. Say which, with plans_in="rows" or plans_in="columns".',
            stacklevel=3,
        )
    return points
