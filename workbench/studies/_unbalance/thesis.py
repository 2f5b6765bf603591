"""Santos's method: binary genes, his fitness and penalties, two stages, and the final choice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from workbench._errors import within
from workbench.feeder._feeder import base_of
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits, main_limit
from workbench.planning._sites import Placed, bank_cost
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored, toolbox_of
from workbench.search._operators import Random, flip_bits, roulette_tournament, uniform_crossover
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import repeat
from workbench.studies._unbalance.merging import merged
from workbench.studies._unbalance.problem import Found, Plan, Problem

# Table 2.9: the share of the lowest feasible fitness that each violation leaves.
_SHARES = {
    "unbalance": 0.0,
    "no better": 0.4,
    "budget": 0.4,
    "max_buses": 0.4,
    "max_kvar": 0.4,
    "overload": 0.6,
    "max_banks": 0.6,
    "max_single_banks": 0.6,
    "max_three_phase_banks": 0.6,
    "undervoltage": 0.7,
    "overvoltage": 0.7,
    "reverse flow": 0.7,
}
_IF_NONE_FEASIBLE = 100.0
_VALID = 1e-9  # among the dead, a valid code is still the better parent


class Coding:
    """Bits for each set-point, then for each bank's site; or, with no `banks`, each site's size."""

    def __init__(
        self, problem: Problem, banks: list[tuple[float, bool]] | None, bought: bool
    ) -> None:
        sites = problem.sites
        self.problem, self.banks, self.bought = problem, banks, bought
        self.levels = np.sort(problem.setpoints, axis=1)
        triples = len(sites) - 1 - sites.singles
        if banks is None:
            choices = [len(problem.sizes)] * sites.singles
            self.cost_base = sites.singles * bank_cost(problem.costs, problem.sizes[-1], False)
        else:
            choices = [1 + (triples if triple else sites.singles) for _, triple in banks]
            self.kvar, triple = np.array(banks, dtype=float).reshape(-1, 2).T
            self.skip = (sites.singles * triple).astype(int)
            self.cost_base = bank_cost(problem.costs, self.kvar, triple, bought).sum()
        self.choices = np.array(choices, dtype=int)
        counts = [self.levels.shape[1]] * len(self.levels) + choices
        self.widths = np.array([max((count - 1).bit_length(), 1) for count in counts])  # eq. 2.37
        self.ends = np.cumsum(self.widths)
        self.merge: Callable[[bytes], list[Placed]] = lru_cache(maxsize=20_000)(self._merged)

    def populate(self, count: int, rng: Random) -> np.ndarray:
        bits = rng.integers(2, size=(count, self.ends[-1]), dtype=np.uint8)
        bits[0] = 0
        return bits

    def decode(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which individuals are valid, and their codes and set-points."""
        codes = np.zeros((len(bits), len(self.widths)), dtype=np.int32)
        for place in range(self.widths.max()):
            codes += bits[:, self.ends - 1 - place] * ((place < self.widths) << place).astype(
                np.int32
            )
        sources = len(self.levels)
        valid = np.asarray((codes[:, sources:] < self.choices).all(axis=1))
        codes = codes[valid]
        level = np.rint(codes[:, :sources] * (self.levels.shape[1] - 1) / (2 ** self.widths[0] - 1))
        return valid, codes[:, sources:], self.levels[np.arange(sources), level.astype(int)]

    def placed(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """kvar by unit, and the [plan, bank] sites and sizes of the banks that are paid for."""
        sites = self.problem.sites
        if self.banks is None:
            by_unit = self.problem.sizes[codes]
            trios = sites.members[sites.singles + 1 :]
            a, b, c = (by_unit[:, trios[:, phase]] for phase in range(3))
            kvar = np.hstack([by_unit, a * ((a == b) & (b == c))])
            plans, joined = np.nonzero(kvar[:, sites.singles :])
            kvar[plans[:, None], trios[joined]] = 0
            return by_unit, np.arange(1, len(sites)) * (kvar > 0), kvar
        site, kvar = (codes + self.skip) * (codes > 0), self.kvar * (codes > 0)
        by_unit = sites.kvar_by_unit(site, kvar)
        if self.bought:
            ranked = np.sort(sites.bus_of[site], axis=1)
            for row in np.flatnonzero(((np.diff(ranked) == 0) & (ranked[:, 1:] >= 0)).any(axis=1)):
                plan = self.merge(site[row].astype(np.int64).tobytes())
                if (short := len(plan) - site.shape[1]) > 0:  # rule 3 makes three banks of two
                    site, kvar = (np.pad(table, ((0, 0), (0, short))) for table in (site, kvar))
                site[row], kvar[row] = 0, 0
                site[row, : len(plan)], kvar[row, : len(plan)], _ = zip(*plan, strict=True)
        return by_unit, site, kvar

    def _merged(self, key: bytes) -> list[Placed]:
        pairs = zip(np.frombuffer(key, np.int64).tolist(), self.kvar.tolist(), strict=False)
        plan, problem = [Placed(site, kvar) for site, kvar in pairs if site], self.problem
        return merged(plan, problem.sites, tuple(problem.sizes[1:].tolist()), problem.costs)

    def plan(self, bits: np.ndarray) -> Plan:
        _, codes, pu = self.decode(np.vstack([bits, 0 * bits]))
        _, site, kvar = self.placed(codes[:1])
        banks = zip(site[0].tolist(), kvar[0].tolist(), strict=True)
        return Plan(sorted(Placed(*bank, self.bought) for bank in banks if bank[0]), pu[0])


class Fitness:
    """Equation 2.39, and Table 2.9 for plans that break a limit."""

    def __init__(self, problem: Problem, coding: Coding) -> None:
        base, options = base_of(problem.feeder), problem.options
        self.problem, self.coding = problem, coding
        vmin_pu = main_limit("vmin_pu", options["vmin_pu"])
        critical_pu = min(within("critical_pu", options["critical_pu"], 0, 2), vmin_pu)
        limits = Limits.among({**options, "vmin_pu": critical_pu}, problem.must_clear)
        self.hard = Bounds(limits, base.network, base.flow)
        judged = np.count_nonzero(~base.network.buses.is_source[base.network.services.bus])
        self.error_base = max(judged * (vmin_pu - critical_pu), 1e-9)

    def __call__(self, bits: np.ndarray) -> Scored:
        problem, coding = self.problem, self.coding
        valid, codes, pu = coding.decode(bits)
        by_unit, site, kvar = coding.placed(codes)
        figures, total = problem.measure(by_unit, pu)
        error = np.maximum(problem.bounds.excess(figures, "undervoltage"), 0).sum(axis=1)
        for_unbalance, for_cost, adequate, precarious = problem.weights
        fitness = (
            for_unbalance * (1 - total / problem.base_pct)
            + for_cost
            * (1 - problem.cost(site, kvar, np.array(coding.bought)) / max(coding.cost_base, 1e-9))
            + np.where(error > 0, precarious, adequate) * (1 - error / self.error_base)
        )
        excesses = {
            name: self.hard.excess(figures, name).max(axis=1, initial=-1)
            for name in self.hard.names
        }
        excesses |= problem.over(site, kvar, np.array(coding.bought)) | {
            "no better": total - problem.base_pct
        }
        share = figures.converged.astype(float)
        for name, excess in excesses.items():
            np.minimum(share, _SHARES[name], out=share, where=excess > 0)
        lowest = fitness[share == 1].min() if (share == 1).any() else _IF_NONE_FEASIBLE
        score, feasible = np.zeros(len(bits)), np.zeros(len(bits), dtype=bool)
        score[valid], feasible[valid] = (
            np.where(share == 1, fitness, share * lowest + _VALID),
            share == 1,
        )
        return Scored(score, feasible, score)


@dataclass(frozen=True)
class Stage:
    """One run of the genetic algorithm, on the given banks or (with None) on every site."""

    problem: Problem
    banks: list[tuple[float, bool]] | None
    settings: GeneticSettings
    toolbox: Any
    number: int = 1

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        problem = self.problem.fresh()
        coding = Coding(problem, self.banks, bought=problem.stock is None)
        operators = {"select": roulette_tournament, "mate": uniform_crossover, "mutate": flip_bits}
        toolbox = toolbox_of(
            self.toolbox, populate=coding.populate, evaluate=Fitness(problem, coding), **operators
        )
        with problem.solve:
            run = evolve(toolbox, self.settings, seed, watcher)
            return problem.found(
                [coding.plan(bits) for bits in run.hall.astype(np.uint8)], run, self.number
            )


def by_margins(
    runs: list[Found], from_stock: bool, margin_pct: float, margin_cost: float
) -> list[Found]:
    """Section 2.3.2.4: the runs in order of choice."""
    left, order = list(runs), list[Found]()
    while left:
        pool = [run for run in left if run.feasible]
        pool = [run for run in pool if run.adequate] or pool
        if not pool:
            return order + sorted(left, key=lambda run: -run.run.score)
        if from_stock:
            most = min(run.unbalance_pct for run in pool) + margin_pct
            chosen = min(
                (r for r in pool if r.unbalance_pct <= most),
                key=lambda r: (r.cost, r.unbalance_pct),
            )
        else:
            most = min(run.cost for run in pool) * (1 + margin_cost)
            chosen = min(
                (r for r in pool if r.cost <= most), key=lambda r: (r.unbalance_pct, r.cost)
            )
        order.append(chosen)
        left = [run for run in left if run is not chosen]
    return order


def search(
    problem: Problem,
    settings: GeneticSettings,
    toolbox: Any,
    seed: int,
    runs: int,
    workers: int | None,
    watcher: Watcher,
) -> tuple[list[Found], list[Found], bool]:
    """Every run, the runs in order of choice, and whether the user stopped them."""
    options, from_stock = problem.options, problem.stock is not None
    margins = (
        within("margin_pct", options["margin_pct"], 0),
        within("margin_cost", options["margin_cost"], 0),
    )
    stages = 1 if from_stock or options["stages"] == 1 else 2
    with Progress(watcher, "Genetic search", runs * stages) as progress:
        first = Stage(problem, problem.stock, settings, toolbox)
        found, stopped = repeat(first, [seed, 1], runs, workers, progress)
        order = by_margins(found, from_stock, *margins)
        banks = [(bank.kvar, bank.site > problem.sites.singles) for bank in order[0].plans[0].banks]
        if stages == 2 and banks and not stopped:
            try:
                more, stopped = repeat(
                    replace(first, banks=banks, number=2), [seed, 2], runs, workers, progress
                )
            except KeyboardInterrupt:
                more, stopped = [], True
            found, order = found + more, by_margins([order[0], *more], False, *margins)
    return found, order, stopped
