"""From a feeder's violations and the works on offer, to a plan and what each of its works does."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.batch import report
from workbench.engine.plans import (
    ALL_DAY,
    Context,
    Decision,
    Formulation,
    Row,
    Steps,
    searched_steps,
)
from workbench.engine.works._conditions import Conditions
from workbench.engine.works._effects import Works
from workbench.engine.works._places import (
    buses_at,
    customers_at,
    helpful_runs,
    is_unbelievable,
)
from workbench.engine.works._programme import Goal, grouped
from workbench.engine.works._search import WorksSearch
from workbench.feeder import Plan, base_of, changes_in
from workbench.search import Progress

_NODE_RUNS = 250_000  # the nodes, times the runs of spans that the trunk is offered
_ALL_BRANCHES = 300  # up to so many, works that only save losses are looked for everywhere
_WORSE = 0.1  # of a margin: a violation that is left may grow by 0.001 pu, or 1 % of loading
_TAP_STEP = 0.7  # likewise
_BUDGETS, _BUDGETS_IF_LARGE = 12, 4  # that are tried for the curve


class FoundWorks(NamedTuple):
    rows: list[Row]  # each with its `year`, and the loads that it `cures`
    equipment: Plan  # for the user's own feeder
    holds: bool  # through the steps that were searched, it keeps every limit
    holds_through: Callable[[Steps], bool]  # the same of other steps, today
    left: set[tuple[str, str]]  # the limits and places that it does not cure
    beyond_budget: set[tuple[str, str]]  # those of them that more money would cure
    held_high: set[tuple[str, str]]  # those of them that a regulator's setting causes
    curve: pd.DataFrame
    stopped: bool
    report: dict[str, Any]  # a result's fields on how the candidates were solved


def find_works(
    conditions: Conditions,
    decisions: Sequence[Decision],
    violations: pd.DataFrame,
    bar: Progress,
    *,
    budget: float = math.inf,
    loss_prices: dict[int, float] | None = None,
    days: Collection[int] = (),
    solver: str = "auto",
) -> FoundWorks:
    """violations: with no works. days: that have to be searched, if the profile is long."""
    base, loss_prices = base_of(conditions.feeder), loss_prices or {}
    set_aside = violations[is_unbelievable(base.network, violations) & (not conditions.request)]
    everywhere = bool(loss_prices) and len(base.network.branches) <= _ALL_BRANCHES
    most = int(np.clip(_NODE_RUNS / len(base.network.nodes), 16, 80))
    runs, is_narrowed = helpful_runs(
        base.network, base.flow, violations.drop(set_aside.index), most, everywhere
    )
    worst = violations.sort_values("excess").drop_duplicates("limit", keep="last")
    days = {*days, *conditions.today.timeline.day[worst.step.to_numpy(int)].tolist()}
    steps = searched_steps(conditions.whole, conditions.today, days)

    context = Context(
        conditions.feeder, conditions.limits, (), ALL_DAY.levels, {}, False, steps, runs
    )
    formulation = Formulation(context, decisions, None, {}, solver, conditions.today)
    _check(decisions, formulation)
    works = Works(conditions, formulation, bool(loss_prices))
    with works.solver:
        search = WorksSearch(
            works, steps, loss_prices, lambda: bar.advance((bar.total - bar.done) / 8)
        )
        found = _searched(search, _goal(search, set_aside), budget)

    notes = [note for encoding in formulation.encodings for note in encoding.notes]
    if is_narrowed:
        notes.append(
            "For this feeder's size, like spans were offered together, and only those with the "
            "greatest drops. Name lines in wb.Conductors or wb.Regulators to try others."
        )
    if conditions.request and not search.is_small:
        notes.append("These works are among the first that were found. Cheaper ones may exist.")
    if loss_prices and not everywhere:
        notes.append("Works that save losses were looked for only on the way to a violation.")
    if not steps.is_whole:
        notes.append(
            f"Plans were ranked on {len(steps.day_starts)} representative days of the "
            f"{len(conditions.whole.day_starts)}. The figures and the limits here are of them all."
        )
    fields = report([works.solver], works.solver.counts, *notes)
    return found._replace(report=fields)


def _check(decisions: Sequence[Decision], formulation: Formulation) -> None:
    start = formulation.candidates(formulation.box.start()[None])
    for decision, (encoding, decoded) in zip(decisions, start.parts, strict=True):
        name = f"wb.{type(decision).__name__}"
        if "cost" not in encoding.figures:
            raise InputError(f"{name} has no price here. Give it one with cost=, or leave it out.")
        if encoding.edits or encoding.values_over_time(decoded).shape[1] > 1:
            raise InputError(
                f"{name} edits the model or follows a schedule, so it is no work. Pose it in a "
                "wb.Problem with a profile."
            )
        if encoding.rows(decoded, 0):
            raise InputError(
                f"{name} has to build something, and a work has to be optional. Give it keep=True, "
                "or a list of sizes."
            )


def _goal(search: WorksSearch, set_aside: pd.DataFrame) -> Goal:
    works, years = search.works, search.works.conditions.ends
    margins = search.judged(search.nothing, years).margins
    is_aside = pd.MultiIndex.from_frame(works.places).isin(list(_pairs(set_aside)))
    ceiling = np.select([is_aside, margins > 0], [np.inf, margins + _WORSE], 0)
    is_wanted = (margins > 0) & ~is_aside

    # Where a regulator is set too high, any work moves its tap, and the overvoltage with it.
    network, held = works.case.network, _held_margins(search)
    is_held = margins <= held
    ceiling[is_held] = held[is_held]
    near = np.flatnonzero(is_held & (margins > -2 * _TAP_STEP))
    is_wanted[near] = customers_at(network, works.places.iloc[near]).sum(axis=1) > 0

    wanted = np.flatnonzero(is_wanted)
    places = works.places.assign(area=works.place_areas, margin=margins).iloc[wanted]
    return Goal(
        years, ceiling, works.place_areas, wanted, grouped(places), customers_at(network, places)
    )


def _held_margins(search: WorksSearch) -> np.ndarray:
    """[place]: the overvoltage that a regulator holds with no works, and one step more."""
    works = search.works
    margins = search.judged(search.nothing, works.conditions.ends).margins
    is_high = (works.places.limit == "overvoltage").to_numpy()
    at_regulator = buses_at(works.case.network, works.places).isin(works.regulated_buses())
    held = margins[is_high & at_regulator.to_numpy()].max(initial=0)
    is_too_high = held > 0 and not works.conditions.request
    return np.where(is_high & is_too_high, held + _TAP_STEP, -np.inf)


def _pairs(places: pd.DataFrame) -> set[tuple[str, str]]:
    return set(zip(places.limit, places["where"], strict=True))


def _searched(search: WorksSearch, whole: Goal, budget: float) -> FoundWorks:
    works, goal, stopped = search.works, whole, True
    years = np.zeros(len(works.choices), dtype=int)
    plan = full = None
    with suppress(KeyboardInterrupt):
        plan = full = search.cheapest(whole)
        goal = whole = _without_lasting_overloads(search, whole, full)
        if budget < math.inf or (search.is_simple and not search.is_request):
            _trace_curve(search, whole, full)
        if budget < search.judged(full, whole.years).price:
            plan, goal = None, replace(whole, budget=budget)
            plan = search.cheapest(goal)
        years, stopped = search.years_needed(plan, goal), False
    plan = search.best(replace(whole, budget=budget)) if plan is None else plan

    judged = search.judged(plan, goal.years)
    is_left = judged.margins > 0
    is_curable = is_left & (search.judged(plan if full is None else full, goal.years).margins <= 0)
    rows, equipment = _rows(search, plan, goal, years)
    left, beyond = _pairs(works.places[is_left]), _pairs(works.places[is_curable])
    held_high = _pairs(works.places[is_left & (judged.margins <= _held_margins(search))])
    holds = not (judged.failures or left)

    def holds_through(steps: Steps) -> bool:
        return search.runs([*works.equipment(plan), *works.conditions.added()], steps).holds

    return FoundWorks(
        rows,
        equipment,
        holds,
        holds_through,
        left,
        beyond,
        held_high,
        _curve(search, whole),
        stopped,
        {},
    )


def _without_lasting_overloads(search: WorksSearch, goal: Goal, full: np.ndarray) -> Goal:
    """One that nothing cures would hide every cure among the customers behind it."""
    is_left = search.judged(full, goal.years).margins > 0
    is_lasting = is_left & (search.works.places.limit == "overload").to_numpy()
    return goal.only(np.flatnonzero(~is_lasting[goal.wanted]))


def _trace_curve(search: WorksSearch, goal: Goal, full: np.ndarray) -> None:
    """Each budget is a little less than the plan before it costs."""
    price = most = search.judged(full, goal.years).price
    count = _BUDGETS if search.is_simple else _BUDGETS_IF_LARGE
    for step in range(count):
        if not price:
            break
        budget = min(price * (1 - 1e-5), most * (1 - step / count) ** 2)
        plan = search.cheapest(replace(goal, budget=budget), is_thorough=False)
        price = search.judged(plan, goal.years).price


def _curve(search: WorksSearch, goal: Goal) -> pd.DataFrame:
    """Of the plans that OpenDSS has run, those that no cheaper one matches."""
    start, rows = search.judged(search.nothing, goal.years), []
    for plan in search.tried(goal.years):
        judged = search.judged(plan, goal.years)
        if judged.failures <= start.failures and not goal.shortfall(judged.margins)[0]:
            cured = goal.left(start.margins) & ~goal.left(judged.margins)
            rows.append((judged.price, int(cured.sum())))
    table = pd.DataFrame(rows, columns=["cost", "customers_cured"])
    table = table.sort_values(["cost", "customers_cured"], ascending=[True, False])
    is_better = table.customers_cured > table.customers_cured.cummax().shift(fill_value=-1)
    return table[is_better].reset_index(drop=True)


def _rows(
    search: WorksSearch, plan: np.ndarray, goal: Goal, years: np.ndarray
) -> tuple[list[Row], Plan]:
    works, network = search.works, search.works.case.network
    amperes = np.max([search.verdict(plan, year).current_a for year in goal.years], axis=0)
    current_a = pd.Series(amperes, network.branches.branch)

    def built(options: np.ndarray) -> tuple[list[Row], Plan]:
        parts = works.formulation.candidates(works.genes(options[None])).in_building_order()
        parts = [(one, one.rated(decoded, current_a)) for one, decoded in parts]
        rows = [row for one, decoded in parts for row in one.priced_rows(decoded, 0)]
        return rows, changes_in([pair for one, own in parts for pair in one.plan(own, 0)])

    (rows, equipment), drops = built(plan), search.drops(plan, goal.years)
    margins = search.judged(plan, goal.years).margins[goal.wanted]
    added = drops.margins[:, goal.wanted].toarray()  # [work, place]
    # A work cures what would be broken without it, and what it does more for than any other.
    does_most = (added == added.max(axis=0, initial=0)) & (added > 0)
    cures = ((margins + added > 0) | does_most) & (margins <= 0)
    effects = [{"year": 0, "cures": ()} for _ in rows]
    for at, choice in enumerate(drops.choice.tolist()):
        others = built(works.changed(plan, drops.choice[[at]], drops.option[[at]])[0])[0]
        loads = tuple(network.loads.load[cures[at] @ goal.customers > 0])
        for row, effect in zip(rows, effects, strict=True):
            if row not in others:
                effect |= {"year": int(years[choice]), "cures": loads}
    return [row | effect for row, effect in zip(rows, effects, strict=True)], equipment
