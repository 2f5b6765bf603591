"""Measure every change to a plan, let a programme choose among them, and have OpenDSS judge."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.engine.plans import Steps
from workbench.engine.works._conditions import Runs, Verdict
from workbench.engine.works._effects import Effects, Works, Year
from workbench.engine.works._places import TRUNK
from workbench.engine.works._programme import FEW_CHANGES, Failure, Goal, Programme

_ROUNDS, _HOPEFUL_ROUNDS, _ROUNDS_IF_LARGE = 16, 24, 6
_ROUNDS_OF_A_REQUEST = 2
_WORTH_A_ROUND = 0.001  # of the price, on a large feeder
_HOPE = 0.08  # of each effect: so that a plan which the sums just miss is tried too
_NODE_STEPS = 30_000  # up to so many, changes are measured at every step
_NEAR, _VOTES = -6, 3  # a limit that comes so near gets its worst step measured too
_MILDER = 1e-3  # of the cheapest work: among equal prices, the option that is listed first wins
_DOUBT, _DOUBT_WITH_CONTROLS = 0.1, 1.5  # of a margin that a change is measured to leave

Allowed = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of some changes' choices and options


class Judged(NamedTuple):
    margins: np.ndarray  # [place], in its worst year
    failures: int
    price: float
    cost: float  # with that of its loss


class WorksSearch:
    """It remembers every plan that OpenDSS has run."""

    def __init__(
        self, works: Works, steps: Steps, loss_prices: dict[int, float], tell: Callable[[], None]
    ) -> None:
        """loss_prices: by year, what a kWh that is lost in `steps` costs."""
        self.works, self.steps, self.loss_prices, self.tell = works, steps, loss_prices, tell
        self.runs = Runs(works.conditions, works.span.baseline.timeline, works.bounds)
        size = len(works.case.network.nodes) * len(steps) * len(works.conditions.ends)
        self.is_small = size <= _NODE_STEPS
        self.is_request = bool(works.conditions.request)
        self.nothing = np.zeros(len(works.choices), dtype=int)
        self.verdicts: dict[tuple[bytes, int], Verdict] = {}
        changes = [(at, n) for at, one in enumerate(works.choices) for n in range(len(one.options))]
        self.choice, self.option = np.array(changes, dtype=int).reshape(-1, 2).T
        self.is_simple = self.is_small and len(changes) <= FEW_CHANGES  # so it can be thorough
        self.price_alone = works.prices(works.changed(self.nothing, self.choice, self.option))
        self._measured: tuple[object, Effects] | None = None

    def verdict(self, plan: np.ndarray, year: int) -> Verdict:
        if (key := (plan.tobytes(), year)) not in self.verdicts:
            equipment = [*self.works.equipment(plan), *self.works.conditions.added()]
            self.verdicts[key] = self.runs(equipment, self.steps, year)
        return self.verdicts[key]

    def judged(self, plan: np.ndarray, years: Sequence[int]) -> Judged:
        each = {year: self.verdict(plan, year) for year in years}
        price = float(self.works.prices(plan[None])[0])
        loss = sum(self.loss_prices.get(year, 0) * one.loss_kwh for year, one in each.items())
        margins = np.max([one.margins for one in each.values()], axis=0)
        return Judged(margins, sum(one.failures for one in each.values()), price, price + loss)

    def rank(self, plan: np.ndarray, goal: Goal) -> tuple[float, ...]:
        """The least is the best."""
        judged = self.judged(plan, goal.years)
        is_dear = judged.price > goal.budget + 1e-6
        shortfall = goal.shortfall(judged.margins)
        return is_dear, judged.failures, *shortfall, round(judged.cost, 4), plan.sum()

    def tried(self, years: Sequence[int]) -> list[np.ndarray]:
        keys = dict.fromkeys(key for key, _ in self.verdicts)
        whole = (key for key in keys if all((key, year) in self.verdicts for year in years))
        return [np.frombuffer(key, dtype=int).copy() for key in whole]

    def best(self, goal: Goal) -> np.ndarray:
        return min(self.tried(goal.years), key=lambda plan: self.rank(plan, goal))

    def cheapest(self, goal: Goal, is_thorough: bool = True) -> np.ndarray:
        """Areas go first, since their works are cheap to try, and cap what the trunk may cost."""
        self.judged(self.nothing, goal.years)
        in_area = self.works.areas != TRUNK
        # Of a request, a part is of no use.
        is_hopeless = self.is_request and (self.works.place_areas[goal.wanted] == TRUNK).any()
        if is_thorough and in_area.any() and not (in_area.all() or is_hopeless):
            self._improve(goal, lambda choice, _: in_area[choice])
        self._improve(goal, lambda choice, _: choice >= 0)
        if self.is_simple and is_thorough:
            self._improve(goal, lambda choice, _: choice >= 0, _HOPE)
        best = self.best(goal)
        return best if self._is_in_a_hurry(goal) else self.without_spare(best, goal)

    def _improve(self, goal: Goal, allowed: Allowed, hope: float = 0.0) -> None:
        centre, centres = self.best(goal), set[bytes]()
        rounds = _ROUNDS_IF_LARGE if not self.is_simple else _HOPEFUL_ROUNDS if hope else _ROUNDS
        for done in range(rounds):
            if done >= _ROUNDS_OF_A_REQUEST and self._is_in_a_hurry(goal):
                return
            centres.add(centre.tobytes())
            self.tell()
            is_tried = allowed(self.choice, self.option) & (
                self.price_alone <= self._most_price(goal)
            )
            proposal = self._proposal(
                goal, centre, self.effects(centre, goal.years, is_tried), hope
            )
            if proposal is not None and self._is_worth_a_run(proposal, goal, centres):
                failures = self.judged(proposal, goal.years).failures
                if failures <= self.judged(centre, goal.years).failures:
                    centre = proposal
            elif (centre := self.best(goal)).tobytes() in centres:
                return

    def _is_in_a_hurry(self, goal: Goal) -> bool:
        """Somebody waits for the answer to a request, so on a large feeder any cure will do."""
        is_cured = not any(self.rank(self.best(goal), goal)[:5])
        return self.is_request and is_cured and not self.is_small

    def _most_price(self, goal: Goal) -> float:
        """Once all is cured, a plan that costs more is of no use."""
        best = self.judged(self.best(goal), goal.years)
        is_done = not (best.failures or any(goal.shortfall(best.margins)) or self.loss_prices)
        return min(goal.budget, best.price if is_done else math.inf)

    def _is_worth_a_run(self, plan: np.ndarray, goal: Goal, centres: set[bytes]) -> bool:
        price = self.works.prices(plan[None])[0]
        most = self._most_price(goal)
        least_gain = -1e-6 if self.is_simple or most == goal.budget else _WORTH_A_ROUND * most
        return plan.tobytes() not in centres and price + least_gain <= most

    def effects(self, plan: np.ndarray, years: Sequence[int], is_tried: np.ndarray) -> Effects:
        is_tried = is_tried & (plan[self.choice] != self.option)
        key = plan.tobytes(), tuple(years), is_tried.tobytes()
        if not self._measured or self._measured[0] != key:
            own = [self._year(plan, number) for number in years]
            changes = self.choice[is_tried], self.option[is_tried]
            self._measured = key, self.works.effects(plan, *changes, own)
        return self._measured[1]

    def _year(self, plan: np.ndarray, number: int) -> Year:
        """On a large feeder: the steps at which most is broken, with the plan and with none."""
        steps, verdict = self.steps, self.verdict(plan, number)
        if not self.is_small or verdict.failures:
            bare, rows = self.verdicts.get((self.nothing.tobytes(), number), verdict), []
            for limit in self.works.bounds.names:
                is_own = (self.works.places.limit == limit).to_numpy()
                for one in (verdict, bare):
                    worst_rows, margins = one.worst_rows[is_own], one.margins[is_own]
                    rows += worst_rows[margins > 0].tolist()
                    rows += (
                        [int(worst_rows[margins.argmax()])] * _VOTES * bool(margins.max() > _NEAR)
                    )
            least = 2 if self.is_request else 4
            most = int(np.clip(2 * _NODE_STEPS / len(self.works.case.network.nodes), least, 12))
            chosen = [row for row, _ in Counter(rows).most_common(most)] or verdict.worst_rows[:1]
            steps = self.works.conditions.whole.taken(np.sort(chosen))
        return Year(number, steps, verdict.loss_kwh, self.loss_prices.get(number, 0))

    def _proposal(
        self, goal: Goal, centre: np.ndarray, effects: Effects, hope: float
    ) -> np.ndarray | None:
        judged = self.judged(centre, goal.years)
        least_price = min(self.price_alone[self.price_alone > 0], default=1)
        effects = effects._replace(
            margins=effects.margins - hope * abs(effects.margins),
            cost=effects.cost
            + _MILDER
            * least_price
            * (effects.option - centre[effects.choice])
            / self.option.max(initial=1),
        )
        programme = Programme(goal, centre, judged.margins, judged.price, effects)
        plans = self.tried(goal.years)
        failures = [one for plan in plans for one in self._failures(plan, goal)]
        return programme.best(failures, self.works.areas == TRUNK)

    def _failures(self, plan: np.ndarray, goal: Goal) -> list[Failure]:
        """In each area, its worst. That depends on the area's own works and the trunk's."""
        judged, areas = self.judged(plan, goal.years), self.works.areas
        if judged.failures > self.judged(self.best(goal), goal.years).failures:
            return [Failure(np.arange(len(plan)), plan, None)]
        found: dict[int, int | None] = {}
        left = goal.wanted[judged.margins[goal.wanted] > 0]
        for place in left[np.argsort(judged.margins[left])].tolist():
            found[self.works.place_areas[place]] = place
        found |= dict.fromkeys(self.works.place_areas[judged.margins > goal.ceiling].tolist())
        failures = []
        for area, own in found.items():
            choices = np.flatnonzero((areas == area) | (areas == TRUNK) | (area == TRUNK))
            failures.append(Failure(choices, plan[choices], own))
        return failures

    def drops(self, plan: np.ndarray, years: Sequence[int]) -> Effects:
        return self.effects(plan, years, self.option == 0)

    def without_spare(self, plan: np.ndarray, goal: Goal) -> np.ndarray:
        """OpenDSS runs the plan without each work that is not plainly needed, the dearest first."""
        has_controls = self.works.span.readings
        while True:
            drops, margins = self.drops(plan, goal.years), self.judged(plan, goal.years).margins
            for at in np.argsort(drops.price, kind="stable").tolist():
                is_noisy = has_controls and self.works.areas[drops.choice[at]] == TRUNK
                doubt = _DOUBT_WITH_CONTROLS if is_noisy else _DOUBT
                added = drops.margins[[at]].toarray()[0]
                hoped = np.minimum(margins + added - doubt, np.where(added, np.inf, margins))
                if goal.shortfall(np.maximum(hoped, margins)) > goal.shortfall(margins):
                    continue
                (fewer,) = self.works.changed(plan, drops.choice[[at]], drops.option[[at]])
                if self.rank(fewer, goal) < self.rank(plan, goal):
                    plan = fewer
                    break
            else:
                return plan

    def years_needed(self, plan: np.ndarray, goal: Goal) -> np.ndarray:
        """[choice]. In each year, the works that are needed by then cure all that the plan does."""
        last = max(goal.years)
        needed = np.full(len(plan), last)
        is_left = self.judged(plan, goal.years).margins > 0
        savers = self.nothing  # which are there for the losses alone, and so are built at once
        if self.loss_prices:
            savers = plan - self._least_of(plan, self.nothing, last, goal, is_left)
        today = self._least_of(plan, savers, 0, goal, is_left) if last else plan
        for year in range(last - 1, 0, -1):
            if (plan == today).all():
                break
            plan = self._least_of(plan, today, year, goal, is_left)
            needed[plan > 0] = year
        return np.where(today > 0, 0, needed)

    def _least_of(
        self, plan: np.ndarray, kept: np.ndarray, year: int, goal: Goal, is_left: np.ndarray
    ) -> np.ndarray:
        """The cheapest part of a plan that serves for a year, with all that is `kept`."""
        self.tell()
        margins = self.judged(plan, [year]).margins
        ceiling = np.where(is_left, np.inf, margins.clip(0))
        goal = replace(goal.only(np.empty(0, int)), years=[year], ceiling=ceiling)
        may_go = (self.option == 0) & (kept[self.choice] == 0)
        drops = self.effects(plan, [year], may_go)
        drops = drops._replace(cost=drops.price)
        for _ in range(_ROUNDS if self.is_simple else 3):
            fewer = self._proposal(goal, plan, drops, _HOPE * self.is_simple / 4)
            if fewer is None:
                break
            if self.rank(fewer, goal)[:3] <= self.rank(plan, goal)[:3]:
                return fewer
        return plan
