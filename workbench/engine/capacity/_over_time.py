"""The capacity of equal plants through some times, and what they give at each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.engine.batch import report
from workbench.engine.capacity._confirmation import (
    check_beyond,
    check_other_times,
    one_percent_more,
)
from workbench.engine.capacity._edges import CAPACITY
from workbench.engine.capacity._evaluator import HostingEvaluator, Setup
from workbench.engine.capacity._least import columns_of, least_edges
from workbench.engine.capacity._times import Times
from workbench.feeder import Plant
from workbench.search import Progress

_PRECISION = 1e-4


class OverTime(NamedTuple):
    capacities: dict[str, Any]  # as a row of the hosting map
    critical: int  # the row of its time
    evaluator: HostingEvaluator

    def report(self, *notes: str) -> dict[str, Any]:
        solver = self.evaluator.solve
        return report([solver], solver.counts, *self.evaluator.times.notes, *notes)


def capacity_over_time(
    setup: Setup, plants: Sequence[Plant], times: Times, most_kw: float, bar: Progress
) -> OverTime:
    """Raises Disagreement if OpenDSS contradicts it, on either side."""

    def tell(share: float) -> None:
        bar.advance((1 - bar.done) * min(share / 8, 0.5))

    shares = np.full((1, len(plants)), 1 / len(plants))
    with HostingEvaluator(setup, plants, times, precision="ranking") as evaluator:
        scan = replace(evaluator.scan(most_kw, _PRECISION), exact=True)
        (least,) = least_edges(evaluator, shares, scan, 2, tell)
    edge, critical = least.edges[CAPACITY], least.rows[CAPACITY]
    if evaluator.solve.is_batch:
        with HostingEvaluator(setup.in_opendss(), plants, times) as opendss:
            check_other_times(opendss, shares[0] * edge.kw)
            if edge.broken:
                check_beyond(opendss, shares * one_percent_more(edge.kw), critical)
    return OverTime(columns_of(evaluator, least), critical, evaluator)


def hour_by_hour(found: OverTime, sizes_kw: np.ndarray) -> pd.DataFrame:
    evaluator, times = found.evaluator, found.evaluator.times
    assert times.table is not None
    parts = []
    with evaluator.solve:
        for rows in np.array_split(np.arange(len(times)), len(times) // evaluator.chunk + 1):
            before = evaluator.before(rows)
            after = evaluator.figures(np.tile(sizes_kw, (len(rows), 1)), rows)
            offered_kw = sizes_kw.sum() * times.outputs[rows]
            pv_kw = np.minimum(after.plant_kw, offered_kw) if after.plant_kw.size else offered_kw
            when = times.table.iloc[rows].filter(["time", "hour", "irradiance"])
            parts.append(
                when.assign(
                    base_source_kw=before.source_kva.real,
                    source_kw=after.source_kva.real,
                    pv_kw=pv_kw,
                    curtailed_kw=offered_kw - pv_kw,
                    base_vmax_pu=before.voltage_pu.max(axis=1),
                    vmax_pu=after.voltage_pu.max(axis=1),
                )
            )
    return pd.concat(parts)
