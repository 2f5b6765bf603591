"""The entry point of the unbalance study."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder import Feeder
from workbench.planning import (
    Layout,
    confirmed_front,
    first_confirmed,
    listed_banks,
    logbooks,
    money,
    or_nothing,
    study,
    with_front,
)
from workbench.search import Progress, repeat, undominated
from workbench.studies._unbalance import thesis
from workbench.studies._unbalance.methods import Search, best_so_far, cheapest
from workbench.studies._unbalance.options import BalanceOptions
from workbench.studies._unbalance.problem import MOST_BANKS, USUAL_BANKS, Design, Found, Posed
from workbench.studies._unbalance.result import Balance, balance_of, in_words


@study(BalanceOptions)
def balance_voltages(feeder: Feeder, options: BalanceOptions) -> Balance:
    """Places single- and three-phase banks, and sets the sources, to lower the summed unbalance.

    With a `budget` it finds the least unbalance within it; with `target_pct`, the cheapest plan
    that reaches it; with neither, the best balance of the two by `weights`.
    """
    if options.banks is not None:
        return _given(feeder, replace(options, banks=listed_banks("banks", options.banks)))
    (options, seed), method = options.seeded(), options.method
    posed = Posed(feeder, options)
    most = posed.workings.affordable(199_000, options.max_candidates)
    if method == "thesis":
        found, order, stopped = thesis.search(posed, seed)
    else:
        aimed = method == "default" and options.target_pct is not None and options.stock is None
        task: Any = partial(cheapest, posed, most) if aimed else Search(posed, method, most)
        with Progress(options.progress, "Balancing", runs := options.runs_or(1)) as bar:
            found, stopped = repeat(task, seed, runs, options.workers, bar)
        order = sorted(
            found, key=lambda r: (not r.feasible, r.cost * aimed * r.feasible, -r.run.score)
        )

    if method == "front" and order[0].feasible:
        result = _front(posed, found)
    elif method == "thesis" and stopped:
        result = _confirmed(posed, best_so_far(posed, found) or order[0].plans[:1])
    elif method == "thesis" and order[0].feasible and not order[0].adequate:
        result = balance_of(posed, order[0].plans[0])  # his rules accept precarious voltages
    else:
        plans = [run.plans[0] for run in order] + order[0].plans[1:]
        can_redo = method == "default" and posed.workings.is_batch and not stopped
        result = (
            _confirmed(posed, plans, can_redo)
            if order[0].feasible
            else _confirmed(posed, plans[:1])
        )
    if not result.feasible or result.unbalance_pct > result.base_unbalance_pct:
        result = or_nothing(result, _confirmed(posed, []), lambda one: one.unbalance_pct, stopped)
    counts = [run.counts for run in found]
    if options.stock is not None and not result.feasible and not stopped:
        try:
            result = _with_purchase(posed, result, most, seed, counts)
        except KeyboardInterrupt:
            stopped = True

    count = len(result.plan)
    capped = method != "thesis" and options.stock is None and count != options.max_banks
    capped = capped and count == posed.most_bought in (USUAL_BANKS, MOST_BANKS)
    note = f"The plan reached the search's cap of {count} banks. Raise max_banks for more."
    return replace(
        result,
        settings=options.settings(),
        seed=seed,
        stopped=stopped,
        runs=_runs(posed, found, order[0]),
        history=logbooks([run.run for run in found]),
        **posed.workings.report(*result.notes, *[note] * capped, counts=counts),
    )


def _unchosen_pu(posed: Posed) -> np.ndarray:
    """Each source as the model has it, unless the user fixed it."""
    if isinstance(posed.options.setpoints_pu, Mapping):
        return posed.sources.values(posed.sources.start()[None], 0)
    return np.array([[source.base_value for source in posed.sources.sources]])


def _confirmed(posed: Posed, plans: list[Design], can_redo: bool = False) -> Balance:
    return first_confirmed(
        partial(balance_of, posed), plans, Design(Layout.of([]), _unchosen_pu(posed)), can_redo
    )


def _given(feeder: Feeder, options: BalanceOptions) -> Balance:
    """Each bank comes from stock if one of its size is left there."""
    given = listed_banks("banks", options.banks)
    buses = [bank[0] for bank in given] or options.buses
    posed = Posed(feeder, replace(options, buses=buses))
    left, placed = list(posed.banks.stock), []
    for bank in posed.sites.placed(given):
        kind = (bank.kvar, bank.site > posed.sites.singles)
        placed.append(bank._replace(bought=kind not in left))
        if kind in left:
            left.remove(kind)
    result = balance_of(posed, Design(Layout.of(placed), _unchosen_pu(posed)))
    return replace(result, settings=options.settings())


def _with_purchase(
    posed: Posed, result: Balance, most: int, seed: int, counts: list[np.ndarray]
) -> Balance:
    richer = Posed(posed.feeder, replace(posed.options, budget=None, toolbox=None), top_up=True)
    run = Search(richer, "default", most)(np.random.SeedSequence([seed, 3]), posed.options.progress)
    counts.append(run.counts)
    if run.stopped:
        raise KeyboardInterrupt
    if not (run.feasible and (topped := _confirmed(richer, run.plans)).feasible):
        return replace(
            result, summary=f"{result.summary} No purchase that was tried meets the limits either."
        )
    wanted = ", ".join(
        f"{row.kvar:g} kvar a phase ({row.phases})" for row in topped.to_buy.itertuples()
    )
    remedy = f"buying {wanted}" if wanted else "using the stock otherwise"
    summary = (
        f"{result.summary} The limits can be met by {remedy}, "
        f"for {money(posed.costs, topped.cost)} in all: see with_purchase."
    )
    topped = replace(topped, settings=posed.options.settings(), seed=seed)
    return replace(result, summary=summary, with_purchase=topped)


def _front(posed: Posed, found: list[Found]) -> Balance:
    """The plans that OpenDSS confirms, and among them the one that the weights favour."""
    plans = [plan for run in found if run.feasible for plan in run.plans]
    plans.sort(key=lambda plan: float(posed.banks.of_layout("cost", plan.banks)[0]))
    if not (
        choices := confirmed_front(
            partial(balance_of, posed), plans, len(posed.sites.network.nodes)
        )
    ):
        return _confirmed(posed, plans[:1])
    choices = [
        choices[row] for row in undominated(np.array([(r.cost, r.unbalance_pct) for r in choices]))
    ]
    rows = [
        (
            r.cost,
            r.unbalance_pct,
            len(r.plan),
            in_words((row, row.kvar) for row in r.plan.itertuples()),
        )
        for r in choices
    ]
    table, weights = (
        pd.DataFrame(rows, columns=["cost", "unbalance_pct", "banks", "plan"]),
        posed.options.weights,
    )
    value = weights[0] * table.unbalance_pct / posed.base_pct
    value += weights[1] * table.cost / max(table.cost.max(), 1)
    return with_front(choices[int(value.argmin())], choices, table)


def _runs(posed: Posed, found: list[Found], chosen: Found) -> pd.DataFrame:
    return pd.DataFrame(
        {"run": number, "stage": run.stage, "unbalance_pct": run.unbalance_pct, "cost": run.cost}
        | {"fitness": run.run.score, "feasible": run.feasible, "adequate": run.adequate}
        | {"chosen": run is chosen, "plan": in_words(posed.sites.plan(run.plans[0].banks))}
        for number, run in enumerate(found, 1)
    )
