"""The sites, sizes and dispatch of batteries. They are an Injection."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from workbench._errors import within
from workbench.decisions.injection import Injection
from workbench.engine.plans import Amounts, Columns, Context, Decision, Encoding, Steps, Unit
from workbench.feeder import Battery, Equipment

_SIGNALS = ("load", "irradiance", "price_per_kwh")
_HOURS = tuple(f"hour_{hour}" for hour in range(24))
_USABLE = 1 - 1e-7  # OpenDSS idles a battery for a whole step if it is empty or full


@dataclass(frozen=True)
class Batteries(Decision):
    """Batteries at unity power factor. Each day ends with the charge with which it began.

    Their figures are `total_battery_kw` and `total_battery_kwh`.

    count: how many.
    kw: each one's power, as a range (low, high), a list or one size.
    kwh: each one's energy, likewise. All of it is usable.
    efficiency: of the round trip, half each way. The default is usual for lithium cells.
    buses: where they may go; by default the medium-voltage buses.
    cost_per_kw, cost_per_kwh: if either is given, they have the figure `cost`.
    """

    count: int
    kw: Any = (0, 1000)
    kwh: Any = (0, 4000)
    efficiency: float = 0.9
    buses: Sequence[str] | None = None
    _: KW_ONLY
    cost_per_kw: float = 0.0
    cost_per_kwh: float = 0.0

    def _pose(self, context: Context) -> Encoding:
        steps = context.steps_for("wb.Batteries")
        efficiency = within("efficiency", self.efficiency, 0.01, 1)
        per_kw = within("cost_per_kw", self.cost_per_kw, 0)
        per_kwh = within("cost_per_kwh", self.cost_per_kwh, 0)
        variables = {
            "kw": Amounts.of("kw", self.kw),
            "kwh": Amounts.of("kwh", self.kwh),
            "efficiency": efficiency,
            **{f"by_{name}": (-4, 4) for name in _SIGNALS if name in steps.columns},
            **dict.fromkeys(_HOURS, (-1, 1)),
        }
        if steps.timeline.day[-1] > steps.timeline.day[0]:
            variables["start_share"] = (0, 1)
        return _Batteries(
            "battery",
            self.count,
            variables=variables,
            power=partial(_dispatch, steps),
            buses=self.buses,
            cost=(lambda v: per_kw * v.kw + per_kwh * v.kwh) if per_kw or per_kwh else None,
        )._pose(context)


def _dispatch(steps: Steps, v: Columns, columns: Columns) -> tuple[np.ndarray, int]:
    """Whatever the variables are, it keeps within the battery's power and energy."""
    # Cut to its power only once it fits, so that no hour is cut that need not be.
    kw = _fitted(steps, v, _balanced(steps, v, v.kw * _wanted(steps, v)))
    kw = np.clip(kw, -v.kw, v.kw)
    return _fitted(steps, v, _balanced(steps, v, kw)), 0


def _balanced(steps: Steps, v: Columns, kw: np.ndarray) -> np.ndarray:
    """Of charging and discharging, the greater gives way, so that each day ends as it began."""
    given_kwh = steps.by_day(np.add, np.maximum(kw, 0) * steps.step_h)
    taken_kwh = steps.by_day(np.add, np.maximum(-kw, 0) * steps.step_h) * v.efficiency
    of_given, of_taken = _share(taken_kwh, given_kwh), _share(given_kwh, taken_kwh)
    return kw * np.where(kw > 0, of_given[..., steps.day], of_taken[..., steps.day])


def _fitted(steps: Steps, v: Columns, kw: np.ndarray) -> np.ndarray:
    """A day that needs more energy than there is shrinks to fit."""
    gained_kwh = _gained_kwh(steps, kw, v.efficiency)
    above_kwh = steps.by_day(np.maximum, gained_kwh)
    below_kwh = -steps.by_day(np.minimum, gained_kwh)
    usable_kwh = _USABLE * v.kwh
    if "start_share" in v:  # several days, which all start from the same charge
        start_kwh = v.start_share * usable_kwh
        fits = np.minimum(_share(start_kwh, below_kwh), _share(usable_kwh - start_kwh, above_kwh))
    else:
        fits = _share(usable_kwh, above_kwh + below_kwh)
    return kw * fits[..., steps.day]


def _wanted(steps: Steps, v: Columns) -> np.ndarray:
    """[plan, unit, step], as a share of its power: a term for each hour of the day, and others.

    Those follow the load, the sun and the price, so that one plan suits days that differ.
    """
    wanted = np.concatenate([v[name] for name in _HOURS], axis=2)[..., steps.hour_of_day]
    for name in (name for name in _SIGNALS if name in steps.columns):
        signal = steps.columns[name] / steps.peaks[name]
        means = steps.by_day(np.add, signal * steps.step_h) / steps.by_day(np.add, steps.step_h)
        wanted += v[f"by_{name}"] * (signal - means[steps.day])
    return wanted


def _share(available: np.ndarray, needed: np.ndarray) -> np.ndarray:
    return np.where(needed > available, available / np.maximum(needed, 1e-300), 1)


def _gained_kwh(steps: Steps, kw: np.ndarray, efficiency: Any) -> np.ndarray:
    """The charge after each step, less that at the start."""
    one_way = np.sqrt(efficiency)
    return -np.cumsum(np.where(kw > 0, kw / one_way, kw * one_way) * steps.step_h, axis=-1)


class _Batteries(Injection):
    _lists_idle_units = False
    _hidden = (*_HOURS, *(f"by_{name}" for name in _SIGNALS), "start_share")

    def _totals(self) -> dict[str, str]:
        return super()._totals() | {"total_battery_kw": "kw", "total_battery_kwh": "kwh"}

    def _built(self, unit: Unit) -> tuple[Equipment, float]:
        kw, kwh, efficiency = (unit.variables[name] for name in ("kw", "kwh", "efficiency"))
        gained_kwh = _gained_kwh(unit.steps, unit.kw, efficiency)
        start_kwh = float(kwh - gained_kwh.max() - gained_kwh.min()) / 2  # as far from each end
        shape = unit.steps.timeline.shape(unit.kw / kw)
        return Battery(*unit.place, kwh, start_kwh, efficiency, shape), kw
