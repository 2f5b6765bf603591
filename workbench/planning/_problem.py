"""A Problem: decisions, an objective and limits, which any search can drive."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, InputError, nearest, one_of, within
from workbench.engine.plans import (
    FIGURES,
    Context,
    Decision,
    Formulation,
    Horizon,
    LoadLevel,
    ProblemEvaluator,
    State,
    checked_levels,
    own_figures,
)
from workbench.feeder import Feeder, Limits, base_of, stated_limits
from workbench.planning._goals import Goals, Objective
from workbench.planning._options import plain
from workbench.planning._sentences import (
    caps_passed,
    explained,
    figure_sentence,
    loss_sentence,
    plan_sentences,
)
from workbench.planning._solution import Solution
from workbench.planning._solving import Method, solve
from workbench.search import EvaluationBudget, Outcome, Watcher, chosen_seed, stock_toolbox

_MENDED = ("undervoltage", "unbalance")
LIMITS = (*_MENDED, "overvoltage", "overload", "reverse flow", "reverse flow on a phase")


class Problem:
    """What may be chosen on a feeder, what is wanted, and what may not be broken.

    feeder: from `wb.load`.
    decisions: any of `wb.Generators`, `wb.Capacitors`, `wb.Injection` and the like.
    minimise, maximise: a figure's name; a function that takes the DataFrame of `evaluate` and
        gives a number for each row; or a list of these, for a front. By default "loss_kw".
    limits: a `wb.Limits`; by default PRODIST's for medium voltage, and the branches' ratings.
    at_most: a cap on any figure, in its unit, as in {"total_kw": 3000}.
    figures: your own, by name. Each is a function that takes a state, as `states` gives it, and
        returns a number for each plan. Over several levels it is their mean by hours; for the
        worst, give (function, "min") or (function, "max").
    levels: `wb.LoadLevel`s, at each of which a plan is judged; by default the model's own load.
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
    ) -> None:
        base_of(feeder)
        one_of("solver", solver, ("auto", "batch", "opendss"))
        listed = _checked_decisions(decisions)
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits={limits!r} cannot be used. Give wb.Limits(...).")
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
        }

        horizon = levels if isinstance(levels, Horizon) else Horizon(checked_levels(levels))
        context = Context(
            feeder,
            limits or Limits(),
            _must_clear(limits, must_clear),
            horizon.named_levels,
            _checked_caps(at_most),
            alone=len(listed) == 1 and levels is None and not figures,
        )
        self._formulation = Formulation(
            context, listed, None if levels is None else horizon, own_figures(figures), solver
        )
        self._goals = Goals(minimise, maximise)
        for name in [*self._goals.figures, *context.at_most]:
            self._check_figure(name)
        self._budget: EvaluationBudget | None = None  # of the run that this copy belongs to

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

        x: a row for each plan, or one point. A plan with no solution has NaN.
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
        formulation = self._formulation
        verified, figures = formulation.verify(genes[0])
        past_caps = caps_passed(figures, formulation.context.at_most)
        feasible = verified.keeps_limits and not past_caps

        row = {**figures, "feasible": feasible, "excess": float(not feasible)}
        values = self._goals.values({name: np.array([value]) for name, value in row.items()})
        objectives = dict(zip(self._goals.names, values[0].tolist(), strict=True))
        solution = Solution(
            **verified.fields(),
            **(verified.level_fields() if formulation.cases.horizon else {}),
            summary="",
            x=self._point(genes[0]),
            objectives=objectives,
            figures=figures,
            settings=self._settings(),
            notes=(*formulation.notes(), *self._notes()),
        )

        several_levels = len(verified.levels) > 1
        answer = [
            figure_sentence(name, value)
            for name, value in objectives.items()
            if name != "loss_kw" or several_levels
        ]
        answer.append(loss_sentence(verified.before, verified.after, several_levels))
        answer += plan_sentences(verified.rows)
        worse = "all" if several_levels else "all but the loss"
        return explained(solution, answer, past_caps, worse=worse, remedy="must_clear=()")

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
        names = self._formulation.names if self._goals.needs_every_figure else self._goals.figures
        return ProblemEvaluator(self._formulation, names, "ranking")

    @cached_property
    def _reporting(self) -> ProblemEvaluator:
        return ProblemEvaluator(self._formulation, self._formulation.names, "final")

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
        if name not in known:
            raise InputError(f"This problem has no figure {name!r}. {nearest(name, known)}")
        if name == "max_loading_pct" and name not in formulation.names:
            raise InputError(
                f"This problem has no figure {name!r}. It needs rated branches and a limit on "
                "loading: give wb.Limits(ampacity_a=...)."
            )

    def _notes(self) -> list[str]:
        if len(self._formulation.cases.levels) == 1:
            return []
        return [
            f"The figure {name} is the mean over the load levels, by their hours."
            for name, given in (self._given["figures"] or {}).items()
            if callable(given) and name not in FIGURES
        ]

    def _settings(self) -> dict[str, Any]:
        context, given, goals = self._formulation.context, self._given, self._goals
        signs = list(zip(goals.names, goals.signs, strict=True))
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

    def report(self, counts: Sequence[np.ndarray], *notes: str) -> dict[str, Any]:
        """A result's fields on how the candidates of some runs were solved."""
        return self._evaluator.report(counts, *notes)


def evaluator_of(problem: Problem) -> ProblemEvaluator:
    """For the proofs, which work on a problem that has been posed."""
    return problem._ranking


def _checked_decisions(decisions: Any) -> list[Decision]:
    listed = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
    if not listed or not all(isinstance(one, Decision) for one in listed):
        raise InputError(
            f"decisions={decisions!r} cannot be used. List some, as in [wb.Generators(3)]."
        )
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
