"""The three stages of the 2023 thesis (section 3.4): a size gene for every candidate node."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.planning import Layout
from workbench.search import (
    GeneticSettings,
    Progress,
    Random,
    Scored,
    Watcher,
    evolve,
    redraw,
    repeat,
    toolbox_of,
    tournament,
    uniform_crossover,
)
from workbench.studies._economics.problem import Valued, Venture

_PENALTY = 1e9  # for each pu, percent or kvar past a limit
_DIVERGED = 1e3  # as if this far past
_QMIN_SIZES, _QMAX_SIZES, _SCREEN_SIZES = (0, 50), (0, 50, 100), (0, 50, 100, 150, 200)
_ANY_KVAR = (0.0, np.inf)
RUNS = 10


@dataclass(frozen=True)
class _Stage:
    """One genetic run. `goal` is "net" for net savings, or the "most" or "least" kvar."""

    venture: Venture
    kvar_range: tuple[float, float]
    goal: str = "net"
    sizes: tuple[float, ...] = ()
    level: int | None = None
    nodes: tuple[int, ...] = ()  # the sites that have a gene; all if none

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> Valued:
        venture, sites = self.venture.fresh(self.level), self.venture.sites
        sizes = np.array(self.sizes or venture.sizes, dtype=float)
        start_kvar = sites.kvar_by_unit(*venture.start[:2])[0] * (self.level is None)
        nodes = np.union1d(
            self.nodes or range(1, sites.singles + 1), 1 + np.flatnonzero(start_kvar)
        )
        ignored = {"most": "undervoltage", "least": "overvoltage"}.get(self.goal)

        def layout(genes: np.ndarray) -> Layout:
            return Layout(nodes * (sizes[genes] > 0), sizes[genes])

        def evaluate(genes: np.ndarray) -> Scored:
            banks, (least, most) = layout(genes), self.kvar_range
            (savings, figures), total = venture.measure(banks), banks.kvar.sum(axis=1)
            past = np.maximum(least - total, 0) + np.maximum(total - most, 0)
            for state, own in zip(venture.workings.states, figures, strict=True):
                for name in (name for name in state.bounds.names if name != ignored):
                    excess = np.maximum(state.bounds.excess(own, name), 0).sum(axis=1)
                    past += np.where(own.intact, excess, _DIVERGED + total)
            net = np.nan_to_num(savings) - venture.banks.each_cost(banks).sum(axis=1)
            value = {"net": net, "most": total, "least": -total}[self.goal]
            return Scored(value - _PENALTY * past, past == 0, value)

        def populate(count: int, rng: Random) -> np.ndarray:
            genes = rng.integers(len(sizes), size=(count, len(nodes)), dtype=np.int16)
            if start_kvar.any():
                genes[0] = np.abs(sizes - start_kvar[nodes - 1, None]).argmin(axis=1)
            return genes

        # The thesis names its operators but gives no rates: these are usual ones.
        rate, options = min(1 / len(nodes), 0.2), venture.options
        usual = GeneticSettings(100, 3000, 1, 0.05, (0.8, 0.8), (rate, rate), None, stop_after=50)
        operators = {
            "select": tournament,
            "mate": uniform_crossover,
            "mutate": partial(redraw, choices=len(sizes)),
        }
        with venture.workings:
            toolbox = toolbox_of(options.toolbox, populate=populate, evaluate=evaluate, **operators)
            run = evolve(toolbox, options.genetic or usual, seed, watcher)
            return venture.valued(layout, run)


class StoppedEarly(KeyboardInterrupt):
    """The user stopped a stage; it carries that stage's runs."""

    def __init__(self, found: list[Valued]) -> None:
        super().__init__()
        self.found = found


class Stages:
    """Runs the stages, and keeps what a result says of them."""

    def __init__(self, venture: Venture, seed: int, bar: Progress) -> None:
        self.venture, self.options, self.seed, self.bar = venture, venture.options, seed, bar
        self.tables, self.notes = dict[str, Any](), list[str]()
        self.every_run = list[Valued]()
        self.stopped, span = False, _ANY_KVAR
        if (given := self.options.kvar_range) is not None:
            if np.shape(given) != (2,):
                raise InputError(f"kvar_range={given!r} cannot be used. Give (Qmin, Qmax).")
            span = (within("Qmin", given[0], 0), within("Qmax", given[1], given[0]))
        self.stage = _Stage(venture, span)

    def run(self, task: Any, number: int, runs: int) -> list[Valued]:
        try:
            found, self.stopped = repeat(
                task, [self.seed, number], runs, self.options.workers, self.bar
            )
        except KeyboardInterrupt:  # before this stage's first generation
            self.stopped = True
            if not self.every_run:
                raise
            raise StoppedEarly(self.every_run[-1:]) from None
        self.every_run += found
        if self.stopped:
            raise StoppedEarly(found)
        return found

    def reactive_range(self) -> pd.DataFrame:
        """Stage 1: the least kvar that mends the heaviest level; the most the lightest bears."""
        rows, ends = [], (("least", _QMIN_SIZES, max), ("most", _QMAX_SIZES, min))
        for number, (goal, sizes, extreme) in enumerate(ends):
            level = self.venture.level_of(extreme)
            (one,) = self.run(replace(self.stage, goal=goal, sizes=sizes, level=level), number, 1)
            kvar, scale = one.plans[0].kvar, self.venture.levels[level].scale
            total = kvar.sum() if one.run.feasible else np.nan
            rows.append((total, one.run.feasible, scale, kvar.size, len(one.run.history), total))
        columns = ["kvar", "feasible", "load_scale", "banks", "generations", "total_kvar"]
        return pd.DataFrame(rows, ["Qmin", "Qmax"], columns)

    def screen(self) -> pd.DataFrame:
        """Stage 2: how often each node is given a bank at the heaviest level."""
        heavy = replace(self.stage, sizes=_SCREEN_SIZES, level=self.venture.level_of(max))
        found, units = self.run(heavy, 2, self.options.runs_or(RUNS)), self.venture.sites.units
        used = np.hstack([run.plans[0].site[0] - 1 for run in found])
        share = np.bincount(used, minlength=len(units)) / len(found)
        table = pd.DataFrame([(unit.bus, unit.phases) for unit in units], columns=["bus", "phases"])
        kept = share >= self.options.screen_share - 1e-9
        return table.assign(node=table.bus + "." + table.phases, share=share, kept=kept)

    def last(self) -> _Stage:
        """Stage 3, ready to run. For the whole method, the first two narrow it."""
        if self.options.method != "thesis":
            return self.stage
        if self.options.kvar_range is None:
            found = self.tables["reactive_range"] = self.reactive_range()
            (low, high), unsettled = found.kvar, found.index[~found.feasible]
            self.notes += [
                f"Stage 1 found no feasible {end}, so that end is left open." for end in unsettled
            ]
            if low > high:
                self.notes.append("Stage 1 found Qmin above Qmax, so the range is left open.")
            else:
                self.stage = replace(
                    self.stage, kvar_range=(np.fmax(low, 0), np.fmin(high, np.inf))
                )
        screening = self.tables["screening"] = self.screen()
        self.notes += ["Screening kept no node, so all were searched."] * (not screening.kept.any())
        return replace(self.stage, nodes=tuple(1 + np.flatnonzero(screening.kept)))
