"""One solved power flow."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._record import Record, views
from workbench.feeder._circuit import each, volts
from workbench.feeder._figures import Meter
from workbench.feeder._network import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# PRODIST, module 8, for connections above 1 kV and below 69 kV.
CRITICAL_PU, VMIN_PU, VMAX_PU, MAX_UNBALANCE_PCT = 0.90, 0.93, 1.05, 2.0
ROUNDING_PU = 1e-8  # a source set to 1.05 pu is not above 1.05 pu


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Record):
    """A feeder's state as OpenDSS solved it. docs/feeders.md lists the tables' columns."""

    name: str
    loss_kw: float
    loss_kvar: float
    source_kw: float
    source_kvar: float
    phase_kw: tuple[float, ...]
    nodes: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    taps: dict[str, int]
    notes: tuple[str, ...]

    @property
    def source_kva(self) -> float:
        return math.hypot(self.source_kw, self.source_kvar)

    @property
    def source_pf(self) -> float:
        """Power factor at the source; it is leading when `source_kvar` is negative."""
        return abs(self.source_kw) / self.source_kva if self.source_kva else 1.0

    @property
    def vmin_pu(self) -> float:
        return float(self.nodes.service_pu.min())

    @property
    def vmax_pu(self) -> float:
        return float(self.nodes.service_pu.max())

    @property
    def max_unbalance_pct(self) -> float:
        """The greatest |V2|/|V1| among the three-phase buses."""
        return float(self.buses.unbalance_pct.fillna(0).max())

    def plot(self) -> "Figure":
        """The voltage profile beside the map."""
        return views().plot(self)

    def plot_profile(
        self, *, before: "Flow | None" = None, vmin_pu: float = VMIN_PU, vmax_pu: float = VMAX_PU
    ) -> "Figure":
        """Voltage against distance, by phase, over the limit bands; `before` is drawn faintly."""
        return views().profile(self, before, vmin_pu, vmax_pu)

    def plot_map(self, *, color: str = "voltage", plan: pd.DataFrame | None = None) -> "Figure":
        """The one-line map, coloured by "voltage", "loading", "current" or "loss"."""
        return views().one_line(self, color, plan)

    def __repr__(self) -> str:
        return (
            f"<Flow of {self.name}: loss {self.loss_kw:.2f} kW, source {self.source_kw:.1f} kW, "
            f"{self.vmin_pu:.4f} to {self.vmax_pu:.4f} pu>"
        )


def prodist_class(v_pu: np.ndarray) -> np.ndarray:
    critical = (v_pu < CRITICAL_PU - ROUNDING_PU) | (v_pu > VMAX_PU + ROUNDING_PU)
    return np.select(
        [critical, v_pu < VMIN_PU - ROUNDING_PU], ["critical", "precarious"], "adequate"
    )


def read_flow(dss: Any, network: Network, name: str, notes: tuple[str, ...]) -> Flow:
    want = ("voltage_pu", "unbalance_pct", "current_a", "loss_kva", "source_kva", "phase_kw")
    read = Meter(network, want, np.arange(len(network.branches))).read(dss)
    node_v = volts(dss)[network.nodes.ref]
    nodes = network.nodes[["bus", "phase"]].assign(
        v_pu=np.abs(node_v) / network.nodes.base_v,
        angle_deg=np.angle(node_v, deg=True),
        across=network.nodes.across,
        service_pu=read["voltage_pu"],
        prodist=prodist_class(read["voltage_pu"]),
    )
    by_bus = nodes.groupby("bus").service_pu
    buses = network.buses[["base_kv", "phases", "is_source", "load_kw", "load_kvar"]].assign(
        vmin_pu=by_bus.min(),
        vmax_pu=by_bus.max(),
        unbalance_pct=pd.Series(read["unbalance_pct"], network.three_phase, dtype=float),
        **network.buses[["distance_km", "distance_ohm", "parent", "x", "y"]],
    )
    if off_model := int(network.loads.off_model.sum()):
        notes += (
            f"{off_model} of {len(network.loads)} loads are outside their vminpu to vmaxpu, where "
            "OpenDSS treats them as impedances.",
        )
    loss, source = read["loss_kva"], complex(read["source_kva"])
    return Flow(
        name=name,
        loss_kw=loss.real,
        loss_kvar=loss.imag,
        source_kw=source.real,
        source_kvar=source.imag,
        phase_kw=tuple(read["phase_kw"].tolist()),
        nodes=nodes,
        buses=buses.reset_index(),
        branches=_branch_flows(dss, network.branches, read["current_a"]),
        taps={control.Name(): control.TapNumber() for control in each(dss.RegControls)},
        notes=notes,
    )


def _branch_flows(dss: Any, branches: pd.DataFrame, current_a: np.ndarray) -> pd.DataFrame:
    kva = dss.PDElements.AllPowers().view(complex) if len(branches) else np.empty(0)
    spans = [(row.offset, row.conductors, len(row.buses)) for row in branches.itertuples()]
    sent = np.array([kva[start : start + size].sum() for start, size, _ in spans])
    lost = np.array([kva[start : start + size * ends].sum() for start, size, ends in spans])
    table = branches[["branch", "kind", "from_bus", "to_bus", "phases", "closed"]].assign(
        kw=sent.real, kvar=sent.imag, loss_kw=lost.real, loss_kvar=lost.imag
    )
    for phase in "ABC":
        table[f"current_{phase.lower()}_a"] = [
            row[phases.index(phase)] if phase in phases[:3] else math.nan
            for row, phases in zip(current_a, branches.phases, strict=True)
        ]
    table["current_a"] = current_a.max(axis=1)
    return table.assign(
        rating_a=branches.rating_a, loading_pct=100 * table.current_a / branches.rating_a
    )
