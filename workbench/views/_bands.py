"""The voltage bands to draw: those of each level at which a feeder has customers."""

from typing import NamedTuple

import numpy as np

from workbench.feeder import LOW_VOLTAGE_KV, Default, Flow, PerLevel, bands, by_place, main_limit


class Band(NamedTuple):
    critical_pu: float  # PRODIST's lower one
    vmin_pu: float
    vmax_pu: float


def bands_of(flow: Flow, vmin_pu: PerLevel, vmax_pu: PerLevel) -> tuple[Band, Band | None]:
    """That of the main level; and that of low voltage beside it, if it has another.

    A limit that was left at its default is PRODIST's, for each level.
    """
    limits = ["prodist" if isinstance(one, Default) else one for one in (vmin_pu, vmax_pu)]
    medium_kv = np.array([13.8])
    critical_pu = float(bands("prodist", medium_kv, 1000 * medium_kv).critical_low_pu[0])
    medium = Band(critical_pu, main_limit("vmin_pu", limits[0]), main_limit("vmax_pu", limits[1]))
    if flow.services.empty:  # as in a result that an early release saved
        return medium, None
    services = flow.services[flow.services.base_kv <= LOW_VOLTAGE_KV]
    if services.empty:
        return medium, None

    kv, volts = services[["base_kv", "base_v"]].round(3).value_counts().index[0]  # the commonest
    place = np.array([kv]), np.array([volts])
    low = Band(
        float(bands("prodist", *place).critical_low_pu[0]),
        float(by_place("vmin_pu", limits[0], *place)[0]),
        float(by_place("vmax_pu", limits[1], *place)[0]),
    )
    if len(services) == len(flow.services):
        return low, None
    return medium, None if low[1:] == medium[1:] else low
