"""Load and irradiance through time, from a user's table or from a model's own shapes."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench._errors import InputError, MissingFileError
from workbench.feeder import _sheets
from workbench.feeder._feeder import Feeder

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]
MODES = {"day": "daily", "year": "yearly"}
_HEADERS = {
    "hour": ("hora", "h"),
    "load": ("load_scale", "load_pu", "carga", "carga_pu"),
    "irradiance": ("irradiance_kw_m2", "irradiância", "irradiância kw/m2"),
}


def read_profile(source: Table) -> pd.DataFrame:
    """hour, load (times the model's) and irradiance (kW/m²)."""
    if isinstance(source, pd.DataFrame):
        origin, grids = "profile", [_sheets.frame_grid(source)]
    elif (
        not isinstance(source, str | os.PathLike)
        or not (path := Path(source).expanduser()).exists()
    ):
        raise MissingFileError(
            f"There is no profile {source!r}. Give a DataFrame, a .csv or an .xlsx."
        )
    else:
        origin, is_book = path.name, path.suffix.lower() == ".xlsx"
        grids = list(_sheets.workbook_grids(path).values()) if is_book else _sheets.csv_grids(path)
    values = list[tuple[float, float, float]]()
    for index, row in enumerate(_sheets.rows(grids, origin, _HEADERS, "load")):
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


def clear_sky(hours: np.ndarray) -> np.ndarray:
    """Half a sine, from 6 to 18 h."""
    return np.maximum(np.sin(np.pi * (hours % 24 - 6) / 12), 0).round(6)


def made_up_day() -> pd.DataFrame:
    """A small peak in the morning, a lull at midday and the full load in the evening."""
    hours = np.arange(24.0)
    load = np.interp(hours, [0, 4, 8, 13, 16, 19, 24], [0.45, 0.35, 0.65, 0.5, 0.6, 1.0, 0.45])
    return pd.DataFrame({"hour": hours, "load": load, "irradiance": clear_sky(hours)})


def own_shapes(feeder: Feeder, span: str) -> tuple[bool, pd.DataFrame, list[str]]:
    """Whether any load or PV has a shape; their times, with the sun; the PV that has one."""
    length_h, used = 24 if span == "day" else 8760, dict[str, str]()
    network = feeder._base.network
    names = [*("load." + network.loads.load), *network.of_kind("pvsystem", "generator", "storage")]
    with feeder._solved() as dss:
        value, shapes, peak = dss.Properties.Value, {}, {}
        for name in names:
            dss.Circuit.SetActiveElement(name)
            if shape := value(MODES[span]) or value("daily"):  # OpenDSS's year falls back so too
                used[name] = shape
                peak[name] = float(value("irradiance")) if name.startswith("pvsystem.") else 0
        for shape in set(used.values()):
            dss.LoadShape.Name(shape)
            if dss.LoadShape.Npts() > 1:  # with no npts, OpenDSS keeps no point
                points, step_h = np.array(dss.LoadShape.PMult()), dss.LoadShape.HrInterval()
                steps = step_h * np.arange(1, len(points) + 1)  # OpenDSS counts from 1
                shapes[shape] = (
                    steps if step_h else np.array(dss.LoadShape.TimeArray()),
                    points,
                    step_h,
                )
    times = [np.arange(1.0, length_h + 1)]
    for own, _, _ in shapes.values():
        times.append((own + own[-1] * np.arange(np.ceil(length_h / own[-1]))[:, None]).ravel())
    hours = np.unique(np.concatenate(times).round(7))
    hours = hours[(hours > 0) & (hours <= length_h)]
    sunlit = [name for name in used if name.startswith("pvsystem.") and used[name] in shapes]
    sun = clear_sky(hours)
    if sunlit:
        own, points, step_h = shapes[used[sunlit[0]]]
        if step_h:  # OpenDSS takes the nearest point of these, and draws a line between others
            sun = points[(np.rint(hours / step_h).astype(int) - 1) % len(points)]
        else:
            sun = np.interp(hours, own, points, period=own[-1])
        sun = np.maximum(sun * peak[sunlit[0]], 0)
        sun = sun / sun.max() if sun.max() > 2 else sun  # in W/m², or in kW of output
    shaped = any(name.startswith("load.") for name in used) or bool(sunlit)
    return shaped, pd.DataFrame({"hour": hours, "irradiance": sun}), sunlit
