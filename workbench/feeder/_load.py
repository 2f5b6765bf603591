"""Opens a feeder, from whatever form it comes in."""

import os

import pandas as pd

from workbench.feeder._feeder import Feeder
from workbench.feeder._opendss.trial import survived
from workbench.files._script import read_script
from workbench.files._sources import bundled, read_source
from workbench.files._tables import read_frames


def feeders() -> list[str]:
    """The names of the bundled feeders."""
    return list(bundled())


def load(source: str | os.PathLike[str], *, master: str | None = None) -> Feeder:
    """A feeder from a bundled name, an OpenDSS master file, an .xlsx, or a folder or zip.

    A folder or zip holds CSV tables or an OpenDSS model; `master` picks among several masters.
    A bundled name wins over a folder of the same name: write "./ieee13" for the folder.
    """
    model = read_source(source, master)
    return Feeder(model if model.trusted or model.tables else survived(model))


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
    return Feeder(read_frames(buses, branches, network | {"frequency_hz": frequency_hz}))
