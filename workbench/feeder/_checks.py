"""Checks on a solved feeder. Each yields findings: what, where and a remedy."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder._base import Base
from workbench.feeder._figures import Meter
from workbench.feeder._flow import Flow
from workbench.feeder._graphs import Groups
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.feeder._limits.standards import LOW_VOLTAGE_KV, bands
from workbench.feeder._network import Network
from workbench.feeder._notes import Finding, some
from workbench.feeder._time.profiles import timeline_of
from workbench.feeder._time.run import Run
from workbench.feeder._time.watch import LimitWatch

Findings = Iterator[tuple[str, str, str, str]]

_TINY_OHM = 1e-11  # on 1 kV; rounding in OpenDSS's matrix then draws watts of its own
_REMEDIES = {
    "undervoltage": "Raise the source or regulator voltage, or add capacitors (wb.compensate).",
    "overvoltage": "Lower the source or regulator voltage, or switch capacitors off.",
    "unbalance": "Move load between phases, or add single-phase capacitors.",
    "overload": "Check the ratings; move load, or use larger equipment.",
    "protection": "Check its settings against the load.",
    "convergence": "Check the shapes and their units; feeder.simulate() names each such step.",
}
_AT_LOW_VOLTAGE = {
    "undervoltage": "It lies behind a service transformer: raise that one's tap, or use a larger "
    "transformer or conductor.",
    "overvoltage": "It lies behind a service transformer: lower that one's tap, or check its kV.",
    "unbalance": "It lies behind a service transformer: move loads between its phases.",
}


def check(base: Base) -> pd.DataFrame:
    network, flow = base.network, base.flow
    checks = (_dead_nodes, _loops, _open_ties, _no_loads, _tiny_impedances, _export)
    rows = [*base.findings, *(finding for one in checks for finding in one(network, flow))]
    return pd.DataFrame([*rows, *_violations(base)], columns=list(Finding._fields))


def _dead_nodes(network: Network, flow: Flow) -> Findings:
    if dead := network.dead_nodes:
        remedy = (
            "They are left out of every figure. Close a switch or mend a bus name to feed them."
        )
        yield "warning", f"Dead nodes: {len(dead)}", some(dead), remedy


def joined_sources(network: Network) -> Groups:
    """Sets of phase nodes, in which all the sources' are one."""
    joined = Groups()
    served = network.buses.loc[network.source_buses]
    joined.union(
        "source",
        *(
            (bus, n)
            for bus, own in zip(served.dss, served.served, strict=True)
            for n in own.phases.values()
        ),
    )
    return joined


def loop_closers(network: Network, closed: Any, operable: Any = None) -> list[str]:
    """A branch of each loop. Node by node, so that a bank of single-phase units is not one.

    Branches that stand side by side today are no loop. With `operable`, only the loops that hold
    such a branch count.
    """
    joined, closing, seen = joined_sources(network), [], set[frozenset]()
    rows = [row for row in network.branches.itertuples() if closed[row.Index]]
    for row in (
        rows if operable is None else sorted(rows, key=lambda row: bool(operable[row.Index]))
    ):
        links = {frozenset(link) for link in row.links}
        if row.closed:
            links -= seen
            seen |= links
        if any(len({joined[node] for node in link}) < len(link) for link in links):
            closing += [row.branch] * bool(operable is None or operable[row.Index])
        for link in links:
            joined.union(*link)
    return closing


def _loops(network: Network, flow: Flow) -> Findings:
    if closing := loop_closers(network, network.branches.closed.to_numpy()):
        remedy = "Open a branch in each loop if the feeder is meant to be radial."
        yield "warning", f"Loops: {len(closing)}", some(closing), remedy


def _open_ties(network: Network, flow: Flow) -> Findings:
    if ties := list(network.branches.branch[~network.branches.closed]):
        yield "info", f"Open ties: {len(ties)}", some(ties), "None needed: they carry no current."


def _no_loads(network: Network, flow: Flow) -> Findings:
    if network.loads.empty:
        yield "warning", "No loads", "the whole model", "Redirect the file of loads in the master."


def _tiny_impedances(network: Network, flow: Flow) -> Findings:
    lines = network.branches[(network.branches.kind == "line") & network.branches.closed]
    kv = network.buses.base_kv.reindex(lines.from_bus).to_numpy()
    if names := list(lines.branch[np.hypot(lines.r_ohm, lines.x_ohm) < _TINY_OHM * kv**2]):
        remedy = "Rounding can then move the source's power by some kW. Give them 1e-6 Ω or more."
        yield "warning", f"Impedances near zero: {len(names)}", some(names), remedy


def _export(network: Network, flow: Flow) -> Findings:
    for source in flow.sources.query("kw < -0.005").itertuples():
        remedy = "Check the generators. With allow_export=False a plan may not add to it."
        yield "warning", f"The feeder exports {-source.kw:.1f} kW", f"source {source.bus}", remedy


def _violations(base: Base) -> Findings:
    """At the model's own instant, and through its day if it has shapes."""
    bounds = Bounds(Limits.prodist(), base.network, base.flow)
    yield from _by_level(base, bounds, bounds.violations(base.flow), lambda worst: "")
    if not base.shapes:
        return
    day = timeline_of(base, "day")
    watch = LimitWatch(day, bounds)
    with Run(day) as opendss:
        for rows, figures in opendss.readings(Meter(base.network, bounds.want, bounds.watched)):
            watch.add(rows, figures)
    yield "info", "Limits were checked through the day", "the whole model", "None needed."
    yield from _by_level(base, bounds, watch.violations(), lambda worst: f" at {worst.when}")


def _by_level(
    base: Base, bounds: Bounds, broken: pd.DataFrame, when: Callable[[Any], str]
) -> Findings:
    services, places = base.network.services, bounds.before["undervoltage"].index
    lowest_pu = bands("prodist", services.base_kv, services.base_v).critical_low_pu
    critical_pu = dict(zip(places, lowest_pu, strict=True))
    for name, rows in broken.groupby("limit", sort=False):
        is_low = pd.Series(False, rows.index)
        if name in _AT_LOW_VOLTAGE:
            base_kv = bounds.before[name].base_kv
            low_places = base_kv.index[base_kv <= LOW_VOLTAGE_KV]
            is_low = rows["where"].isin(low_places) & (len(low_places) < len(base_kv))
        for at_low_voltage, own in rows.groupby(is_low):
            own = own.sort_values("excess", ascending=False)
            worst = own.iloc[0]
            value = f"{worst.value:.5g} {worst.unit}"
            what = f"Existing {name}: {value} against a limit of {worst.bound:.4g}"
            what += when(worst)
            if name == "undervoltage" and worst.value < critical_pu[worst["where"]]:
                what += ", which is critical"
            if not worst.unit:
                what = "No solution" if name == "convergence" else "Protection operates"
                what += when(worst)
            remedy = (_AT_LOW_VOLTAGE if at_low_voltage else _REMEDIES)[name]
            yield "warning", what, some(own["where"]), remedy
