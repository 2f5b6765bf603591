"""The best set of changes to a plan, if their effects add up: an integer programme for HiGHS."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from workbench.engine.works._effects import Effects

_MOST_GROUPS = 10  # of one limit in one area. The places of a group are cured or left together
_MOST_NODES, _EFFORT = 2000, 1e6  # HiGHS's; over the entries of the places that it watches
_MOST_ADDED, _MOST_PASSES = 10, 30
_SIMPLE = 40  # changes
_GRID = 2**-10  # of a margin: 1e-5 pu
FEW_CHANGES = 250
_GAP, _GAP_IF_LARGE = 1e-6, 0.002  # of what the changes add to the cost
_AREA_WEIGHTS = (1, 3)

Rules = list[tuple[Any, Any]]  # each is some rows, and the most that they may give


@dataclass(frozen=True, eq=False)
class Goal:
    """The fewest customers left with a violation, then the fewest places, then the least cost."""

    years: Sequence[int]
    ceiling: np.ndarray  # [place]: the margin that no plan may pass
    areas: np.ndarray  # [place]
    wanted: np.ndarray  # the places to cure
    groups: np.ndarray  # of each of those, from `grouped`
    customers: sparse.csr_array  # [one of `wanted`, load]
    budget: float = math.inf  # with one, a place that has no customer is not worth any money

    def only(self, kept: np.ndarray) -> "Goal":
        """kept: some places among `wanted`."""
        wanted, groups = self.wanted[kept], self.groups[kept]
        return replace(self, wanted=wanted, groups=groups, customers=self.customers[kept])

    def left(self, margins: np.ndarray) -> np.ndarray:
        """[load]: it still has a violation."""
        return (margins[self.wanted] > 0) @ self.customers > 0

    def shortfall(self, margins: np.ndarray) -> tuple[int, int, int]:
        places = (margins[self.wanted] > 0).sum() * (self.budget == math.inf)
        return int((margins > self.ceiling).sum()), int(self.left(margins).sum()), int(places)


def grouped(places: pd.DataFrame) -> np.ndarray:
    """From each one's `area`, `limit` and `margin`. Phases that are alike share a group."""
    alike = places.assign(margin=places.margin.round(3)).groupby(["area", "limit"]).margin
    rank = alike.rank(method="dense")
    count = rank.groupby([places.area, places.limit]).transform("max")
    part = (rank - 1) * (_MOST_GROUPS / count).clip(upper=1) // 1
    return places.assign(part=part).groupby(["area", "limit", "part"]).ngroup().to_numpy(int)


class Failure(NamedTuple):
    """With these options for these choices, OpenDSS has found a place broken."""

    choices: np.ndarray
    options: np.ndarray
    place: int | None  # one of those wanted; or None if the plan cannot be had at all


class Programme:
    """Its variables are each change, then each group that is left, then each class of customers."""

    def __init__(
        self, goal: Goal, plan: np.ndarray, margins: np.ndarray, price: float, effects: Effects
    ) -> None:
        """margins, price: of the plan as it is."""
        self.goal, self.plan, self.margins, self.effects = goal, plan, margins, effects
        self.areas = goal.areas
        self.room = goal.budget - price
        # On a grid, with each bound between two of its points, no solution is nearly feasible.
        self.by_place = sparse.csr_array(effects.margins.T / _GRID).rint() * _GRID
        self.by_place.eliminate_zeros()
        least, most = self._reach()
        is_curable = least[goal.wanted] <= 0
        curable = goal.wanted[is_curable]
        self.group = np.full(len(margins), -1)
        self.group[curable] = np.unique(goal.groups[is_curable], return_inverse=True)[1]
        self.relief = np.where(self.group >= 0, np.minimum(goal.ceiling, most).clip(0), 0)
        self.relief = np.ceil(self.relief / _GRID) * _GRID
        room = np.where(self.group >= 0, 0, goal.ceiling) - margins
        self.most = (np.floor(room / _GRID) + 0.5) * _GRID
        # A place that few changes move costs little to watch, so it is watched from the start.
        is_simple = np.diff(self.by_place.indptr) <= _SIMPLE
        self.watched = np.flatnonzero(is_simple & (most > self.most + margins))

        groups = self.group.max(initial=-1) + 1
        members = np.eye(groups)[self.group[curable]].T  # [group, curable place]
        is_lost = ~is_curable @ goal.customers > 0
        touched = (members @ goal.customers[np.flatnonzero(is_curable)] > 0)[:, ~is_lost]
        self.classes, counts = np.unique(touched.T, axis=0, return_counts=True)
        places = members.sum(axis=1) * (goal.budget == math.inf)
        changes = np.zeros(len(effects.choice))
        self.left = np.concatenate([changes, places, counts * (places.sum() + 1)])
        self.cost = np.concatenate([effects.cost, np.zeros(groups + len(counts))])
        self.count, self.groups = len(changes), groups

    def _reach(self) -> tuple[np.ndarray, np.ndarray]:
        """[place]: the least margin that any set of changes gives, and the most."""
        least, most = self.margins.copy(), self.margins.copy()
        for choice in np.unique(self.effects.choice):
            own = self.effects.margins[np.flatnonzero(self.effects.choice == choice)]
            places = np.unique(own.indices)
            added = own[:, places].toarray()
            least[places] += added.min(axis=0).clip(max=0)
            most[places] += added.max(axis=0).clip(min=0)
        return least, most

    def best(self, failures: Sequence[Failure], in_trunk: np.ndarray) -> np.ndarray | None:
        """The plan; or None, if no changes keep it under every ceiling. in_trunk: [choice]."""
        if not self.count:
            return None
        rules = self._rules(failures)
        is_trunk = np.pad(in_trunk[self.effects.choice], (0, len(self.cost) - self.count))
        if is_trunk.any() and self.count - is_trunk.sum() > FEW_CHANGES:
            each = [self._area_by_area(rules, is_trunk, weight) for weight in _AREA_WEIGHTS]
            found = [one for one in each if one is not None]
            chosen = min(found, key=lambda one: (self.left @ one, self.cost @ one), default=None)
        else:
            chosen = self._cheapest(self.cost, rules)
        if chosen is None:
            return None
        plan, is_made = self.plan.copy(), chosen[: self.count] > 0
        plan[self.effects.choice[is_made]] = self.effects.option[is_made]
        return plan

    def _rules(self, failures: Sequence[Failure]) -> Rules:
        choice, width = self.effects.choice, len(self.cost)
        one_each = sparse.csr_array(
            (np.ones(self.count), (choice, np.arange(self.count))), (len(self.plan), width)
        )
        own_class, own_group = np.nonzero(self.classes)
        left_with = np.zeros((len(own_class), width))
        left_with[np.arange(len(own_class)), self.count + own_group] = 1
        left_with[np.arange(len(own_class)), self.count + self.groups + own_class] = -1
        rules: Rules = [(one_each, 1), (left_with, 0)]
        if self.room < math.inf:
            scale = np.abs(self.effects.price).max() or 1
            prices = np.pad(self.effects.price, (0, width - self.count))
            rules.append((prices / scale, self.room / scale))
        return rules + [rule for failure in failures for rule in self._unlike(failure)]

    def _unlike(self, failure: Failure) -> list[tuple[np.ndarray, int]]:
        """Some choice has to differ from those of the failure, unless its place is left."""
        row, failed = np.zeros(len(self.cost)), np.full(len(self.plan), -1)
        failed[failure.choices] = failure.options
        if failure.place is not None:
            if self.group[failure.place] < 0:
                return []
            row[self.count + self.group[failure.place]] = -1
        choice, is_same = self.effects.choice, failed == self.plan
        row[: self.count] = (failed[choice] == self.effects.option) - 1.0 * is_same[choice]
        return [(row, len(failure.choices) - int(is_same.sum()) - 1)]

    def _cheapest(self, cost: np.ndarray, rules: Rules, is_whole: Any = True) -> np.ndarray | None:
        """Of the solutions that leave the fewest."""
        chosen = self._solved(cost, [*rules, (self.left, 1e-3)], is_whole)
        if chosen is None and (chosen := self._solved(self.left, rules, is_whole)) is not None:
            cheaper = self._solved(cost, [*rules, (self.left, self.left @ chosen + 0.5)], is_whole)
            chosen = chosen if cheaper is None else cheaper
        return chosen

    def _area_by_area(self, rules: Rules, is_trunk: np.ndarray, weight: float) -> np.ndarray | None:
        """The trunk is chosen as if areas could build a part of a work, at `weight` times its cost.

        With the trunk settled, the areas fall apart, and each is solved on its own.
        """
        rough = self._cheapest(np.where(is_trunk, 1, weight) * self.cost, rules, is_trunk)
        if rough is None:
            return None
        is_made = is_trunk & (rough > 0.5)
        settled = is_trunk - 2.0 * is_made, 0.5 - is_made.sum()
        return self._cheapest(self.cost, [*rules, settled])

    def _solved(self, objective: np.ndarray, rules: Rules, is_whole: Any) -> np.ndarray | None:
        """Few places bind, so each joins the programme only once a solution has broken it."""
        objective = objective / (np.abs(objective).max() or 1) * 1e4
        gap = _GAP_IF_LARGE if self.count > FEW_CHANGES else _GAP
        for _ in range(_MOST_PASSES):
            watched = self._rows(self.watched)
            constraints = [
                optimize.LinearConstraint(rows, ub=most)
                for rows, most in (*rules, (watched, self.most[self.watched]))
                if rows.shape[0]
            ]
            # It has no limit in seconds, so that a run gives the same plan on any machine.
            nodes = int(np.clip(_EFFORT / (watched.nnz + 1), 20, _MOST_NODES))
            found = optimize.milp(
                objective,
                integrality=is_whole,
                bounds=(0, 1),
                constraints=constraints,
                options={"node_limit": nodes, "mip_rel_gap": gap},
            )
            if found.x is None:
                return None
            chosen = np.where(is_whole, np.rint(found.x), found.x)
            if not self._watch_what_breaks(chosen):
                break
        return chosen

    def _watch_what_breaks(self, chosen: np.ndarray) -> bool:
        """The worst place of each group and of each area. Returns whether there is any."""
        left = np.append(chosen[self.count : self.count + self.groups], 0)[self.group]
        excess = self.by_place @ chosen[: self.count] - self.relief * left - self.most
        excess[self.watched] = 0
        broken = np.flatnonzero(excess > 0)
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        firsts = [np.unique(own[broken], return_index=True)[1] for own in (self.group, self.areas)]
        spread = broken[:: len(broken) // _MOST_ADDED + 1]
        self.watched = np.unique(np.hstack([self.watched, broken[np.hstack(firsts)], spread]))
        return bool(len(broken))

    def _rows(self, places: np.ndarray) -> sparse.csr_array:
        cells = np.arange(len(places)), self.group[places].clip(0)
        shape = len(places), max(len(self.cost) - self.count, 1)
        relief = sparse.csr_array((-self.relief[places], cells), shape=shape)
        return sparse.hstack([self.by_place[places], relief], format="csr")[:, : len(self.cost)]
