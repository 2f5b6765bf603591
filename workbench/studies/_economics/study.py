"""The entry points of the economic study."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest, one_of, whole, within
from workbench.feeder._feeder import Feeder
from workbench.feeder._limits.limits import Ampacity, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._levels import LoadLevel
from workbench.planning._result import first_confirmed, logbooks, or_nothing, settings_of
from workbench.planning._sites import BankCosts, Banks, Placed, listed_banks
from workbench.search._genetic import GeneticSettings, settings_or
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import chosen_seed, repeat
from workbench.studies._economics import thesis
from workbench.studies._economics.default import USUAL_BANKS, Search, effort
from workbench.studies._economics.problem import Found, Problem, Scheduled
from workbench.studies._economics.result import Allocation, checked

_THESIS_RUNS = 10


def allocate_capacitors(
    feeder: Feeder,
    *,
    levels: Sequence[LoadLevel] | None = None,
    price_per_kwh: float = 0.20,
    years: int = 20,
    method: str = "default",
    banks: Banks | None = None,
    start: Banks | None = None,
    buses: Sequence[str] | None = None,
    sizes_kvar: Sequence[float] = (50, 100, 150, 200, 250, 300, 350, 400, 500),
    costs: BankCosts | None = None,
    connection: str = "auto",
    bank_model: str = "impedance",
    budget: float | None = None,
    max_banks: int | None = None,
    discount_rate: float = 0.0,
    load_growth: float = 0.0,
    three_phase: bool = False,
    switched: bool = False,
    switch_cost: float = 0.0,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = None,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    tolerate_existing: bool = False,
    voltage_to: str = "auto",
    kvar_range: tuple[float, float] | None = None,
    screen_share: float = 0.3,
    genetic: GeneticSettings | None = None,
    toolbox: Any = None,
    max_candidates: int | None = None,
    seed: int | None = None,
    runs: int | None = None,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> Allocation:
    """Places the banks whose saved losses over `years`, less their cost, are worth the most.

    levels: the load levels of a day; by default the model's load all day.
    method: "default"; "thesis" for the three stages of the 2023 thesis, ten runs unless told; or
        "genetic" for its last stage alone, on `buses` and within `kvar_range`.
    banks: your own plan to value instead. start: a plan for the search to start from. Each is a
        result, its plan, or a list of (bus, phases, kvar a phase).
    buses: the candidates, as "675" or "675.A"; by default the medium-voltage ones.
    connection: "wye" to ground, "delta" between phases, or "auto" by each bus's grounding.
    discount_rate, load_growth: a year, as fractions.
    three_phase: also try three-phase banks. switched: a bank may be off at some levels.
    max_loading_pct: off unless it or `ampacity_a` is given.
    voltage_to: "ground" judges phase-to-ground voltages on an ungrounded feeder too.
    """
    settings = settings_of(locals())
    one_of("method", method, ("default", "thesis", "genetic"))
    if banks is not None:
        given = settings["banks"] = listed_banks("banks", banks)
        problem = _problem(
            feeder, settings | {"buses": [bank[0] for bank in given] or buses, "solver": "opendss"}
        )
        plan = [
            Scheduled(bank, (True,) * len(problem.levels)) for bank in problem.sites.placed(given)
        ]
        return replace(checked(problem, plan), settings=settings)
    if method != "default" and (
        three_phase or switched or budget is not None or max_banks is not None
    ):
        raise InputError(
            "three_phase, switched, budget and max_banks need the default method. Leave method out."
        )
    if method == "default" and kvar_range is not None:
        raise InputError(
            'kvar_range belongs to the thesis\'s search. Add method="genetic", or use budget.'
        )

    problem = _problem(feeder, settings | {"toolbox": toolbox})
    seed = settings["seed"] = chosen_seed(seed)
    runs = (1 if method == "default" else _THESIS_RUNS) if runs is None else whole("runs", runs)
    settings["start"] = None if start is None else listed_banks("start", start)
    warm = problem.sites.placed(settings["start"] or [])
    stages: dict[str, Any] = {}
    notes: tuple[str, ...] = ()
    with (
        problem.opened(),
        Progress(progress, "Allocating", runs + (2 + runs) * (method == "thesis")) as bar,
    ):
        try:
            task: Any = _stage(problem)
            if method == "default":
                probe = problem.sites.samples(problem.sizes[-1])
                most = problem.states[0].solve.affordable(
                    effort(problem), max_candidates, probe, len(problem.states)
                )
                task = Search(problem, most, warm, toolbox)
            else:
                if method == "thesis":
                    task, notes = _narrowed(task, stages, seed, runs, workers, bar)
                task = replace(task, start=_as_units(problem, warm))
            found, stopped = repeat(task, [seed, 3], runs, workers, bar)
            problem.states[0].solve.counts += sum(run.counts for run in found)
        except thesis.StoppedEarly as stop:
            found, stopped = stop.found, True
    order = sorted(found, key=lambda run: (not run.run.feasible, -run.run.score))
    plans = [run.plans[0] for run in order] + order[0].plans[1:]
    result = first_confirmed(
        lambda plan: checked(problem, plan),
        _by_worth(problem, plans) if order[0].run.feasible else plans[:1],
        [],
    )
    if (not result.feasible or result.net_value < 0) and not (kvar_range and kvar_range[0]):
        result = or_nothing(result, checked(problem, []), lambda one: -one.net_value)
    if method == "default" and max_banks is None and len(result.plan) == USUAL_BANKS:
        notes += (f"The plan reached the search's cap of {USUAL_BANKS} banks. Raise max_banks.",)
    problem.states[0].solve.counts = problem.counts
    return replace(
        result,
        settings=settings,
        seed=seed,
        stopped=stopped,
        runs=_runs(found),
        history=logbooks([run.run for run in found]),
        **stages,
        **problem.states[0].solve.report(*notes, *result.notes),
    )


def reactive_range(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 1 of the thesis alone: Qmin and Qmax. It takes the options of `allocate_capacitors`."""
    problem = _problem(feeder, _with_defaults(options))
    with Progress(options.get("progress"), "Reactive range", 2) as bar:
        return thesis.reactive_range(_stage(problem), chosen_seed(options.get("seed")), bar)


def screen_nodes(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 2 of the thesis alone: the share of runs at heavy load that give each node a bank.

    It takes the options of `allocate_capacitors`; pass that the `node` of the rows `kept`.
    """
    options = _with_defaults(options)
    problem, runs = _problem(feeder, options), whole("runs", options["runs"] or _THESIS_RUNS)
    share = within("screen_share", options["screen_share"], 0, 1)
    with Progress(options["progress"], "Screening", runs) as bar:
        return thesis.screen(
            _stage(problem), chosen_seed(options["seed"]), runs, share, options["workers"], bar
        )


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    defaults = {
        name: one.default
        for name, one in list(inspect.signature(allocate_capacitors).parameters.items())[1:]
    }
    for name in options.keys() - defaults.keys():
        raise InputError(f"There is no option {name!r}. {nearest(name, defaults)}")
    return defaults | options


def _problem(feeder: Feeder, options: dict[str, Any]) -> Problem:
    if options["ampacity_a"] is not None and options["max_loading_pct"] is None:
        options = options | {"max_loading_pct": 100.0}
    return Problem(feeder, options)


def _stage(problem: Problem) -> thesis.Stage:
    options, span = problem.options, thesis.ANY_KVAR
    if (given := options["kvar_range"]) is not None:
        if np.shape(given) != (2,):
            raise InputError(f"kvar_range={given!r} cannot be used. Give (Qmin, Qmax).")
        span = (within("Qmin", given[0], 0), within("Qmax", given[1], given[0]))
    genetic = options["genetic"] and settings_or(GeneticSettings(), options["genetic"])
    return thesis.Stage(problem, genetic, options.get("toolbox"), kvar_range=span)


def _narrowed(
    stage: thesis.Stage,
    tables: dict[str, Any],
    seed: int,
    runs: int,
    workers: int | None,
    bar: Progress,
) -> tuple[thesis.Stage, tuple[str, ...]]:
    """Stages 1 and 2, whose findings go in `tables`."""
    options, notes = stage.problem.options, tuple[str, ...]()
    share = within("screen_share", options["screen_share"], 0, 1)
    if options["kvar_range"] is None:
        tables["reactive_range"] = thesis.reactive_range(stage, seed, bar)
        span, notes = thesis.usable(tables["reactive_range"])
        stage = replace(stage, kvar_range=span)
    screening = tables["screening"] = thesis.screen(stage, seed, runs, share, workers, bar)
    if not screening.kept.any():
        notes += ("Screening kept no node, so all were searched.",)
    return replace(stage, nodes=tuple(1 + np.flatnonzero(screening.kept))), notes


def _as_units(problem: Problem, banks: list[Placed]) -> tuple[Placed, ...]:
    by_unit = problem.sites.kvar_by_unit(*problem.sites.arrays(banks)[:2])[0]
    return tuple(Placed(int(unit) + 1, float(by_unit[unit])) for unit in np.flatnonzero(by_unit))


def _by_worth(problem: Problem, plans: list[list[Scheduled]]) -> list[list[Scheduled]]:
    """Best first, so that the next best follows a plan that OpenDSS turns down."""

    def rank(plan: list[Scheduled]) -> tuple[bool, float]:
        arrays = twin.arrays(plan)
        savings, figures = twin.measure(*arrays)
        past = any(
            state.bounds.worst(own)[0] > 0 for state, own in zip(twin.states, figures, strict=True)
        )
        return past, float(twin.cost(*arrays).sum() - np.nan_to_num(savings[0]))

    twin = problem.fresh()
    with twin.opened():
        return sorted(plans, key=rank)


def _runs(found: list[Found]) -> pd.DataFrame:
    rows = [
        (
            number,
            run.savings,
            run.cost,
            run.savings - run.cost,
            len(run.plans[0]),
            run.run.feasible,
            len(run.run.history),
        )
        for number, run in enumerate(found, 1)
    ]
    return pd.DataFrame(
        rows, columns=["run", "savings", "cost", "net_value", "banks", "feasible", "generations"]
    )
