"""One run of a search on a Problem: a built-in method, or a user's own function."""

import inspect
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of
from workbench.engine.plans import advice_for
from workbench.search import (
    GA,
    INFEASIBLE,
    PSO,
    Advice,
    EvaluationBudget,
    Exhaustive,
    Front,
    FrontSearch,
    Hybrid,
    Progress,
    SearchMethod,
    Spent,
    Swarm,
    Task,
    Watcher,
    lent_random_state,
)

if TYPE_CHECKING:
    from workbench.planning._problem import Problem

Method = str | SearchMethod | Callable[..., Any]
_BY_NAME = {"hybrid": Hybrid(), "genetic": Hybrid(), "swarm": Swarm(), "front": FrontSearch()}
_PER_VARIABLE, _MOST = 14_000, 200_000  # evaluations of the default search; others get a fifth
_MOST_ENUMERATED = 20_000_000


@dataclass(frozen=True)
class Run:
    best: list[np.ndarray]  # each beat the one before
    cost: float
    fronts: list[Front]
    history: pd.DataFrame
    seconds: float
    counts: np.ndarray
    stopped: bool

    @property
    def feasible(self) -> bool:
        return self.cost < INFEASIBLE


@dataclass(frozen=True)
class Search:
    """Each call is a run, which depends on its seed alone."""

    problem: "Problem"
    method: SearchMethod | Callable[..., Any]
    evaluations: int
    is_usual_length: bool
    starts: Sequence[np.ndarray]
    cut_from: int = 0  # the evaluations that it would have had on a smaller feeder

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Run:
        problem, stopped = self.problem._for_run(), False
        follow = self.method.follow if isinstance(self.method, SearchMethod) else ""
        if follow and follow not in problem._ranking.names:
            problem._ranking.names = [*problem._ranking.names, follow]
        measure = partial(problem._outcome, problem._ranking, follow=follow)

        started = time.perf_counter()
        with problem._ranking, Progress(watcher, "Solving", self.evaluations) as bar:
            budget = problem._budget = EvaluationBudget(measure, self.evaluations, bar)
            try:
                with suppress(Spent):
                    self._search(problem, budget, seed)
            except KeyboardInterrupt:
                if not budget.best:
                    raise
                stopped = True
        if not budget.best:
            name = name_of(self.method)
            raise InputError(f"The method {name} tried no plan. Call problem.cost in it.")
        return Run(
            best=list(budget.best),
            cost=budget.cost,
            fronts=budget.fronts,
            history=budget.history(),
            seconds=time.perf_counter() - started,
            counts=problem._ranking.counts + problem._reporting.counts,
            stopped=stopped,
        )

    def _search(
        self, problem: "Problem", budget: EvaluationBudget, seed: np.random.SeedSequence
    ) -> None:
        if not isinstance(self.method, SearchMethod):
            for start in self.starts:
                budget(start[None])
            _call_own(self.method, problem, budget, seed)
            return
        goals, advice = problem._goals, Advice()
        if isinstance(self.method, Hybrid) and goals.figures and goals.signs[0] > 0:
            advice = advice_for(problem._ranking, minimised=goals.figures[0])
        box = problem._formulation.box
        self.method.search(Task(box, budget, seed, self.starts, advice, self.is_usual_length))


def search_of(
    problem: "Problem", method: Method | None, evaluations: int | None, start: Any = None
) -> Search:
    chosen = _checked_method(method, several=len(problem._goals) > 1)
    evaluator = problem._ranking
    evaluator.solvers()  # made once here, rather than in each worker

    cut_from = 0
    if isinstance(chosen, Exhaustive):
        count = _every_plan(problem)
    elif isinstance(chosen, GA | PSO) and chosen.evaluations and evaluations is None:
        count = chosen.evaluations
    else:
        usual = min(_PER_VARIABLE * len(problem.low), _MOST)
        if not isinstance(chosen, Hybrid):
            usual //= 5
        if isinstance(chosen, SearchMethod):
            usual = chosen.usual_evaluations or usual
        count = evaluator.affordable(usual, evaluations)
        cut_from = usual if evaluations is None and count < usual else 0

    if isinstance(start, pd.DataFrame) and "bus" in start:  # a plan of banks, from a study
        start = problem._formulation.from_plan(start)
    starts = [] if start is None else list(problem._genes(getattr(start, "x", start)))
    return Search(problem, chosen, count, evaluations is None, starts, cut_from)


def _checked_method(method: Method | None, several: bool) -> SearchMethod | Callable[..., Any]:
    method = method or ("front" if several else "hybrid")
    if method is GA or method is PSO:
        raise InputError(f"Give the method with its brackets: wb.{method.__name__}().")  # type: ignore[union-attr]
    if not (isinstance(method, SearchMethod) or callable(method)):
        one_of("method", method, _BY_NAME)
    chosen = _BY_NAME[method] if isinstance(method, str) else method
    if isinstance(chosen, FrontSearch) and not several:
        raise InputError('method="front" needs several objectives. List them, or leave it out.')
    if several and isinstance(chosen, SearchMethod | PSO) and not isinstance(chosen, FrontSearch):
        raise InputError(
            'Several objectives need method="front" or wb.GA(). To use another method on them, '
            "weigh them into one with a function."
        )
    return chosen


def _every_plan(problem: "Problem") -> int:
    count = problem._formulation.box.size()
    if count > _MOST_ENUMERATED:
        raise InputError(
            f"There are about 10^{len(str(count)) - 1} plans, too many to try. Narrow the buses "
            "or the sizes, or use the default method."
        )
    return int(count)


def name_of(method: Method) -> str:
    if isinstance(method, SearchMethod):
        return method.name
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def _call_own(
    method: Callable[..., Any],
    problem: "Problem",
    budget: EvaluationBudget,
    seed: np.random.SeedSequence,
) -> None:
    rng = np.random.default_rng(seed)
    in_order = {
        "problem": problem,
        "evaluations": budget.left,
        "seed": int(seed.generate_state(1)[0] >> 1),
    }
    by_name = in_order | {"rng": rng, "cost": problem.cost, "low": problem.low}
    by_name["high"] = problem.high
    places, keywords = _arguments(method, in_order, by_name)
    try:
        with lent_random_state(rng):
            found = method(*places, **keywords)
    except Spent:
        raise
    except Exception as error:
        error.add_note(f"That was raised within the method {name_of(method)!r}.")
        raise

    point = getattr(found, "x", found)  # as SciPy's results and ours have it
    is_list = isinstance(point, list | tuple | np.ndarray)
    if is_list and len(point) == len(problem.low) and all(isinstance(v, Real) for v in point):
        if not budget.best:  # a point that it never tried
            budget.evaluations += 1
        problem.cost(point)


def _arguments(
    method: Callable[..., Any], in_order: dict[str, Any], by_name: dict[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Each of a function's arguments is found by its name, or else by its place."""
    takes = inspect.signature(method).parameters
    spare = {name: value for name, value in in_order.items() if name not in takes}
    places, keywords = list[Any](), dict[str, Any]()
    for name, parameter in takes.items():
        is_needed = parameter.default is parameter.empty
        if parameter.kind == parameter.VAR_POSITIONAL:
            places += spare.values()
        elif parameter.kind == parameter.VAR_KEYWORD:
            keywords |= spare
        elif name in by_name or (is_needed and spare):
            value = by_name[name] if name in by_name else spare.pop(next(iter(spare)))
            if parameter.kind == parameter.POSITIONAL_ONLY:
                places.append(value)
            else:
                keywords[name] = value
        elif is_needed:
            raise InputError(
                f"The method {name_of(method)} needs {name!r}. It can take {', '.join(by_name)}."
            )
    return places, keywords


def runs_table(runs: Sequence[Run]) -> pd.DataFrame:
    rows = [
        (number, run.history.best.iloc[-1], run.feasible, int(run.history.evaluations.iloc[-1]))
        for number, run in enumerate(runs, 1)
    ]
    return pd.DataFrame(rows, columns=["run", "best", "feasible", "evaluations"])


def histories(runs: Sequence[Run]) -> pd.DataFrame:
    numbered = {number: run.history for number, run in enumerate(runs, 1)}
    return pd.concat(numbered, names=["run"]).reset_index(0).reset_index(drop=True)
