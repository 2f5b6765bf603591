"""The genes of capacitor banks, and the moves that suit them."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.plans._encoding import Amounts, Context, Encoding, Row
from workbench.engine.plans._levels import LoadLevel
from workbench.engine.plans._sites import BANK_FIGURES, Layout, Placed, Sites, listed_banks
from workbench.engine.plans._siting import Siting
from workbench.feeder import Plan
from workbench.search import Random

Stock = Sequence[tuple[float, bool]]  # each bank's kvar a phase, and whether it has three
_REGROUPED = 0.15  # of the mutants
_JOINING = 0.6  # of those; the others split a bank
_MANY = 5  # banks, from which joining and splitting them pays


class _OfLayouts(Encoding):
    """What follows from a Layout, however the genes give it."""

    name = "capacitor"
    figures = BANK_FIGURES
    sites: Sites
    level_names: Sequence[str] = ()  # if banks may be switched

    def values(self, decoded: Layout, level: int) -> np.ndarray:
        kvar = decoded.kvar if decoded.on is None else decoded.kvar * decoded.on[..., level]
        return self.sites.kvar_by_unit(decoded.site, kvar)

    def figure(self, name: str, decoded: Layout) -> np.ndarray:
        return self.sites.figure(name, decoded)

    def plan(self, decoded: Layout, level: int) -> Plan:
        return self.sites.plan(decoded.in_order(), level)

    def rows(self, decoded: Layout, level: int) -> list[Row]:
        return self.sites.rows(decoded.in_order(), self.level_names)


class GivenLayout(_OfLayouts):
    """One plan, and so one gene with one value."""

    def __init__(self, sites: Sites, banks: Sequence[Placed], level_names: Sequence[str]) -> None:
        super().__init__([0], [1], whole=True)
        self.sites, self.level_names = sites, level_names
        self.equipment = sites.units
        self.layout = Layout.of(banks)

    def decode(self, genes: np.ndarray) -> Layout:
        site, kvar, bought = (np.repeat(own, len(genes), axis=0) for own in self.layout[:3])
        return Layout(site, kvar, bought)


class Banks(_OfLayouts, Siting):
    """The banks in stock come first, and then those that are bought."""

    def __init__(
        self,
        context: Context,
        sites: Sites,
        *,
        count: int,
        sizes: Amounts,
        per_phase: bool,
        phases: str,
        stock: Stock,
        level_names: Sequence[str],
        one_a_site: bool,
    ) -> None:
        """per_phase: `sizes` are of each phase, and not of a whole bank."""
        self.sites, self.level_names = sites, level_names
        self.per_phase, self.one_a_site = per_phase, one_a_site
        self.equipment = sites.units
        self.caps: Mapping[str, float] = {
            name: cap for name, cap in context.at_most.items() if name in self.figures
        }

        first_triple = sites.singles + 1
        has_triples = first_triple < len(sites)
        if phases == "three" and not has_triples:
            raise InputError(
                'No bus can take a three-phase bank. Check buses, or use phases="single".'
            )
        span_of = {
            "single": (1, first_triple),
            "three": (first_triple, len(sites)),
            "either": (1, len(sites)),
        }
        stock = [(kvar, is_triple) for kvar, is_triple in stock if has_triples or not is_triple]
        spans = [span_of["three" if is_triple else "single"] for _, is_triple in stock]
        spans += [span_of[phases]] * count
        self.bought = np.arange(len(spans) or 1) >= len(stock)
        self.stock_kvar = np.zeros(len(self.bought))
        self.stock_kvar[: len(stock)] = [kvar for kvar, _ in stock]

        self.schedules = _schedules(context.levels if level_names else context.levels[:1])
        self.by_level = len(self.schedules) > 1
        schedule = Amounts(0, 0, np.arange(len(self.schedules)))
        super().__init__(
            context.network,
            places=[(bank.bus, bank.phases) for bank in sites.banks[1:]],
            spans=spans or [(1, 1)],
            sizes=sizes,
            optional=sizes.listed is not None or bool(stock) or not spans,
            sized=self.bought,
            extras=[schedule] if self.by_level else [],
        )
        loads = context.network.loads
        self.demand = loads.kvar @ loads.factor / (3 if per_phase and phases == "three" else 1)
        self.regroups = sizes.listed is not None and count >= _MANY and not stock

    def decode(self, genes: np.ndarray) -> Layout:
        site, size, schedule = self.unpack(genes)
        kvar = self.sizes.at(size)
        if not self.per_phase:
            kvar = kvar / np.where(site > self.sites.singles, 3, 1)
        kvar = np.where(self.bought, kvar, self.stock_kvar) * (site > 0)
        on = self.schedules[schedule.astype(int)] if self.by_level else None
        return Layout(site * (kvar > 0), kvar, self.bought, on)

    def variables(self, decoded: Layout) -> dict[str, np.ndarray]:
        return self.by_unit(decoded.site, {"kvar_per_phase": decoded.kvar})

    def from_plan(self, plan: pd.DataFrame) -> np.ndarray:
        """As bought banks, each of the nearest size."""
        banks = self.sites.placed(listed_banks("start", plan))
        site, size, extra = self.unpack(self.start()[None])
        for unit, bank in zip(np.flatnonzero(self.bought), banks, strict=False):
            units = 1 if self.per_phase or bank.site <= self.sites.singles else 3
            site[0, unit] = bank.site
            size[0, unit] = self.sizes.nearest(np.array(bank.kvar * units))
        return self.pack(site, size, extra)[0]

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = super().populate(count, rng)
        if self.regroups:  # many banks are mostly small ones
            genes[:, self.count : 2 * self.count] //= rng.integers(1, 5, (count, 1))
        return genes

    def with_large_moves(self, genes: np.ndarray, mutants: np.ndarray, rng: Random) -> np.ndarray:
        if self.regroups:
            rows = np.flatnonzero(rng.random(len(genes)) < _REGROUPED)
            mutants[rows] = self._regrouped(genes[rows], rng)
        return mutants

    def _regrouped(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """Two banks on a phase become one, or one becomes two. The kvar, and the voltage, hold."""
        site, size, schedule = self.unpack(genes)
        rows = np.arange(len(genes))
        kvar = self.sizes.at(size) * (site > 0)
        one = (rng.random(site.shape) + (site > 0)).argmax(axis=1)
        here = site[rows, one]

        joining = rng.random(len(genes)) < _JOINING
        on_same_phase = self.sites.phase_of[site] == self.sites.phase_of[here, None]
        suits = np.where(joining[:, None], on_same_phase, site == 0)
        suits[rows, one] = False
        other = (rng.random(site.shape) + suits).argmax(axis=1)

        part_kvar = kvar[rows, one] * rng.uniform(0.1, 0.6, len(rows))
        near = self.near[here, rng.integers(self.near.shape[1], size=len(rows))]
        site[rows, other] = np.where(joining, 0, near)
        size[rows, other] = self.sizes.nearest(np.where(joining, 0, part_kvar))
        change_kvar = np.where(joining, kvar[rows, other], -self.sizes.at(size[rows, other]))
        size[rows, one] = self.sizes.nearest(kvar[rows, one] + change_kvar)
        return self.pack(site, size, schedule)

    def allows(self, genes: np.ndarray) -> np.ndarray:
        layout = self.decode(genes)
        allowed = np.ones(len(genes), dtype=bool)
        for name, cap in self.caps.items():
            allowed &= self.figure(name, layout) <= cap
        if self.one_a_site:
            ranked = np.sort(layout.site)
            repeated = (ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] > 0)
            allowed &= ~repeated.any(axis=1)
        return allowed

    def repair(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """Shrinks or drops banks of a catalogue until each plan is allowed."""
        genes = self.inside(genes)
        if not self.optional or not (self.caps or self.one_a_site):
            return genes
        rows = np.arange(len(genes))
        for attempt in range(self.count + 2):
            rows = rows[~self.allows(genes[rows])]
            if not len(rows):
                break
            in_use = genes[rows, : self.count] > 0
            unit = (rng.random(in_use.shape) + in_use).argmax(axis=1)
            size = self.count + unit
            shrinks = (genes[rows, size] >= 1) & self.whole[size] & (attempt < 2)
            genes[rows, size] -= shrinks
            genes[rows, unit] *= shrinks
        return genes


def _schedules(levels: Sequence[LoadLevel]) -> np.ndarray:
    """[schedule, level]: always on, then from each load up, then the others."""
    scales = np.array([level.scale for level in levels])
    rising = [tuple(scales >= least) for least in np.unique(scales)]
    every = itertools.product((True, False), repeat=len(scales)) if len(scales) <= 4 else ()
    return np.array(list(dict.fromkeys([*rising, *(states for states in every if any(states))])))
