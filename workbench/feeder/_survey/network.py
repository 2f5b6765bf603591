"""Puts the elements of a solved circuit together as a Network."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import controls_off, each, is_enabled, node_volts, option
from workbench.feeder._survey.conductors import Conductors
from workbench.feeder._survey.elements import (
    WOUND,
    Coil,
    Delivery,
    Load,
    Node,
    read_deliveries,
    read_loads,
    read_other_shunts,
)
from workbench.feeder._survey.places import place
from workbench.files import Model

Letters = Mapping[str, Mapping[int, str]]  # by bus and node number


def read_network(dss: Any, model: Model) -> Network:
    names = [name.lower() for name in dss.Circuit.AllElementNames()]
    for name in (*dss.Circuit.AllBusNames(), *names):
        if '"' in name:  # it would end the quotes in a command that we write
            raise InputError(f"The name {name!r} has a double quote in it. Rename it.")
    nodes = (name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder())
    refs = {(bus, int(number)): ref for ref, (bus, _, number) in enumerate(nodes, 1)}
    (deliveries, windings), loads = read_deliveries(dss), read_loads(dss)
    shunts = [coil for load in loads for coil in load.coils] + read_other_shunts(dss, names)
    customers = [coil for coil in shunts if not coil.element.startswith("capacitor.")]
    conductors = Conductors(refs, node_volts(dss), deliveries, windings, customers)
    letters = {bus: conductors.letters(bus) for bus in dss.Circuit.AllBusNames()}
    branches = _branches(deliveries, letters, model)
    sources = pd.DataFrame(
        [
            (f"vsource.{source.Name()}", model.label(dss.CktElement.BusNames()[0]), source.PU())
            for source in each(dss.Vsources)
        ],
        columns=["dss", "bus", "pu"],
    )
    if sources.empty:
        raise InputError(f"{model.name} has no source in service. Enable its Vsource.")
    graph = nx.Graph()
    graph.add_nodes_from(sources.bus)
    for row in branches[branches.closed].itertuples():
        for bus in set(row.buses[1:]) - {row.from_bus}:
            ohm = math.hypot(row.r_ohm, row.x_ohm)
            graph.add_edge(row.from_bus, bus, km=row.length_km, ohm=ohm, branch=row.Index)
    paths = _paths(graph, list(dict.fromkeys(sources.bus)))

    buses = _buses(dss, model, conductors, set(paths.index)).join(paths)
    buses = buses.fillna({"parent": "", "feeding": -1}).astype({"feeding": int})
    lines = branches[(branches.kind == "line") & ~branches.switch]
    if not (len(lines) and lines.length_km.notna().mean() > 0.5):
        buses["distance_km"] = math.nan
    buses["is_source"] = buses.index.isin(sources.bus)
    load_table = _loads(loads, letters, model, dss.Solution.LoadMult())
    for column in ("kw", "kvar"):
        totals = load_table.groupby("bus")[column].sum()
        buses[f"load_{column}"] = totals.reindex(buses.index, fill_value=0).astype(float)
    if not buses.phases.any():
        raise InputError(
            f"No bus of {model.name} has a voltage. Check that its source has the "
            "frequency at which the model is solved."
        )
    buses["x"], buses["y"] = place(buses)
    shapes = [f"loadshape.{name}" for name in dss.LoadShape.AllNames()]
    taken = re.findall(r"\.wb(\d+)_", " ".join([*names, *shapes]))
    return Network(
        buses,
        *_nodes_and_services(buses),
        branches,
        sources,
        load_table,
        _coils(windings, shunts, refs, letters, buses, model),
        tuple(f"{bus}.{phase}" for bus, served in buses.served.items() for phase in served.dead),
        tuple(_head(source, graph, buses, branches) for source in sources.itertuples()),
        f"wb{max(map(int, taken), default=0) + 1}_",
        tuple(
            name
            for name in names
            if not name.startswith(("line.", "load.")) and is_enabled(dss, name)
        ),
        tuple(one.SwitchedObj().lower() for one in each(dss.SwtControls) if one.IsLocked()),
        controls_off(dss),
        dss.Solution.Year(),
        dss.Solution.Frequency(),
        float(option(dss, "basefrequency")),
    )


def _letter(letters: Letters, node: Node) -> str:
    bus, number = node
    return letters.get(bus, {}).get(number) or ("ABC"[number - 1] if 0 < number <= 3 else "N")


def _branches(deliveries: Sequence[Delivery], letters: Letters, model: Model) -> pd.DataFrame:
    """Every element in series, disabled and opened ones too."""
    rows = []
    for one in deliveries:
        if one.shunt:
            continue
        buses = tuple(model.label(nodes[0][0]) for nodes in one.terminals)
        near, far = (
            "".join(_letter(letters, node) for node in nodes[: one.phase_count])
            for nodes in one.terminals[:2]
        )
        # The phase nodes that it joins when closed. A winding can start on its neutral.
        live = [
            [node for node in nodes if _letter(letters, node) != "N"] for nodes in one.terminals
        ]
        links = [pair for nodes in live[1:] for pair in zip(live[0], nodes, strict=False)]
        if one.kind in WOUND and one.phase_count == 1:
            links = [(live[0][0], nodes[0]) for nodes in live[1:] if live[0] and nodes]
        rows.append(
            (
                *(model.labels.get(one.dss, one.dss.partition(".")[2]), one.dss, one.kind),
                *(buses[0], next((bus for bus in buses if bus != buses[0]), buses[0]), buses),
                *(near, near != far, one.closed, one.switch, one.plain, tuple(links)),
                *(one.rating_a if one.rating_a > 0 else math.nan, one.length_km),
                *(one.z_ohm.real, one.z_ohm.imag, one),
            )
        )
    columns = [
        *("branch", "dss", "kind", "from_bus", "to_bus", "buses", "phases", "crossed", "closed"),
        *("switch", "plain", "links", "rating_a", "length_km", "r_ohm", "x_ohm", "element"),
    ]
    table = pd.DataFrame(rows, columns=columns).astype({"closed": bool, "switch": bool})
    shared_name = table.branch.duplicated(keep=False)
    table.loc[shared_name, "branch"] = table.dss[shared_name]
    return table


def _buses(dss: Any, model: Model, conductors: Conductors, fed: set[str]) -> pd.DataFrame:
    rows, listed_v = [], [1000 * kv / math.sqrt(3) for kv in dss.Settings.VoltageBases() if kv > 0]
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bus = model.labels.get(name, name)
        base_v = conductors.stated_v(name, dss.Bus.kVBase() * 1000, listed_v)
        served = conductors.served(name, base_v, bus in fed, model.judged_to_ground)
        node_refs = {number: conductors.refs[name, number] for number in conductors.numbers[name]}
        own = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (math.nan, math.nan)
        bases = served.base_kv, base_v * math.sqrt(3) / 1000
        wiring = "".join(served.phases), served, node_refs
        rows.append((bus, name, *bases, *wiring, *model.coordinates.get(name, own)))
    columns = ["bus", "dss", "base_kv", "stated_kv", "phases", "served", "node_refs", "x", "y"]
    table = pd.DataFrame(rows, columns=columns).set_index("bus")
    if model.labels:  # keep the order of the user's own table
        typed = {name: position for position, name in enumerate(model.labels)}
        table = table.sort_values("dss", key=lambda names: names.map(typed), kind="stable")
    return table


def _nodes_and_services(buses: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A service's `node` is the row that may show it: none, for the pair of two halves."""
    nodes, services = list[tuple[Any, ...]](), []
    for row in buses.itertuples():
        first, served = len(nodes), row.served
        base_v = 1000 * row.stated_kv / math.sqrt(3)
        nodes += [(row.Index, p, row.node_refs[n], base_v) for p, n in served.phases.items()]
        to_return = {one.across[0] for one in served.services if one.across[1] in "GN"}
        for one in served.services:
            shown = one.across[1] in "GN" or one.across[0] not in to_return
            node = first + row.phases.index(one.across[0]) if shown else -1
            name = f"{row.Index}.{one.across.rstrip('GN')}"
            services.append((row.Index, name, *one, row.base_kv, node))
    columns = ["bus", "place", "across", "a", "b", "base_v", "base_kv", "node"]
    return (
        pd.DataFrame(nodes, columns=["bus", "phase", "ref", "base_v"]),
        pd.DataFrame(services, columns=columns),
    )


def _loads(loads: Sequence[Load], letters: Letters, model: Model, scale: float) -> pd.DataFrame:
    rows = []
    for load in loads:
        pairs = [(_letter(letters, coil.a), _letter(letters, coil.b)) for coil in load.coils]
        phases = "".join(dict.fromkeys(letter for pair in pairs for letter in pair))
        place = model.label(load.coils[0].a[0]), phases.replace("N", ""), "N" not in phases
        size = load.kw, load.kvar, scale if load.scales else 1.0, load.scales
        rows.append(
            (load.load, *place, *size, load.model, load.metered, load.terminal, load.is_fixed)
        )
    columns = ["load", "bus", "phases", "delta", "kw", "kvar", "factor", "scales", "model"]
    table = pd.DataFrame(rows, columns=[*columns, "metered", "terminal", "is_fixed"])
    return table.astype({"scales": bool, "metered": bool, "is_fixed": bool})


def _coils(
    windings: Sequence[Coil],
    shunts: Sequence[Coil],
    refs: Mapping[Node, int],
    letters: Letters,
    buses: pd.DataFrame,
    model: Model,
) -> pd.DataFrame:
    served, rows = dict(zip(buses.dss, buses.served, strict=True)), []
    for number, coil in enumerate([*windings, *shunts]):
        own = served.get(coil.a[0])
        phases = {_letter(letters, node) for node in (coil.a, coil.b)} - {"N"}
        fed = bool(own and own.phases and phases <= own.phases.keys())
        place = model.label(coil.a[0]), refs.get(coil.a, 0), refs.get(coil.b, 0)
        rows.append(
            (coil.element, *place, coil.rated_v, *coil.holds_pu, number < len(windings), fed)
        )
    columns = ["element", "bus", "a", "b", "rated_v", "vmin_pu", "vmax_pu", "winding", "fed"]
    return pd.DataFrame(rows, columns=columns)


def _paths(graph: nx.Graph, sources: list[str]) -> pd.DataFrame:
    """Each fed bus's distance from the nearest source, its parent and the branch that feeds it."""
    root = ("root",)
    rooted = nx.Graph(graph)
    rooted.add_edges_from(((root, bus) for bus in sources), ohm=0, km=0, branch=-1)
    before, ohm = nx.dijkstra_predecessor_and_distance(rooted, root, weight="ohm")
    km, rows = {root: 0.0}, []
    for bus in list(ohm)[1:]:  # nearest first, so a parent comes before its children
        parent = before[bus][0]
        edge = rooted.edges[parent, bus]
        km[bus] = km[parent] + (0 if np.isnan(edge["km"]) else edge["km"])
        rows.append(
            (bus, float(ohm[bus]), km[bus], "" if parent == root else parent, edge["branch"])
        )
    columns = ["bus", "distance_ohm", "distance_km", "parent", "feeding"]
    return pd.DataFrame(rows, columns=columns).set_index("bus")


def _head(source: Any, graph: nx.Graph, buses: Any, branches: Any) -> tuple[str, int]:
    """The secondary of the substation's transformer, if the model has one; else the source."""
    bus, seen = source.bus, {source.bus}
    while not buses.load_kw[bus] and len(onward := set(graph[bus]) - seen) == 1:
        (further,) = onward
        branch = branches.loc[graph.edges[bus, further]["branch"]]
        if branch.kind == "transformer":
            stepped = 1 < buses.base_kv[further] < 0.9 * buses.base_kv[bus]
            beside = branches.closed & (branches.to_bus == branch.to_bus)
            if stepped and len(branch.phases) == 3 and beside.sum() == 1:
                return branch.dss, branch.buses.index(further)
            break
        bus = further
        seen.add(bus)
    return source.dss, 0
