"""What works are on offer, and their prices: conductors, transformers and single items."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from workbench._errors import InputError, MissingFileError, nearest
from workbench.files._tabular.columns import column, frame_of, refuse
from workbench.files._tabular.header import find_header
from workbench.files._tabular.headings import folded
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import BOOKS, TEXTS, Sheet, frame_sheet, sheets_in
from workbench.files._tabular.table import Table

KINDS = ("conductors", "transformers", "prices")
_HEADINGS = {
    "conductors": "conductor, r_ohm_km, x_ohm_km, ampacity_a and cost_km",
    "transformers": "kva and cost",
    "prices": "item and cost",
}
_ITEMS = {
    "regulator": "regulador reguladordetensao voltageregulator",
    "regulator above 15 kV": "reguladoracima15kv",
    "tap": "tape tapchange mudancatap mudancatape derivacao",
    "switching": "switch manobra chaveamento",
    "phase move": "trocafase mudancafase",
    "energy": "energia kwh",
}
_LEVELS = {
    "low": "lv bt baixa baixatensao lowvoltage",
    "medium": "mv mt media mediatensao mediumvoltage",
}


class Conductor(NamedTuple):
    name: str
    z_ohm_km: complex
    z0_ohm_km: complex | None
    ampacity_a: float
    cost_km: float  # of one phase
    level: str  # "low" or "medium" voltage; or "" for any


class TransformerSize(NamedTuple):
    kva: float
    cost: float
    phases: int = 0  # of any number


@dataclass(frozen=True)
class Catalogue:
    conductors: tuple[Conductor, ...] = ()
    transformers: tuple[TransformerSize, ...] = ()
    prices: Mapping[str, float] = field(default_factory=dict)  # by one of _ITEMS
    is_indicative: bool = False
    notes: tuple[str, ...] = ()


def read_catalogue(source: Any, needed: str = "") -> Catalogue:
    """source: a DataFrame, its rows as dicts, a file, a workbook, a folder, or a list of these.

    needed: the one of KINDS that it has to hold.
    """
    reading, found = Reading(), {kind: list[Any]() for kind in KINDS}
    readers: dict[str, Callable[[Table], Iterable[Any]]] = {
        "conductors": _conductors,
        "transformers": _transformers,
        "prices": _prices,
    }
    with reading.explained():
        for sheet in _sheets(source):
            header = find_header(sheet, KINDS, reading)
            if header and header.kind:
                table = Table(sheet, header, reading)
                table.check()
                found[header.kind] += readers[header.kind](table)
            elif header:
                reading.doubts.append(f"{sheet.origin} is no part of a catalogue, and is not used.")
        if not (found[needed] if needed else any(found.values())):
            wanted = [f"{kind} ({_HEADINGS[kind]})" for kind in KINDS if needed in ("", kind)]
            raise InputError(
                f"The catalogue has no usable rows. Give a table of {', or '.join(wanted)}."
            )
    doubts, notes = reading.remarks()
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    sizes, prices = tuple(sorted(found["transformers"])), dict(found["prices"])
    return Catalogue(tuple(found["conductors"]), sizes, prices, notes=(*doubts, *notes))


def _sheets(source: Any) -> list[Sheet]:
    is_list = isinstance(source, list | tuple)
    if is_list and source and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(list(source))
    elif is_list:
        return [sheet for part in source for sheet in _sheets(part)]
    if isinstance(source, pd.DataFrame):
        return [frame_sheet("The catalogue", source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read {source!r} as a catalogue. Give a DataFrame or a file.")
    path = Path(source).expanduser()
    if path.is_dir():
        files = [one for one in sorted(path.iterdir()) if one.suffix.lower() in (*BOOKS, *TEXTS)]
        return _sheets([one for one in files if one.name[0] not in "~."])
    if not path.is_file():
        raise MissingFileError(f"There is no file {str(source)!r}. Name the catalogue's file.")
    return sheets_in(path, None)


def _checked(table: Table, key: str, needed: Sequence[str]) -> pd.DataFrame:
    table.skip_totals([key])
    frame = frame_of(table)
    for name in needed:
        if name not in frame:
            raise InputError(f"{table.origin} lacks a column. Give it {_HEADINGS[table.kind]}.")
        heading = table.heading(name).replace("{", "{{").replace("}", "}}")
        is_empty = frame[name].isna() | (frame[name] == "")
        refuse(frame[is_empty], f"{heading!r} is empty. Fill it in, or delete the row.")
    for name in frame.select_dtypes("number"):
        refuse(frame[frame[name] < 0], "one of its figures is negative. Correct the sign.")
    return frame


def conductor_frame(table: Table, also: Sequence[str] = ()) -> pd.DataFrame:
    """also: the columns that it needs, beside each conductor's name and impedance."""
    frame = _checked(table, "conductor", ["conductor", "r_ohm_per_km", "x_ohm_per_km", *also])
    levels = frame.level.map(lambda text: _one_of(text, _LEVELS)) if "level" in frame else ""
    if "level" in frame:
        refuse(
            frame[(frame.level != "") & (levels == "")],
            "its level is {level!r}. Write low or medium, or leave it empty for both.",
        )
    frame["level"] = levels
    is_repeated = frame.assign(conductor=frame.conductor.str.casefold()).duplicated(
        ["conductor", "level"]
    )
    refuse(frame[is_repeated], "conductor {conductor!r} is listed twice. Give each its own name.")
    refuse(
        frame[column(frame, "r0_ohm_per_km").isna() != column(frame, "x0_ohm_per_km").isna()],
        "it has only one of r0 and x0. Give both, or neither.",
    )
    return frame


def _conductors(table: Table) -> list[Conductor]:
    frame = conductor_frame(table, ["ampacity_a", "cost_km"])
    refuse(
        frame[(frame.ampacity_a == 0) | (frame.r_ohm_per_km == 0)],
        "its resistance or its ampacity is 0. Give one above zero.",
    )
    frame["z0"] = column(frame, "r0_ohm_per_km") + 1j * column(frame, "x0_ohm_per_km")
    return [
        Conductor(
            name=row.conductor,
            z_ohm_km=complex(row.r_ohm_per_km, row.x_ohm_per_km),
            z0_ohm_km=None if pd.isna(row.z0) else row.z0,
            ampacity_a=row.ampacity_a,
            cost_km=row.cost_km,
            level=row.level,
        )
        for row in frame.itertuples()
    ]


def _transformers(table: Table) -> list[TransformerSize]:
    frame = _checked(table, "kva", ["kva", "cost"])
    frame["phases"] = column(frame, "phases").fillna(0)
    refuse(frame[~frame.phases.isin((0, 1, 2, 3))], "it has {phases:g} phases. Write 1, 2 or 3.")
    refuse(
        frame[frame.duplicated(["kva", "phases"])],
        "{kva:g} kVA is listed twice. Give it one price.",
    )
    return [TransformerSize(row.kva, row.cost, int(row.phases)) for row in frame.itertuples()]


def _prices(table: Table) -> list[tuple[str, float]]:
    frame = _checked(table, "item", ["item", "cost"])
    items = frame["item"].map(lambda text: _one_of(text, _ITEMS))
    for where, text in frame["item"][items == ""].items():
        raise InputError(f"{where}: {text!r} is no item that has a price. {nearest(text, _ITEMS)}")
    refuse(frame[items.duplicated()], "{item!r} is listed twice. Give it one price.")
    return list(zip(items, frame.cost, strict=True))


def _one_of(text: str, spellings: Mapping[str, str]) -> str:
    key = folded(text)
    known = (name for name, own in spellings.items() if key in (folded(name), *own.split()))
    return next(known, "")
