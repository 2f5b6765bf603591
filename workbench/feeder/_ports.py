"""Loads and generators as a solver other than OpenDSS sees them: a power between two nodes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class NotCovered(Exception):
    """The circuit has something that only OpenDSS can solve; the message names it."""


class Law(NamedTuple):
    """How power follows voltage: as u**exponent from vmin to vmax, as an impedance far outside."""

    p_exponent: float
    q_exponent: float
    vlow: float
    vmin: float
    vmax: float
    edge_exponent: float  # the one that sets the impedance at vmin and vmax

    def factors(self, u: float) -> tuple[float, float]:
        if self.vmin < u <= self.vmax and u > self.vlow:
            return u**self.p_exponent, u**self.q_exponent
        if u <= self.vlow:
            current = u
        elif u > self.vmax:
            current = u * self.vmax ** (self.edge_exponent - 2)
        else:
            share = (u - self.vlow) / (self.vmin - self.vlow)
            current = self.vlow + share * (self.vmin ** (self.edge_exponent - 1) - self.vlow)
        return u * current, u * current

    def jumps(self) -> list[tuple[float, ...]]:
        """Each voltage at which the power jumps, and by how much P and Q do as it rises past it."""
        edges = (max(self.vmin, self.vlow), self.vmax)
        return [
            (u, *np.subtract(self.factors(u * (1 + 1e-12)), self.factors(u * (1 - 1e-12))))
            for u in edges
            if 0.5 < u < 1.5 and not self.p_exponent == self.q_exponent == self.edge_exponent
        ]


@dataclass(frozen=True)
class Port:
    """One phase of a load or generator, between two nodes."""

    element: str
    refs: tuple[int, int]
    base_v: float
    va: complex  # drawn at the base voltage
    law: Law
    scales: bool  # with the load multiplier


# Wide, so that new equipment keeps its model at any voltage that a search can reach.
HOLDS_PU = (0.5, 1.5)
CONSTANT_POWER, CONSTANT_IMPEDANCE = Law(0, 0, 0, *HOLDS_PU, 0), Law(2, 2, 0, 0, math.inf, 2)
