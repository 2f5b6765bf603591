"""What a planner should be told about a solved flow, because it bears on the figures."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from workbench.feeder._network import Network

_BELIEVABLE_PU = (0.7, 1.3)
_FITS = 1.08  # times the bus's voltage, either way: a motor's 460 V on 480 V fits
# The voltages between a bus's conductors, as multiples of any one of them.
_MULTIPLES = np.array([1, math.sqrt(3), 1 / math.sqrt(3), 2])


class Finding(NamedTuple):
    level: str
    what: str
    where: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.what} ({self.where}). {self.remedy}"


def some(names: Iterable[str]) -> str:
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8} more" if len(listed) > 8 else "")


def findings(network: Network, volts: np.ndarray, load_scale: float) -> list[Finding]:
    """`volts` are by ref, and `load_scale` is OpenDSS's own multiplier."""
    services = network.services
    service_pu = np.abs(volts[services.a] - volts[services.b]) / services.base_v.to_numpy()
    across_v = np.abs(volts[network.coils.a] - volts[network.coils.b])
    return [
        *_collapse(network, service_pu),
        *_wrong_bases(network),
        *_misfits(network, service_pu, across_v),
        *_unfed(network),
        *_off_model(network, across_v),
        *_unscaled(network, load_scale),
    ]


def _collapse(network: Network, service_pu: np.ndarray) -> Iterator[Finding]:
    if (odd := (service_pu < _BELIEVABLE_PU[0]) | (service_pu > _BELIEVABLE_PU[1])).any():
        order = np.argsort(-np.abs(service_pu - 1), kind="stable")[: odd.sum()]
        what = f"Voltage far from its base: {service_pu[order[0]]:.2f} pu"
        remedy = (
            "No feeder runs so, and the figures mean little. Check the units of the loads, lengths "
            "and impedances, and the transformers' kV."
        )
        yield Finding("warning", what, some(network.services.bus.iloc[order]), remedy)


def _wrong_bases(network: Network) -> Iterator[Finding]:
    buses = network.buses
    if len(wrong := buses[~np.isclose(buses.base_kv, buses.stated_kv, rtol=1e-3)]):
        stated_kv, base_kv = wrong.stated_kv.iloc[0], wrong.base_kv.iloc[0]
        what = f"Voltage far from its base of {stated_kv:.4g} kV"
        remedy = (
            f"It is judged against its transformer's {base_kv:.4g} kV instead. Add that to "
            "'Set VoltageBases', or correct the transformer."
        )
        yield Finding("warning", what, some(wrong.index), remedy)


def _misfits(network: Network, service_pu: np.ndarray, across_v: np.ndarray) -> Iterator[Finding]:
    coils, services = network.coils, network.services
    buses, first, rows = np.unique(
        services.bus.to_numpy(str), return_index=True, return_inverse=True
    )
    mean_pu = np.bincount(rows, service_pu) / np.bincount(rows)
    at = np.searchsorted(buses, coils.bus.to_numpy(str)).clip(max=len(buses) - 1)
    offered_v = services.base_v.to_numpy()[first[at], None] * _MULTIPLES
    seen_v = (across_v / mean_pu[at] + 1e-9)[:, None]
    nominal_v = offered_v[np.arange(len(at)), np.abs(np.log(offered_v / seen_v)).argmin(axis=1)]
    ratio = coils.rated_v.to_numpy() / nominal_v
    # A winding may lie across any fraction of its bus's voltage, as in a booster or a zigzag.
    seen = np.abs(np.log(nominal_v / seen_v[:, 0])) < np.where(coils.winding, 0.15, 0.3)
    sources = coils.element.str.startswith("vsource.")
    if (odd := coils.fed & seen & ~sources & ((ratio > _FITS) | (ratio < 1 / _FITS))).any():
        rated = dict(zip(coils.element[odd], ratio[odd], strict=True))
        names = (f"{name}, rated for {times:.2f} times its bus's" for name, times in rated.items())
        remedy = (
            "It does not draw or give the power that it is rated for. Give kV between phases, or "
            "across the unit if it has one phase."
        )
        what = f"Equipment whose kV does not fit its bus: {len(rated)}"
        yield Finding("warning", what, some(names), remedy)


def _unfed(network: Network) -> Iterator[Finding]:
    if names := network.unfed():
        remedy = "The figures leave it out. Close a switch, or correct its bus or phases."
        yield Finding("warning", f"Equipment that nothing feeds: {len(names)}", some(names), remedy)


def _off_model(network: Network, across_v: np.ndarray) -> Iterator[Finding]:
    coils = network.coils
    outside = coils.fed & ~(across_v / coils.rated_v).between(coils.vmin_pu, coils.vmax_pu)
    if names := [name.partition(".")[2] for name in coils.element[outside].unique()]:
        remedy = (
            "OpenDSS treats them as impedances there. Widen their vminpu and vmaxpu to stop it."
        )
        what = f"Loads outside their voltage range: {len(names)}"
        yield Finding("warning", what, some(names), remedy)


def unscaled(network: Network) -> list[Finding]:
    """The loads that no load scale moves. One that only supplies kvar is a bank."""
    loads = network.loads
    fixed = loads.load[~loads.scales & ((loads.kw != 0) | (loads.kvar > 0))]
    fixed = fixed[~fixed.str.match(r"wb\d+_")] if len(fixed) else fixed
    metered = loads.metered[fixed.index]
    found = []
    if len(names := fixed[~metered]):
        what = f"Loads that the load scale skips, being fixed or exempt: {len(names)}"
        remedy = "Give them status=variable if they should scale."
        found.append(Finding("warning", what, some(names), remedy))
    if len(names := fixed[metered]):
        what = f"Loads that the load scale skips, since their shapes are in kW: {len(names)}"
        remedy = "Give them shapes in pu, with useactual=no, if they should scale."
        found.append(Finding("warning", what, some(names), remedy))
    return found


def _unscaled(network: Network, load_scale: float) -> list[Finding]:
    return unscaled(network) if load_scale != 1 else []
