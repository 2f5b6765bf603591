"""A fixed plan under loads that are not known exactly."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench.decisions import Sizes
from workbench.feeder import Cause, Feeder, Limits, LoadSize, base_of, limits_among, some
from workbench.planning import (
    LIMITS,
    OwnRun,
    Problem,
    Result,
    after_script,
    explained,
    fields_of,
    level_feeders,
)
from workbench.search import Progress, Watcher, chosen_seed, repeat
from workbench.studies.hosting_by_hour import HostingOverTime
from workbench.studies.net_savings import Allocation

_ROOM = 1e-4  # on the scale of a limit's excess: the solvers' last digits
_A_TASK = 50  # samples


@saved_as("Uncertainty")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Uncertainty(Result):
    """The plan, `before` and `after` are those of the result that was tested."""

    breach_pct: float  # of the samples, in which a limit breaks that holds at the expected load
    samples: pd.DataFrame
    percentiles: pd.DataFrame


def load_uncertainty(
    feeder: Feeder,
    result: Result,
    *,
    common_pct: float = 5.0,
    each_pct: float = 15.0,
    samples: int = 500,
    seed: int | None = None,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> Uncertainty:
    """How often a result's plan breaks its limits, and what it saves, when loads are off forecast.

    Each load is multiplied by two normal factors. A plan for several load levels is tried at each.

    feeder: from `wb.load`. result: what a study or a problem returned for it.
    common_pct, each_pct: the standard deviations of the factor that is common to the feeder, and of
        each load's own. The defaults are our assumptions.
    samples: how many to draw. seed: decides them; by default one is drawn, and recorded.
    workers: processes, through joblib; -1 is every core. By default there is one.
    solver: "auto" is the batch solver wherever it applies; or insist on "batch" or "opendss".
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """
    base = base_of(feeder)
    count, seed = whole("samples", samples, 2), chosen_seed(seed)
    common = within("common_pct", common_pct, 0, 50) / 100
    each = within("each_pct", each_pct, 0, 100) / 100
    if not isinstance(result, Result):
        raise InputError(f"Cannot test {result!r}. Give what a study of this feeder returned.")
    base.check_plan(result.plan)

    loads, notes = base.network.loads.query("kw > 0"), []
    if loads.metered.any():
        names = some(loads.load[loads.metered])
        notes.append(f"Loads whose shapes are in kW were not varied: {names}.")
    varied = [
        LoadSize(f"load.{row.load}", row.kw, row.kvar) for row in loads[~loads.metered].itertuples()
    ]
    levels = _levels(feeder, result, Sizes(varied), solver)

    tasks = math.ceil(count / _A_TASK)
    with Progress(progress, "Uncertain loads", tasks) as bar:
        draw = _Samples(levels, common, each, min(count, _A_TASK))
        parts, stopped = repeat(draw, seed, tasks, workers, bar)
    table = pd.concat([part.table for part in parts], ignore_index=True).head(count)
    expected_kw = sum(level.hours / 24 * level.saved_kw for level in levels)
    if isinstance(result, Allocation) and expected_kw:
        table["net_value"] = result.savings * table.saved_kw / expected_kw - result.cost
    spread = table.drop(columns=["limit", "where"]).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    spread.index = pd.Index([5, 25, 50, 75, 95], name="percentile")

    broken = table.limit[table.limit != ""]
    breach_pct = 100 * len(broken) / len(table)
    answer = [f"The plan breaks a limit in {breach_pct:.1f} % of {len(table)} samples."]
    if len(broken):
        answer.append(f"Most often that is {broken.mode()[0]}.")
    low_kw, high_kw = spread.saved_kw[[5, 95]]
    answer.append(f"Nine times in ten it saves from {low_kw:.2f} to {high_kw:.2f} kW.")

    fields = fields_of(result)
    del fields["versions"]
    options = {"common_pct": common_pct, "each_pct": each_pct, "samples": samples, "seed": seed}
    fields |= {"settings": result.settings | options, "seed": seed, "stopped": stopped}
    for level in levels:  # any of which OpenDSS may have had to solve
        notes += OwnRun(level.after).report([])["notes"]
    fields |= OwnRun(levels[0].after).report([part.counts for part in parts], *notes)
    tested = Uncertainty(**fields, breach_pct=breach_pct, samples=table, percentiles=spread)
    return explained(tested, answer, worse="none")


class _Level(NamedTuple):
    """Without the plan and with it. A point of each problem is a factor on each load."""

    hours: float
    before: Problem
    after: Problem
    holds: np.ndarray  # [place of a limit]: it is met at the expected load
    saved_kw: float


def _levels(feeder: Feeder, result: Result, loads: Sizes, solver: str) -> list[_Level]:
    if result.settings.get("voltage_to") == "ground":
        feeder = Feeder(replace(base_of(feeder).model, judged_to_ground=True))
    if isinstance(result, HostingOverTime):  # at its critical hour
        added = f"PVSystem.{base_of(feeder).network.prefix}"
        script = result.to_dss().splitlines()
        bare = [command for command in script if added not in command]
        feeders = [(24.0, after_script(feeder, bare), after_script(feeder, script))]
    else:
        feeders = level_feeders(feeder, result)

    limits, levels = limits_among(result.settings), []
    no_limits = Limits(max_unbalance_pct=None, max_loading_pct=None)
    for hours, before, after in feeders:
        without = Problem(before, loads, limits=no_limits, solver=solver)
        planned = Problem(after, loads, limits=limits, must_clear=LIMITS, solver=solver)
        with OwnRun(planned) as run:
            (expected,) = run.states(np.ones((1, len(loads.equipment))))
        holds = expected.case.bounds.margins(expected.readings)[0] <= _ROOM
        saved_kw = before.solve().loss_kw - after.solve().loss_kw
        levels.append(_Level(hours, without, planned, holds, saved_kw))
    return levels


class _Part(NamedTuple):
    table: pd.DataFrame
    counts: np.ndarray
    stopped: bool = False


@dataclass(frozen=True)
class _Samples:
    levels: list[_Level]
    common: float
    each: float
    count: int

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> _Part:
        rng = np.random.default_rng(seed)
        shape = self.count, len(self.levels[0].after.low)
        common = np.maximum(rng.normal(1, self.common, (self.count, 1)), 0)
        factors = common * np.maximum(rng.normal(1, self.each, shape), 0)

        causes, counts = np.full(self.count, Cause()), np.zeros(3, dtype=int)
        saved_kw, lowest_pu = np.zeros(self.count), np.full(self.count, np.inf)
        with Progress(watcher, "", len(self.levels)) as bar:
            for level in self.levels:
                with OwnRun(level.before) as without, OwnRun(level.after) as planned:
                    (before,), (after,) = without.states(factors), planned.states(factors)
                bounds = after.case.bounds
                margins = (bounds.margins(after.readings) - _ROOM) * level.holds
                found = bounds.causes(after.readings, margins)
                causes = np.where(causes.astype(bool), causes, found)
                saved_kw += level.hours / 24 * (before.loss_kw - after.loss_kw)
                lowest_pu = np.minimum(lowest_pu, after.vmin_pu)
                counts += planned.counts
                bar.advance()
        table = pd.DataFrame(
            {
                "load_scale": common[:, 0],
                "saved_kw": saved_kw,
                "lowest_pu": lowest_pu,
                "limit": [cause.limit for cause in causes],
                "where": [cause.where for cause in causes],
            }
        )
        return _Part(table, counts)
