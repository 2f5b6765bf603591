"""Opens a feeder, from whatever form it comes in."""

import os
from pathlib import Path

import pandas as pd

from workbench.feeder._feeder import Feeder
from workbench.feeder._opendss.trial import survived
from workbench.files import bundled, read_frames, read_script, read_source


def feeders() -> list[str]:
    """The names of the bundled feeders."""
    return list(bundled())


def load(source: str | os.PathLike[str], *, master: str | None = None) -> Feeder:
    """A feeder, bundled or your own.

    source: a name from `feeders()`, an OpenDSS master file, an .xlsx, or a folder or zip that holds
        CSV tables or an OpenDSS model. A bundled name wins: write "./ieee13" for a folder.
    master: the file to run, where a folder or zip has several masters.
    """
    model, path = read_source(source, master), Path(source).expanduser()
    named = isinstance(source, str) and (source in bundled() or not path.exists())
    given = repr(source if named else str(path.resolve())) + f", master={master!r}" * bool(master)
    feeder = Feeder(model if model.trusted or model.tables else survived(model))
    feeder._loaded_by = given
    return feeder


def loaded_by(feeder: Feeder) -> str:
    """The arguments of `load` that give this feeder, as Python; or nothing."""
    return feeder._loaded_by


def from_dss(script: str, *, name: str = "feeder") -> Feeder:
    """A feeder from OpenDSS commands.

    script: as a master file would hold them. name: for titles and messages.
    """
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
    """A balanced feeder from DataFrames.

    buses, branches: with the columns that docs/feeders.md lists.
    base_kv_ll: the nominal voltage between lines, in kV. source_pu: that of every source.
    frequency_hz: by default Brazil's. name: for titles and messages.
    """
    network = {"network": name, "base_kv_ll": base_kv_ll, "source_pu": source_pu}
    return Feeder(read_frames(buses, branches, network | {"frequency_hz": frequency_hz}))
