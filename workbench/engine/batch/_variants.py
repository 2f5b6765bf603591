"""Elements whose admittance a plan chooses, as the kernel's arrays: switches and works.

Such a plan has its own Y. All of them share one pattern, so the kernel factors LANES at once.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.engine.batch._layout import VARIED, Variants, integers
from workbench.feeder import NotCovered


class Varied(NamedTuple):
    """One element. Its first rows and columns are its conductors; the others are windings'."""

    blocks: np.ndarray  # [variant, row, column]: its currents, from the states in `columns`
    columns: np.ndarray
    conductors: int
    first_current: int  # the state of its first row


def variants_of(rest: sparse.sparray, elements: Sequence[Varied]) -> Variants:
    """rest: the matrix of all else, in elimination order. Its size is the state of ground."""
    count, own_nodes = rest.shape[0], [one.columns[: one.conductors] for one in elements]
    if elements:
        _check_reciprocal(rest, elements)
    lower = sparse.tril(rest, format="coo") if elements else sparse.coo_array((0, 0))
    below = _with_fill(count if elements else 0, lower, own_nodes)

    slot_of = {(node, node): node for node in range(len(below))}
    for column, rows in enumerate(below):
        slot_of |= {(row, column): slot for slot, row in enumerate(rows, len(slot_of))}
    updated = [
        slot_of[row, column]
        for rows in below
        for column, row in combinations_with_replacement(rows, 2)
    ]
    fixed = np.zeros(len(slot_of), dtype=complex)
    fixed[[slot_of[at] for at in zip(lower.row.tolist(), lower.col.tolist(), strict=True)]] = (
        lower.data
    )

    records, slots, first_value, first_column = [], list[int](), 0, 0
    for one, nodes in zip(elements, own_nodes, strict=True):
        shape = (*one.blocks.shape[1:], one.conductors)
        records.append((0, 0, first_value, len(slots), first_column, one.first_current, *shape))
        own = np.full(one.blocks.shape[1:], -1)
        own[: len(nodes), : len(nodes)] = [
            [slot_of.get((row, column), -1) for column in nodes.tolist()] for row in nodes.tolist()
        ]
        slots += own.ravel().tolist()
        first_value, first_column = first_value + one.blocks.size, first_column + len(one.columns)
    return Variants(
        elements=np.array(records, dtype=VARIED),
        choices=integers([], 2),
        columns=np.concatenate([np.empty(0, np.int64), *(one.columns for one in elements)]),
        values=np.concatenate([np.empty(0, complex), *(one.blocks.ravel() for one in elements)]),
        slots=np.array(slots, dtype=np.int64),
        fixed=fixed,
        start=np.cumsum([0, *map(len, below)]),
        below=np.array([row for rows in below for row in rows], dtype=np.int64),
        updated=np.array(updated, dtype=np.int64),
    )


def _check_reciprocal(rest: sparse.sparray, elements: Sequence[Varied]) -> None:
    """The kernel keeps only half of each matrix."""
    is_unlike = (abs(rest - rest.T) > 1e-7 * abs(rest + rest.T) + 1e-9 * (abs(rest) > 0)).nnz > 0
    for one in elements:
        y = one.blocks[:, : one.conductors, : one.conductors]
        is_unlike |= not np.allclose(y, y.swapaxes(1, 2), rtol=0, atol=1e-7 * np.abs(y).max())
    if is_unlike:
        raise NotCovered("switching or works beside an impedance that differs by sequence")


def _with_fill(count: int, lower: sparse.coo_array, cliques: list[np.ndarray]) -> list[list[int]]:
    """For each node, the later ones that it touches when it is eliminated."""
    below = [set[int]() for _ in range(count)]
    for row, column in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        below[column].add(row)
    for nodes in cliques:
        live = nodes[nodes < count].tolist()
        for node in live:
            below[node].update(live)
    found = []
    for node, touched in enumerate(below):
        found.append(later := sorted(other for other in touched if other > node))
        if later:
            below[later[0]].update(later)
    return found
