"""What a plan of capacitors is worth, and whether it keeps the limits at every load level."""

import copy
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from workbench._errors import ConvergenceError, one_of, whole, within
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.base import Plan, commands_for
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.planning._levels import checked_levels, setting
from workbench.planning._sites import BankCosts, Placed, Sites, bank_cost, checked_sizes, costs_or
from workbench.search._history import GeneticRun

_THESIS_COSTS = BankCosts(install_single=0, install_three=0)
DAYS_A_YEAR = 365


class Scheduled(NamedTuple):
    """A bank, and the levels at which it is on."""

    bank: Placed
    on: tuple[bool, ...]


@dataclass(frozen=True)
class State:
    """One level in one year."""

    level: int
    year: int  # from 1
    fixed: Plan
    before: Flow
    bounds: Bounds
    worth: float  # of one kW less loss in this state, over the horizon
    solve: Evaluator


@dataclass(frozen=True)
class Found:
    """One run's best plans, the best first, and that one's figures."""

    plans: list[list[Scheduled]]
    savings: float
    cost: float
    run: GeneticRun
    counts: np.ndarray

    @property
    def stopped(self) -> bool:
        return self.run.stopped


class Problem:
    def __init__(self, feeder: Feeder, options: Mapping[str, Any]) -> None:
        base_of(feeder)
        one_of("bank_model", options["bank_model"], ("impedance", "power"))
        one_of("connection", options["connection"], ("auto", "wye", "delta"))
        one_of("voltage_to", options["voltage_to"], ("auto", "ground"))
        if options["voltage_to"] == "ground":
            feeder = Feeder(replace(base_of(feeder).model, judged_to_ground=True))
        self.feeder, self.options, network = feeder, options, base_of(feeder).network
        self.levels, self.sizes = (
            checked_levels(options["levels"]),
            checked_sizes(options["sizes_kvar"]),
        )
        self.costs = costs_or(_THESIS_COSTS, options["costs"])
        self.switch_cost = within("switch_cost", options["switch_cost"], 0)
        self.price = within("price_per_kwh", options["price_per_kwh"], 0)
        self.years = np.arange(1, whole("years", within("years", options["years"], 1, 200)) + 1)
        self.discount = (1 + within("discount_rate", options["discount_rate"], 0, 1)) ** -self.years
        self.growth = (1 + within("load_growth", options["load_growth"], -0.5, 0.5)) ** (
            self.years - 1
        )
        self.sites = Sites(network, options["buses"], options["bank_model"], options["connection"])
        self.limits = Limits.among(
            options, () if options["tolerate_existing"] else ("undervoltage", "unbalance")
        )
        self.states = [
            self._state(level, year, weight)
            for level in range(len(self.levels))
            for year, weight in self._years()
        ]

    def _years(self) -> list[tuple[int, float]]:
        """The years to solve, and how many each counts for: savings are near a parabola in time."""
        last = len(self.years)
        solved = [1] if self.growth[-1] == 1 else sorted({1, (last + 1) // 2, last})
        shares = (
            np.prod([(self.years - o) / (y - o) for o in solved if o != y], axis=0) for y in solved
        )
        return [
            (year, float((share * self.discount).sum()))
            for year, share in zip(solved, shares, strict=True)
        ]

    def _state(self, index: int, year: int, weight: float) -> State:
        feeder, level = self.feeder, self.levels[index]
        scale = level.scale * float(self.growth[year - 1])
        fixed = [*setting(feeder, level), (base_of(feeder).load_scale, scale)]
        try:
            before = base_of(feeder).solve_with(commands_for(base_of(feeder).network, fixed))
        except ConvergenceError as error:
            raise ConvergenceError(
                f"At {scale:.3g} times the load (level {index + 1}, year {year}): {error}"
            ) from None
        bounds = Bounds(self.limits, base_of(feeder).network, before)
        solve = Evaluator(
            feeder,
            self.sites.units,
            {*bounds.want, "loss_kva"},
            bounds.watched,
            self.options["solver"],
            fixed,
        )
        return State(
            index,
            year,
            fixed,
            before,
            bounds,
            weight * level.hours * DAYS_A_YEAR * self.price,
            solve,
        )

    def fresh(self, levels: list[int] | None = None) -> Self:
        """A copy with no past, for one run; with `levels`, of those alone."""
        twin = copy.copy(self)
        twin.states = [
            replace(s, solve=s.solve.fresh())
            for s in self.states
            if levels is None or s.level in levels
        ]
        return twin

    def opened(self) -> ExitStack:
        stack = ExitStack()
        for state in self.states:
            stack.enter_context(state.solve)
        return stack

    @property
    def counts(self) -> np.ndarray:
        return np.sum([state.solve.counts for state in self.states], axis=0)

    def level_of(self, extreme: Any) -> int:
        """The lightest level for `min`, the heaviest for `max`."""
        return int(extreme(range(len(self.levels)), key=lambda index: self.levels[index].scale))

    def cost(self, site: np.ndarray, kvar: np.ndarray, on: np.ndarray) -> np.ndarray:
        """[plan, bank]; `on` is [plan, bank, level]."""
        return bank_cost(self.costs, kvar, site > self.sites.singles) + self.switch_cost * (
            kvar > 0
        ) * ~on.all(axis=2)

    def arrays(self, plan: list[Scheduled]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        site, kvar, _ = self.sites.arrays([one.bank for one in plan])
        return (
            site,
            kvar,
            np.array([one.on for one in plan], dtype=bool).reshape(1, len(plan), len(self.levels)),
        )

    def measure(
        self, site: np.ndarray, kvar: np.ndarray, on: np.ndarray
    ) -> tuple[np.ndarray, list[Any]]:
        """Each plan's savings (NaN if it diverges), and its figures in each state."""
        always = self.sites.kvar_by_unit(site, kvar) if on.all() else None
        savings, figures = np.zeros(len(site)), []
        for state in self.states:
            by_unit = (
                self.sites.kvar_by_unit(site, kvar * on[..., state.level])
                if always is None
                else always
            )
            figures.append(state.solve(by_unit))
            savings += state.worth * (state.before.loss_kw - figures[-1].loss_kva.real)
        return savings, figures

    def found(self, plans: list[list[Scheduled]], run: GeneticRun) -> Found:
        counts, arrays = self.counts, self.arrays(plans[0])
        return Found(
            plans, float(self.measure(*arrays)[0][0]), float(self.cost(*arrays).sum()), run, counts
        )
