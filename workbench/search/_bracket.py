"""Many one-dimensional searches at once, each for where a limit is crossed."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

# (rows, points) -> how far past the limit each pair is: 0 or less holds, and NaN does not.
Margin = Callable[[np.ndarray, np.ndarray], np.ndarray]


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
