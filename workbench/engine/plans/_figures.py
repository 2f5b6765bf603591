"""The figures by which plans are judged, each written once, as a function of a State."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest, one_of
from workbench.engine.plans._state import State


class Figure(NamedTuple):
    of_state: Callable[[State], np.ndarray]
    over_levels: str  # "mean" by their hours, "day" for that times 24, "sum", "min" or "max"
    reading: str = ""  # that a solver should give from the start; others cost a second solve

    def combined(self, each: Any, hours: np.ndarray) -> np.ndarray:
        """[plan], from its values in each load case, or at each step."""
        if len(each) == 1 and self.over_levels not in ("day", "sum"):
            return each[0]
        if self.over_levels == "min":
            return np.min(each, axis=0)
        if self.over_levels == "max":
            return np.max(each, axis=0)
        total = hours @ np.asarray(each, dtype=float)
        return (
            total * {"sum": 1, "mean": 1 / hours.sum(), "day": 24 / hours.sum()}[self.over_levels]
        )


def _loss_kw(state: State) -> np.ndarray:
    return state.read("loss_kva").real


def _loss_kvar(state: State) -> np.ndarray:
    return state.read("loss_kva").imag


def _source_kw(state: State) -> np.ndarray:
    return state.read("source_kva").real


def _source_kvar(state: State) -> np.ndarray:
    return state.read("source_kva").imag


def _vmin_pu(state: State) -> np.ndarray:
    return state.read("voltage_pu").min(axis=1)


def _vmax_pu(state: State) -> np.ndarray:
    return state.read("voltage_pu").max(axis=1)


def _voltage_deviation_pu(state: State) -> np.ndarray:
    return np.abs(state.read("voltage_pu") - 1).mean(axis=1, where=state.is_live)


def _undervoltage_pu(state: State) -> np.ndarray:
    least_pu = state.case.bounds.before["undervoltage"].bound.to_numpy()
    return np.maximum(least_pu - state.read("voltage_pu"), 0).sum(axis=1, where=state.is_live)


def _overvoltage_pu(state: State) -> np.ndarray:
    most_pu = state.case.bounds.before["overvoltage"].bound.to_numpy()
    return np.maximum(state.read("voltage_pu") - most_pu, 0).sum(axis=1, where=state.is_live)


def _max_unbalance_pct(state: State) -> np.ndarray:
    return state.read("unbalance_pct").max(axis=1, initial=0)


def _unbalance_pct(state: State) -> np.ndarray:
    return state.read("unbalance_pct") @ state.case.network.beyond_sources


def _max_loading_pct(state: State) -> np.ndarray:
    state.read("current_a")
    return state.case.bounds.loading_pct(state.readings).max(axis=1, initial=0)


def _cost_per_h(state: State) -> np.ndarray:
    return _source_kw(state) * state.by_step("price_per_kwh")


def _moves_per_h(state: State, reading: str) -> np.ndarray:
    """Of some controls, since the step before."""
    assert state.case.span
    steps, positions = state.case.span.steps, state.read(reading)
    moves = np.abs(np.diff(positions, axis=0, prepend=positions[:1])).sum(axis=1)
    by_plan = np.where(steps.is_after_gap, 0, moves.reshape(-1, len(steps)))
    return (by_plan / steps.step_h).ravel()


TIMED_FIGURES = {
    "loss_kwh": Figure(_loss_kw, "sum", "loss_kva"),
    "source_kwh": Figure(_source_kw, "sum", "source_kva"),
    "peak_kw": Figure(_source_kw, "max", "source_kva"),
    "energy_cost": Figure(_cost_per_h, "sum", "source_kva"),
    "tap_operations": Figure(partial(_moves_per_h, reading="taps"), "sum", "taps"),
    "bank_operations": Figure(partial(_moves_per_h, reading="banks"), "sum", "banks"),
}
FIGURES = {
    "loss_kw": Figure(_loss_kw, "mean", "loss_kva"),
    "daily_loss_kwh": Figure(_loss_kw, "day", "loss_kva"),
    "loss_kvar": Figure(_loss_kvar, "mean", "loss_kva"),
    "source_kw": Figure(_source_kw, "mean", "source_kva"),
    "source_kvar": Figure(_source_kvar, "mean", "source_kva"),
    "vmin_pu": Figure(_vmin_pu, "min", "voltage_pu"),
    "vmax_pu": Figure(_vmax_pu, "max", "voltage_pu"),
    "voltage_deviation_pu": Figure(_voltage_deviation_pu, "mean", "voltage_pu"),
    "undervoltage_pu": Figure(_undervoltage_pu, "max", "voltage_pu"),
    "overvoltage_pu": Figure(_overvoltage_pu, "max", "voltage_pu"),
    "max_unbalance_pct": Figure(_max_unbalance_pct, "max", "unbalance_pct"),
    "unbalance_pct": Figure(_unbalance_pct, "mean", "unbalance_pct"),
    "max_loading_pct": Figure(_max_loading_pct, "max", "current_a"),
}


def own_figures(given: Any) -> dict[str, Figure]:
    """A user's `figures`: each a function, or a function and how it is taken over the levels."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            'figures cannot be used. Give functions by name: {"v18": lambda state: ...}.'
        )
    figures = {}
    for name, own in (given or {}).items():
        function, over_levels = own if isinstance(own, tuple) and len(own) == 2 else (own, "mean")
        if not isinstance(name, str) or not name or not callable(function):
            raise InputError(f"figures[{name!r}] cannot be used. Name a function of a state.")
        one_of(f"figures[{name!r}]", over_levels, ("mean", "sum", "min", "max"))
        figures[name] = Figure(_OwnFigure(name, function), over_levels)
    return figures


@dataclass(frozen=True)
class _OwnFigure:
    """A user's function, whose faults are reported by its name."""

    name: str
    function: Callable[[State], Any]

    def __call__(self, state: State) -> np.ndarray:
        try:
            given = self.function(state)
        except Exception as error:
            raise InputError(
                f"The figure {self.name!r} raised {type(error).__name__}: {error}"
                f"{_hint(error, state)} Try its function on problem.states(problem.low)[0]."
            ) from error

        values = np.asarray(given)
        if isinstance(given, pd.DataFrame) or values.shape != (len(state),):
            raise InputError(
                f"The figure {self.name!r} gave the shape {values.shape} for {len(state)} plans. "
                "Return one number for each plan, as with .min(axis=1)."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"The figure {self.name!r} gave {values.dtype}. Return real numbers.")
        if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(state))):
            raise InputError(
                f"The figure {self.name!r} gave a number for each column, or sorted the plans. "
                "Return one number for each plan, in order, as with .min(axis=1)."
            )
        if not np.isfinite(values[state.intact]).all():
            raise InputError(
                f"The figure {self.name!r} gave NaN or infinity for a plan that has a solution. "
                "Make it give a number there, as with np.nan_to_num."
            )
        return np.where(state.readings.converged & np.isfinite(values), values, np.nan)


def _hint(error: Exception, state: State) -> str:
    if not isinstance(error, KeyError) or not error.args:
        return "" if str(error).endswith(".") else "."
    network = state.case.network
    names = [*state.voltage_pu.columns, *network.branches.branch, *state.values.columns]
    return f". {nearest(error.args[0], map(str, names))}"
