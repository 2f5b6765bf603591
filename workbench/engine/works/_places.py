"""Where limits are judged: each place's area, its customers, and the works that could help it.

An area is what lies at low voltage behind one transformer, or one bank. All else is the trunk.
"""

import math
from collections import defaultdict
from collections.abc import Collection

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from workbench.engine.plans import runs_of
from workbench.feeder import LOW_VOLTAGE_KV, Bounds, Flow, Network, services_of_loads

TRUNK = -1
_BELIEVABLE_PU, _BELIEVABLE_PCT = (0.7, 1.3), 500
_MOST_IN_AREA = 24  # runs of spans


def areas_of(network: Network) -> tuple[pd.Series, np.ndarray]:
    """By bus, and by branch. A transformer is in the area that it feeds."""
    buses, branches = network.buses, network.branches
    is_low = (buses.base_kv <= LOW_VOLTAGE_KV) & (buses.phases != "")
    graph = nx.Graph()
    graph.add_nodes_from(buses.index[is_low])
    for ends in branches.buses[branches.closed]:
        nx.add_path(graph, [bus for bus in ends if bus in graph])
    area_of = {bus: at for at, own in enumerate(nx.connected_components(graph)) for bus in own}
    by_branch = [max(area_of.get(bus, TRUNK) for bus in ends) for ends in branches.buses]
    by_bus = pd.Series([area_of.get(bus, TRUNK) for bus in buses.index], buses.index)
    return by_bus, np.array(by_branch, dtype=int)


def places_of(bounds: Bounds) -> pd.DataFrame:
    """In the order of `Bounds.margins`."""
    rows = [(name, where) for name, own in bounds.before.items() for where in own.index]
    return pd.DataFrame(rows, columns=["limit", "where"])


def buses_at(network: Network, places: pd.DataFrame) -> pd.Series:
    """Each place's bus; for a branch, that further from the source. NaN for a source's flow."""
    branches, distance = network.branches, network.buses.distance_ohm
    is_turned = branches.from_bus.map(distance) > branches.to_bus.map(distance)
    far = dict(
        zip(branches.branch, branches.to_bus.mask(is_turned, branches.from_bus), strict=True)
    )
    served = dict(zip(network.services.place, network.services.bus, strict=True))
    where = places["where"]
    buses = where.map(served).where(places.limit.str.endswith("voltage"))
    buses = buses.astype(object).mask(places.limit == "overload", where.map(far))
    return buses.mask(places.limit == "unbalance", where)


def customers_at(network: Network, places: pd.DataFrame) -> sparse.csr_array:
    """[place, load]: those with its voltage or its unbalance, or that its branch feeds."""
    at_bus, at_service = defaultdict(list), defaultdict(list)
    for load, bus in enumerate(network.loads.bus):
        at_bus[bus].append(load)
    names = network.services.place.to_numpy()
    for load, service in zip(*services_of_loads(network), strict=True):
        at_service[names[service]].append(load)
    tree = nx.DiGraph((parent, bus) for bus, parent in network.buses.parent.items())

    pairs = []
    rows = zip(places.limit, places["where"], buses_at(network, places), strict=True)
    for place, (limit, where, bus) in enumerate(rows):
        if limit == "overload" and bus in tree:
            loads = [load for fed in (bus, *nx.descendants(tree, bus)) for load in at_bus[fed]]
        else:
            loads = at_bus[bus] if limit == "unbalance" else at_service[where]
        pairs += [(place, load) for load in loads]
    cells = tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)
    return sparse.csr_array((np.ones(len(pairs)), cells), shape=(len(places), len(network.loads)))


def is_unbelievable(network: Network, violations: pd.DataFrame) -> np.ndarray:
    """[violation]: no feeder runs so, there or elsewhere in its area."""
    value = violations.value.astype(float)
    is_odd = violations.limit.str.endswith("voltage") & ~value.between(*_BELIEVABLE_PU)
    is_odd |= (violations.limit == "overload") & (value > _BELIEVABLE_PCT)
    areas = buses_at(network, violations).map(areas_of(network)[0])
    return (is_odd | areas.isin(set(areas[is_odd]) - {TRUNK})).to_numpy(bool)


def helpful_runs(
    network: Network, flow: Flow, violations: pd.DataFrame, most_in_trunk: int, everywhere: bool
) -> tuple[list[list[int]], bool]:
    """The branches on the way to each violation, and whether some were joined or left out."""
    on_the_way = set(network.buses.index if everywhere else ())
    for bus in set(buses_at(network, violations).dropna()):
        while bus and bus not in on_the_way:
            on_the_way.add(bus)
            bus = network.records[bus].parent
    branches = network.branches
    branches = branches[branches.from_bus.isin(on_the_way) & branches.to_bus.isin(on_the_way)]
    overloaded = set(violations["where"][violations.limit == "overload"])
    drop_v = np.hypot(branches.r_ohm, branches.x_ohm) * flow.branches.current_a[branches.index]
    areas = areas_of(network)[1][branches.index]

    runs, is_narrowed = [], False
    for area, own in branches.groupby(areas):
        most = most_in_trunk if area == TRUNK else _MOST_IN_AREA
        is_line, is_over = own.kind == "line", own.branch.isin(overloaded)
        runs += [[row] for row in own.index[~is_line]]
        runs += _joined(network, own.index[is_line & is_over], most)
        others = _joined(network, own.index[is_line & ~is_over], most)
        others.sort(key=lambda run: -drop_v[run].sum())
        runs += others[:most]
        is_narrowed |= max((is_line & is_over).sum(), (is_line & ~is_over).sum()) > most
    return sorted(runs, key=min), is_narrowed


def _joined(network: Network, rows: Collection[int], most: int) -> list[list[int]]:
    """In runs that are as short as leaves no more than `most`, if any do."""
    runs = [[row] for row in rows]
    total_km = network.branches.length_km[list(rows)].sum()
    for most_km in (total_km / most, 2 * total_km / most, 4 * total_km / most, math.inf):
        if len(runs) > most:
            runs = runs_of(network, set(rows), most_km)
    return runs
