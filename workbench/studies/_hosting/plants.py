"""PV plants, as a study's options describe them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from workbench._errors import InputError, one_of, within
from workbench.feeder._equipment.pv import CONTROLS, Curve, Plant
from workbench.feeder._equipment.shunts import all_phases
from workbench.feeder._network import Network

Points = Sequence[tuple[float, float]] | Mapping[float, float] | None


def plants_at(network: Network, buses: Sequence[str], options: Mapping[str, Any]) -> list[Plant]:
    """A plant on all the phases of each bus."""
    traits = traits_of(options)
    return [Plant(*all_phases(network, bus), *traits) for bus in buses]


def traits_of(options: Mapping[str, Any]) -> tuple[Any, ...]:
    """A Plant's fields after its place. Options that a study does not have take their defaults."""
    one_of("control", control := options.get("control"), (None, *CONTROLS))
    if control in ("volt-var", "both") and options["power_factor"] != 1:
        raise InputError("Volt-var control sets the reactive power. Leave power_factor at 1.")
    power_factor = within("power_factor", options["power_factor"], -1, 1)
    if abs(power_factor) < 0.1:
        raise InputError(f"power_factor={power_factor:g} leaves no active power. Give 0.1 to 1.")
    return (
        power_factor,
        within("irradiance_kw_m2", options.get("irradiance_kw_m2", 1), 0.01, 2),
        within("temperature_c", options.get("temperature_c", 25), -60, 120),
        _curve("temperature_curve", options.get("temperature_curve")),
        _curve("efficiency_curve", options.get("efficiency_curve")),
        control or "",
    )


def _curve(option: str, points: Points) -> Curve:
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
