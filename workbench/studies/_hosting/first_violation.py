"""Many one-dimensional searches at once, each for the size at which a limit first breaks."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from workbench.feeder import Bounds, Cause, Flow
from workbench.search import narrowed

# (rows, sizes) -> for each pair, how far past the limits it is, and the Cause.
Broken = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_LEAST_KW = 0.005


def first_violations(
    broken: Broken, first_kw: float, most_kw: np.ndarray, precision: float = 0.002
) -> tuple[np.ndarray, np.ndarray]:
    """For each row a size that holds while 1 % more does not, and what breaks, if anything does.

    Sizes double until a limit breaks, and then the gap is narrowed.
    """
    low, high = np.zeros(len(most_kw)), np.full(len(most_kw), np.inf)
    causes, rows = np.full(len(most_kw), Cause()), np.flatnonzero(most_kw > 0)
    while len(going := rows):
        while len(going):
            tried = np.minimum(np.maximum(2 * low[going], first_kw), most_kw[going])
            holds = broken(going, tried)[0] <= 0
            low[going[holds]], high[going[~holds]] = tried[holds], tried[~holds]
            going = going[holds & (tried < most_kw[going])]
        rows = rows[low[rows] < most_kw[rows]]
        if len(rows):
            low[rows], high[rows] = narrowed(
                lambda at, kw, rows=rows: broken(rows[at], kw)[0],  # type: ignore[misc]
                low[rows],
                high[rows],
                precision,
                _LEAST_KW,
            )
            low[rows] *= 1 - 1.5 * precision  # so as not to hang on the last digits of a solver
            more = np.minimum(np.maximum(1.01 * low[rows], high[rows]), most_kw[rows])
            causes[rows] = broken(rows, more)[1]
            # A regulator's step can mend a violation at once: then the search goes on past it.
            mended = ~causes[rows].astype(bool)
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


def limit_and_place(cause: Cause, cap: str = "max_kw") -> tuple[str, str]:
    """With no cause, the search reached its cap."""
    return cause.limit or cap, cause.where


def what_limits(limits: pd.Series, one: str, several: str) -> str:
    """As in 'Overvoltage limits 31 buses, overload 2.'"""
    first, *others = limits.value_counts().items()
    text = f"{first[0].capitalize()} limits {first[1]} {one if first[1] == 1 else several}"
    return text + "".join(f", {limit} {count}" for limit, count in others) + "."
