"""Finds a model among the bundled ones, or in files, a folder or a zip."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from workbench._errors import InputError, MissingFileError, nearest
from workbench._paths import DATA
from workbench.files._masters import SeveralMasters, files_in, master_in, unzip
from workbench.files._matpower.case import case_sheets, is_case
from workbench.files._model import Model
from workbench.files._script import NEW_CIRCUIT, read_master
from workbench.files._tabular.catalogue import Catalogue, read_catalogue
from workbench.files._tabular.feeder import read_tables
from workbench.files._tabular.layout import own_title
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import BOOKS, TEXTS, sheets_in
from workbench.files._text import find, read_text

Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
ALIASES = {"ieee33": "baranwu33", "ieee69": "baranwu69"}  # no IEEE feeders, but often so called
_OTHER_BOOKS = (".xls", ".ods", ".xlsb", ".numbers")


def bundled() -> dict[str, Path]:
    paths = sorted((DATA / "feeders").iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.is_dir() or path.suffix == ".dss"}


@cache
def default_catalogue() -> Catalogue:
    return replace(read_catalogue(DATA / "catalogue"), is_indicative=True)


def located(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise InputError(f"Cannot load {source!r}. Give a path, or a name from wb.feeders().")
    path = Path(source).expanduser()
    if isinstance(source, str) and (source in bundled() or not path.exists()):
        path = bundled().get(ALIASES.get(source.lower(), source.lower()), path)
    if not path.exists():
        beside = (
            sorted(child.name for child in path.parent.iterdir()) if path.parent.is_dir() else []
        )
        names = beside if len(path.parts) > 1 and beside else [*bundled(), *beside]
        raise MissingFileError(
            f"There is no bundled feeder or file {str(source)!r}. {nearest(path.name, names)}"
        )
    return path


def read_source(
    source: Source, master: str | None = None, reading: Reading | None = None, **given: Any
) -> Model:
    """`given` holds figures of the network, for tables that lack them."""
    reading, given = reading or Reading(), {k: v for k, v in given.items() if v is not None}
    if isinstance(source, list | tuple) and source:
        paths = list(map(located, source))
        return _tables(paths[0].stem, paths, reading, given)
    path = located(source)
    return _read(path, master, path.name or str(path), reading, given)


def _tables(name: str, paths: list[Path], reading: Reading, given: Mapping[str, Any]) -> Model:
    if len(paths) == 1 and is_case(paths[0]):
        return read_tables(name, case_sheets(paths[0], reading), reading, given)
    sheets = [sheet for path in paths for sheet in sheets_in(path, reading.encoding)]
    return read_tables(name, sheets, reading, given)


def _is_table(path: Path) -> bool:
    if path.suffix.lower() in (".txt", ".dat"):  # as OpenDSS's scripts may be named
        lines = read_text(path, None, 1 << 17).casefold().split("\n")
        return not any(
            NEW_CIRCUIT.match(line)
            or line.lstrip().startswith(("new ", "redirect ", "compile ", "clear"))
            for line in lines
        )
    return path.suffix.lower() in (*BOOKS, *TEXTS, *_OTHER_BOOKS, ".mat") and path.name[0] != "~"


def _in_folder(folder: Path, shown: str) -> list[Path]:
    """The tables of one feeder, or none if the folder holds an OpenDSS model."""
    files = files_in(folder)
    ours = [
        f
        for f in files
        if f.suffix.lower() == ".csv" and own_title(f.stem) in ("buses", "branches")
    ]
    scripts = [f for f in files if f.suffix.lower() == ".dss"]
    # Tables of coordinates beside an OpenDSS model are often named buses.csv too.
    if scripts and sum(file.parent == folder for file in ours) < 2:
        return []
    if ours:
        top = min((file.parent for file in ours), key=lambda parent: len(parent.parts))
        if top == folder or len({file.parent for file in ours}) == 1:
            return [f for f in files if f.parent == top and f.suffix.lower() == ".csv"]
    tables = [file for file in files if _is_table(file)]
    if any(file.suffix.lower() in (".txt", ".dat") for file in set(files) - set(tables)):
        return []
    places = {file if is_case(file) else file.parent for file in tables}
    if len(places) > 1 and folder in places and not any(place.is_file() for place in places):
        return [file for file in tables if file.parent == folder]
    if len(places) > 1:
        cases = {place for place in places if place.is_file()}
        names = sorted(place.relative_to(folder).as_posix() for place in cases or places)
        if len(cases) == 1:
            return list(cases)
        error = SeveralMasters(
            f"{shown} holds several feeders: {', '.join(names[:12])}. Name one, as "
            f"master={names[0]!r}."
        )
        error.masters = tuple(names)
        raise error
    return tables


def _read(
    path: Path, master: str | None, shown: str, reading: Reading, given: Mapping[str, Any]
) -> Model:
    if path.is_dir():
        if master is not None:
            return _read(find(path, str(master), shown), None, shown, reading, given)
        if tables := _in_folder(path, shown):
            name = tables[0].stem if len(tables) == 1 else tables[0].parent.resolve().stem
            return _tables(name, tables, reading, given)
        path = master_in(path, shown)
    elif path.suffix.lower() == ".zip":
        with tempfile.TemporaryDirectory(prefix="workbench-") as scratch:
            (folder := Path(scratch, path.stem.strip(".") or "model")).mkdir()
            unzip(path, folder)
            return _read(folder, master, shown, reading, given)
    elif _is_table(path):
        return _tables(path.stem, [path], reading, given)
    for option in [*given, *(o for o in ("columns", "units", "decimal") if getattr(reading, o))]:
        raise InputError(
            f"{option}= is for tables, and {path.name} is an OpenDSS model. Leave it out."
        )
    return replace(read_master(path, reading.encoding), trusted=path.parent == DATA / "feeders")
