"""Finds a model among the bundled ones, or in a file, a folder or a zip."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

from workbench._errors import InputError, MissingFileError, nearest
from workbench._paths import DATA
from workbench.files._masters import files_in, master_in, unzip
from workbench.files._model import Model
from workbench.files._script import read_master
from workbench.files._tables import holds_tables, is_table, read_folder, read_workbook
from workbench.files._text import find


def bundled() -> dict[str, Path]:
    paths = sorted((DATA / "feeders").iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.is_dir() or path.suffix == ".dss"}


def read_source(source: str | os.PathLike[str], master: str | None) -> Model:
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise InputError(f"Cannot load {source!r}. Give a path, or a name from wb.feeders().")
    path = Path(source).expanduser()
    if isinstance(source, str) and (source in bundled() or not path.exists()):
        path = bundled().get(source.lower(), path)
    if not path.exists():
        beside = (
            sorted(child.name for child in path.parent.iterdir()) if path.parent.is_dir() else []
        )
        names = beside if len(path.parts) > 1 and beside else [*bundled(), *beside]
        raise MissingFileError(
            f"There is no bundled feeder or file {str(source)!r}. {nearest(path.name, names)}"
        )
    return _read(path, master, path.name or str(path))


def _read(path: Path, master: str | None, shown: str) -> Model:
    if path.is_dir():
        if master is not None:
            return _read(find(path, str(master), shown), None, shown)
        if holds_tables(path):
            return read_folder(path.resolve())
        files = files_in(path)
        if not any(file.suffix.lower() == ".dss" for file in files):
            tables = {file.parent for file in files if is_table(file)}
            if (
                len(found := tables or {file for file in files if file.suffix.lower() == ".xlsx"})
                == 1
            ):
                return _read(found.pop(), None, shown)
        path = master_in(path, shown)
    elif path.suffix.lower() == ".zip":
        with tempfile.TemporaryDirectory(prefix="workbench-") as scratch:
            (folder := Path(scratch, path.stem.strip(".") or "model")).mkdir()
            unzip(path, folder)
            return _read(folder, master, shown)
    elif path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_workbook(path)
    elif path.suffix.lower() == ".csv":
        raise InputError(f"{path.name} is one table of a feeder. Load its folder, {path.parent}.")
    return replace(read_master(path), trusted=path.parent == DATA / "feeders")
