"""The two graph algorithms that reading a feeder needs.

networkx and SciPy have both, but either takes longer to import than a small feeder to solve.
"""

import heapq
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple


class Groups:
    """Sets that can be joined. `groups[member]` is the one member that stands for its set."""

    def __init__(self) -> None:
        self._above: dict[Any, Any] = {}

    def __getitem__(self, member: Hashable) -> Any:
        above = self._above
        while (next_up := above.get(member, member)) != member:
            above[member] = above.get(next_up, next_up)  # which shortens the way for next time
            member = above[member]
        return member

    def union(self, first: Hashable, *others: Hashable) -> None:
        top = self[first]
        for other in others:
            self._above[self[other]] = top


class Span(NamedTuple):
    """A closed branch between two buses."""

    ohm: float
    km: float
    branch: int


Graph = Mapping[str, Mapping[str, Span]]  # by bus, and by its neighbour


def paths_from(sources: Iterable[str], graph: Graph) -> dict[str, tuple[float, float, str, int]]:
    """By Dijkstra: each fed bus's ohms and km from the nearest source, parent and branch."""
    found: dict[str, tuple[float, float, str, int]] = {}
    waiting = [(0.0, count, bus, 0.0, "", -1) for count, bus in enumerate(sources)]
    count = len(waiting)  # of equal paths, the first that was found wins
    while waiting:
        ohm, _, bus, km, parent, branch = heapq.heappop(waiting)
        if bus in found:
            continue
        found[bus] = ohm, km, parent, branch
        for other, span in graph.get(bus, {}).items():
            if other not in found:
                count += 1
                heapq.heappush(
                    waiting, (ohm + span.ohm, count, other, km + span.km, bus, span.branch)
                )
    return found
