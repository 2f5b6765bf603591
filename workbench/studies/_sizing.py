"""The smallest size that meets a target, for many sites at once."""

from collections.abc import Callable

import numpy as np

from workbench.search import narrowed

# (sites, sizes) -> how far past the target each pair is; NaN where the power flow diverges.
Surplus = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SCAN = np.geomspace(1e-5, 1, 36)
_PRECISION = 1e-8


def one_each(sites: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """Plans that each use one site."""
    plans = np.zeros((len(sites), count))
    plans[np.arange(len(sites)), sites] = sizes
    return plans


def _first_met(surplus: Surplus, sites: np.ndarray, grid: np.ndarray, chunk: int) -> np.ndarray:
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


def stepped(
    surplus: Surplus, start: np.ndarray, most: np.ndarray, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Multiplies by `factor` until the target is first met: the sizes (NaN if never), and steps."""
    count = max(int(np.log((most / start).max()) / np.log(factor)), 0) + 1
    grid = start[:, None] * factor ** np.arange(count)
    grid[grid > np.maximum(most, start)[:, None]] = np.nan
    sites = np.arange(len(start))
    met = _first_met(surplus, sites, grid, 16) >= 0
    steps = np.where(met.any(axis=1), met.argmax(axis=1), np.nan)
    return start * factor**steps, steps


def exact(surplus: Surplus, at_zero: float, most: np.ndarray) -> np.ndarray:
    """The size at which the target is first met, or NaN."""
    low, high = np.full((2, len(most)), np.nan)
    sites, grid = np.arange(len(most)), most[:, None] * _SCAN
    floor, at_floor = np.zeros(len(most)), np.full(len(most), at_zero)
    for _ in range(3):
        seen = np.column_stack([at_floor, _first_met(surplus, sites, grid, 2)])
        grid, rows = np.column_stack([floor, grid]), np.arange(len(sites))
        met, first = (seen >= 0).any(axis=1), (seen >= 0).argmax(axis=1)
        low[sites[met]], high[sites[met]] = grid[rows, first - 1][met], grid[rows, first][met]
        # A voltage rises and then falls with size, so a scan can step over its peak: look there.
        peak = seen.argmax(axis=1)
        near = ~met & (peak > 0) & (peak < grid.shape[1] - 1) & (seen.max(axis=1) > at_zero / 2)
        if not near.any():
            break
        sites, rows, peak = sites[near], rows[near], peak[near]
        floor, at_floor = grid[rows, peak - 1], seen[rows, peak - 1]
        grid = np.linspace(floor, grid[rows, peak + 1], 11, axis=1)[:, 1:]
    sites = np.flatnonzero(np.isfinite(high))
    high[sites] = narrowed(
        lambda rows, sizes: -surplus(sites[rows], sizes), high[sites], low[sites], _PRECISION
    )[0]
    return high
