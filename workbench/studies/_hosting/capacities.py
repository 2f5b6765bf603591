"""Each candidate's least capacities over some times, and the sentences on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.feeder import Cause
from workbench.studies._hosting.edges import (
    CAPACITY,
    MENDED,
    Edge,
    Sample,
    Scan,
    Steps,
    Walk,
    together,
)
from workbench.studies._hosting.gauge import HostingEvaluator

_FIRST_TIMES, _MOST_SEARCHES = 4, 8192
_UNMENDABLE = ("overload", "reverse flow")  # no control brings these back


@dataclass
class Least:
    """For each use, the lowest Edge so far and its time."""

    edges: list[Edge]
    rows: list[int]
    greatest_kw: float = math.nan


def least_edges(
    gauge: HostingEvaluator,
    shares: np.ndarray,
    scan: Scan,
    uses: int,
    tell: Callable[[float], None],
    screen: bool = True,
) -> list[Least]:
    """`shares` have a row for each candidate, as `samples` takes them. The first `uses` count.

    screen: a time's search ends once it holds the least that an earlier time gave.
    """
    times, every = gauge.times, np.arange(len(gauge.times))
    found = [Least([Edge(math.inf, None)] * uses, [0] * uses) for _ in shares]
    rows = np.zeros(1, dtype=int)
    if len(times) > 1:
        parts = np.array_split(every, len(every) // gauge.chunk + 1)
        rows = times.to_search(np.concatenate([gauge.before(p).source_kva.real for p in parts]))
    unmendable = [2 + at for at, name in enumerate(gauge.names) if name in _UNMENDABLE]

    def search(least: Least, controls: float, row: int) -> Steps:
        walk = Walk(scan, 2 + len(gauge.names), controls, scan.first_kw / gauge.outputs[row])
        edges = []
        for use in range(uses):
            edges.append((yield from walk.first(use, least.edges[use].kw if screen else math.inf)))
        if times.table is None:
            below_kw = min((edges[use].kw for use in unmendable if use < uses), default=math.inf)
            least.greatest_kw = yield from walk.last(edges[CAPACITY], below_kw)
        return edges

    done, size = 0, _FIRST_TIMES
    while len(part := rows[done : done + min(size, gauge.chunk)]):
        controls = gauge.look_at(part)
        # A candidate's times stay together, so that its answer cannot depend on its company.
        pairs = np.moveaxis(np.indices((len(shares), len(part))), 0, 2)
        for group in np.array_split(pairs, min(pairs.size // 2 // _MOST_SEARCHES + 1, len(pairs))):
            own = group.reshape(-1, 2)

            def solve(
                numbers: np.ndarray, sizes_kw: np.ndarray, own: np.ndarray = own
            ) -> list[Sample]:
                tell(len(numbers) / len(rows) / len(shares))
                return gauge.samples(shares[own[numbers, 0]], sizes_kw, own[numbers, 1])

            searches = [search(found[one], controls[at], part[at]) for one, at in own]
            for (one, at), edges in zip(own, together(searches, solve), strict=True):
                for use, edge in enumerate(edges):
                    if edge.kw < (best := found[one].edges[use]).kw and (
                        edge.broken or not best.broken
                    ):
                        found[one].edges[use], found[one].rows[use] = edge, int(part[at])
        done, size = done + len(part), 4 * size
    return found


def columns_of(gauge: HostingEvaluator, least: Least, cap: str = "max_kw") -> dict[str, object]:
    """A candidate's row in a table. With no cause, the search reached its cap."""
    edge, mended = least.edges[CAPACITY], least.edges[MENDED]
    (cause, old), later = gauge.cause(edge.broken), gauge.cause(mended.broken, mended=True)[0]
    row: dict[str, object] = {
        "capacity_kw": edge.kw,
        "limit": cause.limit or cap,
        "where": cause.where,
    }
    row |= {"already_broken": old, "once_mended_kw": max(mended.kw, edge.kw) if old else edge.kw}
    row["once_mended_limit"] = (later if old else cause).limit or cap
    for name, own in zip(gauge.names, least.edges[2:], strict=False):
        row[f"by_{name.replace(' ', '_')}_kw"] = max(own.kw, edge.kw)
    return row | {"first_violation_kw": edge.broken.kw if edge.broken else math.nan}


def already_broken(violations: pd.DataFrame, causes: list[Cause], what: str) -> str:
    """The sentence that goes first where old violations bind. It names the worst of those."""
    rows = violations[
        [
            Cause(*pair) in set(causes)
            for pair in zip(violations.limit, violations["where"], strict=True)
        ]
    ]
    if rows.empty:
        return f"Violations that are there already limit {what}; one is {causes[0]}."
    worst = rows.loc[(rows.excess / rows.bound.abs().clip(lower=1e-9)).idxmax()]
    return (
        f"Violations that are there already limit {what}; the worst is {worst.limit} at "
        f"{worst['where']}, of {worst.value:.5g} {worst.unit}."
    )


def what_limits(limits: pd.Series, one: str, several: str) -> str:
    """As in 'Overvoltage limits 31 buses, overload 2.'"""
    first, *others = limits.value_counts().items()
    text = f"{first[0].capitalize()} limits {first[1]} {one if first[1] == 1 else several}"
    return text + "".join(f", {limit} {count}" for limit, count in others) + "."
