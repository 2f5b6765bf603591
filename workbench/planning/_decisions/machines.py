"""The sites and sizes of new generators, and of new loads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from workbench._errors import InputError, whole, within
from workbench.feeder import Bank, Equipment, Machine, Network, Plan, all_phases
from workbench.planning._decisions.base import Amounts, Context, Decision, Encoding
from workbench.planning._decisions.siting import Siting
from workbench.planning._result import named_buses


@dataclass(frozen=True)
class _Machines(Decision):
    count: int
    kw: Any = (0, 4000)
    power_factor: Any = 1.0
    buses: Sequence[str] | None = None
    _kind: ClassVar[str]

    def _pose(self, context: Context) -> Encoding:
        network = context.network
        buses = network.sites() if self.buses is None else named_buses(network, "buses", self.buses)
        if not buses:
            raise InputError(f"{context.feeder.name} has no bus but its source. Add a line.")
        sizes, ratios = Amounts.of("kw", self.kw), _kvar_per_kw(self.power_factor)
        count = whole("count", self.count)
        return _Placed(network, list(dict.fromkeys(buses)), count, sizes, ratios, self._kind)


class Generators(_Machines):
    """Generators of constant power, each on all the phases of its bus.

    count: how many.
    kw: each one's total output, as a range (low, high), a list or one size. The default of 0 to
        4,000 kW is usual in papers on the 33-bus network.
    power_factor: one, or a range such as (0.6, 1). Positive supplies kvar and negative absorbs, so
        (-0.9, 0.9) passes through 1.
    buses: where they may go; by default the medium-voltage buses.
    """

    _kind = "generator"


class Loads(_Machines):
    """New loads of constant power, such as chargers. A load level does not scale them.

    count: how many.
    kw: each one's total demand, as a range (low, high), a list or one size.
    power_factor: one, or a range. Positive draws kvar.
    buses: where they may go; by default the medium-voltage buses.
    """

    _kind = "load"


def _kvar_per_kw(given: Any) -> Amounts:
    """The gene is this ratio, which is smooth through a power factor of 1."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    factors = np.array(
        [within("power_factor", pf, -1, 1) for pf in (given if several else [given])]
    )
    ranged = isinstance(given, tuple) and len(given) == 2
    if not len(factors) or np.abs(factors).min() < 0.1 or (ranged and factors[0] > factors[1]):
        raise InputError(
            f"power_factor={given!r} is empty or too low. Give 0.1 to 1, or (low, high)."
        )
    ratios = np.unique(np.sqrt(1 - factors**2) / factors + 0.0)
    return Amounts(ratios[0], ratios[-1], None if ranged and len(ratios) > 1 else ratios)


class _Placed(Siting):
    figures = ("total_kw",)

    def __init__(
        self,
        network: Network,
        buses: list[str],
        count: int,
        sizes: Amounts,
        ratios: Amounts,
        kind: str,
    ) -> None:
        varying, spans = ratios.low < ratios.high, [(1, len(buses) + 1)] * count
        places = [all_phases(network, bus) for bus in buses]
        super().__init__(
            network, [p[:2] for p in places], spans, sizes, False, third=ratios if varying else None
        )
        self.machines = [
            Machine(*place, kind, float(ratios.low) * (not varying)) for place in places
        ]
        # While the search runs, a bank beside each machine stands for its kvar.
        banks = [Bank(*place, "power") for place in places if varying]
        self.per_unit = np.array(
            [(1 if kind == "generator" else -1) / len(b.units()) for b in banks]
        )
        self.equipment = [*self.machines, *banks]
        if kind == "generator":
            self.demand = network.loads.kw @ network.loads.factor

    def total_kw(self, genes: np.ndarray) -> np.ndarray:
        return self.sizes.at(self.unpack(genes)[1]).sum(axis=1)

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        site, size, ratio = self.unpack(genes)
        by_bus = self.totals(site, kw := self.sizes.at(size))
        if not self.third:
            return by_bus
        return np.hstack([by_bus, self.totals(site, kw * self.third.at(ratio)) * self.per_unit])

    def plan(self, genes: np.ndarray, level: int) -> Plan:
        site, size, ratio = (table[0] for table in self.unpack(genes[None]))
        kw, plan = self.sizes.at(size), list[tuple[Equipment, float]]()
        for unit in np.argsort(site, kind="stable"):
            machine = self.machines[site[unit] - 1]
            if self.third:
                machine = replace(machine, kvar_per_kw=float(self.third.at(ratio)[unit]))
            plan += [(machine, float(kw[unit]))] * bool(kw[unit])
        return plan
