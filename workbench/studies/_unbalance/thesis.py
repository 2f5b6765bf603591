"""Santos's method: binary genes, his fitness and penalties, two stages, and the final choice."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from workbench._errors import within
from workbench.feeder import Bounds, base_of, main_limit
from workbench.planning import Layout, bank_cost
from workbench.search import (
    GeneticSettings,
    Progress,
    Random,
    Scored,
    Watcher,
    evolve,
    flip_bits,
    repeat,
    roulette_tournament,
    toolbox_of,
    uniform_crossover,
)
from workbench.studies._unbalance.merging import Merger
from workbench.studies._unbalance.problem import Design, Found, Posed

# Table 2.9: the share of the lowest feasible fitness that each violation leaves.
_SHARES = {"unbalance": 0.0} | dict.fromkeys(("no better", "budget", "max_buses", "max_kvar"), 0.4)
_SHARES |= dict.fromkeys(
    ("overload", "max_banks", "max_single_banks", "max_three_phase_banks"), 0.6
)
_OTHER_SHARE = 0.7  # his for voltages
_IF_NONE_FEASIBLE = 100.0
_VALID = 1e-9  # among the dead, a valid code is still the better parent


class Coding:
    """Bits for each set-point, then for each bank's site; or, with no `banks`, each site's size."""

    def __init__(self, posed: Posed, banks: list[tuple[float, bool]] | None, bought: bool) -> None:
        sites = posed.sites
        self.posed, self.banks, self.bought = posed, banks, bought
        self.levels = np.array([one.listed for one in posed.sources.amounts])
        triples = len(sites) - 1 - sites.singles
        if banks is None:
            choices = [len(posed.sizes)] * sites.singles
            self.cost_base = sites.singles * bank_cost(posed.costs, posed.sizes[-1], False)
        else:
            choices = [1 + (triples if triple else sites.singles) for _, triple in banks]
            self.kvar, triple = np.array(banks, dtype=float).reshape(-1, 2).T
            self.skip = (sites.singles * triple).astype(int)
            self.cost_base = bank_cost(posed.costs, self.kvar, triple, bought).sum()
        self.choices = np.array(choices, dtype=int)
        counts = [self.levels.shape[1]] * len(self.levels) + choices
        self.widths = np.array([max((count - 1).bit_length(), 1) for count in counts])  # eq. 2.37
        self.ends = np.cumsum(self.widths)
        self.byte, self.mask = (self.ends - self.widths) // 8, (1 << self.widths) - 1
        self.shift = 32 + 8 * self.byte - self.ends
        self.merge = Merger(sites, tuple(posed.sizes[1:].tolist()), posed.costs)

    def populate(self, count: int, rng: Random) -> np.ndarray:
        bits = rng.integers(2, size=(count, self.ends[-1]), dtype=np.uint8)
        bits[0] = 0
        return bits

    def decode(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which individuals are valid, and their codes and set-points."""
        packed = np.zeros((len(bits), self.ends[-1] // 8 + 5), dtype=np.uint8)
        packed[:, : (self.ends[-1] + 7) // 8] = np.packbits(bits, axis=1)
        # The four bytes from each byte on, as one number: a gene lies within one of these.
        words = np.ndarray((len(bits), packed.shape[1] - 3), ">i4", packed, 0, packed.strides)
        codes = words[:, self.byte] >> self.shift & self.mask
        sources = len(self.levels)
        valid = np.asarray((codes[:, sources:] < self.choices).all(axis=1))
        codes = codes[valid]
        level = np.rint(codes[:, :sources] * (self.levels.shape[1] - 1) / (2 ** self.widths[0] - 1))
        return valid, codes[:, sources:], self.levels[np.arange(sources), level.astype(int)]

    def placed(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """kvar by unit, and the [plan, bank] sites and sizes of the banks that are paid for."""
        sites = self.posed.sites
        if self.banks is None:
            by_unit = self.posed.sizes[codes]
            trios = sites.members[sites.singles + 1 :]
            a, b, c = (by_unit[:, trios[:, phase]] for phase in range(3))
            kvar = np.hstack([by_unit, a * ((a == b) & (b == c))])
            plans, joined = np.nonzero(kvar[:, sites.singles :])
            kvar[plans[:, None], trios[joined]] = 0
            return by_unit, np.arange(1, len(sites)) * (kvar > 0), kvar
        site, kvar = (codes + self.skip) * (codes > 0), self.kvar * (codes > 0)
        by_unit = sites.kvar_by_unit(site, kvar)
        site, kvar = self.merge(site, kvar) if self.bought else (site, kvar)
        return by_unit, site, kvar

    def plan(self, bits: np.ndarray) -> Design:
        """An individual's; or, if it is not valid, that of no banks."""
        valid = self.decode(bits[None])[0][0]
        return self.plans(bits[None] if valid else 0 * bits[None])

    def plans(self, bits: np.ndarray) -> Design:
        """Those of the individuals that are valid."""
        _, codes, pu = self.decode(bits)
        return Design(Layout(*self.placed(codes)[1:], self.bought), pu)


class Fitness:
    """Equation 2.39, and Table 2.9 for plans that break a limit."""

    def __init__(self, posed: Posed, coding: Coding) -> None:
        base, options = base_of(posed.feeder), posed.options
        self.posed, self.coding = posed, coding
        vmin_pu = main_limit("vmin_pu", options.vmin_pu)
        critical_pu = min(within("critical_pu", options.critical_pu, 0, 2), vmin_pu)
        limits, must_clear = (
            options.only_limits(vmin_pu=critical_pu),
            posed.workings.context.must_clear,
        )
        self.hard = Bounds(limits, base.network, base.flow, must_clear)
        judged = np.count_nonzero(~base.network.buses.is_source[base.network.services.bus])
        self.error_base = max(judged * (vmin_pu - critical_pu), 1e-9)

    def __call__(self, bits: np.ndarray) -> Scored:
        posed, coding = self.posed, self.coding
        valid, codes, pu = coding.decode(bits)
        by_unit, site, kvar = coding.placed(codes)
        banks, (figures, total) = (
            Layout(site, kvar, coding.bought),
            posed.measure(np.hstack([by_unit, pu])),
        )
        error = np.maximum(posed.workings.bounds.excess(figures, "undervoltage"), 0).sum(axis=1)
        for_unbalance, for_cost, adequate, precarious = posed.options.weights
        fitness = (
            for_unbalance * (1 - total / posed.base_pct)
            + for_cost * (1 - posed.banks.of_layout("cost", banks) / max(coding.cost_base, 1e-9))
            + np.where(error > 0, precarious, adequate) * (1 - error / self.error_base)
        )
        excesses = {
            n: self.hard.excess(figures, n).max(axis=1, initial=-1) for n in self.hard.names
        }
        excesses |= posed.over(banks) | {"no better": total - posed.base_pct}
        share = figures.intact.astype(float)
        for name, excess in excesses.items():
            np.minimum(share, _SHARES.get(name, _OTHER_SHARE), out=share, where=excess > 0)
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

    posed: Posed
    banks: list[tuple[float, bool]] | None
    number: int = 1

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        posed, options = self.posed.fresh(), self.posed.options
        coding = Coding(posed, self.banks, bought=options.stock is None)
        operators = {"select": roulette_tournament, "mate": uniform_crossover, "mutate": flip_bits}
        toolbox = toolbox_of(
            options.toolbox, populate=coding.populate, evaluate=Fitness(posed, coding), **operators
        )
        with posed.workings:
            run = evolve(toolbox, options.genetic or GeneticSettings(), seed, watcher)
            plans = [coding.plan(bits) for bits in run.hall.astype(np.uint8)]
            found = posed.found(plans, run, self.number)
        return replace(found, records=coding.plans(run.records.astype(np.uint8)))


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


def search(posed: Posed, seed: int) -> tuple[list[Found], list[Found], bool]:
    """Every run, the runs in order of choice, and whether the user stopped them."""
    options, from_stock, runs = posed.options, bool(posed.banks.stock), posed.options.runs_or(10)
    margins = (
        within("margin_pct", options.margin_pct, 0),
        within("margin_cost", options.margin_cost, 0),
    )
    stages = 1 if from_stock else options.stages
    with Progress(options.progress, "Genetic search", runs * stages) as bar:
        found, stopped = repeat(
            Stage(posed, posed.banks.stock or None), [seed, 1], runs, options.workers, bar
        )
        order = by_margins(found, from_stock, *margins)
        site, kvar, *_ = order[0].plans[0].banks
        banks = list(zip(kvar[0].tolist(), (site[0] > posed.sites.singles).tolist(), strict=True))
        if stages == 2 and banks and not stopped:
            more, stopped = list[Found](), True
            with suppress(KeyboardInterrupt):
                more, stopped = repeat(
                    Stage(posed, banks, 2), [seed, 2], runs, options.workers, bar
                )
            found, order = found + more, by_margins([order[0], *more], False, *margins)
    return found, order, stopped
