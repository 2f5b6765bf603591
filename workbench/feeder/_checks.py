"""Checks on a solved feeder. Each yields findings: what, where and a remedy."""

from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx
import pandas as pd

from workbench.feeder._flow import Flow
from workbench.feeder._limits import Bounds, Limits
from workbench.feeder._network import Network

Findings = Iterator[tuple[str, str, str, str]]

_REMEDIES = {
    "undervoltage": "Raise the source or regulator voltage, or add capacitors (wb.compensate).",
    "overvoltage": "Lower the source or regulator voltage, or switch capacitors off.",
    "unbalance": "Move load between phases, or add single-phase capacitors.",
    "overload": "Check the ratings; move load, or use larger equipment.",
}


def check(network: Network, flow: Flow) -> pd.DataFrame:
    checks = (_dead_nodes, _loops, _open_ties, _voltage_bases, _loads, _export, _violations)
    rows = [finding for one in checks for finding in one(network, flow)]
    return pd.DataFrame(rows, columns=["level", "what", "where", "remedy"])


def _some(names: Iterable[str]) -> str:
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8} more" if len(listed) > 8 else "")


def _dead_nodes(network: Network, flow: Flow) -> Findings:
    if dead := network.dead_nodes:
        remedy = (
            "They are left out of every figure. Close a switch or mend a bus name to feed them."
        )
        yield "warning", f"Dead nodes: {len(dead)}", _some(dead), remedy


def loop_closers(network: Network, closed: Any) -> list[str]:
    """A branch of each loop. Phase by phase, so that a bank of single-phase units is not one."""
    closing = []
    for phase in "ABC":
        joined = nx.utils.UnionFind()
        joined.union(*network.sources.bus)
        for row in network.branches.itertuples():
            if closed[row.Index] and phase in row.phases:
                if joined[row.from_bus] == joined[row.to_bus]:
                    closing.append(row.branch)
                joined.union(row.from_bus, row.to_bus)
    return list(dict.fromkeys(closing))


def _loops(network: Network, flow: Flow) -> Findings:
    if closing := loop_closers(network, network.branches.closed.to_numpy()):
        remedy = "Open a branch in each loop if the feeder is meant to be radial."
        yield "warning", f"Loops: {len(closing)}", _some(closing), remedy


def _open_ties(network: Network, flow: Flow) -> Findings:
    if ties := list(network.branches.branch[~network.branches.closed]):
        yield "info", f"Open ties: {len(ties)}", _some(ties), "None needed: they carry no current."


def _voltage_bases(network: Network, flow: Flow) -> Findings:
    nodes = flow.nodes
    if odd := list(nodes.bus[~nodes.service_pu.between(0.7, 1.3)]):
        remedy = "Add their voltage to 'Set VoltageBases', or check the transformer above them."
        yield "warning", "Voltage far from its base", _some(odd), remedy


def _loads(network: Network, flow: Flow) -> Findings:
    loads = network.loads
    if loads.empty:
        yield "warning", "No loads", "the whole model", "Redirect the file of loads in the master."
    if names := list(loads.load[loads.off_model]):
        remedy = (
            "OpenDSS treats them as impedances there. Widen their vminpu and vmaxpu to stop it."
        )
        yield "warning", f"Loads outside their voltage range: {len(names)}", _some(names), remedy


def _export(network: Network, flow: Flow) -> Findings:
    if flow.source_kw < -0.005:
        remedy = "Check the generators. With allow_export=False a plan may not add to it."
        yield "warning", f"The feeder exports {-flow.source_kw:.1f} kW", "the source", remedy


def _violations(network: Network, flow: Flow) -> Findings:
    for name, rows in Bounds(Limits(), network, flow).violations(flow).groupby("limit", sort=False):
        rows = rows.sort_values("excess", ascending=False)
        worst = rows.iloc[0]
        what = f"Existing {name}: {worst.value:.5g} {worst.unit} against a limit of {worst.bound:g}"
        yield "warning", what, _some(rows["where"]), _REMEDIES[name]
