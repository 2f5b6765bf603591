"""Runs a search on a Problem, and has OpenDSS confirm what it finds."""

import copy
import inspect
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, Disagreement, InputError, one_of, whole
from workbench.feeder import base_of
from workbench.planning._problem import Problem
from workbench.planning._result import confirmed_front, first_confirmed, or_nothing
from workbench.planning._solution import Solution, with_front
from workbench.search import (
    INFEASIBLE,
    EvaluationBudget,
    Progress,
    Spent,
    Watcher,
    constricted,
    lent_random_state,
    minimise,
    nsga2,
    repeat,
    run_swarm,
    undominated,
)

METHODS = ("genetic", "swarm", "front")
Method = str | Callable[..., Any]
_PER_VARIABLE, _MOST = 14_000, 200_000  # evaluations, by default
_PATIENCE = 25  # fresh starts with no gain, after which a search of the default length ends
_AGREEMENT = 0.01  # of the objective, between the batch solver's best and OpenDSS's
_AGREEMENT_PU = 0.0025  # beyond what the batch solver's caveats allow
_TRIED = (1, 2, 3, 5, 8, 13, 21, 40)  # places from the last, among a run's improvements


@dataclass(frozen=True)
class Ran:
    best: list[np.ndarray]  # each beat the one before
    cost: float
    front: np.ndarray | None
    history: pd.DataFrame  # evaluations, best
    seconds: float
    counts: np.ndarray
    stopped: bool


@dataclass(frozen=True)
class _Run:
    problem: Problem
    method: Method
    evaluations: int
    starts: Sequence[np.ndarray] = ()
    patience: float = math.inf

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Ran:
        problem, stopped, front = copy.copy(self.problem), False, None
        problem._ranking = self.problem._ranking.fresh()
        if callable(self.method):  # which may call `evaluate`
            problem._reporting = self.problem._reporting.fresh()
        started = time.perf_counter()
        with problem._ranking as workings, Progress(watcher, "Solving", self.evaluations) as bar:
            tally = problem._tally = EvaluationBudget(problem._outcome, self.evaluations, bar)
            try:
                with suppress(Spent):
                    front = self._search(problem, tally, seed)
            except KeyboardInterrupt:
                if not tally.best:
                    raise
                stopped = True
        if not tally.best:
            raise InputError(
                f"The method {name_of(self.method)} tried no plan. Call problem.cost in it."
            )
        sign, seconds = problem._goals[0][1], time.perf_counter() - started
        history = pd.DataFrame(
            {"evaluations": tally.evaluations, "best": sign * np.array(tally.history)}
        )
        history = history[~history.best.duplicated() | (history.evaluations == tally.spent)]
        counts = workings.counts + (problem._reporting.counts if callable(self.method) else 0)
        return Ran(list(tally.best), tally.cost, front, history, seconds, counts, stopped)

    def _search(
        self, problem: Problem, tally: EvaluationBudget, seed: np.random.SeedSequence
    ) -> Any:
        """Returns the front, if it makes one."""
        box = problem._workings.box
        if self.method == "genetic":
            return minimise(box, tally, seed, self.starts, self.patience)
        for start in self.starts:
            tally(start[None])
        if callable(self.method):
            return _users(self.method, problem, tally, seed)
        if self.method == "swarm":
            swarm = constricted(40, -(-tally.left // 40))
            run: Any = run_swarm(
                lambda x: -tally.costs(box.inside(x)), box.low, box.high, swarm, seed
            )
        else:

            def costs_of(genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                costs = tally(genes).costs
                return costs, costs[:, 0] < INFEASIBLE

            run = nsga2(box.operators(), costs_of, tally.left, seed)
        if run.stopped:
            raise KeyboardInterrupt
        return run.hall if self.method == "front" else None


def _users(
    method: Callable[..., Any],
    problem: Problem,
    tally: EvaluationBudget,
    seed: np.random.SeedSequence,
) -> None:
    """Each of its arguments is found by name, or else by place."""
    rng, number = np.random.default_rng(seed), int(seed.generate_state(1)[0] >> 1)
    offered = {"problem": problem, "evaluations": tally.left, "seed": number}
    named = offered | {"rng": rng, "cost": problem.cost, "low": problem.low, "high": problem.high}
    takes = inspect.signature(method).parameters
    spare, places, keywords = (
        [v for name, v in offered.items() if name not in takes],
        [],
        dict[str, Any](),
    )
    for name, one in takes.items():
        if one.kind == one.VAR_POSITIONAL:
            places += spare
        elif one.kind == one.VAR_KEYWORD:
            keywords |= {n: v for n, v in offered.items() if any(v is own for own in spare)}
        elif name in named or (one.default is one.empty and spare):
            value = named[name] if name in named else spare.pop(0)
            if one.kind == one.POSITIONAL_ONLY:
                places.append(value)
            else:
                keywords[name] = value
        elif one.default is one.empty:
            raise InputError(
                f"The method {name_of(method)} needs {name!r}. It can take {', '.join(named)}."
            )
    with lent_random_state(rng):
        found = method(*places, **keywords)
    found = getattr(found, "x", found)  # as SciPy's results and ours have it
    if (
        isinstance(found, list | tuple | np.ndarray)
        and all(isinstance(v, Real) for v in found)
        and len(found) == len(problem.low)
    ):
        tally.budget += not tally.best  # a point that it never tried
        problem.cost(found)


def name_of(method: Method) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def run_of(
    problem: Problem, method: Method | None, evaluations: int | None, start: Any = None
) -> _Run:
    several = len(problem._goals) > 1
    method = method or ("front" if several else "genetic")
    if not callable(method):
        one_of("method", method, METHODS)
    if several != (method == "front"):
        raise InputError(
            'Several objectives need method="front", and that needs several. To use another method '
            "on them, weigh them into one with a function."
        )
    usual = min(_PER_VARIABLE * len(problem.low), _MOST) // (1 if method == "genetic" else 5)
    budget = problem._ranking.affordable(usual, evaluations, "evaluations")
    starts = [] if start is None else list(problem._genes(getattr(start, "x", start)))
    _ = problem._ranking.solvers  # made once here, rather than in each worker
    return _Run(problem, method, budget, starts, _PATIENCE if evaluations is None else math.inf)


def best_of(
    problem: Problem, runs: Sequence[Ran], stopped: bool = False, can_redo: bool = False
) -> Solution:
    """An optimum lies right on a limit, so the plans just before it stand by.

    If the search `can_redo` its work in OpenDSS, a contradiction raises Disagreement.
    """
    best, *others = sorted(runs, key=lambda run: run.cost)
    start, feasible = problem._workings.box.start(), best.cost < INFEASIBLE
    points = [best.best[-1]]
    if feasible:
        points = [best.best[-place] for place in _TRIED if place <= len(best.best)]
        points += [run.best[-1] for run in others]
    result = first_confirmed(problem.result, points, start, can_redo and feasible)
    sign = problem._goals[0][1]

    def cost(one: Solution) -> float:
        return sign * next(iter(one.objectives.values()))

    with problem._ranking.fresh() as workings:
        at_start = problem._outcome(start[None], workings)
    size = np.nanmax(np.abs([best.cost, at_start.values[0, 0]]))
    if can_redo and feasible and abs(cost(result) - best.cost) > _AGREEMENT * size + 1e-4:
        found, confirmed = sign * best.cost, sign * cost(result)
        raise Disagreement(f"the objective is {confirmed:,.6g} there, and not {found:,.6g}")
    if can_redo:
        _check_voltages(problem, result)

    start_is_better = at_start.costs[0, 0] < (cost(result) if result.feasible else INFEASIBLE)
    if start_is_better or (stopped and not result.feasible):
        with suppress(ConvergenceError):
            return or_nothing(result, problem.result(start), cost, stopped)
    return result


def _check_voltages(problem: Problem, result: Solution) -> None:
    """Raises Disagreement if the solvers differ on the plan, and on one near it.

    A limit that binds in the batch solver alone would hold the plan back unseen. One difference is
    not enough, since an optimum may lie just where a regulator steps.
    """
    box = problem._workings.box
    genes = problem._genes(result.x)[0]
    if _voltage_gap_pu(problem, result) <= _AGREEMENT_PU:
        return
    near = np.where(box.whole, genes, genes + 0.02 * (box.start() - genes))
    with suppress(ConvergenceError):
        if (gap_pu := _voltage_gap_pu(problem, problem.result(near))) > _AGREEMENT_PU:
            raise Disagreement(f"the plan's voltages differ by {gap_pu:.2g} pu")


def _voltage_gap_pu(problem: Problem, result: Solution) -> float:
    genes = problem._genes(result.x)
    with problem._ranking.fresh() as workings:
        measured = workings.measure(genes)
    extremes = ("vmin_pu", "vmax_pu")
    return max(abs(workings.figure(n, genes, measured)[0] - result.figures[n]) for n in extremes)


def _front(problem: Problem, runs: Sequence[Ran], stopped: bool, can_redo: bool) -> Solution:
    """As many of its plans as OpenDSS confirms, and among them the nearest to the ideal."""
    points = np.vstack([run.best[-1:] if run.front is None else run.front for run in runs])
    with problem._ranking.fresh() as workings:
        points = points[undominated(problem._outcome(points, workings).costs)]
    choices = confirmed_front(
        problem.result, list(points), len(base_of(problem._feeder).network.nodes)
    )
    if not choices:
        return best_of(problem, runs, stopped, can_redo)
    costs = np.array([list(one.objectives.values()) for one in choices]) * [
        s for _, s in problem._goals
    ]
    choices, costs = [choices[row] for row in undominated(costs)], costs[undominated(costs)]
    table = pd.DataFrame([one.objectives | one.figures for one in choices])
    distance = (((costs - costs.min(axis=0)) / np.maximum(np.ptp(costs, axis=0), 1e-300)) ** 2).sum(
        axis=1
    )
    chosen = choices[int(distance.argmin())]
    text = f"The front has {len(choices)} plans; this one is the nearest to the best of each. "
    return with_front(replace(chosen, summary=text + chosen.summary), choices, table)


def runs_table(runs: Sequence[Ran]) -> pd.DataFrame:
    rows = [
        (
            number,
            run.history.best.iloc[-1],
            run.cost < INFEASIBLE,
            int(run.history.evaluations.iloc[-1]),
        )
        for number, run in enumerate(runs, 1)
    ]
    return pd.DataFrame(rows, columns=["run", "best", "feasible", "evaluations"])


def histories(runs: Sequence[Ran]) -> pd.DataFrame:
    tables = [run.history.assign(run=number) for number, run in enumerate(runs, 1)]
    return pd.concat(tables, ignore_index=True)[["run", "evaluations", "best"]]


def searched(
    problem: Problem,
    method: Method | None,
    evaluations: int | None,
    start: Any,
    seed: int,
    runs: int,
    workers: int | None,
    progress: Watcher,
) -> Solution:
    task = run_of(problem, method, evaluations, start)
    with Progress(progress, "Solving", whole("runs", runs)) as bar:
        found, stopped = repeat(task, seed, runs, workers, bar)
    can_redo = problem._ranking.is_batch and not stopped
    result = (_front if task.method == "front" else best_of)(problem, found, stopped, can_redo)
    options = {
        "method": name_of(task.method),
        "evaluations": task.evaluations,
        "seed": seed,
        "runs": runs,
    }
    return replace(
        result,
        settings=result.settings | options,
        seed=seed,
        stopped=stopped,
        runs=runs_table(found),
        history=histories(found),
        **problem._ranking.fresh().report(*result.notes, counts=[run.counts for run in found]),
    )
