"""The shapes that a model's elements follow through time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import each

_FOLLOWERS = ("generator", "pvsystem", "storage", "vsource", "isource", "storagecontroller")
_FIXED = 1  # a load's status
_SHORTEST_H = 1 / 60


@dataclass(frozen=True)
class Shapes:
    """By element, the name of its shape. One with a single point counts as none."""

    daily: dict[str, str]
    yearly: dict[str, str]  # where that is not the daily one
    step_h: dict[str, float]  # by shape

    def __bool__(self) -> bool:
        return bool(self.daily or self.yearly)

    def followed(self, mode: str) -> dict[str, str]:
        return self.daily if mode == "daily" else self.daily | self.yearly


def read_shapes(dss: Any, network: Network) -> Shapes:
    named = {
        f"load.{load.Name()}": (load.Daily(), load.Yearly())
        for load in each(dss.Loads)
        if int(load.Status()) != _FIXED
    }
    for element in network.of_kind(*_FOLLOWERS):
        dss.Circuit.SetActiveElement(element)
        named[element] = dss.Properties.Value("daily"), dss.Properties.Value("yearly")
    step_h = {}
    for shape in filter(None, {shape for pair in named.values() for shape in pair}):
        dss.LoadShape.Name(shape)
        if dss.LoadShape.Npts() > 1:  # with no npts, OpenDSS keeps no point
            own_h = dss.LoadShape.HrInterval() or np.diff(dss.LoadShape.TimeArray()).min()
            step_h[shape] = max(float(own_h), _SHORTEST_H)
    return Shapes(
        daily={element: day for element, (day, _) in named.items() if day in step_h},
        yearly={
            name: year for name, (day, year) in named.items() if year in step_h and year != day
        },
        step_h=step_h,
    )


def sunniest(dss: Any, shapes: dict[str, str], hours: np.ndarray) -> np.ndarray:
    """At each hour, the greatest irradiance on any of these PV plants, in kW/m²."""
    peaks: dict[str, float] = {}
    for plant, shape in shapes.items():
        dss.Circuit.SetActiveElement(plant)
        peaks[shape] = max(peaks.get(shape, 0), float(dss.Properties.Value("irradiance")))
    suns = []
    for shape, peak in peaks.items():
        dss.LoadShape.Name(shape)
        points, step_h = np.array(dss.LoadShape.PMult()), dss.LoadShape.HrInterval()
        if step_h:  # OpenDSS takes the nearest point, counting from 1
            sun = points[(np.rint(hours / step_h).astype(int) - 1) % len(points)]
        else:
            own_hours = np.array(dss.LoadShape.TimeArray())
            sun = np.interp(hours, own_hours, points, period=own_hours[-1])
        is_in_other_units = peak * points.max() > 2  # W/m², or kW of output
        suns.append(sun / points.max() if is_in_other_units else sun * peak)
    return np.maximum(np.max(suns, axis=0), 0)
