"""Several searches on one problem, each with the same evaluations and the same seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench._record import Record, views
from workbench.files import PathLike, write_file
from workbench.planning._export import exported_comparison
from workbench.planning._problem import Problem
from workbench.planning._runs import Method, Run, histories, name_of, runs_table, search_of
from workbench.planning._solution import Solution
from workbench.planning._solving import confirmed
from workbench.search import GA, Progress, Watcher, chosen_seed, hypervolume, repeat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL = ("genetic", "swarm")
_REFERENCE = 1.1  # of each objective, where 0 and 1 are its best and worst on any run's front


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
    notes: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        """A box plot of the runs, beside each method's convergence with its quartiles."""
        return views().plot(self)

    def export(self, path: PathLike, *, table: str = "table", overwrite: bool = False) -> Path:
        """Writes the table as LaTeX (.tex) or a .csv, or every table as an .xlsx.

        path: the file, whose ending decides. overwrite: whether one that is there may be replaced.
        table: for a .csv, "table", "runs" or "history".
        """
        content = exported_comparison(self, Path(path).suffix.lower(), table)
        return write_file(path, content, overwrite)

    def __repr__(self) -> str:
        return "\n".join([f"<Comparison of {self.objective}>", self.table.to_string(), *self.notes])


def compare(
    problem: Problem,
    methods: Sequence[Method] | Mapping[str, Method] = _USUAL,
    *,
    runs: int = 30,
    evaluations: int = 5000,
    tolerance_pct: float = 0.01,
    seed: int | None = None,
    workers: int | None = None,
    progress: Watcher = None,
) -> Comparison:
    """Runs each method many times, and ranks them. A run ends when its evaluations are spent.

    The table has each method's `best`, `median` and `worst` value; the `mean` and sample `std` of
    its feasible runs; `hit_rate` and `feasible`, as shares of its runs; its median `time_s`; and
    the `p_value` of Mann and Whitney's rank test against the method of `rank` 1. A run that finds
    nothing feasible counts as the worst. With several objectives, a run's value is the hypervolume
    of its front.

    problem: a `wb.Problem`.
    methods: each as `Problem.solve` takes it; or a dict that names them. For several objectives
        the default is "front" and `wb.GA()`.
    runs: for each method. Thirty is the custom in papers on metaheuristics.
    evaluations: the plans that each run may try.
    tolerance_pct: a hit is within this of the best that any run found.
    seed: decides every run. By default one is drawn, and recorded.
    workers: processes, through joblib; -1 is every core. By default there is one.
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"Cannot compare methods on {problem!r}. Give a wb.Problem.")
    count, budget, seed = whole("runs", runs), whole("evaluations", evaluations), chosen_seed(seed)
    share = within("tolerance_pct", tolerance_pct, 0) / 100
    is_front = len(problem._goals) > 1
    named = _named(("front", GA()) if is_front and methods is _USUAL else methods)
    searches = {name: search_of(problem, method, budget) for name, method in named.items()}

    found, stopped = dict[str, list[Run]](), False
    with Progress(progress, "Comparing", count * len(searches)) as bar:
        for name, search in searches.items():
            try:
                found[name], stopped = repeat(search, seed, count, workers, bar)
            except KeyboardInterrupt:
                if not found:
                    raise
                stopped = True
            if stopped:
                break

    best = confirmed(problem, [run for own in found.values() for run in own], stopped, False)
    objective, sign, notes = problem._goals.names[0], int(problem._goals.signs[0]), []
    if is_front:
        objective, sign = "hypervolume", -1
        found, note = _by_hypervolume(found, problem)
        notes.append(note)
    if "genetic" in named.values():
        notes.append(
            'The method "genetic" is the hybrid search, of annealing and local search. For a '
            "genetic algorithm, use wb.GA()."
        )

    every = _stacked({name: _runs(own) for name, own in found.items()})
    table = _table(every, sign, share)
    if is_front:
        every["hypervolume"], table["hypervolume"] = every.best, table["median"]
    history = _stacked({name: histories(own) for name, own in found.items()})
    return Comparison(
        objective=objective,
        maximised=sign < 0,
        runs=every,
        table=table,
        history=history[["method", "run", "evaluations", "best"]],
        best=best,
        seed=seed,
        stopped=stopped,
        notes=tuple(notes),
    )


def _named(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping) and methods:
        return dict(methods)
    listed = list(methods) if isinstance(methods, list | tuple | Mapping) else [methods]
    if not listed:
        raise InputError('methods is empty. List some, as in ["hybrid", wb.GA()].')
    names = [name_of(method) for method in listed]
    named = {}
    for at, (name, method) in enumerate(zip(names, listed, strict=True)):
        is_shared = names.count(name) > 1
        named[f"{name} {names[: at + 1].count(name)}" if is_shared else name] = method
    return named


def _by_hypervolume(
    found: Mapping[str, list[Run]], problem: Problem
) -> tuple[dict[str, list[Run]], str]:
    """The runs, with their fronts' hypervolumes for histories; and a note on the scale."""
    ends = [run.fronts[-1].costs for own in found.values() for run in own if run.fronts]
    if not ends:
        return dict(found), "No run found a feasible plan, so there is no hypervolume."
    least, most = np.vstack(ends).min(axis=0), np.vstack(ends).max(axis=0)
    span = np.where(most > least, most - least, 1)
    reference = np.full(len(least), _REFERENCE)

    def measured(run: Run) -> Run:
        if not run.fronts:
            return run
        rows = [
            (front.evaluations, hypervolume((front.costs - least) / span, reference))
            for front in run.fronts
        ]
        rows.append((run.history.evaluations.iloc[-1], rows[-1][1]))
        history = pd.DataFrame(rows, columns=["evaluations", "best"]).drop_duplicates()
        return replace(run, history=history)

    goals = problem._goals
    scales = zip(goals.names, least * goals.signs, most * goals.signs, strict=True)
    listed = "; ".join(f"{name} from {best:.6g} to {worst:.6g}" for name, best, worst in scales)
    note = (
        f"The hypervolume is taken up to {_REFERENCE} on each objective, scaled from 0 at its best "
        f"to 1 at its worst on any run's front: {listed}."
    )
    return {name: list(map(measured, own)) for name, own in found.items()}, note


def _runs(runs: Sequence[Run]) -> pd.DataFrame:
    return runs_table(runs).assign(time_s=[run.seconds for run in runs])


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
        mean=each.best.mean(),
        std=each.best.std(),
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
