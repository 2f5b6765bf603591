"""The methods of Pereyra Zamora (1998): sizing in steps, and power summation."""

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, within
from workbench.engine.capacity import Surplus, first_met
from workbench.feeder import Feeder, base_of, series_capacitor

_MAX_SWEEPS = 200


def steps_to_target(
    surplus: Surplus, start: np.ndarray, most: np.ndarray, factor: float
) -> np.ndarray:
    """For each site, how often its size grows by `factor` until the target is met; or NaN."""
    count = max(int(np.log((most / start).max()) / np.log(factor)), 0) + 1
    sizes = start[:, None] * factor ** np.arange(count)
    sizes[sizes > np.maximum(most, start)[:, None]] = np.nan
    met = first_met(surplus, np.arange(len(start)), sizes, chunk=16) >= 0
    return np.where(met.any(axis=1), met.argmax(axis=1), np.nan)


def power_summation(feeder: Feeder, *, tolerance_v: float = 1e-4) -> pd.DataFrame:
    """Solves a balanced radial feeder without OpenDSS, by his equations 1 to 27.

    A row for each bus, from the source on, has its load and voltage, and the impedance and loss of
    the branch that feeds it.

    feeder: from `wb.load`.
    tolerance_v: sweeps end when the voltages, added up, move by less (1 V in the thesis).
    """
    within("tolerance_v", tolerance_v, 1e-9)
    table = _radial_table(feeder)
    parent = table.index.get_indexer(table.parent)
    z = (table.r_ohm + 1j * table.x_ohm).to_numpy()
    load = 1000 * (table.load_kw + 1j * table.load_kvar).to_numpy()
    base_v = 1000 * table.base_kv.iloc[0]
    volts = np.full(len(table), base_v * base_of(feeder).network.sources.pu[0])
    angle, loss = np.zeros(len(table)), np.zeros(len(table), dtype=complex)
    for _ in range(_MAX_SWEEPS):
        power, earlier = load.copy(), volts.copy()
        for k in range(len(table) - 1, 0, -1):  # towards the source: add up loads and losses
            power[parent[k]] += power[k] + loss[k]
        for k in range(1, len(table)):  # away from it: solve E⁴ + A·E² + B = 0 on each branch
            drop = z[k] * power[k].conjugate()
            a, b = 2 * drop.real - volts[parent[k]] ** 2, abs(drop) ** 2
            if a * a / 4 < b or a > 0:
                raise ConvergenceError(
                    f"No voltage can feed bus {table.index[k]}. Reduce the load."
                )
            volts[k] = np.sqrt(-a / 2 + np.sqrt(a * a / 4 - b))
            angle[k] = angle[parent[k]] - np.arctan2(drop.imag, drop.real + volts[k] ** 2)
            loss[k] = z[k] * abs(power[k]) ** 2 / volts[k] ** 2
        if np.abs(volts - earlier).sum() < tolerance_v:
            solved = {"v_pu": volts / base_v, "angle_deg": np.degrees(angle)}
            return table.assign(**solved, loss_kw=loss.real / 1000, loss_kvar=loss.imag / 1000)
    raise ConvergenceError(f"No solution in {_MAX_SWEEPS} sweeps. Reduce the load.")


def _radial_table(feeder: Feeder) -> pd.DataFrame:
    base = base_of(feeder)
    network, flow = base.network, base.flow
    buses = network.buses[network.buses.phases != ""].sort_values("distance_ohm", kind="stable")
    for part in ("kw", "kvar"):
        drawn = (network.loads[part] * network.loads.factor).groupby(network.loads.bus).sum()
        buses = buses.assign(**{f"load_{part}": drawn.reindex(buses.index, fill_value=0.0)})
    branches = network.branches[network.branches.closed]
    unexplained_kva = complex(
        flow.source_kw - flow.loss_kw - buses.load_kw.sum(),
        flow.source_kvar - flow.loss_kvar - buses.load_kvar.sum(),
    )
    needs = {
        "one source and no loops": len(network.sources) == 1 and len(branches) == len(buses) - 1,
        "three-phase lines only": ((branches.kind == "line") & (branches.phases == "ABC")).all(),
        "balanced loads": flow.max_unbalance_pct < 1e-4,
        "constant-power loads only": abs(unexplained_kva) < 1e-5 * (1 + flow.source_kva),
    }
    if all(needs.values()):
        with base_of(feeder).solved() as dss:
            lines = [series_capacitor(dss, network, bus) for bus in buses.index[1:]]
        needs["no line charging"] = all(np.abs(line.line.c_nf).max() < 0.1 for line in lines)
    if unmet := [need for need, met in needs.items() if not met]:
        raise InputError(f"Power summation needs {' and '.join(unmet)}. Use feeder.solve() here.")
    z_ohm = np.array([0, *(line.line_ohm for line in lines)])
    columns = ["parent", "base_kv", "load_kw", "load_kvar"]
    return buses[columns].assign(r_ohm=z_ohm.real, x_ohm=z_ohm.imag)
