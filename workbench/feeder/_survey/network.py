"""Puts the elements of a solved circuit together as a Network."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.feeder._graphs import Graph, Span, paths_from
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import controls_off, each, is_enabled, node_volts, option
from workbench.feeder._survey.conductors import Conductors
from workbench.feeder._survey.earlier import Earlier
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


class Layout(NamedTuple):
    """The part of a Network that its loads, plants and banks do not change."""

    made_from: tuple[Any, ...]
    letters: Letters
    branches: pd.DataFrame
    graph: Graph
    buses: pd.DataFrame
    nodes: pd.DataFrame
    services: pd.DataFrame
    phase_v: np.ndarray  # of `nodes`, when it was made


def read_network(dss: Any, model: Model, earlier: Earlier | None = None) -> Network:
    names = [name.lower() for name in dss.Circuit.AllElementNames()]
    for name in (*dss.Circuit.AllBusNames(), *names):
        if '"' in name:  # it would end the quotes in a command that we write
            raise InputError(f"The name {name!r} has a double quote in it. Rename it.")
    nodes = (name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder())
    refs = {(bus, int(number)): ref for ref, (bus, _, number) in enumerate(nodes, 1)}
    deliveries, windings = read_deliveries(dss, earlier.lines if earlier else {})
    loads, volts = read_loads(dss), node_volts(dss)
    shunts = [coil for load in loads for coil in load.coils] + read_other_shunts(dss, names)
    customers = [coil for coil in shunts if not coil.element.startswith("capacitor.")]
    conductors = Conductors(refs, volts, deliveries, windings, customers)
    sources = pd.DataFrame(
        [
            (f"vsource.{source.Name()}", model.label(dss.CktElement.BusNames()[0]), source.PU())
            for source in each(dss.Vsources)
        ],
        columns=["dss", "bus", "pu"],
    )
    if sources.empty:
        raise InputError(f"{model.name} has no source in service. Enable its Vsource.")

    in_series = [one for one in deliveries if not one.shunt]
    made_from = refs, in_series, list(sources.bus), conductors.findings()
    layout = earlier.network.layout if earlier else None
    if not (layout and _still_holds(layout, made_from, volts)):
        layout = _layout(dss, model, conductors, made_from)
    letters, branches = layout.letters, layout.branches

    load_table, buses = _loads(loads, letters, model, dss.Solution.LoadMult()), layout.buses.copy()
    for column in ("kw", "kvar"):
        totals = load_table.groupby("bus")[column].sum()
        buses[f"load_{column}"] = totals.reindex(buses.index, fill_value=0).astype(float)
    shapes = [f"loadshape.{name}" for name in dss.LoadShape.AllNames()]
    taken = re.findall(r"\.wb(\d+)_", " ".join([*names, *shapes]))
    served = zip(buses.index.tolist(), buses.served, strict=True)
    return Network(
        buses,
        layout.nodes,
        layout.services,
        branches,
        sources,
        load_table,
        _coils(windings, shunts, refs, letters, buses, model),
        tuple(f"{bus}.{phase}" for bus, own in served for phase in own.dead),
        tuple(_head(source, layout.graph, buses, branches) for source in sources.itertuples()),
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
        layout,
    )


def _still_holds(layout: Layout, made_from: tuple[Any, ...], volts: np.ndarray) -> bool:
    """The voltages decide which phases are live, so none may be dead, or have moved far."""
    return (
        layout.made_from == made_from
        and not any(served.dead for served in layout.buses.served if served.phases)
        and np.allclose(np.abs(volts[layout.nodes.ref]), layout.phase_v, rtol=0.2, atol=0)
    )


def _layout(dss: Any, model: Model, conductors: Conductors, made_from: tuple[Any, ...]) -> Layout:
    _, in_series, source_buses, _ = made_from
    letters = {bus: conductors.letters(bus) for bus in dss.Circuit.AllBusNames()}
    branches = _branches(in_series, letters, model)
    graph: dict[str, dict[str, Span]] = defaultdict(dict)
    for number, (one, (near, *others)) in enumerate(zip(in_series, branches.buses, strict=True)):
        ohm = math.hypot(one.z_ohm.real, one.z_ohm.imag)
        span = Span(ohm, 0.0 if math.isnan(one.length_km) else one.length_km, number)
        for far in others if one.closed else ():
            if far != near:
                graph[near][far] = graph[far][near] = span
    paths = paths_from(source_buses, graph)

    buses = _buses(dss, model, conductors, letters, paths)
    lines = branches[(branches.kind == "line") & ~branches.switch]
    if not (len(lines) and lines.length_km.notna().mean() > 0.5):
        buses["distance_km"] = math.nan
    buses["is_source"] = buses.index.isin(source_buses)
    buses["load_kw"] = buses["load_kvar"] = 0.0
    if not buses.phases.any():
        raise InputError(
            f"No bus of {model.name} has a voltage. Check that its source has the "
            "frequency at which the model is solved."
        )
    buses["x"], buses["y"] = place(buses)
    nodes, services = _nodes_and_services(buses)
    phase_v = np.abs(np.array(conductors.volts)[nodes.ref])
    return Layout(made_from, letters, branches, graph, buses, nodes, services, phase_v)


def _letter(letters: Letters, node: Node) -> str:
    bus, number = node
    return letters.get(bus, {}).get(number) or ("ABC"[number - 1] if 0 < number <= 3 else "N")


def _branches(deliveries: Sequence[Delivery], letters: Letters, model: Model) -> pd.DataFrame:
    """Every element in series, disabled and opened ones too."""
    rows = []
    for one in deliveries:
        buses = tuple(model.labels.get(nodes[0][0], nodes[0][0]) for nodes in one.terminals)
        named = [[_letter(letters, node) for node in nodes] for nodes in one.terminals]
        near, far = "".join(named[0][: one.phase_count]), "".join(named[1][: one.phase_count])
        # The phase nodes that it joins when closed. A winding can start on its neutral.
        live = [
            [node for node, letter in zip(nodes, own, strict=True) if letter != "N"]
            for nodes, own in zip(one.terminals, named, strict=True)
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


def _buses(
    dss: Any, model: Model, conductors: Conductors, letters: Letters, paths: Mapping[str, Any]
) -> pd.DataFrame:
    rows, listed_v = [], [1000 * kv / math.sqrt(3) for kv in dss.Settings.VoltageBases() if kv > 0]
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bus = model.labels.get(name, name)
        base_v = conductors.stated_v(name, dss.Bus.kVBase() * 1000, listed_v)
        served = conductors.served(
            name, letters[name], base_v, bus in paths, model.judged_to_ground
        )
        node_refs = {number: conductors.refs[name, number] for number in conductors.numbers[name]}
        own = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (math.nan, math.nan)
        bases = served.base_kv, base_v * math.sqrt(3) / 1000
        wiring = "".join(served.phases), served, node_refs
        path = paths.get(bus, (math.nan, math.nan, "", -1))
        rows.append((bus, name, *bases, *wiring, *model.coordinates.get(name, own), *path))
    columns = ["bus", "dss", "base_kv", "stated_kv", "phases", "served", "node_refs", "x", "y"]
    columns += ["distance_ohm", "distance_km", "parent", "feeding"]
    table = pd.DataFrame(rows, columns=columns).set_index("bus")
    if model.labels:  # keep the order of the user's own table
        typed = {name: position for position, name in enumerate(model.labels)}
        table = table.sort_values("dss", key=lambda names: names.map(typed), kind="stable")
    return table


def _nodes_and_services(buses: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A service's `node` is the row that may show it: none, for the pair of two halves."""
    nodes, services = list[tuple[Any, ...]](), []
    table = buses[["phases", "served", "node_refs", "base_kv", "stated_kv"]].reset_index()
    for bus, phases, served, node_refs, base_kv, stated_kv in table.to_numpy().tolist():
        first, base_v = len(nodes), 1000 * stated_kv / math.sqrt(3)
        nodes += [(bus, phase, node_refs[n], base_v) for phase, n in served.phases.items()]
        to_return = {one.across[0] for one in served.services if one.across[1] in "GN"}
        for one in served.services:
            shown = one.across[1] in "GN" or one.across[0] not in to_return
            node = first + phases.index(one.across[0]) if shown else -1
            name = f"{bus}.{one.across.rstrip('GN')}"
            services.append((bus, name, *one, base_kv, node))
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
    served, rows = dict(zip(buses.dss.tolist(), buses.served, strict=True)), []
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


def _head(source: Any, graph: Graph, buses: Any, branches: Any) -> tuple[str, int]:
    """The secondary of the substation's transformer, if the model has one; else the source."""
    bus, seen = source.bus, {source.bus}
    while not buses.load_kw[bus] and len(onward := set(graph[bus]) - seen) == 1:
        (further,) = onward
        branch = branches.loc[graph[bus][further].branch]
        if branch.kind == "transformer":
            stepped = 1 < buses.base_kv[further] < 0.9 * buses.base_kv[bus]
            beside = branches.closed & (branches.to_bus == branch.to_bus)
            if stepped and len(branch.phases) == 3 and beside.sum() == 1:
                return branch.dss, branch.buses.index(further)
            break
        bus = further
        seen.add(bus)
    return source.dss, 0
