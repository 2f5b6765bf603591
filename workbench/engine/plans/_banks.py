"""The genes of capacitor banks, and the moves that suit them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.plans._encoding import Amounts, Context, Encoding, Row
from workbench.engine.plans._levels import LoadLevel
from workbench.engine.plans._sites import BANK_FIGURES, Layout, Placed, Sites, listed_banks
from workbench.engine.plans._siting import Siting
from workbench.engine.plans._steps import Steps
from workbench.feeder import Plan, ShapedBank
from workbench.search import Random

Stock = Sequence[tuple[float, bool]]  # each bank's kvar a phase, and whether it has three
_REGROUPED = 0.15  # of the mutants
_JOINING = 0.6  # of those; the others split a bank
_MANY = 5  # banks, from which joining and splitting them pays


class _OfLayouts(Encoding):
    """What follows from a Layout, however the genes give it."""

    name = "capacitor"
    figures: tuple[str, ...] = BANK_FIGURES
    sites: Sites
    count: int
    level_names: Sequence[str] = ()  # if banks may be switched by load level
    steps: Steps | None = None  # if they may be switched by the hour

    def values(self, decoded: Layout, level: int) -> np.ndarray:
        kvar = decoded.kvar if decoded.on is None else decoded.kvar * decoded.on[..., level]
        return self.sites.kvar_by_unit(decoded.site, kvar)

    def figure(self, name: str, decoded: Layout) -> np.ndarray:
        return self.sites.figure(name, decoded)

    def plan(self, decoded: Layout, level: int) -> Plan:
        return self.sites.plan(decoded.in_order(), level)

    def rows(self, decoded: Layout, level: int) -> list[Row]:
        return self.sites.rows(decoded.in_order(), self.level_names)

    def values_over_time(self, decoded: Layout) -> np.ndarray:
        if self.steps is None or decoded.on is None:
            return super().values_over_time(decoded)
        kvar = (decoded.kvar[..., None] * decoded.on).swapaxes(1, 2).reshape(-1, self.count)
        by_hour = self.sites.kvar_by_unit(decoded.site.repeat(24, axis=0), kvar)
        return by_hour.reshape(len(decoded.site), 24, -1)[:, self.steps.hour_of_day]

    def _each_with_states(self, decoded: Layout) -> Iterator[tuple[Any, float, np.ndarray]]:
        """The first plan's banks, with their kvar, and whether each is on at each step or level."""
        layout = decoded.in_order()
        for at, (bank, kvar) in enumerate(self.sites.plan(layout._replace(on=None))):
            is_on = np.ones(1, dtype=bool) if layout.on is None else layout.on[0, at]
            yield bank, kvar, is_on[self.steps.hour_of_day] if self.steps else is_on

    def plan_over_time(self, decoded: Layout) -> Plan:
        plan = Plan()
        for bank, kvar, is_on in self._each_with_states(decoded):
            if self.steps and not is_on.all():
                shape = self.steps.timeline.shape(np.zeros(len(is_on)), -kvar * is_on)
                bank = ShapedBank(**vars(bank), shape=shape)
            plan.append((bank, kvar))
        return plan

    def schedule(self, decoded: Layout) -> list[tuple[str, np.ndarray]]:
        return [
            (f"capacitor_{bank.bus}_kvar", kvar * len(bank.units()) * is_on)
            for bank, kvar, is_on in self._each_with_states(decoded)
            if not is_on.all()
        ]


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
        breaks: int = 0,
    ) -> None:
        """per_phase: `sizes` are of each phase, and not of a whole bank.

        breaks: how many times in a day a bank may be off for some hours.
        """
        if breaks:
            self.steps, self.figures = context.steps, (*BANK_FIGURES, "operations")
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
        hours = Amounts(0, 0, np.arange(24))  # each break's length, and then its start
        super().__init__(
            context.network,
            places=[(bank.bus, bank.phases) for bank in sites.banks[1:]],
            spans=spans or [(1, 1)],
            sizes=sizes,
            optional=sizes.listed is not None or bool(stock) or not spans,
            sized=self.bought,
            extras=[schedule] if self.by_level else [hours] * 2 * breaks,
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
        if self.steps:
            on = self._on_by_hour(schedule)
            kvar = kvar * on.any(axis=2)
        return Layout(site * (kvar > 0), kvar, self.bought, on)

    def _on_by_hour(self, extra: np.ndarray) -> np.ndarray:
        hours = np.stack(self.split_extras(extra))[..., None]  # [gene, plan, bank, 1]
        lengths, starts = hours[::2], hours[1::2]
        return ((np.arange(24) - starts) % 24 >= lengths).all(axis=0)

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        """A break may also begin earlier or later, and end when it did."""
        found = [super().neighbours(genes)]
        first = 2 * self.count
        for length in range(first, len(genes), first) if self.steps else ():
            for unit, hours in itertools.product(range(self.count), (-3, -2, -1, 1, 2, 3)):
                moved, start = genes.copy(), length + self.count + unit
                moved[length + unit] += hours
                moved[start] = (moved[start] - hours) % 24
                found.append(self.inside(moved[None]))
        return np.vstack(found)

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
        closest = self.near(here)
        near = closest[np.arange(len(rows)), rng.integers(closest.shape[1], size=len(rows))]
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
