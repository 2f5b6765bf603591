"""Load and irradiance through time, from users' files."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from workbench._errors import InputError, MissingFileError, one_of
from workbench.files._tabular.header import Header, find_header
from workbench.files._tabular.headings import meaning
from workbench.files._tabular.reading import Columns, Reading
from workbench.files._tabular.sheets import BOOKS, Sheet, frame_sheet, sheets_in
from workbench.files._tabular.table import Table, quoted
from workbench.files._time.aligning import aligned
from workbench.files._time.series import Series, by_local_clock, from_table, zone_of
from workbench.files._time.stamps import times_of
from workbench.files._time.weather import TYPICAL_YEAR, Place, kind_of, read_weather, station

One: TypeAlias = pd.DataFrame | str | os.PathLike[str]
Profile: TypeAlias = One | Sequence[One]
_USUAL_PEAK = (0.1, 2)  # times the model's load


def read_profile(
    *sources: Profile,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    timezone: str | float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Load and weather by local time, from meter and SCADA exports and weather files.

    It has those of `load`, `irradiance` (kW/m²) and `temperature_c` that the files give, and
    `step_h`, for which each row lasts. `load` is a multiple of the model's. A measured power is in
    `load_kw`, which studies then use, and `load` is its share of the peak. What was assumed or
    left out is in `.attrs["notes"]`.

    sources: CSV or .xlsx files, DataFrames, or INMET, PVGIS, NSRDB, TMY3 or EPW files.
    columns: what headings mean, as {"FDR12": "load"}. units: theirs, as {"FDR12": "MW"}.
    dayfirst: whether 01/02/2024 is in February, where the dates do not show it.
    timezone: the feeder's, as "America/Sao_Paulo" or -3, for files that are in another.
    decimal: "." or ",", where the numbers do not show it. encoding: as "cp1250", likewise.
    """
    one_of("dayfirst", dayfirst, (None, True, False))
    reading = Reading(columns, units, encoding, decimal)
    zone = None if timezone is None else zone_of(timezone)
    given = [one for own in sources for one in (own if isinstance(own, list | tuple) else [own])]
    with reading.explained():
        found = [series for one in given or [None] for series in _read(one, reading, dayfirst)]
        reading.check_keys()
        zone = zone or next((s.place.zone for s in found if s.place.zone is not None), None)
        table, dated = aligned([(s, by_local_clock(s, zone, reading)) for s in found], reading)
    hours = table.pop("hour").to_numpy()
    if "load_kw" in table:
        table["load"] = table.load_kw / max(table.load_kw.max(), 1e-9)
    table = table.filter(["load", "load_kw", "irradiance", "temperature_c", "step_h"])
    table.index = times_of(hours) if dated else pd.Index(hours, name="hour")
    doubts, notes = reading.remarks()
    table.attrs = {
        "notes": (*doubts, *notes),
        "doubts": len(doubts),
        "columns": reading.understood(),
    }
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return table


def _read(source: Any, reading: Reading, dayfirst: bool | None) -> list[Series]:
    place = Place()
    if isinstance(source, pd.DataFrame):
        reading.notes += source.attrs.get("notes", ())
        if {"load_kw", "load"} <= set(source.columns):  # as we give them
            source = source.drop(columns="load")
        if source.index.name == "time" or "time" in source:
            source = source.drop(columns=["hour"] * ("step_h" in source), errors="ignore")
        sheets = [frame_sheet("profile", source)]
    elif (
        not isinstance(source, str | os.PathLike)
        or not (path := Path(source).expanduser()).exists()
    ):
        raise MissingFileError(
            f"There is no profile {source!r}. Give a DataFrame, a .csv, an .xlsx or a weather file."
        )
    else:
        sheets = sheets_in(path, reading.encoding)
        if path.suffix.lower() not in BOOKS:
            if kind := kind_of(path):
                values, stamps, place, plane = read_weather(path, kind)
                typical = f" It is a typical year, dated {TYPICAL_YEAR}." * place.typical
                reading.notes.append(f"{path.name}: {kind}'s irradiance {plane} is used.{typical}")
                return [Series(path.name, values.set_axis(values.index + 1), stamps, place)]
            place = station(path)
    return [from_table(table, place, dayfirst) for table in _tables(sheets, reading)]


def _tables(sheets: list[Sheet], reading: Reading) -> list[Table]:
    """Of a workbook's sheets, the one that gives most; or else those that have a part each."""
    headers = [(sheet, find_header(sheet, ["profile"], reading)) for sheet in sheets]
    tables = [Table(sheet, _tagged(sheet, own, reading), reading) for sheet, own in headers if own]
    whole = [t for t in tables if {"load", "irradiance"} <= {c.quantity for c in t.understood()}]
    if not (used := whole[:1] or [table for table in tables if table.kind]):
        raise InputError(
            f"{', '.join(sheet.origin for sheet in sheets[:4])} has no header row with a load or "
            'an irradiance. Name the columns, as in columns={"FDR12": "load (MW)"}; with no '
            'header, list them all, as ["time", "load (kW)"].'
        )
    for table in tables:
        if table in used:
            table.check()
        else:
            reading.tables.remove(table)
            reading.notes.append(f"{table.origin} is not used.")
    return used


def _tagged(sheet: Sheet, header: Header, reading: Reading) -> Header:
    """SCADA heads a column with its own tag. If that is the only power, it is taken as the load."""
    powers = [
        (at, meaning(unit[0], "profile"))
        for at, heading in enumerate(header.headings)
        if (unit := re.search(r"(?<![a-z])[km]wh?(?=\W*$)", heading, re.I | re.A))
        and not re.search("pv|fv|sol|gen|ger|wind|exp|inj", heading, re.I)
        and reading.key(reading.columns, sheet.name, heading) is None
    ]
    if len(powers) != 1 or any(one and one.quantity.name == "load" for one in header.meanings):
        return header
    ((at, header.meanings[at]),) = powers
    reading.doubts.append(
        f"{sheet.origin}: {header.headings[at]!r} was taken as the load. Confirm that with "
        f'columns={{{quoted(header.headings[at])}: "load"}}, or give None.'
    )
    return header._replace(kind="profile")


def measured(source: Profile, load_kw: float) -> tuple[pd.DataFrame, list[str]]:
    """With the load as a multiple of a model's `load_kw`; and the notes."""
    table = read_profile(source)
    notes = list(table.attrs["notes"])
    if "load_kw" in table:
        if not load_kw > 0:
            raise InputError("The model has no load for a profile to scale. Give it some.")
        table["load"] = table.load_kw / load_kw
        peak = table.load.max()
        note = f"The measured load peaks at {peak * load_kw:,.4g} kW, {peak:.3g} times the model's."
        if not _USUAL_PEAK[0] < peak < _USUAL_PEAK[1]:
            note += ' Check its unit; for its shape alone, give units={its heading: "shape"}.'
            warnings.warn(note, stacklevel=2)
        notes.append(note)
    return table, notes


def hourly(source: Profile, load_kw: float) -> tuple[pd.DataFrame, list[str]]:
    """With hour and step_h; time, if there are dates; and the load and irradiance that it has."""
    table, notes = measured(source, load_kw)
    table = table.reset_index()
    if "time" in table:
        table["hour"] = (table.time - table.time.min().normalize()) / pd.Timedelta(hours=1)
    if "temperature_c" in table:
        notes.append("A plant's output follows the irradiance alone, and not the temperature.")
    table.attrs = {}
    return table.filter(["time", "hour", "load", "irradiance", "step_h"]), notes


def clear_sky(hours: np.ndarray) -> np.ndarray:
    """Half a sine, from 6 to 18 h."""
    return np.maximum(np.sin(np.pi * (hours % 24 - 6) / 12), 0).round(6)


def made_up_day() -> pd.DataFrame:
    """A small peak in the morning, a lull at midday and the full load in the evening."""
    hours = np.arange(24.0)
    load = np.interp(hours, [0, 4, 8, 13, 16, 19, 24], [0.45, 0.35, 0.65, 0.5, 0.6, 1.0, 0.45])
    return pd.DataFrame({"hour": hours, "load": load, "step_h": 1.0})
