"""Operating limits, as a user states them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from workbench._errors import InputError, one_of, within
from workbench._kinds import saved_as
from workbench.feeder._limits.standards import (
    LOW_VOLTAGE_KV,
    MAX_UNBALANCE_PCT,
    STANDARDS,
    VMAX_PU,
    VMIN_PU,
    bands,
)

Ampacity = float | Mapping[str, float] | None
# One limit; one for each line-to-line kV; or the name of a standard, which has one for each level.
PerLevel = float | Mapping[float, float] | str
USUAL = {"vmin_pu": VMIN_PU, "vmax_pu": VMAX_PU, "max_unbalance_pct": MAX_UNBALANCE_PCT}


class Default(float):
    """A limit that was left at its default. One that a user states binds more strictly."""


@saved_as("Limits")
@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a plan may not break. A default that the feeder breaks today need only get no worse.

    vmin_pu, vmax_pu: a number; a dict by line-to-line kV; or "prodist", "ansi" or "en50160". The
        defaults of 0.93 and 1.05 pu are PRODIST's adequate band for medium voltage.
    max_unbalance_pct: of |V2|/|V1|, given likewise, or None for no limit. 2 % is PRODIST's.
    max_loading_pct: of each branch's rating, or None for no limit.
    ampacity_a: amperes for every line that has no rating, or a dict by branch.
    allow_export: whether power may flow back into a source.
    export_per_phase: with allow_export=False, no single phase may export either.
    """

    vmin_pu: PerLevel = Default(VMIN_PU)
    vmax_pu: PerLevel = Default(VMAX_PU)
    max_unbalance_pct: PerLevel | None = Default(MAX_UNBALANCE_PCT)
    max_loading_pct: float | None = Default(100)
    ampacity_a: Ampacity = None
    allow_export: bool = True
    export_per_phase: bool = False

    def __post_init__(self) -> None:
        lows, highs = self._given("vmin_pu", 2), self._given("vmax_pu", 2)
        if max(lows, default=0) >= min(highs, default=2):
            raise InputError(
                f"vmin_pu={self.vmin_pu} is not below vmax_pu={self.vmax_pu}, so no voltage can "
                "meet both. Lower the first or raise the second."
            )
        if self.max_unbalance_pct is not None:
            self._given("max_unbalance_pct", np.inf)
        if self.max_loading_pct is not None:
            within("max_loading_pct", self.max_loading_pct, 0)
        if self.export_per_phase and self.allow_export:
            raise InputError("export_per_phase=True limits export: set allow_export=False too.")

    def _given(self, option: str, most: float) -> list[float]:
        if isinstance(given := getattr(self, option), str):
            one_of(option, given, STANDARDS)
            return []
        values = given.values() if isinstance(given, Mapping) else [given]
        return [within(option, value, 0, most) for value in values]

    @staticmethod
    def prodist(**others: Any) -> "Limits":
        """The adequate band of PRODIST module 8, by each node's own level.

        others: any other limits, as `Limits` takes them.
        """
        return Limits(**dict.fromkeys(USUAL, "prodist") | others)  # type: ignore[arg-type]

    @staticmethod
    def ansi(**others: Any) -> "Limits":
        """Range A of ANSI C84.1 for service voltage, by each node's own level.

        others: any other limits, as `Limits` takes them.
        """
        return Limits(**dict.fromkeys(USUAL, "ansi") | others)  # type: ignore[arg-type]

    @staticmethod
    def en50160(**others: Any) -> "Limits":
        """The ±10 % and the 2 % unbalance of EN 50160.

        others: any other limits, as `Limits` takes them.
        """
        return Limits(**dict.fromkeys(USUAL, "en50160") | others)  # type: ignore[arg-type]


def stated_limits(limits: Limits) -> tuple[str, ...]:
    """The limits that the user gave, even at the default's value, by the names of violations."""

    def given(value: object) -> bool:
        return value is not None and not isinstance(value, Default)

    stated = {
        "undervoltage": given(limits.vmin_pu),
        "overvoltage": given(limits.vmax_pu),
        "unbalance": given(limits.max_unbalance_pct),
        "overload": given(limits.max_loading_pct) or given(limits.ampacity_a),
        "reverse flow": not limits.allow_export,
        "reverse flow on a phase": limits.export_per_phase,
    }
    return tuple(name for name, is_stated in stated.items() if is_stated)


def limits_among(settings: Mapping[str, Any]) -> Limits:
    return Limits(
        **{one.name: settings[one.name] for one in fields(Limits) if one.name in settings}
    )


def by_place(option: str, given: PerLevel, base_kv: np.ndarray, base_v: np.ndarray) -> np.ndarray:
    """A limit's value at each of some places, from their levels."""
    if isinstance(given, str):
        return getattr(bands(given, base_kv, base_v), option)
    if not isinstance(given, Mapping):
        return np.full(len(base_kv), float(given))
    limits = np.full(len(base_kv), USUAL[option])
    for kv, value in given.items():
        limits[np.isclose(base_kv, within("a limit's kV", kv, 0), rtol=0.02, atol=0)] = value
    return limits


def main_limit(option: str, given: PerLevel) -> float:
    """Of limits by level, the one for the highest level under 69 kV, if that is medium voltage."""
    levels = [kv for kv in given if LOW_VOLTAGE_KV < kv < 69] if isinstance(given, Mapping) else []
    kv = np.array([max(levels, default=13.8)])
    return float(by_place(option, given, kv, 1000 * kv)[0])
