"""The sites and sizes of shunt capacitors."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError, one_of, whole, within
from workbench.feeder import Plan
from workbench.planning._decisions.base import Amounts, Context, Decision, Encoding
from workbench.planning._decisions.siting import Siting
from workbench.planning._levels import LoadLevel
from workbench.planning._sites import BankCosts, Layout, Sites, bank_cost, costs_or
from workbench.search import Random

_ANY_KVAR = (0, 4000)


@dataclass(frozen=True)
class Capacitors(Decision):
    """Shunt capacitor banks, connected as the loads at their bus are.

    count: the most banks to buy.
    total_kvar: each bank's size on all its phases, as a range (low, high), a catalogue (a list) or
        one size. The default of 0 to 4,000 kvar is usual in papers on the 33-bus network.
    model: a bank holds its "power", as in those papers, or its "impedance", as a real one does.
    kvar_per_phase: the size on each phase, in place of `total_kvar`.
    phases: "three" for three-phase banks, "single" for single units, or "either".
    buses: where they may go, as "675", or "675.A" for one phase; by default at medium voltage.
    connection: "wye", "delta", or "auto" by each bus.
    costs: a `wb.BankCosts`, for the figure `cost`; by default those of Santos (2015).
    stock: banks already owned, beside those bought, as {"single": {kvar: count}, "three": {kvar a
        phase: count}}.
    switched: a bank may be off at some load levels.
    switch_cost: what that adds to a bank's cost.
    one_a_site: no two banks share a bus and its phases.
    """

    count: int
    total_kvar: Any = _ANY_KVAR
    model: str = "power"
    _: KW_ONLY
    kvar_per_phase: Any = None
    phases: str = "three"
    buses: Sequence[str] | None = None
    connection: str = "auto"
    costs: BankCosts | None = None
    stock: Mapping[str, Mapping[float, int]] | None = None
    switched: bool = False
    switch_cost: float = 0.0
    one_a_site: bool = False

    def _pose(self, context: Context) -> Encoding:
        one_of("model", self.model, ("impedance", "power"))
        one_of("phases", self.phases, ("three", "single", "either"))
        one_of("connection", self.connection, ("auto", "wye", "delta"))
        if self.kvar_per_phase is not None and self.total_kvar is not _ANY_KVAR:
            raise InputError("A bank has one size. Give either total_kvar or kvar_per_phase.")
        return Banks(self, context)


class Banks(Siting):
    """The banks in stock come first, and then those that are bought."""

    figures = ("cost", "total_kvar", "banks", "single_banks", "three_phase_banks", "buses")

    def __init__(self, given: Capacitors, context: Context) -> None:
        self.sites = sites = Sites(context.network, given.buses, given.model, given.connection)
        self.costs, self.one_a_site = costs_or(BankCosts(), given.costs), given.one_a_site
        self.switch_cost, self.stock = (
            within("switch_cost", given.switch_cost, 0),
            _stock(given.stock),
        )
        self.per_phase = given.kvar_per_phase is not None
        option = "kvar_per_phase" if self.per_phase else "total_kvar"
        sizes, triples = Amounts.of(option, getattr(given, option)), sites.singles + 1
        spans = {"single": (1, triples), "three": (triples, len(sites)), "either": (1, len(sites))}
        if given.phases == "three" and triples == len(sites):
            raise InputError(
                'No bus can take a three-phase bank. Check buses, or use phases="single".'
            )
        stock = [bank for bank in self.stock if not bank[1] or len(sites) > triples]
        own = [spans["three" if triple else "single"] for _, triple in stock]
        own += [spans[given.phases]] * whole("count", given.count, 0)
        self.bought = np.arange(len(own) or 1) >= len(stock)
        self.stock_kvar = np.zeros(len(self.bought))
        self.stock_kvar[: len(stock)] = [kvar for kvar, _ in stock]
        self.schedules = _schedules(context.levels if given.switched else context.levels[:1])
        self.by_level = len(self.schedules) > 1
        third = Amounts(0, 0, np.arange(len(self.schedules))) if self.by_level else None
        places = [(bank.bus, bank.phases) for bank in sites.banks[1:]]
        optional = sizes.listed is not None or bool(stock) or not own
        super().__init__(
            context.network, places, own or [(1, 1)], sizes, optional, self.bought, third
        )
        self.equipment = sites.units
        loads = context.network.loads
        self.demand = loads.kvar @ loads.factor
        if self.per_phase and given.phases == "three":
            self.demand /= 3
        self.caps = {name: cap for name, cap in context.at_most.items() if name in self.figures}

    def decode(self, genes: np.ndarray) -> Layout:
        site, size, schedule = self.unpack(genes)
        kvar = self.sizes.at(size)
        if not self.per_phase:
            kvar = kvar / np.where(site > self.sites.singles, 3, 1)
        kvar = np.where(self.bought, kvar, self.stock_kvar) * (site > 0)
        on = self.schedules[schedule.astype(int)] if self.by_level else None
        return Layout(site * (kvar > 0), kvar, self.bought, on)

    def encode(self, layout: Layout) -> np.ndarray:
        """One plan of bought banks, each at the nearest size in the catalogue."""
        assert self.sizes.listed is not None
        site, size, third = self.unpack(self.start()[None])
        own = np.flatnonzero(layout.site[0])[: self.count]
        site[0, : len(own)] = layout.site[0, own]
        size[0, : len(own)] = np.abs(self.sizes.listed - layout.kvar[0, own, None]).argmin(axis=1)
        return self.pack(site, size, third)[0]

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        site, kvar, _, on = self.decode(genes)
        return self.sites.kvar_by_unit(site, kvar if on is None else kvar * on[..., level])

    def plan(self, genes: np.ndarray, level: int) -> Plan:
        return self.sites.plan(self.decode(genes[None]).in_order(), level)

    def each_cost(self, layout: Layout) -> np.ndarray:
        cost = bank_cost(self.costs, layout.kvar, layout.site > self.sites.singles, layout.bought)
        if layout.on is None:
            return cost
        return cost + self.switch_cost * (layout.kvar > 0) * ~layout.on.all(axis=2)

    def figure(self, name: str, genes: np.ndarray) -> np.ndarray:
        return self.of_layout(name, self.decode(genes))

    def of_layout(self, name: str, layout: Layout) -> np.ndarray:
        site, triple = layout.site, layout.site > self.sites.singles
        if name == "cost":
            return np.round(self.each_cost(layout).sum(axis=1), 6)
        if name == "total_kvar":
            return (layout.kvar * (1 + 2 * triple)).sum(axis=1)
        if name == "buses":
            return (np.diff(np.sort(self.sites.bus_of[site]), prepend=-1) > 0).sum(axis=1)
        counted = {"banks": site > 0, "three_phase_banks": triple}
        return counted.get(name, (site > 0) & ~triple).sum(axis=1)

    def fits(self, genes: np.ndarray) -> np.ndarray:
        layout, fitting = self.decode(genes), np.ones(len(genes), dtype=bool)
        for name, cap in self.caps.items():
            fitting &= self.of_layout(name, layout) <= cap
        if self.one_a_site:
            ranked = np.sort(layout.site)
            fitting &= ~((ranked[:, 1:] == ranked[:, :-1]) & (ranked[:, 1:] > 0)).any(axis=1)
        return fitting

    def repair(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """Shrinks or drops banks of a catalogue until each plan `fits`."""
        genes, rows = self.inside(genes), np.arange(len(genes))
        for turn in range((self.count + 2) * self.optional * bool(self.caps or self.one_a_site)):
            if not len(rows := rows[~self.fits(genes[rows])]):
                break
            unit = (rng.random((len(rows), self.count)) + (genes[rows, : self.count] > 0)).argmax(
                axis=1
            )
            shrink = (
                (genes[rows, self.count + unit] >= 1) & (turn < 2) & self.whole[self.count + unit]
            )
            genes[rows, self.count + unit] -= shrink
            genes[rows, unit] *= shrink
        return genes


def _schedules(levels: Sequence[LoadLevel]) -> np.ndarray:
    """[schedule, level]: always on, then from each load up, then the others."""
    scales = np.array([level.scale for level in levels])
    rising = [tuple(scales >= least) for least in np.unique(scales)]
    every = itertools.product((True, False), repeat=len(scales)) if len(scales) <= 4 else ()
    return np.array(list(dict.fromkeys([*rising, *(states for states in every if any(states))])))


def _stock(stock: Any) -> list[tuple[float, bool]]:
    """Each bank's kvar a phase, and whether it has three."""
    if stock is None:
        return []
    shape = 'Write it as {"single": {25: 3}, "three": {50: 1}}: kvar a phase, and how many.'
    tables = isinstance(stock, Mapping) and all(isinstance(t, Mapping) for t in stock.values())
    if not tables or not set(stock) <= {"single", "three"}:
        raise InputError(f"stock={stock!r} cannot be used. {shape}")
    banks = [
        (within("a size in stock", kvar, 1e-3), kind == "three")
        for kind, table in stock.items()
        for kvar, count in table.items()
        for _ in range(whole("a count in stock", count, 0))
    ]
    if not banks:
        raise InputError(f"stock is empty. Leave it out to buy banks. {shape}")
    return sorted(banks, key=lambda bank: bank[::-1])
