"""Operating limits, and how far plans are from them.

A limit that the feeder already breaks is not a plan's fault: there, a plan may not make it worse.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.feeder._figures import Figures
from workbench.feeder._flow import MAX_UNBALANCE_PCT, ROUNDING_PU, VMAX_PU, VMIN_PU, Flow
from workbench.feeder._network import Network

Ampacity = float | Mapping[str, float] | None
PerLevel = float | Mapping[float, float]  # one limit, or one for each line-to-line kV
_PLAUSIBLE_PU = (0.5, 1.5)  # outside, the model gives the node a wrong base: it is not judged
_UNJUDGED = 1e3
_COLUMNS = ["limit", "where", "value", "bound", "excess", "unit", "before", "status"]


@dataclass(frozen=True)
class _Kind:
    figure: str
    unit: str
    sign: int  # 1 for an upper limit, -1 for a lower one
    scale: float  # an excess of this size counts as one, when limits are added together
    rounding: float
    unchanged: float  # a violation that grows by less than this is not worse


_KINDS = {
    "undervoltage": _Kind("voltage_pu", "pu", -1, 0.01, ROUNDING_PU, 5e-5),
    "overvoltage": _Kind("voltage_pu", "pu", 1, 0.01, ROUNDING_PU, 5e-5),
    "unbalance": _Kind("unbalance_pct", "%", 1, 1.0, 0.0, 0.005),
    "overload": _Kind("current_a", "%", 1, 10.0, 0.0, 0.05),
    "reverse flow": _Kind("source_kva", "kW", -1, 100.0, 0.0, 0.005),
    "reverse flow on a phase": _Kind("phase_kw", "kW", -1, 100.0, 0.0, 0.005),
}


@dataclass(frozen=True)
class Limits:
    """None switches a limit off. Those in `must_clear` hold even where the feeder broke them."""

    vmin_pu: PerLevel = VMIN_PU
    vmax_pu: PerLevel = VMAX_PU
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT
    max_loading_pct: float | None = 100.0
    ampacity_a: Ampacity = None
    allow_export: bool = True
    export_per_phase: bool = False
    must_clear: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        lows, highs = (
            [
                within(name, pu, 0, 2)
                for pu in (given.values() if isinstance(given, Mapping) else [given])
            ]
            for name, given in (("vmin_pu", self.vmin_pu), ("vmax_pu", self.vmax_pu))
        )
        if max(lows, default=0) >= min(highs, default=2):
            raise InputError(
                f"vmin_pu={self.vmin_pu} is not below vmax_pu={self.vmax_pu}, so no voltage can "
                "meet both. Lower the first or raise the second."
            )
        for option in ("max_unbalance_pct", "max_loading_pct"):
            if getattr(self, option) is not None:
                within(option, getattr(self, option), 0)
        if self.export_per_phase and self.allow_export:
            raise InputError("export_per_phase=True limits export: set allow_export=False too.")

    @classmethod
    def among(cls, options: Mapping[str, Any], must_clear: tuple[str, ...] = ()) -> "Limits":
        """The limits among a study's options."""
        given = {field.name: options[field.name] for field in fields(cls) if field.name in options}
        return cls(**given, must_clear=must_clear)

    def active(self) -> dict[str, Any]:
        bounds = {
            "undervoltage": self.vmin_pu,
            "overvoltage": self.vmax_pu,
            "unbalance": self.max_unbalance_pct,
            "overload": self.max_loading_pct,
            "reverse flow": None if self.allow_export else 0.0,
            "reverse flow on a phase": 0.0 if self.export_per_phase else None,
        }
        return {name: bound for name, bound in bounds.items() if bound is not None}


class Bounds:
    """Limits applied to one feeder's base case: the most that a plan may reach, place by place."""

    UNCHANGED = 0.005  # on the scale of `margins`: a violation that grows by less is not worse

    def __init__(self, limits: Limits, network: Network, before: Flow) -> None:
        ratings = _ratings(limits.ampacity_a, network).dropna()
        self.limits = limits.active()
        for name, usual in (("undervoltage", VMIN_PU), ("overvoltage", VMAX_PU)):
            if isinstance(self.limits[name], Mapping):
                self.limits[name] = _by_node(self.limits[name], usual, network)
        if ratings.empty:
            self.limits.pop("overload", None)
        self.watched = (
            ratings.index.to_numpy(int) if "overload" in self.limits else np.empty(0, int)
        )
        self.rating_a = pd.Series(ratings.to_numpy(), network.branches.branch[ratings.index])
        self.want = {_KINDS[name].figure for name in self.limits}
        self.before = self._measure(before)
        self.must_clear = [name for name in limits.must_clear if self._clearable(name, network)]
        self._percent_per_a = 100 / self.rating_a.to_numpy()
        self.ceilings = {name: self._ceiling(name, self.before[name]) for name in self.limits}

    def _clearable(self, name: str, network: Network) -> bool:
        """A limit that is broken only behind service transformers is not the feeder's to mend."""
        medium = network.buses.base_kv > 1
        if name not in self.limits or not medium.any():
            return True
        kind, buses = (
            _KINDS[name],
            network.three_phase if name == "unbalance" else network.nodes.bus,
        )
        broken = kind.sign * (self.before[name].to_numpy() - self.limits[name]) > kind.rounding
        return bool((broken & medium[buses].to_numpy() & self._mendable(name)).any())

    def _mendable(self, name: str) -> np.ndarray:
        return self.before[name].between(*_PLAUSIBLE_PU).to_numpy() | (_KINDS[name].unit != "pu")

    def _ceiling(self, name: str, before: pd.Series) -> np.ndarray:
        kind = _KINDS[name]
        ceiling, was = kind.sign * self.limits[name] + kind.rounding, kind.sign * before.to_numpy()
        tolerated = (was > ceiling) & (name not in self.must_clear)
        ceiling = np.where(tolerated, was + kind.unchanged, ceiling)
        return np.where(self._mendable(name), ceiling, _UNJUDGED)

    def strict(self) -> "Bounds":
        """The same limits with nothing tolerated, for plans that each have their own base case."""
        twin = copy.copy(self)
        twin.must_clear = list(self.limits)
        twin.ceilings = {name: twin._ceiling(name, self.before[name]) for name in self.limits}
        return twin

    def _measure(self, flow: Flow) -> dict[str, pd.Series]:
        nodes = flow.nodes
        voltage = pd.Series(
            nodes.service_pu.to_numpy(), nodes.bus + "." + nodes.across.str.rstrip("G")
        )
        loading = 100 * flow.branches.set_index("branch").current_a / self.rating_a
        measured = {
            "undervoltage": voltage,
            "overvoltage": voltage,
            "unbalance": flow.buses.set_index("bus").unbalance_pct.dropna(),
            "overload": loading.reindex(self.rating_a.index),
            "reverse flow": pd.Series([flow.source_kw], ["the source"]),
            "reverse flow on a phase": pd.Series(flow.phase_kw, ["phase A", "phase B", "phase C"]),
        }
        return {name: measured[name] for name in self.limits}

    def excess(self, figures: Figures, name: str) -> np.ndarray:
        """[plan, place]: how far past this limit, in its own unit; negative when inside it."""
        values = getattr(figures, _KINDS[name].figure)
        if name == "overload":
            values = (
                np.maximum(np.maximum(values[..., 0], values[..., 1]), values[..., 2])
                * self._percent_per_a
            )
        elif name == "reverse flow":
            values = values.real[:, None]
        return (
            values - self.ceilings[name] if _KINDS[name].sign > 0 else -self.ceilings[name] - values
        )

    def broken(self, figures: Figures, plan: int) -> str:
        """The limit that one plan is furthest past, and where; empty if it is past none."""
        margins = self.margins(figures.rows([plan]))[0]
        return "{} at {}".format(*self.place(int(margins.argmax()))) if margins.max() > 0 else ""

    def margins(self, figures: Figures) -> np.ndarray:
        """[plan, every place of every limit]: the excesses on one scale."""
        return np.hstack([self.excess(figures, name) / _KINDS[name].scale for name in self.limits])

    def worst(self, figures: Figures) -> np.ndarray:
        """[plan]: the greatest scaled excess. Zero or less is feasible; divergence is infinite."""
        each = [
            self.excess(figures, name).max(axis=1, initial=-np.inf) / _KINDS[name].scale
            for name in self.limits
        ]
        return np.where(figures.converged, np.max(each, axis=0), np.inf)

    def place(self, column: int) -> tuple[str, str]:
        """The limit and the place of a column of `margins`."""
        for name, places in self.before.items():
            if column < len(places):
                return name, places.index[column]
            column -= len(places)
        raise IndexError(column)

    def violations(self, after: Flow) -> pd.DataFrame:
        """Each limit that `after` breaks; `status` is existing, remains, worsened or caused."""
        rows, (low, high) = list[tuple[Any, ...]](), _PLAUSIBLE_PU
        for name, now in self._measure(after).items():
            kind, before = _KINDS[name], self.before[name]
            bound = pd.Series(self.limits[name], before.index, dtype=float)
            if not now.index.equals(before.index):  # a node that lost its supply reads zero
                now = now.reindex(before.index.union(now.index, sort=False), fill_value=0.0)
                before, bound = before.reindex(now.index), bound.reindex(now.index)
            excess, was = kind.sign * (now - bound), kind.sign * (before - bound)
            for where in excess.index[excess > kind.rounding]:
                if not was[where] > kind.rounding:
                    status = "caused"
                elif kind.unit == "pu" and now[where] and not low <= before[where] <= high:
                    status = "existing"
                elif excess[where] > was[where] + kind.unchanged:
                    status = "worsened"
                else:
                    status = "remains" if name in self.must_clear else "existing"
                rows.append(
                    (
                        name,
                        where,
                        now[where],
                        bound[where],
                        excess[where],
                        kind.unit,
                        before[where],
                        status,
                    )
                )
        return pd.DataFrame(rows, columns=_COLUMNS)


def blocking(violations: pd.DataFrame) -> str:
    """Which limits a plan fails, where and by how much; empty if it fails none."""
    sentences = []
    for name, rows in violations[violations.status != "existing"].groupby("limit", sort=False):
        worst = rows.loc[rows.excess.idxmax()]
        others = f", and at {len(rows) - 1} more" if len(rows) > 1 else ""
        sentences.append(
            f"{name} at {worst['where']}: {worst.value:.5g} {worst.unit}, which is "
            f"{worst.excess:.3g} past the limit of {worst.bound:g}{others}"
        )
    return "; ".join(sentences)


def main_limit(given: PerLevel, usual: float) -> float:
    """Of limits by level, the one for the highest level under 69 kV, if that is medium voltage."""
    if not isinstance(given, Mapping):
        return given
    return given.get(max((kv for kv in given if 1 < kv < 69), default=0), usual)


def _by_node(by_kv: Mapping[float, float], usual: float, network: Network) -> np.ndarray:
    node_kv = network.buses.base_kv[network.nodes.bus].to_numpy()
    limits = np.full(len(node_kv), usual)
    for kv, pu in by_kv.items():
        if not (
            level := np.isclose(node_kv, within("a limit's kV", kv, 0), rtol=0.02, atol=0)
        ).any():
            levels = ", ".join(sorted({f"{base:.4g}" for base in node_kv}, key=float))
            raise InputError(f"No bus has a base of {kv:g} kV. The levels are {levels} kV.")
        limits[level] = pu
    return limits


def _ratings(ampacity_a: Ampacity, network: Network) -> pd.Series:
    branches = network.branches
    ratings = branches.rating_a.astype(float)
    if isinstance(ampacity_a, Mapping):
        for name, amperes in ampacity_a.items():
            ratings[network.branch(name)] = within(f"ampacity_a[{name!r}]", amperes, 1e-3)
    elif ampacity_a is not None:
        ratings[(branches.kind == "line") & ratings.isna()] = within("ampacity_a", ampacity_a, 1e-3)
    return ratings
