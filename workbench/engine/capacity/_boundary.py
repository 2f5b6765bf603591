"""Many one-dimensional searches at once, each for where a limit is crossed.

Each scans a grid of sizes, takes the `bracket` around the crossing, and has it `narrowed`.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

# (rows, points) -> how far past the limit each pair is: 0 or less holds, and NaN does not.
Margin = Callable[[np.ndarray, np.ndarray], np.ndarray]
# (sites, sizes) -> how far past a target each pair is; NaN where the power flow diverges.
Surplus = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SCAN = np.geomspace(1e-5, 1, 36)
_PRECISION = 1e-8


def bracket(
    grid: np.ndarray, holds: np.ndarray, last: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of rising sizes: the one before its first violation, and that violation.

    Zero always holds. Where the whole row does, both are its greatest size.
    last: instead the last size that holds, and the next.
    """
    rows, steps = np.arange(len(grid)), grid.shape[1]
    if last:
        held = np.where(holds.any(axis=1), steps - holds[:, ::-1].argmax(axis=1), 0)
    else:
        held = np.where(holds.all(axis=1), steps, holds.argmin(axis=1))
    padded = np.column_stack([np.zeros(len(grid)), grid, grid[:, -1]])
    return padded[rows, held], padded[rows, held + 1]


def narrowed(
    margin: Margin,
    holds: np.ndarray,
    breaks: np.ndarray,
    relative: float = 0.0,
    absolute: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a point that holds and one that breaks, brought within these tolerances.

    SciPy interpolates where the margin is smooth, and halves where a regulator makes it jump.
    """
    if not len(holds):
        return holds, breaks

    def signed(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        past = np.clip(np.nan_to_num(margin(rows.astype(int), points), nan=1e6), -1e6, 1e6)
        # An end is known already, and the last digits of a solver may not change its side.
        inside = (points == holds[rows.astype(int)]) | (
            (past <= 0) & (points != breaks[rows.astype(int)])
        )
        return np.where(inside, -1, 1) * np.maximum(np.abs(past), 1e-300)

    tolerances = {"xrtol": relative, "xatol": absolute, "fatol": 0, "frtol": 0}
    ends = np.minimum(holds, breaks), np.maximum(holds, breaks)
    found = elementwise.find_root(
        signed, ends, args=(np.arange(len(holds)),), tolerances=tolerances
    )
    (left, right), first_holds = found.bracket, found.f_bracket[0] < 0
    return np.where(first_holds, left, right), np.where(first_holds, right, left)


def first_met(surplus: Surplus, sites: np.ndarray, grid: np.ndarray, chunk: int) -> np.ndarray:
    """[site, step]: the surplus along each row of `grid`, until it is met or diverges."""
    seen = np.full(grid.shape, -np.inf)
    going = np.arange(len(sites))
    for start in range(0, grid.shape[1], chunk):
        sizes = grid[going, start : start + chunk]
        rows, steps = np.nonzero(np.isfinite(sizes))
        if not len(rows):
            break
        seen[going[rows], start + steps] = surplus(sites[going[rows]], sizes[rows, steps])
        going = going[(seen[going, start : start + chunk] < 0).all(axis=1)]
    return np.nan_to_num(seen, nan=-np.inf, neginf=-np.inf)


def least_sizes(surplus: Surplus, at_zero: float, most: np.ndarray) -> np.ndarray:
    """For each site, the size up to `most` at which a target is first met, or NaN."""
    low, high = np.full((2, len(most)), np.nan)
    sites = np.arange(len(most))
    grid = most[:, None] * _SCAN
    floor, at_floor = np.zeros(len(most)), np.full(len(most), at_zero)
    for _ in range(3):
        seen = np.column_stack([at_floor, first_met(surplus, sites, grid, 2)])
        grid = np.column_stack([floor, grid])
        met = (seen >= 0).any(axis=1)
        low[sites[met]], high[sites[met]] = bracket(grid[met], seen[met] < 0)

        # A voltage rises and then falls with size, so a scan can step over its peak: look there.
        peak = seen.argmax(axis=1)
        has_peak = (peak > 0) & (peak < grid.shape[1] - 1) & (seen.max(axis=1) > at_zero / 2)
        rows = np.flatnonzero(~met & has_peak)
        if not len(rows):
            break
        sites, peak = sites[rows], peak[rows]
        floor, at_floor = grid[rows, peak - 1], seen[rows, peak - 1]
        grid = np.linspace(floor, grid[rows, peak + 1], 11, axis=1)[:, 1:]

    reached = np.flatnonzero(np.isfinite(high))

    def shortfall(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return -surplus(reached[rows], sizes)

    high[reached] = narrowed(shortfall, high[reached], low[reached], _PRECISION)[0]
    return high
