"""Our own method: a few banks as integer genes, annealed."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import whole, within
from workbench.planning._sites import Placed, bank_cost
from workbench.search._annealing import anneal
from workbench.search._history import Scored
from workbench.search._operators import Random
from workbench.search._progress import Watcher
from workbench.studies._economics.problem import Found, Problem, Scheduled
from workbench.studies._slots import Slots

USUAL_BANKS = 14
_TEMPERATURES = (0.9, 0.1)  # in units of about one small bank's cost
_REGROUPED = 0.15
_PER_VIOLATION = 40.0  # such units for 0.01 pu or the like


def effort(problem: Problem) -> int:
    """Candidates to try. A small feeder gets more: they are cheap, and its limits are tight."""
    cheap = max(150_000, 1.3e9 / len(problem.sites.network.nodes) ** 2)
    return int(min(cheap, 750 * problem.sites.singles**2 + 5000))


@dataclass(frozen=True)
class Search:
    problem: Problem
    candidates: int
    start: list[Placed]
    toolbox: Any

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        problem, options = self.problem.fresh(), self.problem.options
        count = (
            USUAL_BANKS
            if options["max_banks"] is None
            else min(whole("max_banks", options["max_banks"], 0), 60)
        )
        count = max(count, len(self.start)) if options["max_banks"] is None else count
        schedules = (
            _schedules(problem)
            if options["switched"]
            else np.ones((1, len(problem.levels)), dtype=bool)
        )
        # A bank's schedule takes the place that a source's set-point has in the unbalance study.
        choices = np.tile(np.arange(len(schedules)), (max(count, 1) * (len(schedules) > 1), 1))
        budget = np.inf if options["budget"] is None else within("budget", options["budget"], 0)

        def decode(genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            site, kvar, schedule = slots.decode(genes)
            return site, kvar, schedules[schedule if schedule.size else 0 * site]

        def fits(site: np.ndarray, kvar: np.ndarray, _: np.ndarray) -> np.ndarray:
            ranked = np.sort(site, axis=1)
            shared = ((ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] > 0)).any(axis=1)
            return ~shared & (
                bank_cost(problem.costs, kvar, site > problem.sites.singles).sum(axis=1) <= budget
            )

        slots = Slots(
            problem.sites, [], count, problem.sizes, choices, fits, (True, options["three_phase"])
        )
        at_stake = sum(state.worth * state.before.loss_kw for state in problem.states)
        unit = max(bank_cost(problem.costs, problem.sizes[1], False), 0.003 * at_stake, 1e-9)

        def evaluate(genes: np.ndarray) -> Scored:
            arrays = decode(genes)
            (savings, figures), cost = problem.measure(*arrays), problem.cost(*arrays).sum(axis=1)
            past = np.maximum(cost - budget, 0) / unit
            for state, own in zip(problem.states, figures, strict=True):
                past += np.clip(state.bounds.worst(own), 0, 1e3)
            net = np.nan_to_num(savings) - cost
            penalty = _PER_VIOLATION * past * (1 + past) + 0.1 * (past > 0)
            return Scored(net / unit - penalty, past == 0, net, penalty)

        def populate(size: int, rng: Random) -> np.ndarray:
            genes = slots.populate(size, rng)
            genes[:, slots.count : 2 * slots.count] //= rng.integers(
                1, 5, (size, 1)
            )  # small banks mostly
            genes[1] = slots.encode(self.start)
            return genes

        def mutate(genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
            mutants, rows = slots.mutate(genes, rate, rng), rng.random(len(genes)) < _REGROUPED
            mutants[rows] = _regrouped(slots, genes[rows], rng)
            return mutants

        def plan(genes: np.ndarray) -> list[Scheduled]:
            site, kvar, on = (table[0].tolist() for table in decode(genes[None]))
            return sorted(
                Scheduled(Placed(s, q), tuple(o))
                for s, q, o in zip(site, kvar, on, strict=True)
                if s
            )

        with problem.opened():
            toolbox = slots.toolbox(evaluate, self.toolbox, populate=populate, mutate=mutate)
            run = anneal(toolbox, self.candidates, _TEMPERATURES, seed, watcher)
            return problem.found([plan(genes) for genes in run.hall], run)


def _regrouped(slots: Slots, genes: np.ndarray, rng: Random) -> np.ndarray:
    """Two banks on a phase become one, or one becomes two: the kvar, and so the voltage, holds."""
    site, size, _ = slots.split(genes)
    kvar, rows, sites = slots.decode(genes)[1], np.arange(len(genes)), slots.sites
    one = (rng.random(site.shape) + (site > 0)).argmax(axis=1)
    here = site[rows, one]
    joining = rng.random(len(genes)) < 0.6
    alike = sites.phase_of[site] == sites.phase_of[here, None]
    wanted = np.where(joining[:, None], alike, site == 0) & (np.arange(slots.count) != one[:, None])
    other = (rng.random(site.shape) + wanted).argmax(axis=1)
    part = np.where(joining, -kvar[rows, other], kvar[rows, one] * rng.uniform(0.1, 0.6, len(rows)))
    near = sites.near[here, rng.integers(sites.near.shape[1], size=len(rows))]
    site[rows, other] = np.where(joining, 0, near)
    size[rows, other] = np.abs(slots.sizes - part[:, None]).argmin(axis=1)
    left = kvar[rows, one] - np.where(joining, part, slots.sizes[size[rows, other]])
    size[rows, one] = np.abs(slots.sizes - left[:, None]).argmin(axis=1)
    return genes


def _schedules(problem: Problem) -> np.ndarray:
    """[schedule, level]: always on, then from each level of reactive demand up, then the others."""
    demand = np.array([state.before.source_kvar for state in problem.states if state.year == 1])
    rising = [tuple(demand >= least) for least in np.unique(demand)]
    every = itertools.product((True, False), repeat=len(demand)) if len(demand) <= 4 else ()
    return np.array(list(dict.fromkeys([*rising, *(states for states in every if any(states))])))
