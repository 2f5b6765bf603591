"""The arrays that the kernel works on.

A candidate's state is a complex vector: the nodes in elimination order, then ground, the constant
1, each source's set-point, and a series voltage and a shunt current for each regulated winding.
Every current in the network is linear in it, so matrix rows describe all that is measured.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

SOLVED, DIVERGED, UNFINISHED, TRIPPED = range(4)
AMPERES, VOLTS, KVAR = range(3)


class Rows(NamedTuple):
    """A sparse complex matrix, row by row."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Rows":
        rows = sparse.csr_array(matrix, dtype=complex)
        rows.eliminate_zeros()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)


class Grid(NamedTuple):
    lower: Rows  # Y = (1 + lower) · diagonal · (1 + upper)
    upper: Rows
    inverse_diagonal: np.ndarray
    driven: np.ndarray  # the nodes into which sources and regulators inject
    drive: Rows  # what each of them receives
    start: np.ndarray  # the state in the base case


PORT = np.dtype(
    [
        *((name, np.int64) for name in ("a", "b", "size", "scale")),  # two states, two settings
        *((name, float) for name in ("g", "s", "g0", "s0", "per_v2")),
        *((name, float) for name in ("p_exponent", "q_exponent", "vlow", "vmin", "vmax")),
        *((name, float) for name in ("slope", "above")),
    ],
    align=True,
)
WINDING = np.dtype(
    [*((name, np.int64) for name in ("regulator", "a", "b", "series", "shunt")), ("per_v2", float)],
    align=True,
)
REGULATOR = np.dtype(
    [
        *((name, np.int64) for name in ("winding", "setting", "max_steps")),
        *((name, float) for name in ("tap_number", "tap_pu", "min_pu", "max_pu", "step_pu")),
        *((name, float) for name in ("vreg_v", "band_v", "vlimit_v", "pt_ratio", "base_v")),
        *((name, float) for name in ("r_ohm", "x_ohm", "delay_s")),
    ],
    align=True,
)
TRIP = np.dtype(
    [
        *((name, np.int64) for name in ("quantity", "first", "last")),
        ("low", float),
        ("high", float),
    ],
    align=True,
)


class Devices(NamedTuple):
    """A setting is a piece's value, or one of the `constants` that follow the equipment."""

    ports: np.ndarray
    windings: np.ndarray
    winding_current: Rows  # before the tap's ratio
    regulators: np.ndarray
    setpoints: np.ndarray  # [source, (state, setting)]
    constants: np.ndarray


class Probes(NamedTuple):
    pairs: np.ndarray  # [service, 2]: the states whose difference is judged
    per_v: np.ndarray
    trios: np.ndarray
    current: Rows  # of conductors, each scaled to its branch's rating
    branch_starts: np.ndarray  # branch k has the rows from branch_starts[k] to the next
    power: Rows  # currents, each multiplied by the voltage between its pair of `power_at`
    power_at: np.ndarray
    sum_starts: np.ndarray
    trips: np.ndarray
    tripping: Rows  # currents, at the voltages of tripping_at
    tripping_at: np.ndarray


class Readings(NamedTuple):
    status: np.ndarray
    voltage_pu: np.ndarray
    unbalance_pct: np.ndarray
    negative_pct: np.ndarray
    current_a: np.ndarray
    kva: np.ndarray  # [plan, sum]: absorbed
    taps: np.ndarray
