"""The capacitors that a compensation study can try, shunt or series, and how each is rated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError
from workbench.engine.plans import KVAR_COLUMNS, fed_by_lines, on_lines, series_at
from workbench.feeder import Bank, Feeder, Figures, Network, all_phases, base_of

_MOST_SITES = 150  # beyond this, neighbouring buses give the same answer


@dataclass(frozen=True)
class Compensators:
    equipment: list[Any]
    start: np.ndarray  # the size from which the thesis steps
    most: np.ndarray  # past this size the target is out of reach
    full: np.ndarray  # the size that counts as 100 % compensation
    columns: tuple[str, ...]  # of the plan
    sizes: tuple[str, ...]  # the table's columns for size
    branches: list[int]  # whose currents rate series capacitors
    nodes: list[np.ndarray]  # whose voltages rate shunt ones
    notes: tuple[str, ...]

    def describe(self, site: int, size: float, figures: Figures, skipped: int) -> dict[str, float]:
        """`figures` holds the one plan, with `skipped` other branches watched first."""
        degree = {"degree_pct": 100 * size / self.full[site] if self.full[site] > 0 else np.nan}
        piece = self.equipment[site]
        if self.branches:
            kvar = size * figures.squared_a2[0, skipped + site] / 1000
            units, own = len(piece.phases.replace("N", "")), {"ohm": size}
        else:
            units, squared_pu = (
                len(piece.units()),
                (figures.voltage_pu[0, self.nodes[site]] ** 2).mean(),
            )
            kvar = size * units * (1 if piece.model == "power" else squared_pu)
            own = {"nameplate_kvar": kvar / squared_pu}
        return {"kvar": kvar, "total_kvar": kvar, "kvar_per_phase": kvar / units, **own, **degree}


def shunt(feeder: Feeder, buses: list[str] | None, far_bus: str, model: str) -> Compensators:
    network, flow = base_of(feeder).network, base_of(feeder).flow
    buses, notes = (
        (buses, ()) if buses else _thinned(network, network.sites(), far_bus, _MOST_SITES)
    )
    if not buses:
        raise InputError(f"{feeder.name} has no bus but its source. Add a line and a load.")
    equipment = [Bank(*all_phases(network, bus), model) for bus in buses]
    units = np.array([len(piece.units()) for piece in equipment])
    own_kvar = network.buses.load_kvar[buses].to_numpy()
    return Compensators(
        equipment,
        start=np.where(own_kvar > 0, own_kvar, 1.0) / units,
        most=50 * max(flow.source_kva, 10) / units,
        full=flow.source_kvar / units,
        columns=("bus", "phases", "connection", *KVAR_COLUMNS),
        sizes=("kvar", "nameplate_kvar"),
        branches=[],
        nodes=[np.flatnonzero(network.services.bus == bus) for bus in buses],
        notes=notes,
    )


def series(feeder: Feeder, buses: list[str] | None, far_bus: str) -> Compensators:
    network, flow = base_of(feeder).network, base_of(feeder).flow
    sites, notes = on_lines(network, buses), tuple[str, ...]()
    if buses is None:  # each trial rebuilds OpenDSS's matrix, so a large feeder gets fewer
        sites, notes = _thinned(
            network, sites, far_bus, int(np.clip(60_000 / len(network.nodes), 8, _MOST_SITES))
        )
    buses, path = sites, fed_by_lines(network).intersection(network.path_to(far_bus))
    made = {piece.bus: piece for piece in series_at(feeder, {*buses, *path})}
    equipment, base_kv = [made[bus] for bus in buses], network.buses.base_kv
    branches = list(network.buses.feeding[buses])
    own_ohm = np.array([piece.line_ohm.imag for piece in equipment])
    kv = base_kv[buses].to_numpy()
    whole_pu = sum(made[bus].line_ohm.imag / base_kv[bus] ** 2 for bus in sorted(path))
    return Compensators(
        equipment,
        start=np.where(own_ohm > 1e-6, own_ohm, 1e-3),
        # The reactance across which today's current would drop the whole phase voltage.
        most=1000 * kv / np.sqrt(3) / np.maximum(flow.branches.current_a[branches].to_numpy(), 0.1),
        full=whole_pu * kv**2,
        columns=("bus", "branch", "phases", "ohm"),
        sizes=("kvar", "ohm"),
        branches=branches,
        nodes=[],
        notes=notes,
    )


def _thinned(
    network: Network, sites: list[str], far_bus: str, most: int
) -> tuple[list[str], tuple[str, ...]]:
    """All the sites, or `most` of them: mainly along the way to `far_bus`, the rest spread out."""
    if len(sites) <= most:
        return sites, ()
    allowed = set(sites)
    kept = set(_spread([bus for bus in network.path_to(far_bus) if bus in allowed], most * 3 // 4))
    others = [bus for bus in sites if bus not in kept and network.records[bus].phases == "ABC"]
    kept |= set(_spread(others, most - len(kept)))
    note = (
        f"For this feeder's size, {len(kept)} of its {len(sites)} buses were tried, most on the "
        f"way to bus {far_bus}. Use at= to name others."
    )
    return [bus for bus in sites if bus in kept], (note,)


def _spread(names: list[str], count: int) -> list[str]:
    places = np.linspace(len(names) - 1, 0, min(count, len(names)))
    return [names[round(place)] for place in places]
