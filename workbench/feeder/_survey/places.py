"""Places on the map for buses that have no coordinates."""

import numpy as np
import pandas as pd

Tree = dict[str, list[str]]  # each bus's children


def place(buses: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """x and y for every bus: its own, else a neighbour's; a tree layout if most have none."""
    parents = dict(zip(buses.index.tolist(), buses.parent.tolist(), strict=True))
    tree: Tree = {bus: [] for bus in parents}
    for bus, parent in parents.items():
        if parent:
            tree[parent].append(bus)
    roots = [bus for bus, parent in parents.items() if not parent]
    order = list(roots)
    for bus in order:  # which grows, so that a parent comes before its children
        order += tree[bus]
    known = buses[buses.x.notna()]
    points = dict(zip(known.index.tolist(), zip(known.x, known.y, strict=True), strict=True))
    if len(set(points.values())) < max(2, len(buses) / 10):
        points = _comb(tree, roots, order)
    for bus in order + order[::-1] + order:  # from parents, then from children, then the rest
        if bus not in points:
            for neighbour in (parents[bus], *tree[bus]):
                if neighbour in points:
                    points[bus] = points[neighbour]
                    break
    x, y = np.array([points.get(bus, (np.nan, np.nan)) for bus in parents], dtype=float).T
    return x, y


def _comb(tree: Tree, roots: list[str], order: list[str]) -> dict[str, tuple[float, float]]:
    """The longest path runs straight, and each lateral gets a row of its own below."""
    height: dict[str, int] = {}
    for bus in reversed(order):
        height[bus] = 1 + max((height[child] for child in tree[bus]), default=0)
    points, row = {}, 0
    stack = [(bus, 0) for bus in reversed(roots)]
    while stack:
        bus, depth = stack.pop()
        points[bus] = (float(depth), float(-row))
        row += not tree[bus]
        stack += [(child, depth + 1) for child in sorted(tree[bus], key=height.__getitem__)]
    return points
