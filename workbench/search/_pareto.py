"""Which points are on a front, and how much a front covers."""

import numpy as np


def undominated(costs: np.ndarray) -> np.ndarray:
    """The rows that no other row matches or beats on every column, by rising first cost."""
    order = np.lexsort(costs.T[::-1])
    if costs.shape[1] == 2:
        second = costs[order, 1]
        return order[second < np.minimum.accumulate(np.append(np.inf, second[:-1]))]
    kept = list[int]()
    while len(order):
        kept.append(order[0])
        order = order[(costs[order] < costs[order[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


def hypervolume(costs: np.ndarray, reference: np.ndarray) -> float:
    """The volume between a front and a point that is worse on every objective."""
    import moocore  # DEAP's own choice for it; slow to import

    return float(moocore.hypervolume(costs, ref=reference)) if len(costs) else 0.0
