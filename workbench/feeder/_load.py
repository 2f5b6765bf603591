"""Opens a feeder, from whatever form it comes in."""

import os
from pathlib import Path

import pandas as pd

from workbench._errors import InputError, MissingFileError, nearest
from workbench._paths import DATA
from workbench.feeder import _tables
from workbench.feeder._feeder import Feeder
from workbench.feeder._script import read_master, read_script


def _bundled() -> dict[str, Path]:
    paths = sorted((DATA / "feeders").iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.is_dir() or path.suffix == ".dss"}


def feeders() -> list[str]:
    """The names of the bundled feeders."""
    return list(_bundled())


def load(source: str | os.PathLike[str]) -> Feeder:
    """A feeder from a bundled name, an OpenDSS master file, a folder of CSV tables or an .xlsx.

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
    if path.is_dir():
        if not _tables.holds_tables(path) and (scripts := sorted(path.glob("*.[dD][sS][sS]"))):
            raise InputError(
                f"{path} holds OpenDSS files. Load the master among them. "
                f"{nearest('master.dss', [script.name for script in scripts])}"
            )
        return Feeder(_tables.read_folder(path.resolve()))
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return Feeder(_tables.read_workbook(path))
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path.name} is one table of a feeder. Load its folder, {path.parent}.")
    return Feeder(read_master(path))


def from_dss(script: str, *, name: str = "feeder") -> Feeder:
    """A feeder from OpenDSS commands, as a master file would hold them."""
    return Feeder(read_script(str(script), str(name)))


def from_tables(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    *,
    base_kv_ll: float,
    source_pu: float = 1.0,
    name: str = "feeder",
) -> Feeder:
    """A balanced feeder from DataFrames with the columns that docs/feeders.md lists."""
    network = {"network": name, "base_kv_ll": base_kv_ll, "source_pu": source_pu}
    return Feeder(_tables.read_frames(buses, branches, network))
