"""The times at which a hosting study judges its plants."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of
from workbench.feeder import (
    MODES,
    Clock,
    Equipment,
    Feeder,
    Plan,
    Sun,
    base_of,
    own_shapes,
    some,
    unscaled,
)
from workbench.files import hourly, made_up_day


@dataclass(frozen=True, eq=False)
class Times:
    """`table` has hour, irradiance and step_h, and perhaps load and time. None is the base case."""

    table: pd.DataFrame | None = None
    clock: Equipment | None = None  # sets a time's load
    sun: Sun | None = None  # and its sun, on the model's own PV
    prefix: str = ""  # of added plants
    notes: tuple[str, ...] = ()
    sunlit: bool = True  # what is added follows the sun

    def __len__(self) -> int:
        return 1 if self.table is None else len(self.table)

    def equipment(self, controlled: bool) -> list[Equipment]:
        if self.sun is None or self.clock is None:
            return []
        return [replace(self.sun, prefix=self.prefix * controlled), self.clock]

    @cached_property
    def values(self) -> np.ndarray:
        """[time, piece of `equipment`]"""
        if self.table is None:
            return np.empty((1, 0))
        return self.table[
            ["irradiance", "hour" if isinstance(self.clock, Clock) else "load"]
        ].to_numpy()

    @property
    def outputs(self) -> np.ndarray:
        """As shares of a rating. An inverter is rated for its array."""
        return np.minimum(self.values[:, 0], 1) if self.sunlit and self.sun else np.ones(len(self))

    def fixed(self, row: int) -> Plan:
        return list(zip(self.equipment(False), self.values[row].tolist(), strict=True))

    def label(self, row: int) -> str:
        if self.table is None:
            return "the base case"
        if "time" in self.table:
            return f"{self.table.time.iloc[row]:%H:%M on %Y-%m-%d}"
        day, minutes = divmod(round(60 * (hour := self.table.hour.iloc[row])), 24 * 60)
        return f"{minutes // 60}:{minutes % 60:02}" + f" of day {day + 1}" * bool(hour > 24)

    def to_search(self, source_kw: np.ndarray) -> np.ndarray:
        """The rows, the likeliest to bind first. Of rows that are alike, one stands for all."""
        values, outputs = self.values, self.outputs
        rows = np.sort(np.unique(values, axis=0, return_index=True)[1])
        light = source_kw[rows] if self.sunlit else -source_kw[rows]
        strain = (light - light.min() + 0.3 * np.ptp(light) + 1e-9) / outputs[rows]
        ranks = [
            np.argsort(np.argsort(key, kind="stable"))
            for key in (strain, -outputs[rows] * np.abs(light))
        ]
        return rows[np.argsort(np.minimum(*ranks), kind="stable")]


def times_of(feeder: Feeder, profile: Any, span: str, sunlit: bool = True) -> tuple[Times, Any]:
    """And the whole profile as it was read. Where a plant follows the sun, nights are left out."""
    one_of("span", span, MODES)
    base = base_of(feeder)
    network, clock, given = base.network, base.load_scale, None
    sun, notes = Sun("", tuple(network.of_kind("pvsystem"))), tuple(map(str, unscaled(network)))
    if others := network.of_kind("generator"):
        notes += (f"Generators do not follow the sun, as PVSystems do: {some(others)}.",)
    if profile is not None:
        table, more = hourly(profile, network.loads.kw @ network.loads.factor, sunlit)
        given, notes = table, notes + more
    elif (own := own_shapes(feeder, span))[0]:
        clock, table = Clock(MODES[span]), own[1]  # type: ignore[assignment]
        sun = Sun("", tuple(name for name in sun.others if name not in own[2]))
        note = "The model has no irradiance shape: a clear sky is assumed, from 6 to 18 h."
        notes += (note,) * (not own[2])
    elif span == "year":
        raise InputError(f"{feeder.name} has no load shapes for a year. Give profile=.")
    else:
        note = "The model has no daily load shapes: a made-up day is used. See profile and span."
        table, notes = made_up_day(), (note, *notes)
    if "step_h" not in table:
        table = table.assign(step_h=np.gradient(table.hour) if len(table) > 1 else 1.0)
    if (table := table[(table.irradiance > 0) | (not sunlit)].reset_index(drop=True)).empty:
        raise InputError("The profile has no sun. Give an irradiance above zero in some hour.")
    return Times(table, clock, sun, network.prefix, notes, sunlit), given
