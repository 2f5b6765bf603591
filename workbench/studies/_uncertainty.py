"""A fixed plan under loads that are not known exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench.engine.batch import Evaluator, report
from workbench.feeder import Bounds, Cause, Feeder, LoadSize, base_of, limits_among, some, tolerated
from workbench.files import read_commands
from workbench.planning import Result, level_scripts
from workbench.search import Progress, Watcher, chosen_seed, repeat
from workbench.studies._economics.result import Allocation
from workbench.studies._hosting.over_time import HostingOverTime

_A_TASK = 50  # samples


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Uncertainty(Result):
    """The plan, `before` and `after` are those of the result that was tested."""

    breach_pct: float  # of the samples, in which a limit breaks that holds at the expected load
    samples: pd.DataFrame
    percentiles: pd.DataFrame


@dataclass(frozen=True)
class _State:
    """One load level, without the plan and with it."""

    hours: float
    before: Evaluator
    after: Evaluator
    bounds: Bounds
    holds: np.ndarray  # the limits that are met at the expected load
    saved_kw: float


@dataclass(frozen=True)
class _Part:
    table: pd.DataFrame
    counts: np.ndarray
    stopped: bool = False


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
    base, count, seed = base_of(feeder), whole("samples", samples, 2), chosen_seed(seed)
    if not isinstance(result, Result):
        raise InputError(f"Cannot test {result!r}. Give what a study of this feeder returned.")
    base_of(feeder).check_plan(result.plan)
    loads = base.network.loads.query("kw > 0")
    notes = []
    if loads.metered.any():
        names = some(loads.load[loads.metered])
        notes.append(f"Loads whose shapes are in kW were not varied: {names}.")
    loads = loads[~loads.metered]
    equipment = [LoadSize(f"load.{row.load}", row.kw, row.kvar) for row in loads.itertuples()]
    states = [
        _state(feeder, result, equipment, solver, *level) for level in _levels(feeder, result)
    ]
    spreads = (
        within("common_pct", common_pct, 0, 50) / 100,
        within("each_pct", each_pct, 0, 100) / 100,
    )
    tasks = -(-count // _A_TASK)
    with Progress(progress, "Uncertain loads", tasks) as bar:
        task = _Samples(states, *spreads, min(count, _A_TASK))
        parts, stopped = repeat(task, seed, tasks, workers, bar)
    table = pd.concat([part.table for part in parts], ignore_index=True).head(count)
    expected_kw = sum(state.hours / 24 * state.saved_kw for state in states)
    if isinstance(result, Allocation) and expected_kw:
        table["net_value"] = result.savings * table.saved_kw / expected_kw - result.cost
    shown = table.drop(columns=["limit", "where"]).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    shown = shown.set_axis(pd.Index([5, 25, 50, 75, 95], name="percentile"))
    broken = table.limit[table.limit != ""]
    summary = (
        f"The plan breaks a limit in {100 * len(broken) / len(table):.1f} % of {len(table)} samples"
        + (f", most often {broken.mode()[0]}" if len(broken) else "")
        + (
            f". Nine times in ten it saves from {shown.saved_kw[5]:.2f} "
            f"to {shown.saved_kw[95]:.2f} kW."
        )
    )
    options = {"common_pct": common_pct, "each_pct": each_pct, "samples": samples, "seed": seed}
    kept = {
        field.name: getattr(result, field.name)
        for field in fields(Result)
        if field.name != "versions"
    }
    kept |= {
        "summary": summary + tolerated(result.violations),
        "settings": result.settings | options,
        "seed": seed,
        "stopped": stopped,
    }
    counts = np.sum([part.counts for part in parts], axis=0)
    return Uncertainty(
        **kept | report([state.after for state in states], counts, *notes),
        breach_pct=100 * len(broken) / len(table),
        samples=table,
        percentiles=shown,
    )


def _levels(feeder: Feeder, result: Result) -> list[tuple[float, Sequence[str], Sequence[str]]]:
    """Hours a day, and the commands without the plan and with it."""
    if isinstance(result, HostingOverTime):  # at its critical hour
        added = f"PVSystem.{base_of(feeder).network.prefix}"
        script = result.to_dss().splitlines()
        return [(24, [command for command in script if added not in command], script)]
    return level_scripts(result, base_of(feeder).network.prefix)


def _state(
    feeder: Feeder,
    result: Result,
    equipment: list[LoadSize],
    solver: str,
    hours: float,
    *scripts: Sequence[str],
) -> _State:
    model = replace(
        base_of(feeder).model, judged_to_ground=result.settings.get("voltage_to") == "ground"
    )
    before, after = (Feeder(read_commands(model, "\n".join(script))) for script in scripts)
    options = result.settings
    if options.get("ampacity_a") is not None and options["max_loading_pct"] is None:
        options["max_loading_pct"] = 100.0 if isinstance(result, Allocation) else None
    bounds = Bounds(limits_among(options), base_of(after).network, after.solve()).strict()
    with Evaluator(after, equipment, {*bounds.want, "loss_kva"}, bounds.watched, solver) as solve:
        holds = bounds.margins(solve(np.ones(len(equipment))))[0] <= 1e-4
    bare, saved_kw = (
        Evaluator(before, equipment, ["loss_kva"], (), solver),
        before.solve().loss_kw - after.solve().loss_kw,
    )
    return _State(hours, bare, solve, bounds, holds, saved_kw)


@dataclass(frozen=True)
class _Samples:
    states: list[_State]
    common: float
    each: float
    count: int

    def __call__(self, seed: np.random.SeedSequence, watcher: Watcher) -> _Part:
        rng, shape = np.random.default_rng(seed), (self.count, self.states[0].after.width)
        common = np.maximum(rng.normal(1, self.common, (self.count, 1)), 0)
        scales = common * np.maximum(rng.normal(1, self.each, shape), 0)
        causes, counts = np.full(self.count, Cause()), np.zeros(3, dtype=int)
        saved_kw, lowest_pu = np.zeros(self.count), np.full(self.count, np.inf)
        with Progress(watcher, "", len(self.states)) as bar:
            for state in self.states:
                with state.before.fresh() as bare, state.after.fresh() as solve:
                    before, after = bare(scales), solve(scales)
                found = state.bounds.causes(
                    after, (state.bounds.margins(after) - 1e-4) * state.holds
                )
                causes, counts = np.where(causes.astype(bool), causes, found), counts + solve.counts
                saved_kw += state.hours / 24 * (before.loss_kva - after.loss_kva).real
                lowest_pu = np.minimum(lowest_pu, after.voltage_pu.min(axis=1))
                bar.advance()
        limit, where = [cause.limit for cause in causes], [cause.where for cause in causes]
        columns = {"load_scale": common[:, 0], "saved_kw": saved_kw, "lowest_pu": lowest_pu}
        return _Part(pd.DataFrame(columns).assign(limit=limit, where=where), counts)
