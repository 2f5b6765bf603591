"""Generators in wye that are the only ground of their bus, whose neutral then drifts.

It is held only through the reactance of the delta winding. With about four times that in Y it
settles in tens of sweeps, where OpenDSS, with the whole generator in Y, takes a thousand. But far
from its base case it can have several solutions, so there a plan has to follow OpenDSS's path.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from workbench.engine.batch._evaluator import Solver
from workbench.engine.batch._matrix import Matrix
from workbench.feeder import Figures

SHARES = (0.1 - 0.4j, 0.04 - 0.16j, 0.015 - 0.06j)  # of a generator, that Y may hold
_FURTHEST_PU = 0.04  # between the changes of a generator's phases


def holds_neutrals(matrix: Matrix) -> bool:
    return matrix.whole.get(-1) in SHARES


class Neutrals:
    """`pairs` and `base_v` are of the generators' ports, for the solver to measure."""

    def __init__(self, matrix: Matrix) -> None:
        ports = [port for port in matrix.circuit.ports if port.va.real < 0 and not port.senses]
        refs = np.array([port.refs for port in ports], dtype=int).reshape(-1, 2)
        self.pairs, self.base_v = matrix.state[refs], np.array([port.base_v for port in ports])
        self.base_pu = np.abs(matrix.circuit.volts[refs] @ [1, -1]) / self.base_v
        self.by_element = defaultdict(list)
        for place, port in enumerate(ports):
            self.by_element[port.element].append(place)

    def are_far(self, port_pu: np.ndarray) -> np.ndarray:
        """[plan], from [plan, port] voltages."""
        moved_pu, far = port_pu - self.base_pu, np.zeros(len(port_pu), dtype=bool)
        for places in self.by_element.values():
            far |= np.ptp(moved_pu[:, places], axis=1) > _FURTHEST_PU
        return far


class QuickThenSlow:
    """A `Solver` that gives the slow one the plans which the quick one leaves."""

    def __init__(self, quick: Solver, make_slow: Callable[[], Solver]) -> None:
        self.quick, self.make_slow = quick, make_slow
        self.caveats, self.sweeps = quick.caveats, quick.sweeps

    @cached_property
    def slow(self) -> Solver:
        return self.make_slow()

    def __call__(self, values: np.ndarray) -> tuple[Figures, np.ndarray]:
        figures, left = self.quick(values)
        self.sweeps = self.quick.sweeps
        if not len(left):
            return figures, left
        others, still_left = self.slow(values[left])
        self.sweeps[left] += self.slow.sweeps
        return figures.with_rows(left, others), left[still_left]
