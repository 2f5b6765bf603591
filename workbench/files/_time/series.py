"""One file's load and weather, in our units, by the local clock, with each row's step."""

import datetime
import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.table import Table, quoted
from workbench.files._time.solar_noon import hours_after_noon, is_far_from_noon, is_near_noon
from workbench.files._time.stamps import Stamps, hours_of, read_stamps, times_of
from workbench.files._time.weather import Place

_BLANKS = {"na", "n/a", "#n/a", "#n/d", "nan", "null", "none", "bad", "nd", "n/d"}
_MOST_SUN, _NIGHT_NOISE, _USUAL_LOAD = 2.0, 0.05, 1.5
_FINER_ROWS = (48, 96, 144, 288, 1440, 17520, 35040)  # of a day or a year, in steps under an hour
_ABOUT = 1e-4  # of an hour
_SUMS = {"load_kwh": "load_kw", "sun_kwh_m2": "irradiance"}


@dataclass
class Series:
    origin: str
    values: pd.DataFrame  # by row number
    stamps: Stamps
    place: Place

    def when(self, hour: float) -> str:
        return (
            f"{times_of(np.array([hour]))[0]:%Y-%m-%d %H:%M}"
            if self.stamps.dated
            else f"hour {hour:g}"
        )

    def refuse(self, bad: pd.Series, cause: str) -> None:
        for row in bad.index[bad][:1]:
            raise InputError(f"{self.origin}, row {row}: {cause.format(**self.values.loc[row])}")


def from_table(table: Table, place: Place, dayfirst: bool | None) -> Series:
    reading, at = table.reading, table.at
    if keys := [name for name in ("time", "date", "hour", "clock", "year") if name in at]:
        table.skip_totals(keys[:1])
    if table.cells.empty:
        raise InputError(f"{table.origin} has no rows. Give one for each time.")
    stamps = read_stamps(table, dayfirst)
    for same in (("load_kw", "load_kwh", "load", "load_shape"), ("irradiance", "sun_kwh_m2")):
        present = sorted(
            (name for name in same if name in at), key=lambda name: table.meaning(name).rank >= 0
        )
        table.leave(*present[1:])
    values = {}
    for name in [name for name in at if table.meaning(name).quantity.units]:
        raw = table.numbers(name, _BLANKS, raw=True)
        raw = raw.mask(raw.isin((-9999, -999)))  # how stations write a gap
        if table.meaning(name).assumed:
            _settle(table, name, raw.max())
        values[name] = raw * table.meaning(name).quantity.units[table.meaning(name).unit]
    frame = pd.DataFrame(values)
    if "load_shape" in frame:
        frame["load"] = (own := frame.pop("load_shape")) / max(own.max(), 1e-9)
        reading.notes.append(
            f"{table.origin}: the peak of {table.heading('load_shape')!r} stands for the "
            "model's load."
        )
    for name in at.keys() & {"irradiance"}:
        if (
            table.meaning(name).unit == "W/m²"
            and 0 < frame[name].max() < 0.002
            and not table.stated(name)
        ):
            reading.doubts.append(
                f"{table.origin}: the sun never passes 2 W/m². If it is in kW/m², give "
                f'units={{{quoted(table.heading(name))}: "kW/m2"}}.'
            )
    if stamps is None:
        step = frame.step_h.fillna(1).to_numpy() if "step_h" in frame else np.ones(len(frame))
        stamps = Stamps(np.cumsum(step) - step, False)
        said = reading.doubts if len(frame) in _FINER_ROWS or any(table.unused()) else reading.notes
        said += [
            f"{table.origin} gives no time, so each row is an hour. If not, add a column 'time'."
        ] * ("step_h" not in frame)
    if place.inmet and stamps.dated:
        stamps = stamps._replace(offsets_h=0 * stamps.hours, at_ends=True)
    said_local = re.search("local|lst", " ".join(map(table.heading, table.at)), re.I)
    if place.in_utc and stamps.dated and stamps.offsets_h is None and not said_local:
        stamps = stamps._replace(offsets_h=0 * stamps.hours)
    return Series(table.origin, frame, stamps, place)


def _settle(table: Table, name: str, most: float) -> None:
    """A heading with no unit: our own names are in our own units, if their figures agree."""
    heading = table.heading(name)
    if name == "irradiance":
        table.settle(name, **({"unit": "W/m²"} if most > _MOST_SUN else {"assumed": False}))
    elif most > 20:
        raise InputError(
            f"{table.origin}: {heading!r} reaches {most:g}, and gives no unit. Give it, as "
            f'units={{{quoted(heading)}: "kW"}}; or "MW", "kWh", "%", or "shape" to scale its peak '
            "to the model's load."
        )
    elif table.meaning(name).stem in ("load", "carga") and not most > _USUAL_LOAD:
        table.settle(name, assumed=False)


def zone_of(zone: Any) -> datetime.tzinfo:
    try:
        if isinstance(zone, int | float):
            return datetime.timezone(datetime.timedelta(hours=zone))
        return zone if isinstance(zone, datetime.tzinfo) else ZoneInfo(zone)
    except (LookupError, ValueError, TypeError, OSError):
        raise InputError(
            f'timezone={zone!r} is unknown. Give a name such as "America/Sao_Paulo", or hours from '
            "UTC, such as -3."
        ) from None


def _local(
    series: Series, hours: np.ndarray, offsets: np.ndarray, zone: Any, reading: Reading
) -> np.ndarray:
    place = series.place
    zone = place.zone if zone is None else zone
    if zone is None and offsets.any():
        return hours
    if zone is None:
        zone = round(place.longitude / 15) if place.longitude else -3 * place.inmet
        reading.doubts.append(
            f"{series.origin} is in UTC, and local time was taken as UTC{zone:+d}"
            f"{', by its longitude' * bool(place.longitude)}. Settle it with timezone=, such as "
            '"America/Sao_Paulo".'
        )
    times = times_of(hours - offsets).tz_localize("UTC").tz_convert(zone_of(zone))
    if not np.allclose(local := hours_of(times.tz_localize(None)), hours, 0, _ABOUT):
        reading.notes.append(f"{series.origin}: its times were changed to local time, {times.tz}.")
    return local


def _by_the_sun(
    series: Series,
    written: np.ndarray,
    hours: np.ndarray,
    steps: np.ndarray,
    zone: Any,
    reading: Reading,
) -> np.ndarray:
    """The local `hours`. If the sun peaks far from their noon, the file's clock is read anew."""
    sun = series.values.irradiance
    late_h = hours_after_noon(hours, steps, sun)
    if not is_far_from_noon(late_h):
        return hours
    peak = f"{series.origin}: its sun would peak at about {round(12 + late_h) % 24} h"
    place = series.place
    readings = {"local time": written}
    if zone is not None or place.zone is not None or place.longitude:
        readings["UTC"] = _local(series, written, 0 * written, zone, Reading())
    for clock, local in readings.items():
        if is_near_noon(hours_after_noon(local, steps, sun)):
            reading.doubts.append(f"{peak}, so its times were taken as {clock}. Check that.")
            return local
    reading.doubts.append(
        f"{peak}. If its times are in UTC, give the feeder's zone, as "
        'timezone="America/Sao_Paulo".'
    )
    return hours


def _in_order(series: Series, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of time, once each; and their times on a clock that is never put back."""
    hours, dated, offsets, _ = series.stamps
    if offsets is not None:
        hours = hours - offsets
    elif (back := np.diff(hours) <= 0).any():
        if (
            not dated
            and hours.max() <= 24
            and (np.diff(hours)[back] < -6).all()
            and back.mean() < 0.5
        ):
            hours = hours + 24 * np.append(0, np.cumsum(back))
            reading.notes.append(
                f"{series.origin}: its hours start again, so it is taken as {back.sum() + 1} "
                "days in a row."
            )
        elif dated and back.mean() < 0.01 + 1 / len(back):
            at, later = np.flatnonzero(back) + 1, np.zeros(len(hours))
            night = (hours[at] + 1) % 24 < 4 + _ABOUT
            repeat = np.abs(hours[at - 1] - hours[at] + np.median(np.diff(hours)) - 1) < _ABOUT
            if (night & repeat).all() and (np.diff(hours[at]) > 4000).all():
                later[at] = 1
                hours = hours + np.cumsum(later)
                reading.notes.append(
                    f"{series.origin}: the hour from {series.when(series.stamps.hours[at[0]])} "
                    "comes twice, as when daylight saving ends. Both are kept."
                )
    order = np.argsort(np.round(hours * 3600), kind="stable")
    again = np.append(False, np.diff(hours[order]) < _ABOUT)
    if again.any():
        rows = series.values.iloc[order].fillna(-np.inf)
        series.refuse(
            again & (rows != rows.shift()).any(axis=1),
            "its time is that of another row, with other figures. Keep one meter or station, and "
            "give each row its date and time.",
        )
        reading.notes.append(f"{series.origin}: repeated rows are counted once: {again.sum()}.")
    return order[~again], hours[order[~again]]


def _steps(hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How long each row lasts, and how long the gap after it is."""
    if len(hours) < 2:
        return np.ones(len(hours)), np.zeros(len(hours))
    apart = np.diff(hours).round(7)
    usual = pd.Series(apart).rolling(9, 1, center=True).quantile(0.5, "lower").to_numpy()
    regular = np.mean(np.abs(apart - usual) < 0.1 * usual) >= 0.5
    steps = np.where(apart > (1.5 * usual if regular else np.maximum(3 * usual, 1)), usual, apart)
    return np.append(steps, usual[-1]), np.append(apart - steps, 0)


def by_local_clock(series: Series, zone: Any, reading: Reading) -> pd.DataFrame:
    """hour, step_h and the quantities. A row is of the step that starts at its hour."""
    order, steady = _in_order(series, reading)
    hours, _, offsets, at_ends = series.stamps
    series.values = values = series.values.iloc[order].copy()
    steps, gaps = _steps(steady)
    if "step_h" in values:
        series.refuse(~(values.step_h > 0), "its step is {step_h:g} h. Give one above zero.")
        steps, gaps = values.step_h.to_numpy(), 0 * gaps
    hours = (hours[order] if series.stamps.dated else steady) - steps * at_ends
    written = hours
    if offsets is not None:
        hours = _local(series, written, offsets[order], zone, reading)
    if at_ends:
        reading.notes.append(
            f"{series.origin}: its times mark the end of each step; ours, the start."
        )
    for total, rate in _SUMS.items():
        if total in values:
            values[rate] = values.pop(total) / steps
    if "irradiance" in values and series.stamps.dated:
        hours = _by_the_sun(series, written, hours, steps, zone, reading)
    if "irradiance" in values:
        sun, clock = values.irradiance, np.floor(hours % 24)
        series.refuse(
            (sun > _MOST_SUN) | (sun < -_NIGHT_NOISE),
            "its irradiance comes to {irradiance:g} kW/m², where 1 is full sun. Correct it, or "
            "give its unit in units=.",
        )
        usual = sun.groupby(clock).median()
        lit = usual.index[usual > _NIGHT_NOISE]
        values["irradiance"] = sun.clip(lower=0).mask(
            sun.isna() & ~((clock >= lit.min()) & (clock <= lit.max())), 0
        )
        if sun.isna().all():
            raise InputError(
                f"{series.origin}: its irradiance is empty throughout. Use another station or year."
            )
    for name in values.columns.intersection(["load", "load_kw"]):
        series.refuse(
            values[name] < 0,
            f"its load is {{{name}:g}}. Give the load itself, without what is generated, as a "
            "positive figure.",
        )
    if "load" in values:
        series.refuse(
            values.load > 20, "its load is {load:g} times the model's. Give its unit in units=."
        )
    empty = values.filter(["load", "load_kw", "irradiance"]).isna().any(axis=1).to_numpy()
    if empty.all():
        raise InputError(f"{series.origin} has no row that is complete. Fill in its figures.")
    if empty.any():
        reading.doubts.append(
            f"{series.origin}: rows with no figure were left out: {empty.sum():,}, the first at "
            f"{series.when(hours[empty][0])}. No study covers those times; fill them in if "
            "they matter."
        )
    spring = (
        (np.abs(gaps - 1) < _ABOUT)
        & ((hours + steps + _ABOUT) % 24 < 3.1)
        & series.stamps.dated
        & (offsets is None)
    )
    if 0 < spring.sum() <= 1 + np.ptp(hours) / 8000:
        gaps = gaps * ~spring
        reading.notes.append(
            f"{series.origin}: it has a gap of an hour at "
            f"{series.when((hours + steps)[spring][0])}, as when daylight saving starts."
        )
    if gaps.any():
        reading.doubts.append(
            f"{series.origin} has gaps: {np.count_nonzero(gaps):,}, of {gaps.sum():,.4g} h in all, "
            f"the longest from {series.when((hours + steps)[gaps.argmax()])}. No study "
            "covers them, "
            "and they count for no energy; fill them in if they matter."
        )
    return values.assign(hour=hours, step_h=steps)[~empty].reset_index(drop=True)
