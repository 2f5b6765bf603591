"""The steps on which plans are ranked: all of a short profile, or some days of a long one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, ward

from workbench._errors import InputError, within
from workbench.feeder import Baseline, Timeline

_MOST_DAYS = 7  # that are searched whole
_TYPICAL_DAYS = 6


@dataclass(frozen=True, eq=False)
class Steps:
    """Some rows of a timeline. `columns` are what a user's function sees of them."""

    timeline: Timeline
    rows: np.ndarray
    weight_h: np.ndarray  # the hours that each stands for
    columns: Mapping[str, np.ndarray]
    peaks: Mapping[str, float]  # of each column's size, over the whole timeline

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_whole(self) -> bool:
        return len(self) == len(self.timeline)

    @cached_property
    def step_h(self) -> np.ndarray:
        return self.timeline.step_h[self.rows]

    @cached_property
    def hour_of_day(self) -> np.ndarray:
        return self.timeline.hour_of_day[self.rows]

    @cached_property
    def day_starts(self) -> np.ndarray:
        """The places, among these steps, at which each day begins."""
        return np.flatnonzero(np.diff(self.timeline.day[self.rows], prepend=-1))

    @cached_property
    def day(self) -> np.ndarray:
        """Of each step, counted among these days."""
        return np.searchsorted(self.day_starts, np.arange(len(self)), side="right") - 1

    @cached_property
    def is_after_gap(self) -> np.ndarray:
        """[step]: it is the first, or the one before it in the timeline is left out."""
        return np.diff(self.rows, prepend=-2) > 1

    def by_day(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        """[..., step] to [..., day]."""
        return function.reduceat(values, self.day_starts, axis=-1)

    def taken(self, rows: np.ndarray, weight_h: np.ndarray | None = None) -> "Steps":
        """Of a whole timeline."""
        weight_h = self.weight_h[rows] if weight_h is None else weight_h
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Steps(self.timeline, rows, weight_h, columns | {"hours": weight_h}, self.peaks)


def whole_steps(baseline: Baseline, price_per_kwh: Any) -> Steps:
    timeline = baseline.timeline
    table, loads = timeline.steps, timeline.base.network.loads
    if "load" in table:
        scale = table.load
    else:
        scale = baseline.simulation.steps.load_kw / (loads.kw @ loads.factor or 1)
    columns = {
        "hour": table.hour,
        "hours": table.weight_h,
        "step_h": table.step_h,
        "scale": scale,
        "load": scale,
        "irradiance": table.irradiance,
    }
    if price_per_kwh is not None:
        columns["price_per_kwh"] = _prices(price_per_kwh, timeline)
    arrays = {name: np.asarray(values, dtype=float) for name, values in columns.items()}
    peaks = {name: float(np.abs(values).max()) or 1.0 for name, values in arrays.items()}
    return Steps(timeline, np.arange(len(timeline)), timeline.weight_h, arrays, peaks)


def _prices(given: Any, timeline: Timeline) -> np.ndarray:
    values = [given] if isinstance(given, Real) else given
    is_list = isinstance(values, list | tuple | np.ndarray | pd.Series)
    if not is_list or len(values) not in (1, 24, len(timeline)):
        raise InputError(
            "price_per_kwh cannot be used. Give one price, 24 for the hours from midnight on, or "
            f"one for each of the {len(timeline)} steps."
        )
    prices = np.array([within("price_per_kwh", price, -1e12) for price in values])
    if len(prices) == 24:
        return prices[timeline.hour_of_day]
    return np.broadcast_to(prices, len(timeline))


def searched_steps(whole: Steps, baseline: Baseline, also: Collection[int] = ()) -> Steps:
    """Typical days, each weighted for those like it; and the extreme days, each for itself.

    also: days, as `Timeline.day` counts them, that have to be among them.
    """
    count = len(whole.day_starts)
    if count <= _MOST_DAYS:
        return whole
    run, sun = baseline.simulation.steps, whole.columns["irradiance"]
    in_full_sun_kw = run.source_kw.to_numpy() - sun * run.load_kw.max()
    strains = run.source_kw, -run.vmin_pu, run.vmax_pu, -in_full_sun_kw
    extreme = {int(whole.day[np.argmax(strain)]) for strain in strains}
    extreme |= set(np.flatnonzero(np.isin(whole.timeline.day[whole.day_starts], list(also))))
    others = np.array([day for day in range(count) if day not in extreme], dtype=int)

    day_h = whole.by_day(np.add, whole.weight_h)
    factors = np.zeros(count)
    factors[list(extreme)] = 1
    for members, typical in _clusters(_curves(whole, run.source_kw.to_numpy())[others]):
        factors[others[typical]] = day_h[others[members]].sum() / day_h[others[typical]]
    rows = np.flatnonzero(factors[whole.day])
    return whole.taken(rows, (whole.weight_h * factors[whole.day])[rows])


def _curves(whole: Steps, source_kw: np.ndarray) -> np.ndarray:
    """[day, the hours of its demand, its sun and its price], each on a scale of its own."""
    hours = whole.timeline.start_h % 24
    series = [source_kw, whole.columns["irradiance"], whole.columns.get("price_per_kwh", 0 * hours)]
    days = np.split(np.arange(len(whole)), whole.day_starts[1:])
    return np.hstack(
        [
            np.array([np.interp(range(24), hours[day], values[day]) for day in days])
            / (np.abs(values).max() or 1)
            for values in series
        ]
    )


def _clusters(curves: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """By Ward's method: each group's members, and the one nearest to its mean."""
    labels = np.arange(len(curves))
    if len(curves) > _TYPICAL_DAYS:
        labels = fcluster(ward(curves), _TYPICAL_DAYS, "maxclust")
    found = []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        distances = ((curves[members] - curves[members].mean(axis=0)) ** 2).sum(axis=1)
        found.append((members, int(members[distances.argmin()])))
    return found
