"""Several searches on one problem, each with the same evaluations and the same seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench._record import Record, views
from workbench.planning._problem import Problem
from workbench.planning._solution import Solution
from workbench.planning._solving import Method, Ran, best_of, histories, name_of, run_of, runs_table
from workbench.search import Progress, Watcher, chosen_seed, repeat

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Record):
    """`runs` has a row for each run, and `table` one for each method.

    The runs' values are the batch solver's; `best` is the best plan of all, confirmed by OpenDSS.
    """

    objective: str
    maximised: bool
    runs: pd.DataFrame
    table: pd.DataFrame
    history: pd.DataFrame  # method, run, evaluations, best
    best: Solution
    seed: int
    stopped: bool

    def plot(self) -> "Figure":
        """A box plot of the runs, beside each method's convergence with its quartiles."""
        return views().plot(self)

    def __repr__(self) -> str:
        return f"<Comparison of {self.objective}>\n{self.table.to_string()}"


def compare(
    problem: Problem,
    methods: Sequence[Method] | Mapping[str, Method] = ("genetic", "swarm"),
    *,
    runs: int = 30,
    evaluations: int = 5000,
    tolerance_pct: float = 0.01,
    seed: int | None = None,
    workers: int | None = None,
    progress: Watcher = None,
) -> Comparison:
    """Runs each method many times, and ranks them. A run ends when its evaluations are spent.

    The table has each method's `best`, `median` and `worst` value; `hit_rate` and `feasible`, as
    shares of its runs; its median `time_s`; and the `p_value` of Mann and Whitney's rank test
    against the method of `rank` 1. A run that finds nothing feasible counts as the worst.

    problem: a `wb.Problem` with one objective.
    methods: each as `Problem.solve` takes it; or a dict that names them.
    runs: for each method. Thirty is the custom in papers on metaheuristics.
    evaluations: the plans that each run may try.
    tolerance_pct: a hit is within this of the best that any run found.
    seed: decides every run. By default one is drawn, and recorded.
    workers: processes, through joblib; -1 is every core. By default there is one.
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """
    if not isinstance(problem, Problem) or len(problem._goals) > 1:
        raise InputError(
            f"Cannot compare methods on {problem!r}. Give a wb.Problem with one objective."
        )
    count, budget, seed = whole("runs", runs), whole("evaluations", evaluations), chosen_seed(seed)
    share = within("tolerance_pct", tolerance_pct, 0) / 100
    tasks = {name: run_of(problem, one, budget) for name, one in _named(methods).items()}
    found, stopped = dict[str, list[Ran]](), False
    with Progress(progress, "Comparing", count * len(tasks)) as bar:
        for name, task in tasks.items():
            try:
                found[name], stopped = repeat(task, seed, count, workers, bar)
            except KeyboardInterrupt:
                if not found:
                    raise
                stopped = True
            if stopped:
                break
    tables = {
        n: runs_table(own).assign(time_s=[r.seconds for r in own]) for n, own in found.items()
    }
    every, sign = _stacked(tables), problem._goals[0][1]
    return Comparison(
        objective=problem._goal_names[0],
        maximised=sign < 0,
        runs=every,
        table=_table(every, sign, share),
        history=_stacked({name: histories(own) for name, own in found.items()}),
        best=best_of(problem, [run for own in found.values() for run in own], stopped),
        seed=seed,
        stopped=stopped,
    )


def _named(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping) and methods:
        return dict(methods)
    listed = list(methods) if isinstance(methods, list | tuple | Mapping) else [methods]
    if not listed:
        raise InputError('methods is empty. List some, as in ["genetic", "swarm"].')
    names = [name_of(method) for method in listed]
    return {
        name + f" {names[: at + 1].count(name)}" * (names.count(name) > 1): method
        for at, (name, method) in enumerate(zip(names, listed, strict=True))
    }


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["method"]).reset_index(0).reset_index(drop=True)


def _table(runs: pd.DataFrame, sign: int, share: float) -> pd.DataFrame:
    from scipy.stats import mannwhitneyu  # slow to import

    # To ten digits, so that two runs that end on one plan tie.
    cost = (sign * runs.best).map(lambda value: float(f"{value:.10g}")).fillna(np.inf)
    hit = runs.feasible & (cost <= cost.min() + share * abs(cost.min()))
    each = runs.assign(cost=cost, hit=hit).groupby("method", sort=False)
    table = sign * each.cost.agg(best="min", median="median", worst="max").replace(np.inf, np.nan)
    table = table.assign(
        hit_rate=each.hit.mean(),
        feasible=each.feasible.mean(),
        evaluations=each.evaluations.median(),
        time_s=each.time_s.median(),
    )
    table["rank"] = cost.rank().groupby(runs.method).mean().rank(method="min").astype(int)
    leader = each.cost.get_group(table["rank"].idxmin())
    table["p_value"] = [
        mannwhitneyu(own, leader).pvalue if pd.concat([own, leader]).nunique() > 1 else 1.0
        for _, own in each.cost
    ]
    return table
