"""What each change of one work would do to a plan, measured on the batch solver.

Areas barely affect each other, so one solve tries a change in every one of them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.engine.batch import Evaluator
from workbench.engine.plans import Formulation, Steps, choices_of
from workbench.engine.works._conditions import Conditions
from workbench.engine.works._places import TRUNK, areas_of, buses_at, places_of
from workbench.feeder import Plan, Plant, changes_in

_CELLS = 6_000_000  # of readings that are held at once
_NO_EFFECT = 1e-4  # of a margin: 1e-6 pu


class Effects(NamedTuple):
    """A row for each change."""

    choice: np.ndarray
    option: np.ndarray
    cost: np.ndarray  # what it adds, with its loss if that has a price
    price: np.ndarray  # the same, of the works alone
    margins: sparse.csr_array  # [change, place]: what it adds


class Year(NamedTuple):
    """Where changes are measured."""

    number: int
    steps: Steps
    loss_kwh: float  # of the plan as it is, in OpenDSS's run
    price_per_kwh: float


class Works:
    """A plan is an option for each of `choices`, and option 0 builds nothing."""

    def __init__(self, conditions: Conditions, formulation: Formulation, has_loss: bool) -> None:
        self.conditions, self.formulation = conditions, formulation
        (self.case,) = formulation.cases.each
        assert self.case.span
        self.span, self.bounds = self.case.span, formulation.cases.bounds
        network = self.case.network
        self.choices = choices_of(formulation.box)
        self.places = places_of(self.bounds)
        by_bus, self.branch_areas = areas_of(network)
        self.place_areas = buses_at(network, self.places).map(by_bus).fillna(TRUNK).to_numpy(int)
        self.areas = np.array(
            [TRUNK if one.row < 0 else self.branch_areas[one.row] for one in self.choices], int
        )

        losses = {"loss_kva", "branch_loss_kw"} if has_loss else set()
        added = [unit for unit, _ in conditions.added()]
        scale = self.span.baseline.timeline.base.load_scale
        self.solver: Evaluator = formulation.solver_for(
            formulation.cases,
            [*formulation.equipment, *added, scale, *self.span.equipment],
            self.bounds.want | self.span.readings | losses,
            self.bounds.watched,
        )

    def regulated_buses(self) -> list[str]:
        """Those that the model's own regulators feed."""
        base = self.span.baseline.timeline.base
        buses = base.network.buses
        is_regulator = base.network.branches.dss.isin(base.regulated)
        return list(buses.index[buses.feeding.isin(np.flatnonzero(is_regulator))])

    def genes(self, plans: np.ndarray) -> np.ndarray:
        genes = np.tile(self.formulation.box.start(), (len(plans), 1))
        for choice, options in zip(self.choices, plans.T, strict=True):
            genes[:, choice.genes] = choice.options[options]
        return genes

    def prices(self, plans: np.ndarray) -> np.ndarray:
        return self.formulation.candidates(self.genes(plans)).figure("cost")

    def equipment(self, plan: np.ndarray) -> Plan:
        """As it is run on the timeline of the cases."""
        parts = self.formulation.candidates(self.genes(plan[None])).in_building_order()
        return changes_in([pair for one, own in parts for pair in one.plan_over_time(own)])

    def changed(self, plan: np.ndarray, choice: np.ndarray, option: np.ndarray) -> np.ndarray:
        """[change, choice]: the plan, with each of these changes on its own."""
        plans = np.tile(plan, (len(choice), 1))
        plans[np.arange(len(choice)), choice] = option
        return plans

    def effects(
        self, plan: np.ndarray, choice: np.ndarray, option: np.ndarray, years: Sequence[Year]
    ) -> Effects:
        """Of those changes that have a solution."""
        areas, counts = self.areas[choice], Counter[int]()
        trial = np.empty(len(choice), dtype=int)  # 0 is the plan as it is
        for change, area in enumerate(areas.tolist()):
            counts[area] += 1
            trial[change] = counts[area]
        in_trunk = counts[TRUNK]
        trial[areas != TRUNK] += in_trunk
        trials = np.tile(plan, (trial.max(initial=0) + 1, 1))
        trials[trial, choice] = option

        margins, loss_costs = self._measured(trials, years)
        rows, is_solved = [], np.isfinite(loss_costs[trial, 0] + loss_costs[0, 0])
        in_area = {area: np.flatnonzero(self.place_areas == area) for area in counts}
        in_area[TRUNK] = np.arange(len(self.places))
        for own, area in zip(trial[is_solved].tolist(), areas[is_solved].tolist(), strict=True):
            added = margins[own, in_area[area]] - margins[0, in_area[area]]
            is_felt = np.abs(added) > _NO_EFFECT
            rows.append((in_area[area][is_felt], added[is_felt]))
        columns = np.concatenate([np.empty(0, int), *(own for own, _ in rows)])
        values = np.concatenate([[], *(own for _, own in rows)])
        starts = np.cumsum([0, *(len(own) for own, _ in rows)])
        table = sparse.csr_array((values, columns, starts), shape=(len(rows), len(self.places)))

        price = self.prices(self.changed(plan, choice, option)) - self.prices(plan[None])
        cost = price + loss_costs[trial, areas + 1] - loss_costs[0, areas + 1]
        return Effects(
            choice[is_solved], option[is_solved], cost[is_solved], price[is_solved], table
        )

    def _measured(self, trials: np.ndarray, years: Sequence[Year]) -> tuple[np.ndarray, np.ndarray]:
        """[trial, place] margins; and [trial, 1 + area] the cost of the loss, the whole's first."""
        values = self.formulation.candidates(self.genes(trials)).values(0)
        margins = np.full((len(trials), len(self.places)), -np.inf, dtype=np.float32)
        costs = np.zeros((len(trials), self.branch_areas.max(initial=TRUNK) + 2))
        for year in years:
            size = max(_CELLS // len(self.places) // len(year.steps) // 32, 1) * 32
            loss_kwh = np.zeros(costs.shape)
            for first in range(0, len(trials), size):
                part = slice(first, first + size)
                own, loss_kwh[part] = self._solved(values[part], year, costs.shape[1])
                margins[part] = np.maximum(margins[part], own)
            # A few steps may stand for all of them.
            to_whole = year.loss_kwh / loss_kwh[0, 0] if loss_kwh[0, 0] > 0 else 1
            costs += year.price_per_kwh * to_whole * loss_kwh
        return margins, costs

    def _solved(self, values: np.ndarray, year: Year, width: int) -> tuple[np.ndarray, np.ndarray]:
        steps, count = year.steps, len(values)
        columns = [
            kw * np.minimum(steps.columns["irradiance"], 1) if isinstance(unit, Plant) else kw
            for unit, kw in self.conditions.added()
        ]
        columns.append(self.conditions.scales[year.number])
        table = np.empty((count, len(steps), values.shape[1] + len(columns)))
        table[..., : values.shape[1]] = values[:, None]
        for at, column in enumerate(columns, values.shape[1]):
            table[..., at] = column
        figures = replace(self.span, steps=steps).solve(self.solver, table)

        margins = self.conditions.bounds_at(self.bounds, steps.rows).margins(figures)
        loss_kw = np.zeros((len(margins), width))
        if len(figures.loss_kva):
            in_areas = np.eye(width)[self.branch_areas + 1]
            loss_kw = figures.branch_loss_kw @ in_areas
            loss_kw[:, 0] = figures.loss_kva.real
        loss_kw[~figures.intact] = np.nan
        loss_kwh = steps.weight_h @ loss_kw.reshape(count, len(steps), width)
        return margins.reshape(count, len(steps), -1).max(axis=1), loss_kwh
