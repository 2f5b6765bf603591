"""Our own methods, on the problem's genes: annealed evolution, enumeration, and the whole front."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench._errors import InputError
from workbench.planning import bank_cost
from workbench.search import GeneticRun, History, Progress, Scored, Watcher, anneal, nsga2
from workbench.studies._unbalance.guide import MEASUREMENTS, Guide
from workbench.studies._unbalance.problem import Design, Found, Posed

_TEMPERATURES = (0.28, 0.02)  # the score is a logarithm, so these are relative changes
_PER_VIOLATION = 0.6  # of the score, for 0.01 pu or the like
_MOST_ENUMERATED = 20_000_000


@dataclass(frozen=True)
class Search:
    posed: Posed
    method: str
    candidates: int

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        posed = self.posed.fresh()
        score, box = Score(posed), posed.workings.box
        with posed.workings:
            if self.method == "exhaustive":
                run = _enumerate(score, watcher)
            elif self.method == "front":
                toolbox = box.operators(posed.options.toolbox)
                run = nsga2(toolbox, score.two_costs, self.candidates, seed, watcher)
            else:
                run = _annealed(score, self.candidates, seed, watcher)
            return posed.found([posed.decode(genes[None]) for genes in run.hall], run)


def cheapest(
    posed: Posed, candidates: int, seed: np.random.SeedSequence, watcher: Watcher
) -> Found:
    """For a target. A plan that meets it hides those with a bank fewer, which only just do.

    So later searches ask for the least unbalance that a little less money buys.
    """
    found, bank, asked = list[Found](), bank_cost(posed.costs, posed.sizes[1], False), posed
    with Progress(watcher, "Balancing", 3) as bar:
        for own in seed.spawn(3):
            last = Search(asked, "default", candidates // 3)(own, bar.part(1))
            found.append(
                replace(last, feasible=last.feasible and last.unbalance_pct <= posed.target_pct)
            )
            if last.stopped:
                break
            if found[-1].feasible and last.cost > bank:
                less = replace(posed.options, budget=last.cost - bank / 2, target_pct=None)
                asked = Posed(posed.feeder, less)
    best = min(
        found, key=lambda run: (not run.feasible, run.cost if run.feasible else -run.run.score)
    )
    counts = np.sum([run.counts for run in found], axis=0)
    return replace(best, run=replace(best.run, stopped=last.stopped), counts=counts)


class Score:
    def __init__(self, posed: Posed) -> None:
        self.posed, banks, weights = posed, posed.banks, posed.options.weights
        dearest = np.where(banks.bought, posed.sizes[-1], banks.stock_kvar)
        most = bank_cost(
            posed.costs, dearest, banks.first > posed.sites.singles, banks.bought
        ).sum()
        mix = 1.0, 1e-7 if "cost" in posed.caps else weights[1] / weights[0]
        if posed.top_up or posed.target_pct < np.inf:
            mix = 1e-3, 1.0  # the cheapest that will do
        self.per_pct, self.per_cost = mix[0] / posed.base_pct, mix[1] / max(most, 1e-9)

    def _measure(self, design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Summed unbalance, cost, and how far past the limits."""
        posed = self.posed
        figures, total = posed.measure(posed.values(design))
        short = 10 * (total / min(posed.target_pct + 1e-12, 1e12) - 1)
        past = np.fmin(np.maximum(posed.workings.bounds.worst(figures), short), 1e3).clip(0)
        total = np.where(figures.converged, total, 10 * posed.base_pct)
        return total, posed.banks.of_layout("cost", design.banks), past

    def __call__(self, genes: np.ndarray) -> Scored:
        return self.of_design(self.posed.decode(genes))

    def of_design(self, design: Design) -> Scored:
        total, cost, past = self._measure(design)
        # The step keeps a plan just past a limit from passing for one on it.
        penalty = _PER_VIOLATION * np.log1p(past) + 0.03 * (past > 0)
        value = self.per_pct * total + self.per_cost * cost
        return Scored(-np.log(value + 1e-3) - penalty, past == 0, total)

    def two_costs(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, cost, past = self._measure(self.posed.decode(genes))
        return np.column_stack([cost, total * (1 + past + 0.05 * (past > 0))]), past == 0


def best_so_far(posed: Posed, found: list[Found]) -> list[Design]:
    """Each run's best record that keeps the limits, the best first.

    Santos's fitness accepts precarious voltages and differs between his stages, so it cannot say
    which plan a stopped search should give.
    """
    ranked = []
    with (own := posed.fresh()).workings:
        for records in (run.records for run in found if run.records and len(run.records.pu)):
            scored = Score(own).of_design(records)
            if scored.feasible.any():
                row = int(np.where(scored.feasible, scored.score, -np.inf).argmax())
                plan = Design(records.banks.in_order(row), records.pu[[row]])
                ranked.append((scored.score[row], plan))
    return [plan for _, plan in sorted(ranked, key=lambda pair: -pair[0])]


def _annealed(
    score: Score, candidates: int, seed: np.random.SeedSequence, watcher: Watcher
) -> GeneticRun:
    posed, slopes = score.posed, MEASUREMENTS * (score.posed.sites.singles + 1)
    operators = partial(posed.workings.box.operators, posed.options.toolbox)
    if slopes > candidates / 4:
        return anneal(operators(evaluate=score), candidates, _TEMPERATURES, seed, watcher)
    guide = Guide(posed, score, candidates // MEASUREMENTS)
    with guide.solve:
        toolbox = operators(evaluate=guide.evaluate, mutate=guide.mutate)
        run = anneal(toolbox, candidates - slopes, _TEMPERATURES, seed, watcher)
    posed.workings.solvers[0].counts += guide.solve.counts
    return run


def _enumerate(score: Score, watcher: Watcher) -> GeneticRun:
    box, history = score.posed.workings.box, History(kept=20)
    if (total := box.size()) > _MOST_ENUMERATED:
        raise InputError(
            f"There are about 10^{len(str(total)) - 1} plans, too many to try. Narrow buses, "
            "sizes_kvar, setpoints_pu or max_banks, or use the default method."
        )
    try:
        with Progress(watcher, "Trying every plan", total) as progress:
            for genes in box.everything():
                if len(fitting := genes[score.posed.banks.fits(box.split(genes)[0])]):
                    history.note(fitting, score(fitting))
                progress.advance(len(genes), history.best)
    except KeyboardInterrupt:
        return history.run(stopped=True)
    return history.run(stopped=False)
