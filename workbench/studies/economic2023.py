"""The three stages of the 2023 thesis (section 3.4): a size gene for every candidate node."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.decisions import Layout, Sizes
from workbench.feeder import TOLERANCE_PU
from workbench.planning import LoadLevel, OwnRun, Problem, State
from workbench.search import (
    GeneticRun,
    GeneticSettings,
    Progress,
    Random,
    Scored,
    Watcher,
    evolve_together,
    logbooks,
    redraw,
    repeat_together,
    toolbox_of,
    tournament,
    uniform_crossover,
)

if TYPE_CHECKING:
    from workbench.studies.net_savings import AllocationProblem

RUNS = 10
_PENALTY = 1e9  # for each pu, percent or kvar past a limit
_DIVERGED = 1e3  # as if this far past
_QMIN_SIZES, _QMAX_SIZES, _SCREEN_SIZES = (0, 50), (0, 50, 100), (0, 50, 100, 150, 200)
_STANDING_BY = 30  # plans, in case OpenDSS refuses the best


@dataclass(frozen=True)
class Found:
    """One run. Its plans are [plan, unit] kvar, the best first."""

    plans: np.ndarray
    records: np.ndarray  # each plan that was in turn the best
    savings: float
    cost: float
    run: GeneticRun
    counts: np.ndarray

    @property
    def stopped(self) -> bool:
        return self.run.stopped


@dataclass(frozen=True)
class Stage:
    """Genetic runs. Their `goal` is "net" for net savings, or the "most" or "least" kvar."""

    problem: "AllocationProblem"
    posed: Problem  # whose point is the kvar of every unit
    sizes: Sequence[float]
    nodes: np.ndarray  # the units that have a gene
    kvar_range: tuple[float, float]
    goal: str = "net"
    start_kvar: np.ndarray | None = None

    def __call__(self, seeds: list[np.random.SeedSequence], watcher: Watcher) -> list[Found]:
        # The thesis names its operators but gives no rates: these are usual ones.
        rate = min(1 / len(self.nodes), 0.2)
        usual = GeneticSettings(
            individuals=100,
            generations=3000,
            chained=1,
            elite=0.05,
            crossover=(0.8, 0.8),
            mutation=(rate, rate),
            kick_after=None,
            stop_after=50,
        )
        options, judged = self.problem.options, np.zeros(2, dtype=int)

        def score(rows: np.ndarray) -> Scored:
            value, past, *counts = rows.T
            judged[:] += np.sum(counts, axis=1, dtype=int)
            return Scored(value - _PENALTY * past, past == 0, value)

        with OwnRun(self.posed) as own:
            toolbox = toolbox_of(
                options.toolbox,
                populate=self._populate,
                measure=partial(self._measure, own),
                score=score,
                select=tournament,
                mate=uniform_crossover,
                mutate=partial(redraw, choices=len(self.sizes)),
            )
            runs = evolve_together(toolbox, options.genetic or usual, seeds, watcher)
            counts = own.shared_out(judged[0], judged[1], len(runs))
            return [self._found(own, *pair) for pair in zip(runs, counts, strict=True)]

    def _found(self, own: OwnRun, run: GeneticRun, counts: np.ndarray) -> Found:
        plans = self._kvar(run.hall)
        savings, cost = valued(self.problem, own.states(plans[:1]), plans[:1])
        return Found(plans, self._kvar(run.records), savings[0], cost[0], run, counts)

    def _kvar(self, genes: np.ndarray) -> np.ndarray:
        kvar = np.zeros((len(genes), self.problem.sites.singles))
        kvar[:, self.nodes] = np.take(self.sizes, genes)
        return kvar

    def _populate(self, count: int, rng: Random) -> np.ndarray:
        genes = rng.integers(len(self.sizes), size=(count, len(self.nodes)), dtype=np.int16)
        if self.start_kvar is not None:
            genes[0] = np.abs(np.array(self.sizes) - self.start_kvar[self.nodes, None]).argmin(
                axis=1
            )
        return genes

    def _measure(self, own: OwnRun, genes: np.ndarray) -> np.ndarray:
        """Each plan's value, how far it is past the limits, its flows, and those that fail."""
        kvar = self._kvar(genes)
        states, total_kvar = own.states(kvar), kvar.sum(axis=1)
        least, most = self.kvar_range
        past = np.maximum(least - total_kvar, 0) + np.maximum(total_kvar - most, 0)
        ignored = {"most": "undervoltage", "least": "overvoltage"}.get(self.goal)
        sought = {"most": "overvoltage", "least": "undervoltage"}.get(self.goal)
        for state in states:
            for limit in state.limits:
                if limit != ignored:
                    # Stage 1 seeks the edge itself. Beside a stiff source that is set at the
                    # limit, our tolerance alone would double the kvar.
                    tolerated = TOLERANCE_PU if limit == sought else 0.0
                    excess = np.maximum(state.excess(limit) + tolerated, 0).sum(axis=1)
                    past += np.where(state.intact, excess, _DIVERGED + total_kvar)

        savings, cost = valued(self.problem, states, kvar)
        value = {"net": savings - cost, "most": total_kvar, "least": -total_kvar}[self.goal]
        diverged = np.sum([~state.readings.converged for state in states], axis=0)
        return np.column_stack([value, past, np.full(len(genes), len(states)), diverged])


def valued(
    problem: "AllocationProblem", states: Sequence[State], kvar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each plan's savings in these states, which are 0 if it has no solution; and its cost."""
    each = [state.level.hours / 24 * problem.savings(state) for state in states]
    savings = np.nan_to_num(np.sum(each, axis=0)) / len(problem.year_weights)
    return savings, problem.sites.figure("cost", _layout(kvar))


def _layout(kvar: np.ndarray) -> Layout:
    return Layout(np.arange(1, kvar.shape[1] + 1) * (kvar > 0), kvar)


class StoppedEarly(KeyboardInterrupt):
    """The user stopped a stage, which has some runs to show."""


class Stages:
    """Runs the stages, and keeps the `fields` and `notes` that a result has of them."""

    def __init__(self, problem: "AllocationProblem", seed: int, bar: Progress) -> None:
        self.problem, self.options, self.seed, self.bar = problem, problem.options, seed, bar
        self.fields, self.notes = dict[str, Any](), list[str]()
        self.every_run, self.last_runs = list[Found](), list[Found]()
        self.stopped = False
        kvar_range = (0.0, np.inf)
        if self.options.kvar_range is not None:
            given = self.options.kvar_range
            if np.shape(given) != (2,):
                raise InputError(f"kvar_range={given!r} cannot be used. Give (Qmin, Qmax).")
            kvar_range = within("Qmin", given[0], 0), within("Qmax", given[1], given[0])
        sizes, nodes = problem.capacitors.kvar_per_phase, np.arange(problem.sites.singles)
        self.whole = Stage(problem, self._posed(problem.levels), sizes, nodes, kvar_range)

    def _posed(self, levels: Sequence[LoadLevel]) -> Problem:
        return self.problem.posed(Sizes(self.problem.sites.units), levels)

    def _run(self, stage: Stage, number: int, runs: int) -> list[Found]:
        OwnRun(stage.posed)  # which makes the solvers here, rather than in each worker
        try:
            found, self.stopped = repeat_together(
                stage, [self.seed, number], runs, self.options.workers, self.bar
            )
        except KeyboardInterrupt:  # before this stage's first generation
            self.stopped = True
            if not self.every_run:
                raise
            raise StoppedEarly from None
        self.every_run += found
        self.last_runs = found
        if self.stopped:
            raise StoppedEarly
        return found

    def reactive_range(self) -> pd.DataFrame:
        """Stage 1: the least kvar that mends the heaviest level; the most the lightest bears."""
        by_load = sorted(self.problem.levels, key=lambda level: level.scale)
        ends = ("least", _QMIN_SIZES, by_load[-1]), ("most", _QMAX_SIZES, by_load[0])
        rows = []
        for number, (goal, sizes, level) in enumerate(ends):
            stage = replace(self.whole, goal=goal, sizes=sizes, posed=self._posed([level]))
            (found,) = self._run(stage, number, runs=1)
            kvar, run = found.plans[0], found.run
            total = kvar.sum() if run.feasible else np.nan
            banks = np.count_nonzero(kvar)
            rows.append((total, run.feasible, level.scale, banks, len(run.history), total))
        columns = ["kvar", "feasible", "load_scale", "banks", "generations", "total_kvar"]
        return pd.DataFrame(rows, ["Qmin", "Qmax"], columns)

    def screen(self) -> pd.DataFrame:
        """Stage 2: how often each node is given a bank at the heaviest level."""
        heaviest = max(self.problem.levels, key=lambda level: level.scale)
        # The thesis gives no duration. In a few hours no bank pays, so sites would hardly matter.
        all_day = replace(heaviest, hours=24)
        stage = replace(self.whole, sizes=_SCREEN_SIZES, posed=self._posed([all_day]))
        found = self._run(stage, 2, self.options.runs_or(RUNS))
        share = np.mean([run.plans[0] > 0 for run in found], axis=0)
        places = [(unit.bus, unit.phases) for unit in self.problem.sites.units]
        table = pd.DataFrame(places, columns=["bus", "phases"])
        kept = share >= self.options.screen_share - 1e-9
        return table.assign(node=table.bus + "." + table.phases, share=share, kept=kept)

    def _narrowed(self) -> Stage:
        """Stage 3, on the range and the nodes that the first two find."""
        if self.options.kvar_range is None:
            found = self.fields["reactive_range"] = self.reactive_range()
            for end in found.index[~found.feasible]:
                self.notes.append(f"Stage 1 found no feasible {end}, so that end is left open.")
            low, high = found.kvar
            if low > high:
                self.notes.append("Stage 1 found Qmin above Qmax, so the range is left open.")
            else:
                kvar_range = np.fmax(low, 0), np.fmin(high, np.inf)
                self.whole = replace(self.whole, kvar_range=kvar_range)
        screening = self.fields["screening"] = self.screen()
        if not screening.kept.any():
            self.notes.append("Screening kept no node, so all were searched.")
            return self.whole
        return replace(self.whole, nodes=np.flatnonzero(screening.kept))

    def search(self) -> list[list[tuple[str, str, float]]]:
        """The plans for OpenDSS to try, the best first."""
        sites, start = self.problem.sites, []
        if self.problem.start:
            start = [sites.kvar_by_unit(*Layout.of(sites.placed(self.problem.start))[:2])[0]]
        try:
            stage = self._narrowed() if self.options.method == "thesis" else self.whole
            if start:
                nodes = np.union1d(stage.nodes, np.flatnonzero(start[0]))
                stage = replace(stage, nodes=nodes, start_kvar=start[0])
            self._run(stage, 3, self.options.runs_or(RUNS))
        except StoppedEarly:
            pass
        self._record()

        order = sorted(self.last_runs, key=lambda run: (not run.run.feasible, -run.run.score))
        plans = [*(run.plans[0] for run in order), *order[0].plans[1:]]
        if self.stopped:  # an earlier stage may have met a better plan than this one has yet
            plans = self._by_net_value(np.vstack([run.records for run in self.every_run]))
        else:
            plans = self._by_net_value(np.array(plans)) if order[0].run.feasible else plans[:1]
        return [sites.listed(_layout(kvar[None]).in_order()) for kvar in plans]

    def _by_net_value(self, plans: np.ndarray) -> list[np.ndarray]:
        """The best feasible plans, the best first; or, if none is feasible, the nearest to it."""
        states = self.whole.posed.states(plans)
        savings, cost = valued(self.problem, states, plans)
        past = np.sum([state.worst_excess.clip(0, _DIVERGED) for state in states], axis=0)
        order = np.lexsort([cost - savings, past])
        return list(plans[order[: np.clip(np.count_nonzero(past == 0), 1, _STANDING_BY)]])

    def _record(self) -> None:
        rows = [
            {
                "run": number,
                "savings": found.savings,
                "cost": found.cost,
                "net_value": found.savings - found.cost,
                "banks": np.count_nonzero(found.plans[0]),
                "feasible": found.run.feasible,
                "generations": len(found.run.history),
            }
            for number, found in enumerate(self.last_runs, 1)
        ]
        self.fields["runs"] = pd.DataFrame(rows)
        self.fields["history"] = logbooks([found.run for found in self.last_runs])

    def report(self, *notes: str) -> dict[str, Any]:
        counts = [found.counts for found in self.every_run]
        return OwnRun(self.whole.posed).report(counts, *self.notes, *notes)
