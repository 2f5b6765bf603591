"""A Problem: decisions, an objective and limits, which any search can drive."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, InputError, nearest, one_of, within
from workbench.feeder import Equipment, Feeder, Limits, base_of, stated_limits
from workbench.planning._decisions.base import Context, Decision, Sizes
from workbench.planning._figures import FIGURES
from workbench.planning._levels import LoadLevel, checked_levels
from workbench.planning._options import Options, plain
from workbench.planning._solution import Solution, summary
from workbench.planning._workings import Workings
from workbench.search import EvaluationBudget, Outcome, Watcher, chosen_seed, stock_toolbox

Objective = str | Callable[[pd.DataFrame], Any]
_MENDED = ("undervoltage", "unbalance")
_LIMITS = (*_MENDED, "overvoltage", "overload", "reverse flow", "reverse flow on a phase")
_CELLS = 4_000_000  # of figures that are held at once


class Problem:
    """What may be chosen on a feeder, what is wanted, and what may not be broken.

    feeder: from `wb.load`.
    decisions: any of `wb.Generators`, `wb.Capacitors`, `wb.Switches` and the like.
    minimise, maximise: a figure's name; a function that takes the DataFrame of `evaluate` and
        gives a number for each row; or a list of these, for a front. By default "loss_kw".
    limits: a `wb.Limits`; by default PRODIST's for medium voltage, and the branches' ratings.
    at_most: a cap on any figure, in its unit, as in {"total_kw": 3000}.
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
        levels: Sequence[LoadLevel] | None = None,
        must_clear: Sequence[str] | None = None,
        solver: str = "auto",
    ) -> None:
        base_of(feeder)
        one_of("solver", solver, ("auto", "batch", "opendss"))
        listed: list[Any] = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
        if not listed or not all(isinstance(one, Decision) for one in listed):
            raise InputError(
                f"decisions={decisions!r} cannot be used. List some, as in [wb.Generators(3)]."
            )
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits={limits!r} cannot be used. Give wb.Limits(...).")
        if not isinstance(at_most, Mapping | None):
            raise InputError(f'at_most={at_most!r} cannot be used. Give it as {{"cost": 50_000}}.')
        caps = {
            name: within(f"at_most[{name!r}]", cap, -math.inf)
            for name, cap in (at_most or {}).items()
        }
        alone = len(listed) == 1 and levels is None
        context = Context(
            feeder,
            limits or Limits(),
            _must_clear(limits, must_clear),
            checked_levels(levels),
            caps,
            alone,
        )
        self._given: dict[str, Any] = {
            "decisions": listed,
            "minimise": minimise,
            "maximise": maximise,
            "limits": limits,
        }
        self._given |= {
            "at_most": at_most,
            "levels": levels,
            "must_clear": must_clear,
            "solver": solver,
        }
        self._workings = Workings(context, listed, levels is not None, solver)
        self._feeder, self._goals = feeder, _goals(minimise, maximise)
        self._tally: EvaluationBudget | None = None
        known = [*FIGURES, *(name for choice in self._workings.choices for name in choice.figures)]
        for name in [*(goal for goal, _ in self._goals if isinstance(goal, str)), *caps]:
            if name not in (self._workings.names if name == "max_loading_pct" else known):
                unrated = " It needs rated branches and a limit on loading." * (name in FIGURES)
                raise InputError(
                    f"This problem has no figure {name!r}.{unrated} {nearest(name, known)}"
                )
        self._workings.want = frozenset(FIGURES[name].needs for name in caps if name in FIGURES)

    def __repr__(self) -> str:
        return f"<Problem on {self._feeder.name}: {len(self.low)} variables>"

    @property
    def low(self) -> np.ndarray:
        return self._workings.box.low.copy()

    @property
    def high(self) -> np.ndarray:
        """A choice among n, such as of a bus, runs from 0 to n and is rounded down."""
        return self._workings.box.high.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """`low` and `high` in pairs, as SciPy takes them."""
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def evaluate(self, x: Any) -> pd.DataFrame:
        """A row of figures for each plan, with `feasible` and its `excess` past the limits.

        x: a row for each plan, or one point. A plan with no solution has NaN.
        """
        genes, tables = self._genes(x), list[pd.DataFrame]()
        with self._reporting as workings:
            if self._tally:
                self._tally.measure = partial(self._outcome, workings=workings, tables=tables)
            try:
                (self._tally or partial(self._outcome, workings=workings, tables=tables))(genes)
            finally:
                if self._tally:
                    self._tally.measure = self._outcome
        return pd.concat(tables, ignore_index=True)

    def cost(self, x: Any, plans_in: str | None = None) -> Any:
        """Finite numbers to minimise: the objective if a plan is feasible, and over 1e15 if not.

        A maximised figure is negated. Several objectives are columns.

        x: many plans; or one point, for one number.
        plans_in: "rows", or "columns" as SciPy's vectorized=True gives them: pass it
            `args=("columns",)`. By default the shape tells; a square is rows, with a warning.
        """
        points = _in_rows(_numbers(x), len(self.low), plans_in)
        with self._ranking:
            costs = (self._tally or self._outcome)(self._genes(points)).costs
        costs = costs[:, 0] if len(self._goals) == 1 else costs
        return costs[0] if points.ndim == 1 else costs

    def result(self, x: Any) -> Solution:
        """One plan, as a freshly compiled OpenDSS solves it.

        x: its point.
        """
        if len(genes := self._genes(x)) != 1:
            raise InputError(f"result takes one point, not {len(genes)}. Give it one row of x.")
        workings, checked = self._workings, self._workings.check(genes[0])
        figures = workings.confirmed_figures(genes[0], checked)
        caps = workings.context.at_most.items()
        over = [
            f"{name} is {figures[name]:g}, past {cap:g}"
            for name, cap in caps
            if figures[name] > cap
        ]
        blocks = checked.what_blocks(*over, advice="must_clear=()")
        table = pd.DataFrame([figures]).assign(feasible=not blocks, excess=float(bool(blocks)))
        values = self._values(table)[0] * [sign for _, sign in self._goals]
        objectives = dict(zip(self._goal_names, values.tolist(), strict=True))
        return Solution(
            **checked.fields(),
            **(checked.level_fields() if workings.leveled else {}),
            summary=summary(checked, objectives) + blocks + checked.what_is_tolerated(),
            feasible=not blocks,
            x=tuple((genes[0] + 0.5 * workings.box.whole).tolist()),
            objectives=objectives,
            figures=figures,
            settings=self._settings(),
            notes=workings.notes(),
        )

    def toolbox(self) -> Any:
        """A stock DEAP toolbox, whose `map` solves a generation as one batch.

        It has `individual`, `population`, `evaluate`, `mate`, `mutate` and `select`; register any
        of DEAP's own in their place. A fitness holds `cost`.
        """
        return stock_toolbox(
            self._workings.box, partial(self.cost, plans_in="rows"), len(self._goals)
        )

    def solve(
        self,
        *,
        method: str | Callable[..., Any] | None = None,
        evaluations: int | None = None,
        start: Any = None,
        seed: int | None = None,
        runs: int = 1,
        workers: int | None = None,
        progress: Watcher = None,
    ) -> Solution:
        """The best plan that a search finds, confirmed by OpenDSS.

        method: "genetic", "swarm", or "front" for several objectives; by default the first or the
            last. Or your own function of (problem, evaluations, seed), which calls `cost` or
            `evaluate`. The best point that it tries counts, whatever it returns.
        evaluations: the plans that a run tries; by default as the problem's size calls for.
        start: a point, or a row for each of several, that the search tries first.
        seed: decides every run. By default one is drawn, and recorded.
        runs: independent runs, of which the best is returned.
        workers: processes, through joblib; -1 is every core. By default there is one.
        progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
        """
        from workbench.planning._solving import searched  # which needs this class

        options = method, evaluations, start, chosen_seed(seed), runs, workers, progress
        try:
            return searched(self, *options)
        except Disagreement as disagreement:
            given: dict[str, Any] = self._given | {"solver": "opendss"}
            result = searched(Problem(self._feeder, **given), *options)
            settings = result.settings | self._settings()
            return replace(result, settings=settings, notes=(*result.notes, disagreement.note))

    @cached_property
    def _ranking(self) -> Workings:
        """For `cost`: it solves for no more than the objectives and the limits need."""
        if any(callable(goal) for goal, _ in self._goals):
            return self._workings.wanting(
                *(name for name in self._workings.names if name in FIGURES)
            )
        return self._workings.wanting(*(str(goal) for goal, _ in self._goals if goal in FIGURES))

    @cached_property
    def _reporting(self) -> Workings:
        return self._workings.wanting(
            *(n for n in self._workings.names if n in FIGURES), final=True
        )

    @property
    def _goal_names(self) -> list[str]:
        names = [
            goal if isinstance(goal, str) else getattr(goal, "__name__", "")
            for goal, _ in self._goals
        ]
        usual = (
            ["objective"] if len(names) == 1 else [f"objective_{n + 1}" for n in range(len(names))]
        )
        pairs = zip(names, usual, strict=True)
        return [
            name if name.isidentifier() and names.count(name) == 1 else own for name, own in pairs
        ]

    def _genes(self, x: Any) -> np.ndarray:
        points = np.atleast_2d(_numbers(x))
        if points.ndim != 2 or points.shape[1] != len(self.low) or not len(points):
            raise InputError(
                f"x has the shape {np.shape(x)}, and this problem has {len(self.low)} variables. "
                "Give a row of that many for each plan."
            )
        return self._workings.box.inside(points)

    def _outcome(
        self,
        genes: np.ndarray,
        workings: Workings | None = None,
        tables: list[pd.DataFrame] | None = None,
    ) -> Outcome:
        """With `tables`, the figures are added to it."""
        own = workings or self._ranking
        most = max(
            _CELLS
            // (len(own.equipment) + len(own.states) * len(own.bounds.ceilings["overvoltage"])),
            64,
        )
        if len(genes) > most:
            parts = [
                self._outcome(genes[at : at + most], own, tables)
                for at in range(0, len(genes), most)
            ]
            return Outcome(
                np.vstack([p.values for p in parts]), np.concatenate([p.excess for p in parts])
            )
        measured = own.measure(genes)
        excess = own.excess(genes, measured)
        whole_table = tables is not None or any(callable(goal) for goal, _ in self._goals)
        names = own.names if whole_table else [str(goal) for goal, _ in self._goals]
        table: Any = {name: own.figure(name, genes, measured) for name in names}
        if whole_table:
            table = pd.DataFrame(table | {"feasible": excess == 0, "excess": excess})
        if tables is not None:
            tables.append(table)
        return Outcome(
            self._values(table, len(genes)), excess, partial(own.margins, genes, measured)
        )

    def _values(self, table: Any, count: int = 1) -> np.ndarray:
        """[plan, objective], to minimise."""
        columns = []
        for number, (goal, sign) in enumerate(self._goals):
            try:
                values = np.asarray(table[goal] if isinstance(goal, str) else goal(table.copy()))
            except (KeyError, AttributeError) as error:
                name = getattr(error, "name", None) or error.args[0]
                if isinstance(error, AttributeError) and not isinstance(error.obj, pd.DataFrame):
                    raise
                raise InputError(
                    f"The objective asks for a figure {name!r}. {nearest(name, table)}"
                ) from error
            if values.shape != (count,) or values.dtype.kind not in "biuf":
                raise InputError(
                    f"The objective {self._goal_names[number]!r} gave {values.dtype} of shape "
                    f"{values.shape} for {count} plans. Return one number for each row."
                )
            columns.append(sign * values.astype(float))
        return np.column_stack(columns)

    def _settings(self) -> dict[str, Any]:
        context, given = self._workings.context, self._given
        signs = list(zip(self._goal_names, (sign for _, sign in self._goals), strict=True))
        return plain(
            {
                "decisions": list(map(repr, given["decisions"])),
                "minimise": [name for name, sign in signs if sign > 0],
                "maximise": [name for name, sign in signs if sign < 0],
                **vars(context.limits),
                "must_clear": context.must_clear,
                **{name: given[name] for name in ("at_most", "levels", "solver")},
            }
        )


def feeder_of(problem: Problem) -> Feeder:
    return problem._feeder


def as_study(problem: Problem) -> Callable[..., Solution]:
    """A function of a feeder, with the options of `Problem`, of its `solve` and of `Limits`."""
    given = problem._given

    def solved(feeder: Feeder, **options: Any) -> Solution:
        posed = given | {name: options.pop(name) for name in given if name in options}
        if changed := {name: options.pop(name) for name in vars(Limits()) if name in options}:
            posed["limits"] = replace(posed["limits"] or Limits(), **changed)
        return Problem(feeder, **posed).solve(**options)

    names = [*given, *vars(Limits()), *inspect.signature(problem.solve).parameters]
    takes = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    solved.__signature__ = inspect.Signature(takes)  # type: ignore[attr-defined]
    return solved


def workings_of(problem: Problem) -> Workings:
    """What a study needs to run an algorithm of its own on a problem."""
    return problem._workings


def sized(
    feeder: Feeder, equipment: Sequence[Equipment], options: Options, must_clear: Sequence[str] = ()
) -> Workings:
    """The problem of sizing equipment that has its place already."""
    limits, solver = options.only_limits(), options.solver
    return workings_of(
        Problem(feeder, Sizes(equipment), limits=limits, must_clear=must_clear, solver=solver)
    )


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


def _goals(minimise: Any, maximise: Any) -> list[tuple[Objective, int]]:
    goals = list[tuple[Objective, int]]()
    for option, given, sign in (("minimise", minimise, 1), ("maximise", maximise, -1)):
        for goal in (
            () if given is None else given if isinstance(given, list | tuple) and given else [given]
        ):
            if not (isinstance(goal, str) or callable(goal)):
                raise InputError(
                    f"{option}={given!r} cannot be used. Name a figure, or give a function."
                )
            goals.append((goal, sign))
    return goals or [("loss_kw", 1)]


def _must_clear(limits: Limits | None, given: Sequence[str] | None) -> tuple[str, ...]:
    if given is not None:
        names = (given,) if isinstance(given, str) else tuple(given)
        for name in names:
            one_of("must_clear", name, _LIMITS)
        return names
    if limits is None:
        return ()
    return tuple(dict.fromkeys([*_MENDED, *stated_limits(limits)]))
