"""Each candidate's least capacities over some times."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.engine.capacity._edges import (
    CAPACITY,
    MENDED,
    Edge,
    Sample,
    Scan,
    Steps,
    Walk,
    together,
)
from workbench.engine.capacity._evaluator import HostingEvaluator

_FIRST_TIMES, _MOST_SEARCHES = 4, 8192
_UNMENDABLE = ("overload", "reverse flow")  # no control brings these back


@dataclass
class Least:
    """For each use, the lowest Edge so far and its time."""

    edges: list[Edge]
    rows: list[int]
    greatest_kw: float = math.nan


def least_edges(
    evaluator: HostingEvaluator,
    shares: np.ndarray,
    scan: Scan,
    uses: int,
    tell: Callable[[float], None],
    screen: bool = True,
) -> list[Least]:
    """`shares` have a row for each candidate, as `samples` takes them. The first `uses` count.

    screen: a time is skipped once the least capacity found so far is feasible in it.
    """
    times, rows = evaluator.times, evaluator.times.to_search()
    found = [Least([Edge(math.inf, None)] * uses, [0] * uses) for _ in shares]
    unmendable = [2 + at for at, name in enumerate(evaluator.names) if name in _UNMENDABLE]

    def search(least: Least, controls: float, row: int) -> Steps:
        walk = Walk(
            scan, 2 + len(evaluator.names), controls, scan.first_kw / evaluator.outputs[row]
        )
        edges = []
        for use in range(uses):
            enough_kw = least.edges[use].kw if screen else math.inf
            if use > MENDED and edges[MENDED].broken:
                enough_kw = min(enough_kw, scan.beyond * edges[MENDED].kw)
            edges.append((yield from walk.first(use, enough_kw)))
        if not times.is_timed:
            below_kw = min((edges[use].kw for use in unmendable if use < uses), default=math.inf)
            least.greatest_kw = yield from walk.last(edges[CAPACITY], below_kw)
        return edges

    done, size = 0, _FIRST_TIMES
    while len(part := rows[done : done + min(size, evaluator.chunk)]):
        controls = evaluator.look_at(part)
        # A candidate's times stay together, so that its answer cannot depend on its company.
        pairs = np.moveaxis(np.indices((len(shares), len(part))), 0, 2)
        for group in np.array_split(pairs, min(pairs.size // 2 // _MOST_SEARCHES + 1, len(pairs))):
            own = group.reshape(-1, 2)

            def solve(
                numbers: np.ndarray, sizes_kw: np.ndarray, own: np.ndarray = own
            ) -> list[Sample]:
                tell(len(numbers) / len(rows) / len(shares))
                return evaluator.samples(shares[own[numbers, 0]], sizes_kw, own[numbers, 1])

            searches = [search(found[one], controls[at], part[at]) for one, at in own]
            for (one, at), edges in zip(own, together(searches, solve), strict=True):
                for use, edge in enumerate(edges):
                    if edge.kw < (best := found[one].edges[use]).kw and (
                        edge.broken or not best.broken
                    ):
                        found[one].edges[use], found[one].rows[use] = edge, int(part[at])
        done, size = done + len(part), 4 * size
    return found


def columns_of(evaluator: HostingEvaluator, least: Least, cap: str = "max_kw") -> dict[str, Any]:
    """A candidate's row in a table. With no cause, the search reached its cap."""
    edge, mended = least.edges[CAPACITY], least.edges[MENDED]
    (cause, old), later = (
        evaluator.cause(edge.broken),
        evaluator.cause(mended.broken, mended=True)[0],
    )
    row: dict[str, Any] = {
        "capacity_kw": edge.kw,
        "limit": cause.limit or cap,
        "where": cause.where,
    }
    row |= {"already_broken": old, "once_mended_kw": max(mended.kw, edge.kw) if old else edge.kw}
    row["once_mended_limit"] = (later if old else cause).limit or cap
    for name, own in zip(evaluator.names, least.edges[2:], strict=False):
        row[f"by_{name.replace(' ', '_')}_kw"] = max(own.kw, edge.kw)
    row["first_violation_kw"] = edge.broken.kw if edge.broken else math.nan
    return row
