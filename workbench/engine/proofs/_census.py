"""Every radial state of the real network, switch by switch: nothing of it is simplified away.

It also lists states that no search offers, such as one that cuts off an idle spur or feeds a
transformer backwards. So the least loss among them is a true lower bound.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from workbench.feeder import Network, joined_sources

_MOST_SWITCHES = 80  # that can open without cutting a load off
Pairs = list[tuple[object, object]]


def radial_states(
    network: Network, closed: np.ndarray, operable: np.ndarray, most: int
) -> list[np.ndarray] | None:
    """Each as a flag for every branch; None if there are over `most`. `closed` is today's state."""
    rows = list(network.branches.itertuples())
    if any(row.closed and row.element.opened and operable[row.Index] for row in rows):
        return None  # a switch with one pole open has more than two states
    nodes, buses = joined_sources(network), nx.utils.UnionFind()
    buses.union(*network.source_buses)
    switches = []
    for group in _side_by_side(rows, closed):
        if operable[group].all():
            switches.append(group)
        elif closed[group[0]]:
            for row in (rows[at] for at in group):
                buses.union(*row.buses)
                for link in row.links:
                    nodes.union(*link)
    loaded = {buses[bus] for bus in (*network.source_buses, *network.loaded_buses())}
    ends = [
        [(buses[rows[group[0]].from_bus], buses[bus]) for bus in set(rows[group[0]].buses[1:])]
        for group in switches
    ]
    links = [
        [
            (nodes[a], nodes[b])
            for a, b in {tuple(sorted(k)) for at in group for k in rows[at].links}
        ]
        for group in switches
    ]
    mesh = nx.MultiGraph([pair for pairs in ends for pair in pairs])
    mesh.add_node(source := buses[network.source_buses[0]])
    loaded &= nx.node_connected_component(mesh, source)
    if len(switches) > 20 * _MOST_SWITCHES:
        return None

    def feeds(kept: list[int]) -> bool:
        joined = _joined([pair for switch in kept for pair in ends[switch]])
        return len({joined[block] for block in loaded}) == 1

    def settle(kept: list[int], left: list[int]) -> Iterator[list[int]]:
        if not left:
            yield kept
            return
        # A switch's own poles make no loop, though windings may join its phases on both sides.
        joined = _joined([pair for switch in kept for pair in links[switch]])
        if all(joined[a] != joined[b] for a, b in links[left[0]]):
            yield from settle([*kept, left[0]], left[1:])
        if feeds(kept + left[1:]):
            yield from settle(kept, left[1:])

    every = list(range(len(switches)))
    needed = [switch for switch in every if not feeds(every[:switch] + every[switch + 1 :])]
    if len(free := sorted(set(every) - set(needed))) > _MOST_SWITCHES:
        return None
    states = list[np.ndarray]()
    for kept in settle(needed, free):
        if len(states) == most:
            return None
        states.append(closed.copy())
        for switch in free:
            states[-1][switches[switch]] = switch in kept
        states[-1][[row for switch in needed for row in switches[switch]]] = True
    return states


def _side_by_side(rows: list, closed: np.ndarray) -> list[list[int]]:
    """Each branch alone, but closed ones that join the same nodes together."""
    groups, owner = nx.utils.UnionFind(range(len(rows))), dict[frozenset, int]()
    for row in rows:
        for link in row.links if closed[row.Index] else ():
            groups.union(row.Index, owner.setdefault(frozenset(link), row.Index))
    return sorted(map(sorted, groups.to_sets()))


def _joined(pairs: Pairs) -> nx.utils.UnionFind:
    joined = nx.utils.UnionFind()
    for a, b in pairs:
        joined.union(a, b)
    return joined
