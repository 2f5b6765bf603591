"""The greatest total of some plants, what stops it, and OpenDSS's word on both."""

from typing import NamedTuple

import numpy as np

from workbench.engine.capacity._confirmation import (
    Confirmed,
    check_beyond,
    confirmed,
    one_percent_more,
)
from workbench.engine.capacity._edges import CAPACITY
from workbench.engine.capacity._evaluator import HostingEvaluator
from workbench.engine.capacity._least import Least, least_edges
from workbench.engine.capacity._region import Region, fill
from workbench.engine.capacity._times import Times


class Total(NamedTuple):
    confirmed: Confirmed
    limit: str  # "max_kw" at the search's cap, and "none" if the search ended short
    where: str
    is_on_limit: bool  # 1 % more breaks it
    first_violation_kw: float | None  # as the plants grow in the plan's own proportions


def find_total(region: Region) -> None:
    """Leaves the answer in `region.best`."""
    fill(region)
    if len(region.plants) == 1:  # so that it finds whatever the map does
        kw = _edges_along(region, np.ones(1), region.max_kw[0]).greatest_kw
        region.past(np.array([[kw]]))


def settle_total(region: Region, broken: np.ndarray | None, stopped: bool, is_first: bool) -> Total:
    """For the plan in `region.best`. Raises Disagreement if OpenDSS contradicts the search.

    broken: a plan just past it that was seen to break a limit.
    is_first: the search went no further than the first violation.
    """
    can_redo = region.solve.is_batch and not stopped
    found = confirmed(region.setup, region.plants, region.best, can_redo)
    if stopped:
        return Total(found, "none", "", False, None)

    sizes = found.sizes
    limit, where = _binding(region, sizes, broken)
    beyond = _just_beyond(region, sizes, broken)
    if can_redo and len(beyond):
        with HostingEvaluator(region.setup.in_opendss(), region.plants, Times()) as opendss:
            check_beyond(opendss, beyond)

    total_kw = sizes.sum()
    first_kw = None if broken is None else float(broken.sum())
    if total_kw and not is_first:
        top_kw = total_kw if limit == "max_kw" else 1.01 * total_kw
        top_kw = region.max_kw[0] if len(sizes) == 1 else top_kw
        first = _edges_along(region, sizes / total_kw, top_kw).edges[CAPACITY].broken
        first_kw = first.kw if first else None
    return Total(found, limit, where, len(beyond) > 0, first_kw)


def _binding(region: Region, sizes: np.ndarray, broken: np.ndarray | None) -> tuple[str, str]:
    """The first limit to break as the plants grow from `sizes`, and where."""
    most_kw = region.max_kw
    if (sizes >= most_kw * (1 - 1e-6)).all():
        return "max_kw", "every plant"
    more_kw = np.geomspace(0.01, max(most_kw.max(), 1), 24)
    for plan in _grown(sizes, more_kw, most_kw) if broken is None else broken[None]:
        if cause := region.causes(plan)[0]:
            return cause.limit, cause.where
    return "none", ""


def _grown(sizes: np.ndarray, more_kw: np.ndarray, most_kw: np.ndarray) -> np.ndarray:
    """[amount, plant]: each amount shared, by their sizes, among the plants that are not full."""
    growing = np.where(sizes < most_kw, sizes, 0)
    if not growing.any():
        growing = (sizes < most_kw).astype(float)
    return np.minimum(sizes + more_kw[:, None] * growing / max(growing.sum(), 1e-300), most_kw)


def _just_beyond(region: Region, sizes: np.ndarray, broken: np.ndarray | None) -> np.ndarray:
    """Of the plan with 1 % more, and the one that was seen broken, those that break a limit."""
    more_kw = np.array([one_percent_more(sizes.sum()) - sizes.sum()])
    plans = _grown(sizes, more_kw, region.max_kw)
    if broken is not None:
        plans = np.vstack([plans, broken])
    return plans[region.causes(plans).astype(bool)]


def _edges_along(region: Region, shares: np.ndarray, most_kw: float) -> Least:
    """The edges of plants that grow together, found as the map finds a bus's."""
    with HostingEvaluator(region.setup, region.plants, Times()) as evaluator:
        uses = 2 + len(evaluator.names) if len(shares) == 1 else 1
        scan = evaluator.scan(most_kw)
        return least_edges(evaluator, shares[None], scan, uses, lambda _: None)[0]
