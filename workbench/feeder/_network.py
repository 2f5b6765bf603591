"""What a solved circuit is made of: its buses, live phase nodes, branches and sources."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest
from workbench.feeder._circuit import each, grounded_windings, volts
from workbench.feeder._elements import read_branches, read_loads
from workbench.feeder._layout import place
from workbench.feeder._model import Model

PHASES = "ABC"
_DEAD_PU = 0.01
_NEXT = {"A": "B", "B": "C", "C": "A"}


@dataclass(frozen=True, eq=False)
class Network:
    """A `ref` is OpenDSS's number for a node, 0 being ground; `dss` is its name for a thing."""

    buses: pd.DataFrame  # indexed by name
    nodes: pd.DataFrame
    branches: pd.DataFrame
    sources: pd.DataFrame
    loads: pd.DataFrame
    dead_nodes: tuple[str, ...]
    head: tuple[tuple[str, int], ...]  # the terminals through which the substation delivers
    prefix: str  # no element's name starts with it

    @cached_property
    def refs(self) -> dict[tuple[str, str], int]:
        return dict(
            zip(zip(self.nodes.bus, self.nodes.phase, strict=True), self.nodes.ref, strict=True)
        )

    @cached_property
    def three_phase(self) -> list[str]:
        return list(self.buses.index[self.buses.phases == PHASES])

    @cached_property
    def trios(self) -> np.ndarray:
        refs = [[self.refs[bus, phase] for phase in PHASES] for bus in self.three_phase]
        return np.array(refs, dtype=int).reshape(-1, 3)

    @cached_property
    def records(self) -> dict[str, Any]:
        """`buses` row by row, which is far quicker to look up."""
        return {row.Index: row for row in self.buses.itertuples()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "records"}

    def bus(self, name: object) -> str:
        """The live bus that a user means."""
        found = _match("bus", name, list(self.records))
        if not self.records[found].phases:
            raise InputError(f"Bus {found!r} has no voltage. Choose a bus that a source feeds.")
        return found

    def branch(self, name: object) -> int:
        names = list(self.branches.branch)
        by_element = dict(zip(self.branches.dss, names, strict=True))
        return names.index(_match("branch", by_element.get(str(name).lower(), name), names))

    def path_to(self, bus: str) -> list[str]:
        """The buses from the source to this one."""
        path = [bus]
        while parent := self.records[path[-1]].parent:
            path.append(parent)
        return path[::-1]

    def sites(self) -> list[str]:
        """Where equipment goes by default: live medium-voltage buses, other than the sources."""
        buses = self.buses[(self.buses.phases != "") & ~self.buses.is_source]
        medium = buses[(buses.base_kv > 1) & (buses.base_kv < 69)]
        return list((medium if len(medium) else buses).index)


def _match(kind: str, name: object, names: list[str]) -> str:
    text = str(name).strip()
    if text in names:
        return text
    same = [other for other in names if other.casefold() == text.casefold()]
    if len(same) != 1:
        raise InputError(f"There is no {kind} {text!r}. {nearest(text, names)}")
    return same[0]


def read_network(dss: Any, model: Model) -> Network:
    label = model.label
    for name in (*dss.Circuit.AllBusNames(), *dss.Circuit.AllElementNames()):
        if '"' in name:  # it would end the quotes in a command that we write
            raise InputError(f"The name {name!r} has a double quote in it. Rename it.")
    branches, loads = read_branches(dss, model, label), read_loads(dss, label)
    sources = pd.DataFrame(
        [
            (f"vsource.{source.Name()}", label(dss.CktElement.BusNames()[0]), source.PU())
            for source in each(dss.Vsources)
        ],
        columns=["dss", "bus", "pu"],
    )
    grounded = set(sources.bus)
    for _ in each(dss.Transformers):
        windings = zip(dss.CktElement.BusNames(), grounded_windings(dss), strict=True)
        grounded |= {label(bus) for bus, is_grounded in windings if is_grounded}
    graph, zones = nx.Graph(), nx.Graph()
    for row in branches[branches.closed].itertuples():
        for bus in row.buses[1:]:
            ohm = math.hypot(row.r_ohm, row.x_ohm)
            graph.add_edge(row.from_bus, bus, km=row.length_km, ohm=ohm, branch=row.Index)
        if row.kind != "transformer":
            zones.add_edge(row.from_bus, row.to_bus)
    for zone in nx.connected_components(zones):
        if not zone.isdisjoint(grounded):
            grounded |= zone
    graph.add_nodes_from(sources.bus)

    buses, nodes, dead = _read_buses(dss, model, grounded)
    buses["is_source"] = buses.index.isin(sources.bus)
    for column in ("kw", "kvar"):
        totals = loads.groupby("bus")[column].sum()
        buses[f"load_{column}"] = totals.reindex(buses.index, fill_value=0).astype(float)
    _add_paths(buses, branches, graph, list(dict.fromkeys(sources.bus)))
    buses["x"], buses["y"] = place(buses)
    taken = re.findall(r"\.wb(\d+)_", " ".join(dss.Circuit.AllElementNames()).lower())
    prefix = f"wb{max(map(int, taken), default=0) + 1}_"
    head = tuple(_head(source, graph, buses, branches) for source in sources.itertuples())
    return Network(buses, nodes, branches, sources, loads, tuple(dead), head, prefix)


def _read_buses(dss: Any, model: Model, grounded: set[str]) -> tuple[Any, Any, list[str]]:
    ref_of = {name.lower(): ref for ref, name in enumerate(dss.Circuit.YNodeOrder(), 1)}
    magnitude_v = np.abs(volts(dss))
    buses, nodes, dead = [], [], []
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bus, base_v = model.labels.get(name, name), dss.Bus.kVBase() * 1000
        refs = {p: ref_of.get(f"{name.lower()}.{i}", 0) for i, p in enumerate(PHASES, 1)}
        live = {p: ref for p, ref in refs.items() if magnitude_v[ref] > _DEAD_PU * base_v}
        if bus not in grounded and live:  # here one phase may rest at ground potential
            live = {p: ref for p, ref in refs.items() if ref}
        dead += [f"{bus}.{p}" for p, ref in refs.items() if ref and p not in live]
        floating = bus not in grounded and len(live) > 1
        line_to_line = floating and not model.judged_to_ground
        for phase, ref in live.items():
            other = (_NEXT[phase] if _NEXT[phase] in live else _NEXT[_NEXT[phase]]) * line_to_line
            service_v = base_v * (math.sqrt(3) if line_to_line else 1)
            nodes.append(
                (bus, phase, ref, base_v, phase + (other or "G"), live.get(other, 0), service_v)
            )
        own = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (math.nan, math.nan)
        x, y = model.coordinates.get(name, own)
        buses.append((bus, name, base_v * math.sqrt(3) / 1000, "".join(live), not floating, x, y))
    bus_columns = ["bus", "dss", "base_kv", "phases", "grounded", "x", "y"]
    node_columns = ["bus", "phase", "ref", "base_v", "across", "other_ref", "service_base_v"]
    table = pd.DataFrame(buses, columns=bus_columns).set_index("bus")
    if model.labels:  # keep the order of the user's own table
        typed = {name: position for position, name in enumerate(model.labels)}
        table = table.sort_values("dss", key=lambda names: names.map(typed), kind="stable")
    order = {bus: position for position, bus in enumerate(table.index)}
    nodes.sort(key=lambda node: order[node[0]])
    return table, pd.DataFrame(nodes, columns=node_columns), dead


def _add_paths(buses: Any, branches: Any, graph: nx.Graph, sources: list[str]) -> None:
    """Each bus's distance from the nearest source, and the branch that feeds it."""
    root = ("root",)
    rooted = nx.Graph(graph)
    rooted.add_edges_from(((root, bus) for bus in sources), ohm=0, km=0, branch=-1)
    before, ohm = nx.dijkstra_predecessor_and_distance(rooted, root, weight="ohm")
    km, parent, feeding = {root: 0.0}, {}, {}
    for bus in list(ohm)[1:]:  # nearest first, so a parent comes before its children
        parent[bus] = before[bus][0]
        edge = rooted.edges[parent[bus], bus]
        km[bus], feeding[bus] = km[parent[bus]] + np.nan_to_num(edge["km"]), edge["branch"]
    lines = branches[(branches.kind == "line") & ~branches.switch]
    measured = len(lines) and lines.length_km.notna().mean() > 0.5
    buses["distance_ohm"] = [ohm.get(bus, math.nan) for bus in buses.index]
    buses["distance_km"] = [km.get(bus, math.nan) if measured else math.nan for bus in buses.index]
    buses["parent"] = ["" if parent.get(bus, root) == root else parent[bus] for bus in buses.index]
    buses["feeding"] = [feeding.get(bus, -1) for bus in buses.index]


def _head(source: Any, graph: nx.Graph, buses: Any, branches: Any) -> tuple[str, int]:
    """The secondary of the substation's transformer, if the model has one; else the source."""
    bus, seen = source.bus, {source.bus}
    while not buses.load_kw[bus] and len(onward := set(graph[bus]) - seen) == 1:
        (further,) = onward
        branch = branches.loc[graph.edges[bus, further]["branch"]]
        if branch.kind == "transformer":
            stepped = (
                buses.base_kv[further] < 0.9 * buses.base_kv[bus] and buses.base_kv[further] > 1
            )
            if stepped and len(branch.phases) == 3:
                return branch.dss, branch.buses.index(further)
            break
        bus = further
        seen.add(bus)
    return source.dss, 0
