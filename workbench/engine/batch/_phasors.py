"""Phasors for LANES candidates: an array is [entry × 2, lane], real parts and then imaginary."""

from typing import Any

import numpy as np

from workbench.engine.batch._compiled import inlined
from workbench.engine.batch._lanes import load, spread, store
from workbench.engine.batch._layout import Rows

Lanes = Any


@inlined
def get(state: np.ndarray, entry: int) -> tuple[Lanes, Lanes]:
    return load(state, 2 * entry), load(state, 2 * entry + 1)


@inlined
def put(state: np.ndarray, entry: int, re: Lanes, im: Lanes) -> None:
    store(state, 2 * entry, re)
    store(state, 2 * entry + 1, im)


@inlined
def across(state: np.ndarray, a: int, b: int) -> tuple[Lanes, Lanes]:
    (ar, ai), (br, bi) = get(state, a), get(state, b)
    return ar - br, ai - bi


@inlined
def less(re: Lanes, im: Lanes, rows: Rows, row: int, state: np.ndarray) -> tuple[Lanes, Lanes]:
    """(re + j·im) − rows[row] · state."""
    for at in range(rows.start[row], rows.start[row + 1]):
        factor, (xr, xi) = rows.value[at], get(state, np.int64(rows.column[at]))
        re = re - factor.real * xr + factor.imag * xi
        im = im - factor.real * xi - factor.imag * xr
    return re, im


@inlined
def dot(rows: Rows, row: int, state: np.ndarray) -> tuple[Lanes, Lanes]:
    re, im = less(spread(0), spread(0), rows, row, state)
    return 0 - re, 0 - im


@inlined
def in_lane(state: np.ndarray, a: int, b: int, lane: int) -> complex:
    """The voltage from a to b, for one candidate."""
    re = state[2 * a, lane] - state[2 * b, lane]
    return complex(re, state[2 * a + 1, lane] - state[2 * b + 1, lane])
