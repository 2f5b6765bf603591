"""Ties that a model opens by leaving one end of a closed line loose."""

import re
from collections import Counter
from typing import Any, NamedTuple

from workbench.feeder import Network

_DUMMY_NAME = re.compile(r"open|dummy|tie|abert", re.I)


class LooseEnd(NamedTuple):
    end: int  # the line's terminal, from 0
    bus: str  # where it belongs
    edit: str  # the property that puts it there


def loose_ends(network: Network) -> tuple[dict[str, LooseEnd], list[str]]:
    """By element, the ties whose true place is known; and the branches that may be others.

    A loose end is on a dummy bus, as `300_open` for bus 300, or on spare nodes, as `300.11.12.13`.
    """
    branches = list(network.branches.itertuples())
    branches_at = Counter(bus for row in branches for bus in set(row.buses))
    ends_at = Counter(node for row in branches for nodes in row.element.terminals for node in nodes)
    busy_buses = network.loaded_buses() | set(network.coils.bus)
    busy_refs = {*network.coils.a, *network.coils.b}

    def is_spare(bus: str, node: tuple[str, int]) -> bool:
        ref = network.records[bus].node_refs.get(node[1])
        return node[1] > 3 and ends_at[node] == 1 and ref not in busy_refs

    known, doubtful = {}, []
    for row in branches:
        if row.kind != "line":
            continue
        for end, bus in enumerate(row.buses):
            if bus not in network.records:
                continue
            if branches_at[bus] == 1 and bus not in busy_buses:
                found = _off_a_dummy_bus(network, row, end)
                marked = row.switch or row.dss.startswith("line.sw") or _DUMMY_NAME.search(bus)
            else:
                wires = zip(row.element.terminals[end], row.phases, strict=False)
                spare = [is_spare(bus, node) for node, phase in wires if phase != "N"]
                marked = any(spare)
                found = _off_spare_nodes(network, row, end) if marked and all(spare) else None
            if found:
                known[row.dss] = found
            elif marked and row.closed:
                doubtful.append(row.branch)
    return known, doubtful


def _off_a_dummy_bus(network: Network, line: Any, end: int) -> LooseEnd | None:
    bus = re.sub("_open$", "", line.buses[end], flags=re.I)
    if bus in line.buses or bus not in network.records:
        return None
    return _moved(network, end, bus, [number for _, number in line.element.terminals[end]])


def _off_spare_nodes(network: Network, line: Any, end: int) -> LooseEnd | None:
    """Each conductor belongs on the node that it has at its other end."""
    bus = line.buses[end]
    numbers = [number for _, number in line.element.terminals[1 - end]]
    own = [number for _, number in line.element.terminals[end]]
    if numbers == own or not set(numbers) <= {0, *network.records[bus].node_refs}:
        return None
    return _moved(network, end, bus, numbers)


def _moved(network: Network, end: int, bus: str, numbers: list[int]) -> LooseEnd:
    terminal = ".".join([network.records[bus].dss, *map(str, numbers)])
    return LooseEnd(end, bus, f'bus{end + 1}="{terminal}"')
