"""Which buses are the sources, and whether the branches join every bus to one."""

import re
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest
from workbench.files._tabular.columns import column, refuse
from workbench.files._tabular.headings import folded
from workbench.files._tabular.reading import Reading

_SOURCE = (
    "(slack|swing|ref|reference|referencia|source|fonte|substation|subestacao|root|sw|sl|se)(bus)?"
)
_CODES = ("3", "1", "0", "2")  # textbooks and programs number the kinds of bus in all these ways
Graph = Any  # of networkx, which is slow to import: an OpenDSS model does not need it


def closed_graph(buses: pd.DataFrame, branches: pd.DataFrame) -> Graph:
    """Each edge's key is its branch's place."""
    import networkx as nx

    refuse(
        branches[branches["from"] == branches["to"]],
        "both ends are bus {to!r}. Correct one, or delete the row.",
    )
    graph = nx.MultiGraph()
    graph.add_nodes_from(buses.bus)
    rows = zip(branches["from"], branches["to"], branches.normally_open, strict=True)
    graph.add_edges_from((a, b, at) for at, (a, b, is_open) in enumerate(rows) if is_open != 1)
    return graph


def sources_of(
    buses: pd.DataFrame, branches: pd.DataFrame, graph: Graph, named: Any, reading: Reading
) -> list[str]:
    import networkx as nx

    closed = branches[branches.normally_open != 1]
    roots = list(buses.bus[buses.bus.isin(closed["from"]) & ~buses.bus.isin(closed["to"])])
    found, typed = list(buses.bus[column(buses, "is_source") == 1]), False
    if named is not None:
        found = [str(bus) for bus in (named if isinstance(named, list | tuple) else [named])]
        for bus in set(found) - set(graph):
            raise InputError(f"The source, bus {bus!r}, is in no table. {nearest(bus, graph)}")
    elif not found and "bus_type" in buses:
        typed = bool(found := _by_type(buses, graph, roots, reading))
    for table in () if typed else reading.tables:
        table.leave("bus_type")
    if not found and len(roots) == 1:
        found = roots
        reading.notes.append(f"The source is bus {roots[0]}, the only one at which no branch ends.")
    elif not found:
        either = f" No branch ends at {', '.join(roots[:8])}; is one missing?" * bool(roots)
        raise InputError(
            f"{buses.index[0]}: no bus is marked as the source.{either} Give source_bus=, or put "
            "1 under 'is_source' for each substation."
        )
    fed = set().union(*(nx.node_connected_component(graph, bus) for bus in found))
    refuse(
        buses[~buses.bus.isin(fed & {*branches["from"], *branches["to"]})],
        "bus {bus!r} is on an island: no closed branch joins it to a source. Add or close a "
        "branch, or delete the bus.",
    )
    loops = graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)
    if loops and branches.normally_open.isna().all():
        reading.doubts.append(
            f"No branch is marked as open, so the network is meshed, with loops: {loops}. If it "
            "has ties, put 1 for them under a column 'normally_open'; if not, put 0 there."
        )
    return found


def _by_type(buses: pd.DataFrame, graph: Graph, roots: list[str], reading: Reading) -> list[str]:
    import networkx as nx

    kinds = buses.bus_type.fillna("").map(lambda text: folded(re.sub(r"[.,]0+$", "", text)))
    found = list(buses.bus[kinds.str.fullmatch(_SOURCE)])
    if not found:  # a number marks the sources only if each island has exactly one bus with it
        islands = list(nx.connected_components(graph))
        marked = [list(buses.bus[kinds == code]) for code in _CODES]
        marked = [
            own for own in marked if all(len(island.intersection(own)) == 1 for island in islands)
        ]
        found = roots if roots in marked else next(iter(marked), [])
    if found:
        reading.notes.append(f"By its type, the source is bus {', '.join(found)}.")
        others = kinds[~buses.bus.isin(found)]
        if (held := others.isin(("pv", "2"))).any() and not held.all():
            reading.doubts.append(
                f"{others.index[held][0]}: its type may mean a bus that holds its voltage. It is "
                "solved at fixed power. For voltage control, use an OpenDSS model."
            )
    return found
