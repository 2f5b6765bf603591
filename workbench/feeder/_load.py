"""Opens a feeder, from whatever form it comes in."""

import os
import tempfile
from pathlib import Path

import pandas as pd

from workbench._errors import InputError, MissingFileError, nearest
from workbench._paths import DATA
from workbench.feeder import _tables
from workbench.feeder._feeder import Feeder
from workbench.feeder._masters import files_in, master_in, unzip
from workbench.feeder._model import Model
from workbench.feeder._script import read_master, read_script
from workbench.feeder._text import find
from workbench.feeder._trial import survived


def _bundled() -> dict[str, Path]:
    paths = sorted((DATA / "feeders").iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.is_dir() or path.suffix == ".dss"}


def feeders() -> list[str]:
    """The names of the bundled feeders."""
    return list(_bundled())


def load(source: str | os.PathLike[str], *, master: str | None = None) -> Feeder:
    """A feeder from a bundled name, an OpenDSS master file, an .xlsx, or a folder or zip.

    A folder or zip holds CSV tables or an OpenDSS model; `master` picks among several masters.
    A bundled name wins over a folder of the same name: write "./ieee13" for the folder.
    """
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise InputError(f"Cannot load {source!r}. Give a path, or a name from wb.feeders().")
    path = Path(source).expanduser()
    if isinstance(source, str) and (source in _bundled() or not path.exists()):
        path = _bundled().get(source.lower(), path)
    if not path.exists():
        beside = (
            sorted(child.name for child in path.parent.iterdir()) if path.parent.is_dir() else []
        )
        names = beside if len(path.parts) > 1 and beside else feeders() + beside
        raise MissingFileError(
            f"There is no bundled feeder or file {str(source)!r}. {nearest(path.name, names)}"
        )
    return Feeder(_read(path, master, path.name or str(path)))


def _read(path: Path, master: str | None, shown: str) -> Model:
    if path.is_dir():
        if master is not None:
            return _read(find(path, str(master), shown), None, shown)
        if _tables.holds_tables(path):
            return _tables.read_folder(path.resolve())
        files = files_in(path)
        if not any(file.suffix.lower() == ".dss" for file in files):
            tables = {file.parent for file in files if _tables.is_table(file)}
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
        return _tables.read_workbook(path)
    elif path.suffix.lower() == ".csv":
        raise InputError(f"{path.name} is one table of a feeder. Load its folder, {path.parent}.")
    model = read_master(path)
    return model if path.parent == DATA / "feeders" else survived(model)


def from_dss(script: str, *, name: str = "feeder") -> Feeder:
    """A feeder from OpenDSS commands, as a master file would hold them."""
    return Feeder(survived(read_script(str(script), str(name))))


def from_tables(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    *,
    base_kv_ll: float,
    source_pu: float = 1.0,
    frequency_hz: float = 60.0,
    name: str = "feeder",
) -> Feeder:
    """A balanced feeder from DataFrames with the columns that docs/feeders.md lists."""
    network = {"network": name, "base_kv_ll": base_kv_ll, "source_pu": source_pu}
    return Feeder(_tables.read_frames(buses, branches, network | {"frequency_hz": frequency_hz}))
