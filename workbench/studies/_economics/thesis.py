"""The three stages of the 2023 thesis (section 3.4): a size gene for every candidate node."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench.planning._sites import Placed
from workbench.search._genetic import GeneticSettings, evolve
from workbench.search._history import Scored, toolbox_of
from workbench.search._operators import Random, redraw, tournament, uniform_crossover
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import repeat
from workbench.studies._economics.problem import Found, Problem, Scheduled

_PENALTY = 1e9  # for each pu, percent or kvar past a limit
_DIVERGED = 1e3  # as if this far past
_QMIN_SIZES, _QMAX_SIZES, _SCREEN_SIZES = (0, 50), (0, 50, 100), (0, 50, 100, 150, 200)
ANY_KVAR = (0.0, np.inf)


@dataclass(frozen=True)
class Stage:
    """One genetic run. `goal` is "net" for net savings, or the "most" or "least" kvar."""

    problem: Problem
    settings: GeneticSettings | None
    toolbox: Any = None
    goal: str = "net"
    sizes: tuple[float, ...] = ()
    levels: list[int] | None = None
    nodes: tuple[int, ...] = ()  # the sites that have a gene; all if none
    kvar_range: tuple[float, float] = ANY_KVAR
    start: tuple[Placed, ...] = ()

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Found:
        problem = self.problem.fresh(self.levels)
        sizes = np.array(self.sizes or problem.sizes, dtype=float)
        nodes = np.array(
            sorted(
                {
                    *(self.nodes or range(1, problem.sites.singles + 1)),
                    *(b.site for b in self.start),
                }
            )
        )
        ignored = {"most": "undervoltage", "least": "overvoltage"}.get(self.goal)
        always = (True,) * len(problem.levels)

        def evaluate(genes: np.ndarray) -> Scored:
            kvar, on = sizes[genes], np.ones((1, 1, len(always)), dtype=bool)
            site, total = np.broadcast_to(nodes, kvar.shape), kvar.sum(axis=1)
            savings, figures = problem.measure(site, kvar, on)
            past = np.maximum(self.kvar_range[0] - total, 0) + np.maximum(
                total - self.kvar_range[1], 0
            )
            for state, own in zip(problem.states, figures, strict=True):
                for name in (name for name in state.bounds.names if name != ignored):
                    excess = np.maximum(state.bounds.excess(own, name), 0).sum(axis=1)
                    past += np.where(own.converged, excess, _DIVERGED + total)
            net = np.nan_to_num(savings) - problem.cost(site, kvar, on).sum(axis=1)
            value = {"net": net, "most": total, "least": -total}[self.goal]
            return Scored(value - _PENALTY * past, past == 0, value)

        def populate(count: int, rng: Random) -> np.ndarray:
            genes = rng.integers(len(sizes), size=(count, len(nodes)), dtype=np.int16)
            if self.start:
                genes[0] = 0
                for bank in self.start:
                    genes[0, np.searchsorted(nodes, bank.site)] = np.abs(sizes - bank.kvar).argmin()
            return genes

        # The thesis names its operators but gives no rates: these are usual ones.
        rate = min(1 / len(nodes), 0.2)
        usual = GeneticSettings(
            100, 3000, 1, 0.05, (0.8, 0.8), (rate, rate), kick_after=None, stop_after=50
        )
        operators = {
            "select": tournament,
            "mate": uniform_crossover,
            "mutate": partial(redraw, choices=len(sizes)),
        }
        with problem.opened():
            toolbox = toolbox_of(self.toolbox, populate=populate, evaluate=evaluate, **operators)
            run = evolve(toolbox, self.settings or usual, seed, watcher)
            plans = [
                [
                    Scheduled(Placed(int(site), float(kvar)), always)
                    for site, kvar in zip(nodes, sizes[genes], strict=True)
                    if kvar
                ]
                for genes in run.hall
            ]
            return problem.found(plans, run)


def _all_of(
    stage: Stage, seed: list[int], runs: int, workers: int | None, progress: Progress
) -> list[Found]:
    found, stopped = repeat(stage, seed, runs, workers, progress)
    stage.problem.states[0].solve.counts += sum(run.counts for run in found)
    if stopped:
        raise StoppedEarly(found)
    return found


class StoppedEarly(KeyboardInterrupt):
    """The user stopped a stage before the last; it carries that stage's runs."""

    def __init__(self, found: list[Found]) -> None:
        super().__init__()
        self.found = found


def reactive_range(stage: Stage, seed: int, progress: Progress) -> pd.DataFrame:
    """Stage 1: the least kvar that mends the heaviest level, and the most the lightest bears."""
    rows = {}
    for number, (name, goal, sizes, extreme) in enumerate(
        (("Qmin", "least", _QMIN_SIZES, max), ("Qmax", "most", _QMAX_SIZES, min))
    ):
        level = stage.problem.level_of(extreme)
        (run,) = _all_of(
            replace(stage, goal=goal, sizes=sizes, levels=[level]),
            [seed, number],
            1,
            None,
            progress,
        )
        kvar = sum(one.bank.kvar for one in run.plans[0]) if run.run.feasible else np.nan
        rows[name] = (
            kvar,
            run.run.feasible,
            stage.problem.levels[level].scale,
            len(run.plans[0]),
            len(run.run.history),
        )
    return pd.DataFrame(
        list(rows.values()), list(rows), ["kvar", "feasible", "load_scale", "banks", "generations"]
    ).assign(total_kvar=lambda table: table.kvar)


def usable(found: pd.DataFrame) -> tuple[tuple[float, float], tuple[str, ...]]:
    """The range to impose, and a note for each end that stage 1 did not settle."""
    low, high = found.kvar
    notes = [
        f"Stage 1 found no feasible {name}, so that end is left open."
        for name in found.index[~found.feasible]
    ]
    if low > high:
        return ANY_KVAR, ("Stage 1 found Qmin above Qmax, so the range is left open.",)
    return (float(np.nan_to_num(low)), float(np.nan_to_num(high, nan=np.inf))), tuple(notes)


def screen(
    stage: Stage, seed: int, runs: int, share: float, workers: int | None, progress: Progress
) -> pd.DataFrame:
    """Stage 2: how often each node is given a bank at the heaviest level."""
    heavy = replace(stage, sizes=_SCREEN_SIZES, levels=[stage.problem.level_of(max)])
    used = [
        one.bank.site - 1
        for run in _all_of(heavy, [seed, 2], runs, workers, progress)
        for one in run.plans[0]
    ]
    units = stage.problem.sites.units
    shares = np.bincount(np.array(used, dtype=int), minlength=len(units)) / runs
    table = pd.DataFrame(
        {"bus": [unit.bus for unit in units], "phases": [unit.phases for unit in units]}
    )
    return table.assign(
        node=table.bus + "." + table.phases, share=shares, kept=shares >= share - 1e-9
    )
