"""Banks and set-points against unbalance, posed as a Problem."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import numpy as np

from workbench._errors import InputError, within
from workbench.feeder import Feeder, Figures, base_of
from workbench.planning import (
    BankCosts,
    Banks,
    Capacitors,
    Layout,
    Problem,
    Setpoints,
    bank_cost,
    checked_sizes,
    costs_or,
    summed_unbalance_pct,
    workings_of,
)
from workbench.search import GeneticRun
from workbench.studies._unbalance.options import CAPS, BalanceOptions

USUAL_BANKS, MOST_BANKS = 8, 30


class Design(NamedTuple):
    """Plans of banks, and [plan, source] set-points."""

    banks: Layout
    pu: np.ndarray


@dataclass(frozen=True)
class Found:
    """One run's best plans, the best first, and that one's figures."""

    plans: list[Design]
    unbalance_pct: float
    cost: float
    feasible: bool
    adequate: bool  # no voltage is precarious
    run: GeneticRun
    counts: np.ndarray
    stage: int = 1
    records: Design | None = None  # of the thesis's method: each plan that was in turn the best

    @property
    def stopped(self) -> bool:
        return self.run.stopped


class Posed:
    """With `top_up`, banks may be bought on top of the stock."""

    def __init__(self, feeder: Feeder, options: BalanceOptions, top_up: bool = False) -> None:
        self.feeder, self.options, self.top_up = feeder, options, top_up
        self.counted = base_of(feeder).network.beyond_sources
        if not self.counted.any():
            raise InputError(
                f"{feeder.name} has no three-phase bus beyond its source, so no unbalance to lower."
            )
        self.base_pct = max(summed_unbalance_pct(base_of(feeder).flow), 1e-9)
        self.sizes, self.caps = checked_sizes(options.sizes_kvar), options.caps()
        self.costs = costs_or(BankCosts(), options.costs)
        self.target_pct = (
            np.inf if options.target_pct is None else within("target_pct", options.target_pct, 0)
        )
        single, three = (
            self.caps.get(name, np.inf) for name in ("single_banks", "three_phase_banks")
        )
        affordable = self.caps.get("cost", np.inf) / max(
            bank_cost(self.costs, self.sizes[1], False), 1e-9
        )
        most = min(self.caps.get("banks", np.inf), single + three, affordable)
        self.most_bought = USUAL_BANKS if most == np.inf else int(min(most, MOST_BANKS))
        capacitors = Capacitors(
            self.most_bought * (top_up or options.stock is None),
            model=options.bank_model,
            kvar_per_phase=list(self.sizes),
            phases="single" if not three else "either" if single else "three",
            buses=options.buses,
            costs=self.costs,
            stock=options.stock,
        )
        problem = Problem(
            feeder,
            [capacitors, options.setpoints()],
            limits=options.only_limits(),
            at_most=self.caps,
            must_clear=options.must_clear(feeder, "undervoltage", "unbalance"),
            solver=options.solver,
        )
        self.workings = workings_of(problem).wanting("unbalance_pct")
        self.banks, self.sources = cast(tuple[Banks, Setpoints], self.workings.choices)
        self.sites = self.banks.sites

    def fresh(self) -> Self:
        clone = copy.copy(self)
        clone.workings = self.workings.fresh()
        return clone

    def decode(self, genes: np.ndarray) -> Design:
        banks, sources = self.workings.box.split(genes)
        return Design(self.banks.decode(banks), self.sources.values(sources, 0))

    def values(self, design: Design) -> np.ndarray:
        return np.hstack([self.sites.kvar_by_unit(*design.banks[:2]), design.pu])

    def measure(self, values: np.ndarray) -> tuple[Figures, np.ndarray]:
        """The figures, and the summed unbalance in %."""
        (figures,) = self.workings.solve(values)
        return figures, figures.unbalance_pct @ self.counted

    def over(self, banks: Layout) -> dict[str, np.ndarray]:
        """How far each plan is past each cap that is set, by its option."""
        capped = {option: name for option, name in CAPS.items() if name in self.caps}
        return {
            option: self.banks.of_layout(n, banks) - self.caps[n] for option, n in capped.items()
        }

    def found(self, plans: list[Design], run: GeneticRun, stage: int = 1) -> Found:
        counts, cost = self.workings.counts, self.banks.of_layout("cost", plans[0].banks)
        figures, total = self.measure(self.values(plans[0]))
        adequate = bool(self.workings.bounds.excess(figures, "undervoltage").max() <= 0)
        plans = [Design(plan.banks.in_order(), plan.pu) for plan in plans]
        return Found(
            plans, float(total[0]), float(cost[0]), run.feasible, adequate, run, counts, stage
        )
