"""The figures by which plans are judged: from a batch of candidates, and from a solved flow."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.feeder import Bounds, Figures, Flow, Network


class _Figure(NamedTuple):
    needs: str  # the solver's figure that it is made from
    of_batch: Callable[[Figures, Bounds, Network], np.ndarray]
    of_flow: Callable[[Flow, Bounds], float]
    over_levels: str  # "mean" by their hours, "day" for that times 24, "min" or "max"


def summed_unbalance_pct(flow: Flow) -> float:
    buses = flow.buses
    return float(buses.unbalance_pct[~buses.is_source].sum())


def _loss_kw(over_levels: str) -> _Figure:
    return _Figure("loss_kva", lambda f, *_: f.loss_kva.real, lambda f, _: f.loss_kw, over_levels)


def _past(limit: str, sign: int) -> _Figure:
    """How far past a voltage limit, added up over every place."""

    def of_batch(figures: Figures, bounds: Bounds, network: Network) -> np.ndarray:
        past_pu = sign * (figures.voltage_pu - bounds.before[limit].bound.to_numpy())
        return np.maximum(past_pu, 0).sum(axis=1, where=_live(figures))

    def of_flow(flow: Flow, bounds: Bounds) -> float:
        places = bounds.measure(flow)[limit]
        return float((sign * (places.value - places.bound)).clip(lower=0).sum())

    return _Figure("voltage_pu", of_batch, of_flow, "max")


def _live(figures: Figures) -> Any:
    """[plan, service], or True for all."""
    return ~figures.dead if len(figures.dead) else True


FIGURES = {
    "loss_kw": _loss_kw("mean"),
    "daily_loss_kwh": _loss_kw("day"),
    "loss_kvar": _Figure(
        "loss_kva", lambda f, *_: f.loss_kva.imag, lambda f, _: f.loss_kvar, "mean"
    ),
    "source_kw": _Figure(
        "source_kva", lambda f, *_: f.source_kva.real, lambda f, _: f.source_kw, "mean"
    ),
    "source_kvar": _Figure(
        "source_kva", lambda f, *_: f.source_kva.imag, lambda f, _: f.source_kvar, "mean"
    ),
    "vmin_pu": _Figure(
        "voltage_pu", lambda f, *_: f.voltage_pu.min(axis=1), lambda f, _: f.vmin_pu, "min"
    ),
    "vmax_pu": _Figure(
        "voltage_pu", lambda f, *_: f.voltage_pu.max(axis=1), lambda f, _: f.vmax_pu, "max"
    ),
    "voltage_deviation_pu": _Figure(
        "voltage_pu",
        lambda f, *_: np.abs(f.voltage_pu - 1).mean(axis=1, where=_live(f)),
        lambda f, _: (f.services.service_pu - 1).abs().mean(),
        "mean",
    ),
    "undervoltage_pu": _past("undervoltage", -1),
    "overvoltage_pu": _past("overvoltage", 1),
    "max_unbalance_pct": _Figure(
        "unbalance_pct",
        lambda f, *_: f.unbalance_pct.max(axis=1, initial=0),
        lambda f, _: f.max_unbalance_pct,
        "max",
    ),
    "unbalance_pct": _Figure(
        "unbalance_pct",
        lambda f, _, network: f.unbalance_pct @ network.beyond_sources,
        lambda f, _: summed_unbalance_pct(f),
        "mean",
    ),
    "max_loading_pct": _Figure(
        "current_a",
        lambda f, bounds, _: (f.current_a * bounds.percent_per_a).max(axis=1),
        lambda f, bounds: bounds.measure(f)["overload"].value.max(),
        "max",
    ),
}


def over_levels(name: str, each: Sequence[Any], hours: np.ndarray) -> np.ndarray:
    how, table = FIGURES[name].over_levels, np.asarray(each, dtype=float)
    if how in ("min", "max"):
        return getattr(table, how)(axis=0)
    return hours @ table / (1 if how == "day" else 24)
