"""The times and the sun that a model's own shapes give."""

import numpy as np
import pandas as pd

from workbench.feeder._feeder import Feeder, base_of
from workbench.files import clear_sky

MODES = {"day": "daily", "year": "yearly"}


def own_shapes(feeder: Feeder, span: str) -> tuple[bool, pd.DataFrame, list[str]]:
    """Whether any load or PV has a shape; their times, with the sun; the PV that has one."""
    length_h, used = 24 if span == "day" else 8760, dict[str, str]()
    network = base_of(feeder).network
    names = [*("load." + network.loads.load), *network.of_kind("pvsystem", "generator", "storage")]
    with base_of(feeder).solved() as dss:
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
