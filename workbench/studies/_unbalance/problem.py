"""The unbalance problem: what may be decided, what limits it, and how a plan is measured."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from workbench._errors import InputError, one_of, whole, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.settings import Setpoint
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._figures import Figures
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.planning._sites import BankCosts, Placed, Sites, bank_cost, checked_sizes, costs_or
from workbench.search._history import GeneticRun


class Plan(NamedTuple):
    banks: list[Placed]
    pu: np.ndarray  # of each source


@dataclass(frozen=True)
class Found:
    """One run's best plans, the best first, and that one's figures."""

    plans: list[Plan]
    unbalance_pct: float
    cost: float
    feasible: bool
    adequate: bool  # no voltage is precarious
    run: GeneticRun
    counts: np.ndarray
    stage: int = 1

    @property
    def stopped(self) -> bool:
        return self.run.stopped


def summed_unbalance_pct(flow: Flow) -> float:
    buses = flow.buses
    return float(buses.unbalance_pct[~buses.is_source].sum())


class Problem:
    def __init__(self, feeder: Feeder, options: Mapping[str, Any]) -> None:
        base = base_of(feeder)
        network, self.feeder, self.options = base.network, feeder, options
        one_of("bank_model", options["bank_model"], ("impedance", "power"))
        self.counted = ~network.buses.is_source[network.three_phase].to_numpy(bool)
        if not self.counted.any():
            raise InputError(
                f"{feeder.name} has no three-phase bus beyond its source, so no unbalance to lower."
            )
        self.must_clear = () if options["tolerate_existing"] else ("undervoltage", "unbalance")
        self.bounds = Bounds(Limits.among(options, self.must_clear), network, base.flow)
        self.sites = Sites(network, options["buses"], options["bank_model"])
        self.sizes, self.stock = checked_sizes(options["sizes_kvar"]), _stock(options["stock"])
        self.costs = costs_or(BankCosts(), options["costs"])
        self.base_pct = max(summed_unbalance_pct(base.flow), 1e-9)
        self.weights = _weights(options["weights"])
        self.sources = [
            Setpoint(row.bus, row.dss, float(row.pu)) for row in network.sources.itertuples()
        ]
        self.setpoints = self._setpoints(options["setpoints_pu"])
        self.caps = {
            name: np.inf
            if options[name] is None
            else (whole if "_ban" in name or "buses" in name else within)(name, options[name], 0)
            for name in (
                "budget",
                "max_kvar",
                "max_banks",
                "max_single_banks",
                "max_three_phase_banks",
                "max_buses",
                "target_pct",
            )
        }
        want = {*self.bounds.want, "unbalance_pct"}
        self.solve = Evaluator(
            feeder, [*self.sites.units, *self.sources], want, self.bounds.watched, options["solver"]
        )

    def fresh(self) -> Self:
        twin = copy.copy(self)
        twin.solve = self.solve.fresh()
        return twin

    def _setpoints(self, given: Any) -> np.ndarray:
        """[source, choice]."""
        own = {source.bus: source.rest for source in self.sources}
        if given is None or isinstance(given, Mapping):
            for bus, pu in (given or {}).items():
                if (bus := self.sites.network.bus(bus)) not in own:
                    raise InputError(
                        f"setpoints_pu names {bus}, which is no source. "
                        f"The sources are {', '.join(own)}."
                    )
                own[bus] = within("setpoints_pu", pu, 0.5, 1.5)
            return np.array([[own[source.bus]] for source in self.sources])
        levels = sorted(
            {round(within("setpoints_pu", pu, 0.5, 1.5), 9) for pu in np.atleast_1d(given).tolist()}
        )
        if not levels:
            raise InputError(
                "setpoints_pu is empty. List some, or give None to leave the sources alone."
            )
        # Each source's nearest to its own comes first: that is where a search starts.
        return np.array(
            [sorted(levels, key=lambda pu: abs(pu - own[source.bus])) for source in self.sources]
        )

    def measure(self, kvar_by_unit: np.ndarray, pu: np.ndarray) -> tuple[Figures, np.ndarray]:
        """The figures, and the summed unbalance in %."""
        figures = self.solve(np.hstack([kvar_by_unit, pu]))
        return figures, figures.unbalance_pct @ self.counted

    def cost(self, site: np.ndarray, kvar: np.ndarray, bought: np.ndarray) -> np.ndarray:
        return np.round(
            bank_cost(self.costs, kvar, site > self.sites.singles, bought).sum(axis=1), 6
        )

    def over(self, site: np.ndarray, kvar: np.ndarray, bought: np.ndarray) -> dict[str, np.ndarray]:
        """How far each plan is past each cap that is set."""
        triple = site > self.sites.singles

        def buses() -> np.ndarray:
            ranked = np.sort(self.sites.bus_of[site], axis=1)
            return (np.diff(ranked, axis=1, prepend=-1) > 0).sum(axis=1)

        measures = {
            "budget": lambda: self.cost(site, kvar, bought),
            "max_kvar": lambda: (kvar * (1 + 2 * triple)).sum(axis=1),
            "max_banks": lambda: (site > 0).sum(axis=1),
            "max_single_banks": lambda: ((site > 0) & ~triple).sum(axis=1),
            "max_three_phase_banks": lambda: triple.sum(axis=1),
            "max_buses": buses,
        }
        return {
            name: measure() - self.caps[name]
            for name, measure in measures.items()
            if self.caps[name] < np.inf
        }

    def fits(self, site: np.ndarray, kvar: np.ndarray, bought: np.ndarray) -> np.ndarray:
        fitting = np.ones(len(site), dtype=bool)
        for excess in self.over(site, kvar, bought).values():
            fitting &= excess <= 0
        return fitting

    def found(self, plans: list[Plan], run: GeneticRun, stage: int = 1) -> Found:
        counts = self.solve.counts.copy()
        site, kvar, bought = self.sites.arrays(plans[0].banks)
        figures, total = self.measure(self.sites.kvar_by_unit(site, kvar), plans[0].pu[None])
        adequate = bool(self.bounds.excess(figures, "undervoltage").max() <= 0)
        cost = float(self.cost(site, kvar, bought)[0])
        return Found(plans, float(total[0]), cost, run.feasible, adequate, run, counts, stage)


def _stock(stock: Any) -> list[tuple[float, bool]] | None:
    if stock is None:
        return None
    shape = 'Write it as {"single": {25: 3}, "three": {50: 1}}: kvar a phase, and how many.'
    tables = isinstance(stock, Mapping) and all(
        isinstance(table, Mapping) for table in stock.values()
    )
    if not tables or not set(stock) <= {"single", "three"}:
        raise InputError(f"stock={stock!r} cannot be used. {shape}")
    banks = [
        (within("a size in stock", kvar, 1e-3), kind == "three")
        for kind in ("single", "three")
        for kvar, count in sorted(
            stock.get(kind, {}).items(), key=lambda pair: within("a size in stock", pair[0], 1e-3)
        )
        for _ in range(whole("a count in stock", count, 0))
    ]
    if not banks:
        raise InputError(f"stock is empty. Leave it out to buy banks. {shape}")
    return banks


def _weights(weights: Sequence[float]) -> tuple[float, ...]:
    if np.shape(weights) != (4,):
        raise InputError(
            "weights needs four numbers: unbalance, cost, voltages all adequate, some precarious."
        )
    return (
        within("the weight of unbalance", weights[0], 1e-9),
        *(within("weights", w, 0) for w in weights[1:]),
    )
