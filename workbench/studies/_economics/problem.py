"""Banks for net savings, posed as a Problem at each load level and in each year."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from workbench._errors import whole, within
from workbench.feeder import Feeder, Figures, base_of
from workbench.planning import (
    BankCosts,
    Banks,
    Capacitors,
    Layout,
    Problem,
    checked_levels,
    checked_sizes,
    costs_or,
    listed_banks,
    workings_of,
)
from workbench.search import GeneticRun
from workbench.studies._economics.options import AllocationOptions

_THESIS_COSTS = BankCosts(install_single=0, install_three=0)
DAYS_A_YEAR = 365
USUAL_BANKS = 14


@dataclass(frozen=True)
class Valued:
    """One run's best plans, the best first, and that one's figures."""

    plans: list[Layout]
    savings: float
    cost: float
    run: GeneticRun
    counts: np.ndarray
    records: Layout  # each plan that was in turn the best

    @property
    def stopped(self) -> bool:
        return self.run.stopped


class Venture:
    """`worth` is that of one kW less loss over the horizon, by level and year."""

    def __init__(self, feeder: Feeder, options: AllocationOptions) -> None:
        if options.voltage_to == "ground":
            feeder = Feeder(replace(base_of(feeder).model, judged_to_ground=True))
        self.feeder, self.options, self.levels = feeder, options, checked_levels(options.levels)
        self.sizes, self.costs = (
            checked_sizes(options.sizes_kvar),
            costs_or(_THESIS_COSTS, options.costs),
        )
        self.price = within("price_per_kwh", options.price_per_kwh, 0)
        self.years = np.arange(1, whole("years", within("years", options.years, 1, 200)) + 1)
        self.discount = (1 + within("discount_rate", options.discount_rate, 0, 1)) ** -self.years
        self.growth = (1 + within("load_growth", options.load_growth, -0.5, 0.5)) ** (
            self.years - 1
        )
        self.budget = np.inf if options.budget is None else within("budget", options.budget, 0)
        start = [] if options.start is None else listed_banks("start", options.start)
        most = options.max_banks
        self.capacitors = Capacitors(
            max(USUAL_BANKS, len(start)) if most is None else min(whole("max_banks", most, 0), 60),
            model=options.bank_model,
            kvar_per_phase=list(self.sizes),
            phases="either" if options.three_phase else "single",
            buses=options.buses,
            connection=options.connection,
            costs=self.costs,
            switched=options.switched,
            switch_cost=options.switch_cost,
            one_a_site=True,
        )
        problem = Problem(
            feeder,
            self.capacitors,
            limits=options.only_limits(),
            at_most={} if options.budget is None else {"cost": self.budget},
            levels=self.levels,
            must_clear=options.must_clear(feeder, "undervoltage", "unbalance"),
            solver=options.solver,
        )
        years = self._years()
        growth = {year: float(self.growth[year - 1]) for year in years}
        self.workings = workings_of(problem).grown(growth).wanting("loss_kw")
        self.banks = cast(Banks, self.workings.choices[0])
        self.sites = self.banks.sites
        self.start = Layout.of(self.sites.placed(start))
        self.worth = {
            (index, year): weight * level.hours * DAYS_A_YEAR * self.price
            for index, level in enumerate(self.levels)
            for year, weight in years.items()
        }

    def _years(self) -> dict[int, float]:
        """The years to solve, and how many each counts for: savings are near a parabola in time."""
        last = len(self.years)
        solved = [1] if self.growth[-1] == 1 else sorted({1, (last + 1) // 2, last})
        shares = {
            y: np.prod([(self.years - o) / (y - o) for o in solved if o != y], axis=0)
            for y in solved
        }
        return {year: float((share * self.discount).sum()) for year, share in shares.items()}

    def fresh(self, level: int | None = None) -> Self:
        """A copy with no past, for one run; with `level`, of that alone."""
        clone = copy.copy(self)
        clone.workings = self.workings.fresh(level)
        return clone

    def level_of(self, extreme: Any) -> int:
        """The lightest level for `min`, the heaviest for `max`."""
        return int(extreme(range(len(self.levels)), key=lambda index: self.levels[index].scale))

    def measure(self, banks: Layout) -> tuple[np.ndarray, list[Figures]]:
        """Each plan's savings (NaN if it diverges), and its figures in each state."""
        states, solvers = self.workings.states, self.workings.solvers
        if banks.on is None:
            figures = self.workings.solve(self.sites.kvar_by_unit(banks.site, banks.kvar))
        else:
            each = (
                self.sites.kvar_by_unit(banks.site, banks.kvar * banks.on[..., s.level])
                for s in states
            )
            figures = [solve(values) for solve, values in zip(solvers, each, strict=True)]
        pairs = zip(states, figures, strict=True)
        saved = [
            self.worth[s.level, s.year] * (s.before.loss_kw - own.loss_kva.real) for s, own in pairs
        ]
        return np.sum(saved, axis=0), figures

    def past(self, figures: list[Figures]) -> np.ndarray:
        pairs = zip(self.workings.states, figures, strict=True)
        return np.sum([state.bounds.worst(own).clip(0, 1e3) for state, own in pairs], axis=0)

    def valued(self, decode: Callable[[np.ndarray], Layout], run: GeneticRun) -> Valued:
        plans = [decode(genes[None]) for genes in run.hall]
        counts, savings, cost = (
            self.workings.counts,
            self.measure(plans[0])[0],
            self.banks.each_cost(plans[0]),
        )
        return Valued(
            [plan.in_order() for plan in plans],
            float(savings[0]),
            float(cost.sum()),
            run,
            counts,
            decode(run.records),
        )
