"""Load and irradiance through time, from a user's table."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench._errors import InputError, MissingFileError
from workbench.files._sheets import csv_grids, frame_grid, read_rows, workbook_grids

Profile: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_HEADERS = {
    "hour": ("hora", "h"),
    "load": ("load_scale", "load_pu", "carga", "carga_pu"),
    "irradiance": ("irradiance_kw_m2", "irradiância", "irradiância kw/m2"),
}


def read_profile(source: Profile) -> pd.DataFrame:
    """hour, load (times the model's) and irradiance (kW/m²)."""
    if isinstance(source, pd.DataFrame):
        origin, grids = "profile", [frame_grid(source)]
    elif (
        not isinstance(source, str | os.PathLike)
        or not (path := Path(source).expanduser()).exists()
    ):
        raise MissingFileError(
            f"There is no profile {source!r}. Give a DataFrame, a .csv or an .xlsx."
        )
    else:
        origin, is_book = path.name, path.suffix.lower() == ".xlsx"
        grids = list(workbook_grids(path).values()) if is_book else csv_grids(path)
    values = list[tuple[float, float, float]]()
    for index, row in enumerate(read_rows(grids, origin, _HEADERS, "load")):
        hour, load, sun = (
            row.number("hour", None if "hour" in row.cells else index),
            row.number("load"),
            row.number("irradiance"),
        )
        if not (0 <= load <= 20 and 0 <= sun <= 2):
            raise row.error(
                f"load is {load:g} and irradiance {sun:g}. Give the load as a multiple of the "
                "model's, and irradiance in kW/m² (1 is full sun)."
            )
        if values and hour <= values[-1][0]:
            raise row.error(f"hour {hour:g} does not follow {values[-1][0]:g}. Count the hours on.")
        values.append((hour, load, sun))
    if not values:
        raise InputError(f"{origin} has no rows. Give one for each hour.")
    return pd.DataFrame(values, columns=list(_HEADERS))


def hourly(source: Profile, load_kw: float, sunlit: bool) -> tuple[pd.DataFrame, tuple[str, ...]]:
    return read_profile(source), ()


def clear_sky(hours: np.ndarray) -> np.ndarray:
    """Half a sine, from 6 to 18 h."""
    return np.maximum(np.sin(np.pi * (hours % 24 - 6) / 12), 0).round(6)


def made_up_day() -> pd.DataFrame:
    """A small peak in the morning, a lull at midday and the full load in the evening."""
    hours = np.arange(24.0)
    load = np.interp(hours, [0, 4, 8, 13, 16, 19, 24], [0.45, 0.35, 0.65, 0.5, 0.6, 1.0, 0.45])
    return pd.DataFrame({"hour": hours, "load": load, "irradiance": clear_sky(hours)})
