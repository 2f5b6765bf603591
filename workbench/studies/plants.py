"""PV plants, as a study's options describe them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench._errors import InputError, one_of
from workbench.engine.capacity import Setup
from workbench.feeder import CONTROLS, Curve, Feeder, Network, Plant, all_phases
from workbench.planning import Options, checked_power_factor

Points = Sequence[tuple[float, float]] | Mapping[float, float] | None


@dataclass(frozen=True, kw_only=True)
class PlantOptions(Options):
    """power_factor: of each plant; negative absorbs reactive power."""

    power_factor: float = 1.0

    def plant(self, place: tuple[str, str, str]) -> Plant:
        """At a bus, on some phases, with a connection."""
        return Plant(*place, checked_power_factor(self.power_factor))

    def setup(self, feeder: Feeder) -> Setup:
        return Setup(feeder, self.only_limits(), self.solver)

    def plants_at(self, network: Network, buses: Iterable[str]) -> list[Plant]:
        return [self.plant(all_phases(network, bus)) for bus in buses]


@dataclass(frozen=True, kw_only=True)
class InverterOptions(PlantOptions):
    """control: "volt-var", "volt-watt" or "both", with the default curves of IEEE 1547-2018."""

    control: str | None = None

    def plant(self, place: tuple[str, str, str]) -> Plant:
        one_of("control", self.control, (None, *CONTROLS))
        if self.control in ("volt-var", "both") and self.power_factor != 1:
            raise InputError("Volt-var control sets the reactive power. Leave power_factor at 1.")
        return replace(super().plant(place), control=self.control or "")


def checked_curve(option: str, points: Points) -> Curve:
    if points is None:
        return ()
    try:
        table = np.array(sorted(points.items() if isinstance(points, Mapping) else points), float)
    except (TypeError, ValueError):
        table = np.empty(0)
    usable = table.ndim == 2 and table.shape[1] == 2 and len(table) > 1 and np.isfinite(table).all()
    if (
        not usable
        or (np.diff(table[:, 0]) == 0).any()
        or not (table[:, 1] > 0).all()
        or table[:, 1].max() > 2
    ):
        raise InputError(
            f"{option} cannot be used. Give two or more (x, factor) points with different x and "
            "factors above 0 and up to 2."
        )
    return tuple((x, y) for x, y in table.tolist())
