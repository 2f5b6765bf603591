"""One solved power flow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._kinds import saved_as
from workbench._record import Record, views
from workbench.feeder._figures import Meter
from workbench.feeder._limits.limits import Default
from workbench.feeder._limits.standards import VMAX_PU, VMIN_PU, prodist_class
from workbench.feeder._network import Network
from workbench.feeder._notes import Finding, findings, some
from workbench.feeder._opendss.circuit import each, node_volts
from workbench.feeder._survey.elements import WOUND

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@saved_as("Flow")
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
    services: pd.DataFrame = field(default_factory=pd.DataFrame)
    sources: pd.DataFrame = field(default_factory=pd.DataFrame)
    tripped: tuple[str, ...] = ()  # the fuses, reclosers and relays that have operated
    has_shapes: bool = False  # the model has shapes through time
    hour: float | None = None  # of those shapes; None at the rated loads

    @property
    def source_kva(self) -> float:
        return math.hypot(self.source_kw, self.source_kvar)

    @property
    def source_pf(self) -> float:
        """Power factor at the source; it is leading when `source_kvar` is negative."""
        return abs(self.source_kw) / self.source_kva if self.source_kva else 1.0

    @property
    def vmin_pu(self) -> float:
        return float(self.buses.vmin_pu.min())

    @property
    def vmax_pu(self) -> float:
        return float(self.buses.vmax_pu.max())

    @property
    def max_unbalance_pct(self) -> float:
        """The greatest |V2|/|V1| among the three-phase buses."""
        return float(self.buses.unbalance_pct.fillna(0).max())

    def plot(self) -> "Figure":
        """The voltage profile beside the map."""
        return views().plot(self)

    def explore(self, *, color: str | None = None) -> Any:
        """The live map and voltage profile, as a widget.

        color: to start with: "voltage", "highest", "unbalance", "loading", "current" or "loss".
        """
        return views().explore(self, color)

    def plot_profile(
        self,
        *,
        before: "Flow | None" = None,
        vmin_pu: float = Default(VMIN_PU),
        vmax_pu: float = Default(VMAX_PU),
    ) -> "Figure":
        """Voltage against distance, by phase.

        before: another flow, drawn faintly.
        vmin_pu, vmax_pu: the limits to shade; by default PRODIST's for each level.
        """
        return views().profile(self, before, vmin_pu, vmax_pu)

    def plot_map(
        self,
        *,
        color: str = "voltage",
        plan: pd.DataFrame | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """The one-line map.

        color: "voltage", "unbalance", "loading", "current" or "loss".
        plan: a result's, or any table of `action` and `bus`, to mark on it.
        labels: a text to write under each of some buses.
        """
        return views().one_line(self, color, plan, {} if labels is None else dict(labels))

    def __repr__(self) -> str:
        return (
            f"<Flow of {self.name}: loss {self.loss_kw:.2f} kW, source {self.source_kw:.1f} kW, "
            f"{self.vmin_pu:.4f} to {self.vmax_pu:.4f} pu>"
        )


def read_findings(dss: Any, network: Network) -> list[Finding]:
    return findings(network, node_volts(dss), dss.Solution.LoadMult())


def read_flow(
    dss: Any, network: Network, name: str, notes: tuple[str, ...], tripped: tuple[str, ...] = ()
) -> Flow:
    if tripped:
        notes += (f"Protection has operated: {some(tripped)}. The figures are of what it leaves.",)
    want = ("voltage_pu", "unbalance_pct", "current_a", "loss_kva", "phase_kw")
    meter = Meter(network, want, np.arange(len(network.branches)))
    read, own = meter.read(dss), network.services
    services = own[["bus", "across", "base_kv", "base_v"]].assign(
        service_pu=read["voltage_pu"],
        prodist=prodist_class(read["voltage_pu"], own.base_kv, own.base_v),
    )
    # A node with several services shows the one furthest from nominal.
    order = np.lexsort([-np.abs(read["voltage_pu"] - 1), own.node])
    shown = order[np.searchsorted(own.node.to_numpy()[order], network.nodes.index)]
    node_v = node_volts(dss)[network.nodes.ref]
    nodes = network.nodes[["bus", "phase"]].assign(
        v_pu=np.abs(node_v) / network.nodes.base_v,
        angle_deg=np.angle(node_v, deg=True),
        **services[["across", "service_pu", "prodist"]].iloc[shown].reset_index(drop=True),
    )
    by_bus = services.groupby("bus").service_pu
    buses = network.buses[["base_kv", "phases", "is_source", "load_kw", "load_kvar"]].assign(
        vmin_pu=by_bus.min(),
        vmax_pu=by_bus.max(),
        unbalance_pct=pd.Series(read["unbalance_pct"], network.three_phase, dtype=float),
        **network.buses[["distance_km", "distance_ohm", "parent", "x", "y"]],
    )
    loss, kva, phase_kw = read["loss_kva"], meter.each_source_kva(dss), read["phase_kw"]
    by_phase = {f"phase_{phase}_kw": phase_kw[at::3] for at, phase in enumerate("abc")}
    return Flow(
        name=name,
        loss_kw=loss.real,
        loss_kvar=loss.imag,
        source_kw=float(kva.real.sum()),
        source_kvar=float(kva.imag.sum()),
        phase_kw=tuple(float(kw.sum()) for kw in by_phase.values()),
        nodes=nodes,
        buses=buses.reset_index(),
        branches=_branch_flows(dss, network.branches, read["current_a"]),
        taps={control.Name(): control.TapNumber() for control in each(dss.RegControls)},
        notes=(*notes, *map(str, read_findings(dss, network))),
        services=services,
        tripped=tripped,
        sources=pd.DataFrame(
            {"bus": network.source_buses, "kw": kva.real, "kvar": kva.imag, **by_phase}
        ),
    )


def _branch_flows(dss: Any, branches: pd.DataFrame, worst_a: np.ndarray) -> pd.DataFrame:
    """`worst_a` is of each branch's most loaded conductor, referred to its first terminal."""
    kva, amperes = list[complex](), list[float]()
    if len(branches):
        kva = dss.PDElements.AllPowers().view(complex).tolist()
        amperes = np.abs(dss.PDElements.AllCurrents().view(complex)).tolist()
    rows = []
    for one, phases, worst in zip(branches.element, branches.phases, worst_a, strict=True):
        start, size = one.offset, len(one.terminals[0])
        outside = one.entering
        sent = sum(kva[start : start + outside])
        lost = sent + sum(kva[start + size : start + len(one.weights)])
        by_phase = [amperes[start + phases.index(p)] if p in phases else math.nan for p in "ABCN"]
        most = max(amperes[start : start + outside]) if one.kind in WOUND else worst
        rows.append((sent.real, sent.imag, lost.real, lost.imag, *by_phase, most))
    columns = [
        "kw",
        "kvar",
        "loss_kw",
        "loss_kvar",
        *(f"current_{p}_a" for p in "abcn"),
        "current_a",
    ]
    table = branches[["branch", "kind", "from_bus", "to_bus", "phases", "closed"]].join(
        pd.DataFrame(rows, columns=columns, dtype=float)
    )
    table = table.assign(rating_a=branches.rating_a, loading_pct=100 * worst_a / branches.rating_a)
    return table[[*table.columns.drop("current_n_a"), "current_n_a"]]
