"""The sites and sizes of shunt capacitors."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from workbench._errors import InputError, one_of, whole, within
from workbench.engine.plans import (
    Amounts,
    BankCosts,
    Banks,
    Context,
    Decision,
    Encoding,
    GivenLayout,
    Sites,
)
from workbench.feeder import Network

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
    switched: a bank may be off at some load levels; or, with a profile, in some hours of the day.
    switch_cost: what that adds to a bank's cost.
    one_a_site: no two banks share a bus and its phases.
    max_changes: with a profile, how many times in a day a switched bank may go on or off.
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
    max_changes: int = 4

    def _pose(self, context: Context) -> Encoding:
        one_of("phases", self.phases, ("three", "single", "either"))
        per_phase = self.kvar_per_phase is not None
        if per_phase and self.total_kvar is not _ANY_KVAR:
            raise InputError("A bank has one size. Give either total_kvar or kvar_per_phase.")
        option = "kvar_per_phase" if per_phase else "total_kvar"
        breaks = min(whole("max_changes", self.max_changes, 0), 24) // 2
        return Banks(
            context,
            sites_of(self, context.network),
            count=whole("count", self.count, 0),
            sizes=Amounts.of(option, getattr(self, option)),
            per_phase=per_phase,
            phases=self.phases,
            stock=listed_stock(self.stock),
            level_names=_switched_levels(self, context),
            one_a_site=self.one_a_site,
            breaks=breaks if self.switched and context.steps else 0,
        )


@dataclass(frozen=True)
class GivenBanks(Decision):
    """One plan of banks, as (bus, phases, kvar a phase), connected and priced as `like` would.

    Each comes from the stock, if one of its size is left there.
    """

    like: Capacitors
    banks: Sequence[tuple[str, str, float]]

    def _pose(self, context: Context) -> Encoding:
        buses = [bus for bus, _, _ in self.banks] or self.like.buses
        sites = sites_of(replace(self.like, buses=buses), context.network)
        stock, placed = listed_stock(self.like.stock), []
        for bank in sites.placed(self.banks):
            kind = bank.kvar, bank.site > sites.singles
            placed.append(bank._replace(bought=kind not in stock))
            if kind in stock:
                stock.remove(kind)
        return GivenLayout(sites, placed, _switched_levels(self.like, context))


def sites_of(given: Capacitors, network: Network) -> Sites:
    """Where these banks can stand, and what they cost there."""
    one_of("model", given.model, ("impedance", "power"))
    one_of("connection", given.connection, ("auto", "wye", "delta"))
    switch_cost = within("switch_cost", given.switch_cost, 0)
    return Sites(network, given.buses, given.model, given.connection, given.costs, switch_cost)


def _switched_levels(given: Capacitors, context: Context) -> list[str]:
    return [level.name for level in context.levels] if given.switched and not context.steps else []


def listed_stock(stock: Any) -> list[tuple[float, bool]]:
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
