"""Our own methods, on integer genes: annealed evolution, enumeration, and the whole front."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError
from workbench.planning._sites import bank_cost
from workbench.search._annealing import anneal
from workbench.search._front import nsga2
from workbench.search._history import GeneticRun, History, Scored
from workbench.search._progress import Progress, Watcher
from workbench.studies._slots import Slots
from workbench.studies._unbalance.guide import MEASUREMENTS, Guide
from workbench.studies._unbalance.problem import Found, Plan, Problem

USUAL_BANKS, MOST_BANKS = 8, 30
_TEMPERATURES = (0.28, 0.02)  # the score is a logarithm, so these are relative changes
_PER_VIOLATION = 0.6  # of the score, for 0.01 pu or the like
_MOST_ENUMERATED = 20_000_000


@dataclass(frozen=True)
class Search:
    """One run. With `top_up`, banks may be bought on top of the stock, as few as will do."""

    problem: Problem
    method: str
    candidates: int
    toolbox: Any = None
    top_up: bool = False

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        problem = self.problem.fresh()
        judge = _Judge(problem, self.top_up)
        toolbox = judge.slots.toolbox(judge, self.toolbox)
        with problem.solve:
            if self.method == "exhaustive":
                run = _enumerate(judge, watcher)
            elif self.method == "front":
                run = nsga2(toolbox, judge.two_costs, self.candidates, seed, watcher)
            else:
                run = self._annealed(judge, seed, watcher)
            return problem.found([Plan(*judge.slots.plan(genes)) for genes in run.hall], run)

    def _annealed(
        self, judge: "_Judge", seed: np.random.SeedSequence, watcher: Watcher
    ) -> GeneticRun:
        problem, slopes = judge.problem, MEASUREMENTS * (judge.problem.sites.singles + 1)
        if slopes > self.candidates / 4:
            return anneal(
                judge.slots.toolbox(judge, self.toolbox),
                self.candidates,
                _TEMPERATURES,
                seed,
                watcher,
            )
        guide, record = Guide(problem, judge.slots, self.candidates // MEASUREMENTS), -np.inf

        def evaluate(genes: np.ndarray) -> Scored:
            nonlocal record
            scored = judge(genes)
            if scored.score.max() > record:
                record, guide.best = scored.score.max(), genes[scored.score.argmax()].copy()
            return scored

        toolbox = judge.slots.toolbox(evaluate, self.toolbox, mutate=guide.mutate)
        with guide.solve:
            run = anneal(toolbox, self.candidates - slopes, _TEMPERATURES, seed, watcher)
        problem.solve.counts += guide.solve.counts
        return run


def most_bought(problem: Problem) -> int:
    """The banks that a plan can buy: as the caps allow, and as a search can place well."""
    caps = problem.caps
    counted = caps["max_single_banks"] + caps["max_three_phase_banks"]
    affordable = caps["budget"] / max(bank_cost(problem.costs, problem.sizes[1], False), 1e-9)
    most = min(caps["max_banks"], counted, affordable)
    return USUAL_BANKS if most == np.inf else int(min(most, MOST_BANKS))


class _Judge:
    def __init__(self, problem: Problem, top_up: bool) -> None:
        self.problem, caps, costs = problem, problem.caps, problem.costs
        stock = problem.stock or []
        free = most_bought(problem) if top_up or not stock else 0
        kinds = (caps["max_single_banks"] > 0, caps["max_three_phase_banks"] > 0)
        self.slots = slots = Slots(
            problem.sites, stock, int(free), problem.sizes, problem.setpoints, problem.fits, kinds
        )
        dearest = np.where(slots.bought, problem.sizes[-1], slots.stock_kvar)
        self.cost_base = max(
            bank_cost(costs, dearest, slots.first > problem.sites.singles, slots.bought).sum(), 1e-9
        )
        if top_up or caps["target_pct"] < np.inf:
            self.weights = 1e-3, 1.0  # the cheapest that will do
        elif caps["budget"] < np.inf:
            self.weights = 1.0, 1e-7
        else:
            self.weights = 1.0, problem.weights[1] / problem.weights[0]

    def _measure(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Summed unbalance, cost, and how far past the limits."""
        problem = self.problem
        site, kvar, pu = self.slots.decode(genes)
        figures, total = problem.measure(problem.sites.kvar_by_unit(site, kvar), pu)
        past = np.maximum(
            problem.bounds.worst(figures),
            10 * (total / min(problem.caps["target_pct"] + 1e-12, 1e12) - 1),
        )
        total = np.nan_to_num(total, nan=10 * problem.base_pct)
        return (
            total,
            problem.cost(site, kvar, self.slots.bought),
            np.clip(np.nan_to_num(past, nan=1e3), 0, 1e3),
        )

    def __call__(self, genes: np.ndarray) -> Scored:
        total, cost, past = self._measure(genes)
        value = (
            self.weights[0] * total / self.problem.base_pct
            + self.weights[1] * cost / self.cost_base
        )
        # The step keeps a plan just past a limit from passing for one on it.
        penalty = _PER_VIOLATION * np.log1p(past) + 0.03 * (past > 0)
        return Scored(-np.log(value + 1e-3) - penalty, past == 0, total)

    def two_costs(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, cost, past = self._measure(genes)
        return np.column_stack([cost, total * (1 + past + 0.05 * (past > 0))]), past == 0


def _enumerate(judge: _Judge, watcher: Watcher) -> GeneticRun:
    slots, history = judge.slots, History(kept=20)
    total, chunks = slots.everything()
    if total > _MOST_ENUMERATED:
        raise InputError(
            f"There are about 10^{len(str(total)) - 1} plans, "
            "too many to try. Narrow buses, sizes_kvar, "
            "setpoints_pu or max_banks, or use the default method."
        )
    try:
        with Progress(watcher, "Trying every plan", total) as progress:
            for genes in chunks:
                if len(fitting := genes[slots.fits(*slots.decode(genes)[:2], slots.bought)]):
                    history.note(fitting, judge(fitting))
                progress.advance(len(genes), history.best)
    except KeyboardInterrupt:
        return history.run(stopped=True)
    return history.run(stopped=False)
