"""Many one-dimensional searches at once, each for the size at which a limit first breaks."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from workbench.feeder._figures import Figures
from workbench.feeder._flow import Flow
from workbench.feeder._limits import Bounds

# (rows, sizes) -> for each pair the limit that it is furthest past, as "limit at place", or "".
Broken = Callable[[np.ndarray, np.ndarray], np.ndarray]

NO_SOLUTION = "convergence at the whole feeder"
_PRECISION, _LEAST_KW = 0.003, 0.01
_SHORT_OF = 0.999  # so that an answer does not hang on the last digits of a solver


def broken_by(bounds: Bounds, figures: Figures, margins: np.ndarray | None = None) -> np.ndarray:
    margins = bounds.margins(figures) if margins is None else margins
    texts = np.where(figures.converged, "", NO_SOLUTION).astype(object)
    for plan in np.flatnonzero(figures.converged & (margins > 0).any(axis=1)):
        texts[plan] = "{} at {}".format(*bounds.place(int(margins[plan].argmax())))
    return texts


def first_edges(
    broken: Broken, first_kw: float, most_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row a size that holds while 1 % more does not, and what breaks; "" at `most_kw`.

    Sizes double until a limit breaks, and then the step is halved.
    """
    low, high = np.zeros(len(most_kw)), np.full(len(most_kw), np.inf)
    causes, rows = np.full(len(most_kw), "", dtype=object), np.flatnonzero(most_kw > 0)
    while len(rows):
        going = rows
        while len(going):
            under, over = low[going], high[going]
            tried = np.where(under > 0, np.sqrt(under * np.minimum(over, 1e12)), over / 8)
            grown = np.minimum(np.maximum(2 * under, first_kw), most_kw[going])
            tried = np.where(np.isinf(over), grown, tried)
            holds = broken(going, tried) == ""
            low[going[holds]], high[going[~holds]] = tried[holds], tried[~holds]
            wide = high[going] > np.maximum(low[going] * (1 + _PRECISION), _LEAST_KW)
            going = going[wide & (low[going] < most_kw[going])]
        rows = rows[low[rows] < most_kw[rows]]
        if len(rows):
            low[rows] *= _SHORT_OF
            more = np.minimum(np.where(low[rows] > 0, 1.01 * low[rows], high[rows]), most_kw[rows])
            causes[rows] = broken(rows, more)
            # A regulator's step can mend a violation at once: then the search goes on past it.
            mended = causes[rows] == ""
            rows = rows[mended]
            low[rows], high[rows] = more[mended], np.inf
            rows = rows[low[rows] < most_kw[rows]]
    return low, causes


def old_faults(bounds: Bounds, before: Flow, table: pd.DataFrame) -> tuple[str, ...]:
    """A note, if some rows of `table` are bound by a place that is past its limit already."""
    count = len(table.merge(bounds.violations(before)[["limit", "where"]].drop_duplicates()))
    note = (
        f"In {count} of {len(table)} rows, what binds is a violation that is there already and "
        "would get worse. Widen that limit to see what binds next."
    )
    return (note,) * bool(count)


def limit_and_place(cause: str) -> tuple[str, str]:
    limit, _, where = cause.partition(" at ")
    return limit or "max_kw", where
