"""Our own method: the problem's genes, annealed, with a move that joins and splits banks."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.planning import Banks, bank_cost
from workbench.search import Progress, Random, Scored, Watcher, anneal
from workbench.studies._economics.problem import Valued, Venture

_TEMPERATURES = (0.9, 0.1)  # in units of about one small bank's cost
_REGROUPED = 0.15
_PER_VIOLATION = 40.0  # such units for 0.01 pu or the like


def effort(venture: Venture) -> int:
    """Candidates to try. A small feeder gets more: they are cheap, and its limits are tight."""
    cheap = max(150_000, 1.3e9 / len(venture.sites.network.nodes) ** 2)
    return int(min(cheap, 750 * venture.sites.singles**2 + 5000))


@dataclass(frozen=True)
class Annealing:
    """One run: a search with each of `kinds` of bank, from the same seed, and the better."""

    venture: Venture
    candidates: int
    kinds: tuple[str, ...]

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Valued:
        found = list[Valued]()
        with Progress(watcher, "Allocating", len(self.kinds)) as bar:
            for kind in self.kinds:
                found.append(
                    _annealed(self.venture.fresh(), kind, self.candidates, seed, bar.part(1))
                )
                if found[-1].stopped:
                    break
        best = max(found, key=lambda one: (one.run.feasible, one.run.score))
        run = replace(best.run, stopped=found[-1].stopped)
        return replace(best, run=run, counts=np.sum([one.counts for one in found], axis=0))


def _annealed(
    venture: Venture, kind: str, candidates: int, seed: np.random.SeedSequence, watcher: Watcher
) -> Valued:
    banks, states = (
        Banks(replace(venture.capacitors, phases=kind), venture.workings.context),
        venture.workings.states,
    )
    at_stake = sum(
        venture.worth[state.level, state.year] * state.before.loss_kw for state in states
    )
    unit = max(bank_cost(venture.costs, venture.sizes[1], False), 0.003 * at_stake, 1e-9)

    def evaluate(genes: np.ndarray) -> Scored:
        layout = banks.decode(genes)
        (savings, figures), cost = venture.measure(layout), banks.each_cost(layout).sum(axis=1)
        past, net = (
            venture.past(figures) + np.maximum(cost - venture.budget, 0) / unit,
            np.nan_to_num(savings) - cost,
        )
        penalty = _PER_VIOLATION * past * (1 + past) + 0.1 * (past > 0)
        return Scored(net / unit - penalty, past == 0, net, penalty)

    def populate(size: int, rng: Random) -> np.ndarray:
        genes = banks.populate(size, rng)
        genes[:, banks.count : 2 * banks.count] //= rng.integers(
            1, 5, (size, 1)
        )  # small banks mostly
        genes[1] = banks.encode(venture.start)
        return genes

    def mutate(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        mutants, rows = banks.mutate(genes, rate, rng), rng.random(len(genes)) < _REGROUPED
        mutants[rows] = _regrouped(banks, venture.sizes[1:], genes[rows], rng)
        return mutants

    with venture.workings:
        toolbox = banks.operators(
            venture.options.toolbox, evaluate=evaluate, populate=populate, mutate=mutate
        )
        run = anneal(toolbox, candidates, _TEMPERATURES, seed, watcher)
        return venture.valued(banks.decode, run)


def _regrouped(banks: Banks, sizes: np.ndarray, genes: np.ndarray, rng: Random) -> np.ndarray:
    """Two banks on a phase become one, or one becomes two: the kvar, and so the voltage, holds."""
    (site, size, schedule), rows = banks.unpack(genes), np.arange(len(genes))
    kvar, one = sizes[size] * (site > 0), (rng.random(site.shape) + (site > 0)).argmax(axis=1)
    here, joining = site[rows, one], rng.random(len(genes)) < 0.6
    alike = banks.sites.phase_of[site] == banks.sites.phase_of[here, None]
    wanted = np.where(joining[:, None], alike, site == 0) & (np.arange(banks.count) != one[:, None])
    other = (rng.random(site.shape) + wanted).argmax(axis=1)
    part = np.where(joining, -kvar[rows, other], kvar[rows, one] * rng.uniform(0.1, 0.6, len(rows)))
    near = banks.near[here, rng.integers(banks.near.shape[1], size=len(rows))]
    site[rows, other] = np.where(joining, 0, near)
    size[rows, other] = np.abs(sizes - part[:, None]).argmin(axis=1)
    left = kvar[rows, one] - np.where(joining, part, sizes[size[rows, other]])
    size[rows, one] = np.abs(sizes - left[:, None]).argmin(axis=1)
    return banks.pack(site, size, schedule)
