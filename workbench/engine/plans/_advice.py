"""What the default search can be told of a problem's physics."""

from typing import Any

import numpy as np

from workbench.engine.batch import Evaluator
from workbench.engine.plans._banks import Banks
from workbench.engine.plans._evaluator import ProblemEvaluator
from workbench.engine.plans._openings import Openings
from workbench.engine.switching import exchanges
from workbench.search import Advice, Box, EvaluationBudget, Random

_MEASUREMENTS = 12  # of the slopes, in a run
_MOST_BUSES = 64
_STEP_SHARES = (0.6, 0.3)  # of the mutants in which a first bank steps, and a second
_DOUBT = 0.25  # noise on the logarithm of what each site would leave


def advice_for(evaluator: ProblemEvaluator, minimised: str) -> Advice:
    """minimised: the objective, if it is one figure, and is to be least."""
    formulation = evaluator.formulation
    first = formulation.encodings[0]
    if not minimised or formulation.editing or formulation.context.steps:
        return Advice()
    if isinstance(first, Openings):
        caps = formulation.context.at_most.keys() - {"operations"}
        if formulation.context.alone and minimised == "loss_kw" and not caps:
            return BranchExchange(evaluator, first)
    if formulation.switching is None and len(formulation.cases.each) == 1:
        for encoding in formulation.encodings:
            is_catalogue = isinstance(encoding, Banks) and encoding.sizes.listed is not None
            if is_catalogue and _reads_unbalance(evaluator, minimised):
                return UnbalanceCancelling(evaluator, encoding)  # type: ignore[arg-type]
    return Advice()


def _reads_unbalance(evaluator: ProblemEvaluator, figure: str) -> bool:
    formulation = evaluator.formulation
    with evaluator.clone() as probe:
        (state,) = probe.states(formulation.candidates(formulation.box.start()[None]))
        state.figure(figure)
    return "unbalance_pct" in state.used


class BranchExchange(Advice):
    """For the least loss by switching alone: branch exchange on the balanced equivalent."""

    has_start = True

    def __init__(self, evaluator: ProblemEvaluator, openings: Openings) -> None:
        self.evaluator = evaluator
        self.openings = openings
        self.is_enough = evaluator.formulation.solver != "opendss" and openings.switching.exact

    def start(self, budget: EvaluationBudget, rng: Random) -> None:
        effort = 1 if self.is_enough else 0.1
        for closed, flows, share in exchanges(self.openings.graph, rng, effort):
            budget(self.openings.encode(closed)[None])
            if self.is_enough:
                self.evaluator.counts[0] += flows
                budget.bar.advance(share * budget.bar.total, budget.shown)


class UnbalanceCancelling(Advice):
    """A mutation for banks: after a random move, other banks step to make up for it.

    Negative-sequence voltage is nearly linear in each bank's kvar. Slopes measured around the best
    plan so far therefore say where one bank would best cancel what the others leave.
    """

    def __init__(self, evaluator: ProblemEvaluator, banks: Banks) -> None:
        self.evaluator = evaluator
        self.banks = banks
        formulation = evaluator.formulation
        self.genes = next(own for part, own in formulation.box.parts if part is banks)
        earlier = formulation.encodings[: formulation.encodings.index(banks)]
        self.first_unit = sum(len(encoding.equipment) for encoding in earlier)
        counted = np.flatnonzero(formulation.context.network.beyond_sources)
        self.buses = counted[:: len(counted) // _MOST_BUSES + 1]
        site = np.arange(len(banks.sites))
        is_allowed = (site >= banks.first[:, None]) & (site < banks.last[:, None])
        self.barred = np.where(is_allowed, 1, np.inf)  # [bank, site]

    def mutation(self, box: Box, budget: EvaluationBudget, planned: int) -> Any:
        needed = _MEASUREMENTS * (self.banks.sites.singles + 1)
        if needed > planned / 4 or not len(self.buses):
            return box.mutate
        budget.evaluations -= needed
        formulation = self.evaluator.formulation
        self.solver = Evaluator(
            formulation.context.feeder,
            formulation.equipment,
            want=["negative_pct"],
            solver=formulation.solver,
            fixed=formulation.cases.each[0].fixed,
        )
        due = 0

        def mutate(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
            nonlocal due
            if due <= 0:
                self._measure_slopes(budget.best[-1])
                due = planned // _MEASUREMENTS
            due -= len(genes)
            mutants = box.mutate(genes, rate, rng)
            luck = rng.random(len(genes))
            for share in _STEP_SHARES:
                rows = np.flatnonzero(luck < share)
                mutants[rows, self.genes] = self._step(mutants[rows, self.genes], rng)
            return mutants

        return mutate

    def _measure_slopes(self, genes: np.ndarray) -> None:
        sites = self.banks.sites
        step_kvar = self.banks.sizes.low
        values = self.evaluator.formulation.candidates(genes[None]).values(0)
        steps = step_kvar * np.eye(sites.singles + 1, values.shape[1], self.first_unit)
        steps[-1] = 0  # this row stands for no unit
        with self.solver.clone() as solver:
            negative_pct = solver(values + steps).negative_pct[:, self.buses]
        self.evaluator.counts += solver.counts

        measured = np.nan_to_num(np.hstack([negative_pct.real, negative_pct.imag]))
        by_unit = (measured - measured[-1]) / step_kvar
        kvar = values[0, self.first_unit : self.first_unit + sites.singles]
        self.slopes = by_unit[sites.members].sum(axis=1)  # [site, part of a bus's V2/V1]
        self.with_no_bank = measured[-1] - kvar @ by_unit[:-1]
        self.squares = (self.slopes**2).sum(axis=1)

    def _step(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """One bank of each plan goes to about the site where it leaves the least unbalance."""
        site, kvar, *_ = self.banks.decode(genes)
        plans = np.arange(len(genes))
        bank = (rng.random(site.shape) + (site > 0)).argmax(axis=1)
        own_kvar = kvar[plans, bank, None]
        kvar[plans, bank] = 0

        others = self.with_no_bank + np.einsum("ps,psb->pb", kvar, self.slopes[site])
        squared = (others**2).sum(axis=1)[:, None]
        squared = squared + 2 * own_kvar * (others @ self.slopes.T) + own_kvar**2 * self.squares
        doubt = 1 + 4 * _DOUBT * rng.random(squared.shape, np.float32)
        chosen = ((np.abs(squared) + 1e-12) * doubt * self.barred[bank]).argmin(axis=1)
        code = (chosen - self.banks.first[bank] + 1).clip(0)
        genes[plans, bank] = np.where(own_kvar[:, 0] > 0, code, 0)
        return genes
