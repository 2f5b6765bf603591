"""Opens a feeder, from whatever form it comes in."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from workbench.feeder._feeder import Feeder
from workbench.feeder._opendss.trial import survived
from workbench.files import (
    Columns,
    Model,
    Reading,
    Source,
    bundled,
    located,
    read_frames,
    read_script,
    read_source,
)


def feeders() -> list[str]:
    """The names of the bundled feeders."""
    return list(bundled())


def load(
    source: Source,
    *,
    master: str | None = None,
    base_kv_ll: float | None = None,
    base_mva: float | None = None,
    source_bus: str | Sequence[str] | None = None,
    source_pu: float | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Feeder:
    """A feeder, bundled or your own. It warns of what it had to assume.

    source: a name from `feeders()`, an OpenDSS master file, a MATPOWER case, a table or a list of
        them, an .xlsx, or a folder or zip that holds one of these. A bundled name wins: write
        "./ieee13" for a folder.
    master: the file to run, where a folder or zip has several masters.
    base_kv_ll: for tables, the nominal voltage between lines. base_mva: of figures in pu or %.
    source_bus: the substation's bus, or several. source_pu: its voltage.
    columns: what headings mean, as {"bus0": "from"}; None leaves one out. For a table with no
        header, a list of all its columns, or {file name: list}.
    units: those of headings, as {"R": "ohm/km"}.
    decimal: "." or ",", where the numbers do not show it. encoding: as "cp1250", likewise.
    """
    figures = {
        "base_kv_ll": base_kv_ll,
        "base_mva": base_mva,
        "source_bus": source_bus,
        "source_pu": source_pu,
    }
    said = {"columns": columns, "units": units, "encoding": encoding, "decimal": decimal}
    model = read_source(source, master, Reading(**said), **figures)  # type: ignore[arg-type]
    feeder = _warned(model if model.trusted or model.tables else survived(model))
    place = list(map(_place, source)) if isinstance(source, list | tuple) else _place(source)
    given = ({"master": master} | figures | said).items()
    feeder._loaded_by = repr(place) + "".join(f", {k}={v!r}" for k, v in given if v is not None)
    return feeder


def _place(source: Any) -> str:
    path = located(source)
    return str(path.resolve()) if path == Path(source).expanduser() else str(source)


def _warned(model: Model) -> Feeder:
    for doubt in model.doubts:
        warnings.warn(doubt, stacklevel=3)
    return Feeder(model)


def loaded_by(feeder: Feeder) -> str:
    """The arguments of `load` that give this feeder, as Python; or nothing."""
    return feeder._loaded_by


def model_of(feeder: Feeder) -> Model:
    """Even of one that has no solution."""
    return feeder._model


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
    base_mva: float | None = None,
    source_bus: str | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
) -> Feeder:
    """A balanced feeder from DataFrames.

    buses, branches: with the columns that docs/feeders.md lists.
    base_kv_ll: the nominal voltage between lines, in kV. source_pu: that of every source.
    frequency_hz: by default Brazil's. name: for titles and messages.
    base_mva, source_bus, columns, units: as in `load`.
    """
    network: dict[str, Any] = {"network": name, "base_kv_ll": base_kv_ll}
    network["source_pu"] = None if source_pu == 1 else source_pu  # the buses may give their own
    network |= {"frequency_hz": frequency_hz, "base_mva": base_mva, "source_bus": source_bus}
    return _warned(read_frames(buses, branches, network, Reading(columns, units)))
