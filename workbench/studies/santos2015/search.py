"""Santos's two stages, and his final choice among the runs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import within
from workbench.planning import OwnRun
from workbench.search import (
    GeneticRun,
    GeneticSettings,
    Progress,
    Watcher,
    evolve_together,
    flip_bits,
    logbooks,
    repeat_together,
    roulette_tournament,
    toolbox_of,
    uniform_crossover,
)
from workbench.studies.santos2015.coding import Banks, Coding, Design, Rules
from workbench.studies.santos2015.fitness import Fitness


@dataclass(frozen=True)
class Found:
    """One run's best plans, the best first, and that one's figures."""

    plans: list[Design]
    unbalance_pct: float
    cost: float
    feasible: bool
    adequate: bool  # no voltage is precarious
    run: GeneticRun
    counts: np.ndarray
    stage: int = 1
    fallback: tuple[float, Design] | None = None  # its best plan within every limit

    @property
    def stopped(self) -> bool:
        return self.run.stopped


@dataclass(frozen=True)
class Stage:
    """Runs of the genetic algorithm, on the given banks or (with None) on every site."""

    rules: Rules
    banks: Banks | None
    number: int

    def __call__(self, seeds: list[np.random.SeedSequence], watcher: Watcher) -> list[Found]:
        options, coding = self.rules.options, Coding(self.rules, self.banks)
        with OwnRun(self.rules.problem) as own:
            fitness = Fitness(coding, own)
            toolbox = toolbox_of(
                options.toolbox,
                populate=coding.populate,
                measure=fitness.measure,
                score=fitness.score,
                select=roulette_tournament,
                mate=uniform_crossover,
                mutate=flip_bits,
            )
            runs = evolve_together(toolbox, options.genetic or GeneticSettings(), seeds, watcher)
            counts = own.shared_out(fitness.judged, fitness.diverged, len(runs))
            return [self._found(fitness, *pair) for pair in zip(runs, counts, strict=True)]

    def _found(self, fitness: Fitness, run: GeneticRun, counts: np.ndarray) -> Found:
        coding, hall = fitness.coding, run.hall.astype(np.uint8)
        _, banks, state = fitness.solved(np.stack([hall[0], 0 * hall[0]]))
        fallback = fitness.best_within_limits(run.records.astype(np.uint8))
        return Found(
            plans=[coding.design(bits) for bits in hall],
            unbalance_pct=float(state.unbalance_pct[0]),
            cost=float(self.rules.sites.figure("cost", banks)[0]),
            feasible=run.feasible,
            adequate=bool(state.excess("undervoltage")[0].max() <= 0),
            run=run,
            counts=counts,
            stage=self.number,
            fallback=fallback,
        )


def by_margins(
    runs: Sequence[Found], from_stock: bool, margin_pct: float, margin_cost: float
) -> list[Found]:
    """Section 2.3.2.4: the runs in order of choice."""
    left, order = list(runs), list[Found]()
    while pool := [run for run in left if run.feasible]:
        pool = [run for run in pool if run.adequate] or pool
        if from_stock:
            most_pct = min(run.unbalance_pct for run in pool) + margin_pct
            near = [run for run in pool if run.unbalance_pct <= most_pct]
            chosen = min(near, key=lambda run: (run.cost, run.unbalance_pct))
        else:
            most = min(run.cost for run in pool) * (1 + margin_cost)
            near = [run for run in pool if run.cost <= most]
            chosen = min(near, key=lambda run: (run.unbalance_pct, run.cost))
        order.append(chosen)
        left = [run for run in left if run is not chosen]
    return order + sorted(left, key=lambda run: -run.run.score)


class Searched(NamedTuple):
    plans: list[Design]  # for OpenDSS to try, in order
    nothing: Design
    runs: pd.DataFrame
    history: pd.DataFrame
    counts: list[Any]
    stopped: bool


def santos_search(rules: Rules, seed: int) -> Searched:
    options, from_stock = rules.options, bool(rules.stock)
    runs, stages = options.runs_or(10), 1 if from_stock else options.stages
    margin_pct = within("margin_pct", options.margin_pct, 0)
    margin_cost = within("margin_cost", options.margin_cost, 0)

    with Progress(options.progress, "Genetic search", runs * stages) as bar:
        first = Stage(rules, rules.stock or None, number=1)
        found, stopped = repeat_together(first, [seed, 1], runs, options.workers, bar)
        order = by_margins(found, from_stock, margin_pct, margin_cost)
        banks = [(kvar, len(phases) == 3) for _, phases, kvar in order[0].plans[0].banks]
        if stages == 2 and banks and not stopped:
            more, stopped = list[Found](), True
            with suppress(KeyboardInterrupt):
                second = Stage(rules, banks, number=2)
                more, stopped = repeat_together(second, [seed, 2], runs, options.workers, bar)
            found += more
            order = by_margins([order[0], *more], False, margin_pct, margin_cost)

    chosen = order[0]
    plans = chosen.plans[:1]  # his rules accept precarious voltages
    if stopped:
        fallbacks = sorted((run.fallback for run in found if run.fallback), key=lambda one: one[0])
        plans = [design for _, design in fallbacks] or plans
    elif chosen.feasible and chosen.adequate:
        plans = [run.plans[0] for run in order] + chosen.plans[1:]
    rows = [
        {
            "run": number,
            "stage": run.stage,
            "unbalance_pct": run.unbalance_pct,
            "cost": run.cost,
            "fitness": run.run.score,
            "feasible": run.feasible,
            "adequate": run.adequate,
            "chosen": run is chosen,
            "plan": run.plans[0].banks,
        }
        for number, run in enumerate(found, 1)
    ]
    history, counts = logbooks([run.run for run in found]), [run.counts for run in found]
    return Searched(plans, Design([], None), pd.DataFrame(rows), history, counts, stopped)
