"""The entry point of the unbalance study."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, one_of, whole
from workbench.feeder._feeder import Feeder
from workbench.feeder._limits.limits import Ampacity, PerLevel
from workbench.feeder._limits.standards import CRITICAL_PU, MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._result import first_confirmed, logbooks, or_nothing, settings_of
from workbench.planning._sites import SIZES_KVAR, BankCosts, Banks, listed_banks, money
from workbench.search._front import undominated
from workbench.search._genetic import GeneticSettings, settings_or
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import chosen_seed, repeat
from workbench.studies._unbalance import thesis
from workbench.studies._unbalance.methods import MOST_BANKS, USUAL_BANKS, Search, most_bought
from workbench.studies._unbalance.problem import Found, Plan, Problem
from workbench.studies._unbalance.result import Balance, checked, described

SETPOINTS_PU = tuple(percent / 100 for percent in range(93, 106))


def balance_voltages(
    feeder: Feeder,
    *,
    budget: float | None = None,
    stock: Mapping[str, Mapping[float, int]] | None = None,
    target_pct: float | None = None,
    method: str = "default",
    banks: Banks | None = None,
    buses: Sequence[str] | None = None,
    sizes_kvar: Sequence[float] = SIZES_KVAR,
    setpoints_pu: Sequence[float] | Mapping[str, float] | None = SETPOINTS_PU,
    bank_model: str = "impedance",
    costs: BankCosts | None = None,
    max_kvar: float | None = None,
    max_banks: int | None = None,
    max_single_banks: int | None = None,
    max_three_phase_banks: int | None = None,
    max_buses: int | None = None,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    tolerate_existing: bool = False,
    weights: Sequence[float] = (1500, 1000, 1500, 1000),
    critical_pu: float = CRITICAL_PU,
    margin_pct: float = 0.5,
    margin_cost: float = 0.10,
    stages: int = 2,
    genetic: GeneticSettings | None = None,
    toolbox: Any = None,
    max_candidates: int | None = None,
    seed: int | None = None,
    runs: int | None = None,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> Balance:
    """Places single- and three-phase banks, and sets the sources, to lower the summed unbalance.

    With a `budget` it finds the least unbalance within it; with `target_pct`, the cheapest plan
    that reaches it; with neither, the best balance of the two by `weights`.

    stock: banks already owned, as {"single": {kvar: count}, "three": {kvar: count}}.
    method: "default"; "thesis" (Santos, 2015; ten runs unless told); "front" for the whole
        trade-off between cost and unbalance; "exhaustive" for small cases.
    banks: your own plan to check instead, as (bus, phases, kvar a phase).
    setpoints_pu: the values that sources may take, a dict that fixes them, or None to leave them.
    tolerate_existing: undervoltage and unbalance that were there need only get no worse.
    weights: of unbalance, of cost, and of voltage when all are adequate and when some are not.
    critical_pu, margin_pct, margin_cost, stages, genetic: of the thesis's method alone.
    toolbox: a DEAP toolbox whose "select", "mate" or "mutate" replaces the method's own.
    """
    settings = settings_of(locals())
    one_of("method", method, ("default", "thesis", "front", "exhaustive"))
    one_of("stages", stages, (1, 2))
    options = dict(settings)
    if banks is not None:
        given = settings["banks"] = listed_banks("banks", banks)
        options["buses"] = [bank[0] for bank in given] or buses
        options["setpoints_pu"] = setpoints_pu if isinstance(setpoints_pu, Mapping) else None
        problem = Problem(feeder, options | {"solver": "opendss"})
        return replace(checked(problem, _given(problem, given)), settings=settings)

    problem = Problem(feeder, options)
    seed = settings["seed"] = chosen_seed(seed)
    runs = (10 if method == "thesis" else 1) if runs is None else whole("runs", runs)
    with problem.solve:
        probe = problem.sites.samples(problem.sizes[-1])
        most = problem.solve.affordable(
            199_000, max_candidates, np.hstack([probe, np.tile(problem.setpoints[:, 0], (8, 1))])
        )
    if method == "thesis":
        chosen = settings_or(GeneticSettings(), genetic)
        found, order, stopped = thesis.search(
            problem, chosen, toolbox, seed, runs, workers, progress
        )
    else:
        with Progress(progress, "Balancing", runs) as bar:
            found, stopped = repeat(
                Search(problem, method, most, toolbox), seed, runs, workers, bar
            )
        order = sorted(found, key=lambda run: (not run.feasible, -run.run.score))

    if method == "front" and order[0].feasible:
        result = _front(problem, found)
    elif method == "thesis" and order[0].feasible and not order[0].adequate:
        result = checked(problem, order[0].plans[0])  # his rules accept precarious voltages
    else:
        plans = [run.plans[0] for run in order] + order[0].plans[1:]
        result = _confirmed(problem, plans if order[0].feasible else plans[:1])
    if not result.feasible or result.unbalance_pct > result.base_unbalance_pct:
        result = or_nothing(result, _confirmed(problem, []), lambda one: one.unbalance_pct)
    if stock is not None and not result.feasible and not stopped:
        result = _with_purchase(problem, result, most, seed, progress)
    problem.solve.counts += sum(run.counts for run in found)
    return replace(
        result,
        settings=settings,
        seed=seed,
        stopped=stopped,
        runs=_runs(problem, found, order[0]),
        history=logbooks([run.run for run in found]),
        **problem.solve.report(*result.notes, *_capped(problem, result, method)),
    )


def _capped(problem: Problem, result: Balance, method: str) -> list[str]:
    note = (
        f"The plan reached the search's cap of {len(result.plan)} banks. Raise max_banks for more."
    )
    own = (
        method != "thesis"
        and problem.stock is None
        and problem.caps["max_banks"] > len(result.plan)
    )
    return [note] * (own and len(result.plan) == most_bought(problem) in (USUAL_BANKS, MOST_BANKS))


def _confirmed(problem: Problem, plans: list[Plan]) -> Balance:
    fixed = isinstance(problem.options["setpoints_pu"], Mapping)
    own_pu = np.array([source.rest for source in problem.sources])
    nothing = Plan([], problem.setpoints[:, 0] if fixed else own_pu)
    return first_confirmed(lambda plan: checked(problem, plan), plans, nothing)


def _given(problem: Problem, banks: list[tuple[str, str, float]]) -> Plan:
    """Each bank comes from stock if one of its size is left there."""
    left, placed = list(problem.stock or []), []
    for bank in problem.sites.placed(banks):
        kind = (bank.kvar, bank.site > problem.sites.singles)
        placed.append(bank._replace(bought=kind not in left))
        if kind in left:
            left.remove(kind)
    return Plan(placed, problem.setpoints[:, 0])


def _with_purchase(
    problem: Problem, result: Balance, most: int, seed: int, progress: Watcher
) -> Balance:
    richer = problem.fresh()
    richer.caps = problem.caps | {"budget": np.inf}
    with suppress(KeyboardInterrupt):
        run = Search(richer, "default", most, top_up=True)(
            np.random.SeedSequence([seed, 3]), progress
        )
        problem.solve.counts += run.counts
        if run.feasible and (topped := _confirmed(richer, run.plans)).feasible:
            wanted = ", ".join(
                f"{row.kvar:g} kvar a phase ({row.phases})" for row in topped.to_buy.itertuples()
            )
            advice = f"buying {wanted}" if wanted else "using the stock otherwise"
            summary = (
                f"{result.summary} The limits can be met by {advice}, "
                f"for {money(problem.costs, topped.cost)} in all: see with_purchase."
            )
            return replace(
                result,
                summary=summary,
                with_purchase=replace(topped, settings=dict(problem.options), seed=seed),
            )
        return replace(
            result, summary=f"{result.summary} No purchase that was tried meets the limits either."
        )
    return result


def _front(problem: Problem, found: list[Found]) -> Balance:
    """The plans that OpenDSS confirms, and among them the one that the weights favour."""
    plans = [plan for run in found if run.feasible for plan in run.plans]
    most = int(
        np.clip(20_000 / len(problem.sites.network.nodes), 6, 40)
    )  # each is a compile in OpenDSS
    plans.sort(key=lambda plan: float(problem.cost(*problem.sites.arrays(plan.banks))[0]))
    pairs = []
    for index in np.unique(np.linspace(0, len(plans) - 1, most, dtype=int)):
        with suppress(ConvergenceError):
            if (result := checked(problem, plans[index])).feasible:
                pairs.append((result, described(problem, plans[index])))
    if not pairs:
        return _confirmed(problem, plans[:1])
    pairs = [
        pairs[row] for row in undominated(np.array([(r.cost, r.unbalance_pct) for r, _ in pairs]))
    ]
    rows = [(r.cost, r.unbalance_pct, len(r.plan), text) for r, text in pairs]
    table = pd.DataFrame(rows, columns=["cost", "unbalance_pct", "banks", "plan"])
    value = problem.weights[0] * table.unbalance_pct / problem.base_pct + problem.weights[
        1
    ] * table.cost / max(table.cost.max(), 1)
    return replace(pairs[int(value.argmin())][0], front=table, _choices=tuple(r for r, _ in pairs))


def _runs(problem: Problem, found: list[Found], chosen: Found) -> pd.DataFrame:
    rows = [
        (
            number,
            run.stage,
            run.unbalance_pct,
            run.cost,
            run.run.score,
            run.feasible,
            run.adequate,
            run is chosen,
            described(problem, run.plans[0]),
        )
        for number, run in enumerate(found, 1)
    ]
    columns = [
        "run",
        "stage",
        "unbalance_pct",
        "cost",
        "fitness",
        "feasible",
        "adequate",
        "chosen",
        "plan",
    ]
    return pd.DataFrame(rows, columns=columns)
