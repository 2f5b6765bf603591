"""The entry points of the economic study."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.feeder import Feeder
from workbench.planning import (
    Layout,
    first_confirmed,
    listed_banks,
    logbooks,
    options_from,
    or_nothing,
    study,
)
from workbench.search import Progress
from workbench.studies._economics import thesis
from workbench.studies._economics.default import Annealing, effort
from workbench.studies._economics.options import AllocationOptions
from workbench.studies._economics.problem import USUAL_BANKS, Valued, Venture
from workbench.studies._economics.result import Allocation, allocation_of

_STANDING_BY = 30  # plans, in case OpenDSS refuses the best


@study(AllocationOptions)
def allocate_capacitors(feeder: Feeder, options: AllocationOptions) -> Allocation:
    """Places the banks whose saved losses over `years`, less their cost, are worth the most.

    Loading is not limited unless `max_loading_pct` or `ampacity_a` is given.
    """
    if options.banks is not None:
        given = listed_banks("banks", options.banks)
        venture = Venture(
            feeder, replace(options, buses=[bank[0] for bank in given] or options.buses)
        )
        result = allocation_of(venture, Layout.of(venture.sites.placed(given)))
        return replace(result, settings=replace(options, banks=given).settings())
    usual, capped = options.method == "default", (options.budget, options.max_banks) != (None, None)
    if not usual and (options.three_phase or options.switched or capped):
        raise InputError(
            "three_phase, switched, budget and max_banks need the default method. Leave method out."
        )
    if usual and options.kvar_range is not None:
        raise InputError(
            'kvar_range belongs to the thesis\'s search. Add method="genetic", or use budget.'
        )
    start = None if options.start is None else listed_banks("start", options.start)
    options, seed = replace(options, start=start).seeded()
    venture, runs = Venture(feeder, options), options.runs_or(1 if usual else thesis.RUNS)

    with Progress(
        options.progress, "Allocating", runs + (2 + runs) * (options.method == "thesis")
    ) as bar:
        stages = thesis.Stages(venture, seed, bar)
        try:
            found = stages.run(_annealing(venture) if usual else stages.last(), 3, runs)
        except thesis.StoppedEarly as stop:
            found = stop.found

    order = sorted(found, key=lambda run: (not run.run.feasible, -run.run.score))
    plans = [run.plans[0] for run in order] + order[0].plans[1:]
    plans += [venture.start] * (not usual and start is not None and options.kvar_range is None)
    if (
        stages.stopped and not usual
    ):  # an earlier stage may have met a better plan than this one has yet
        plans = _by_worth(venture, [run.records for run in stages.every_run])
    else:
        plans = _by_worth(venture, plans) if order[0].run.feasible else plans[:1]
    can_redo = usual and order[0].run.feasible and venture.workings.is_batch and not stages.stopped
    result = first_confirmed(partial(allocation_of, venture), plans, Layout.of([]), can_redo)
    must_buy = options.kvar_range and options.kvar_range[0] and not stages.stopped
    if (not result.feasible or result.net_value < 0) and not must_buy:
        nothing = allocation_of(venture, Layout.of([]))
        # A plan that loses money has to clear the limits, and to be the search's last word.
        anyway = result.net_value < 0 and (stages.stopped or not result.feasible)
        result = or_nothing(result, nothing, lambda one: -one.net_value, stages.stopped, anyway)
    if usual and options.max_banks is None and len(result.plan) == USUAL_BANKS:
        stages.notes.append(
            f"The plan reached the search's cap of {USUAL_BANKS} banks. Raise max_banks."
        )
    kept = stages.tables["screening"].kept if "screening" in stages.tables else []
    if not (result.feasible or stages.stopped) and 0 < sum(kept) < len(kept):
        stages.notes.append(
            f"Screening kept {sum(kept)} of {len(kept)} nodes, and no feasible plan was found on "
            "them. Lower screen_share, or use the default method."
        )
    counts = [run.counts for run in stages.every_run]
    return replace(
        result,
        settings=options.settings(),
        seed=seed,
        stopped=stages.stopped,
        runs=_runs(found),
        history=logbooks([run.run for run in found]),
        **stages.tables,
        **venture.workings.report(*stages.notes, *result.notes, counts=counts),
    )


def reactive_range(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 1 of the thesis alone: Qmin and Qmax.

    feeder: from `wb.load`. options: those of `allocate_capacitors`.
    """
    own, seed = options_from(AllocationOptions, options).seeded()
    with Progress(own.progress, "Reactive range", 2) as bar:
        return thesis.Stages(Venture(feeder, own), seed, bar).reactive_range()


def screen_nodes(feeder: Feeder, **options: Any) -> pd.DataFrame:
    """Stage 2 of the thesis alone: the share of runs at heavy load that give each node a bank.

    feeder: from `wb.load`.
    options: those of `allocate_capacitors`, whose `buses` can take the `node` of the rows `kept`.
    """
    own, seed = options_from(AllocationOptions, options).seeded()
    with Progress(own.progress, "Screening", own.runs_or(thesis.RUNS)) as bar:
        return thesis.Stages(Venture(feeder, own), seed, bar).screen()


def _annealing(venture: Venture) -> Annealing:
    options, sites = venture.options, venture.sites
    both = options.three_phase is None and len(sites) > sites.singles + 1
    most = venture.workings.affordable(effort(venture), options.max_candidates)
    if both:
        return Annealing(
            venture, most // (2 if options.max_candidates else 1), ("single", "either")
        )
    return Annealing(venture, most, (venture.capacitors.phases,))


def _by_worth(venture: Venture, layouts: list[Layout]) -> list[Layout]:
    """Their best feasible plans, the best first; or, if none is feasible, the nearest to it."""
    ranked = []
    with (clone := venture.fresh()).workings:
        for layout in layouts:
            savings, figures = clone.measure(layout)
            net_cost = clone.banks.each_cost(layout).sum(axis=1) - np.nan_to_num(savings)
            for row, rank in enumerate(zip(clone.past(figures), net_cost, strict=True)):
                ranked.append((rank, layout, row))
    ranked.sort(key=lambda entry: entry[0])
    feasible = [entry for entry in ranked if entry[0][0] == 0]
    return [layout.in_order(row) for _, layout, row in feasible[:_STANDING_BY] or ranked[:1]]


def _runs(found: list[Valued]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "run": number,
            "savings": run.savings,
            "cost": run.cost,
            "net_value": run.savings - run.cost,
        }
        | {
            "banks": run.plans[0].site.size,
            "feasible": run.run.feasible,
            "generations": len(run.run.history),
        }
        for number, run in enumerate(found, 1)
    )
