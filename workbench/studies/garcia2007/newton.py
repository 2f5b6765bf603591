"""García Cabezas's Formulations 1 and 2: the currents of least loss, with the laws as penalties.

    E = Σ r·|I|² + K·Σ |current into a bus − its load|² + C·Σ (|I| / ampacity − 1)₊²

in pu of 100 MVA. Her variables are currents over ampacities; Newton's steps do not depend on that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from workbench.engine.proofs import Net

BASE_MVA = 100.0
_MAX_STEPS = 100


@dataclass(frozen=True)
class Minimum:
    current: np.ndarray  # by edge, from its first end to its second
    objective: float
    loss: float
    steps: int


def incidence(net: Net) -> sparse.csr_array:
    """[bus, edge]: 1 where an edge's current arrives, -1 where it leaves."""
    edges = np.arange(len(net.z)).repeat(2)
    signs = np.tile([-1.0, 1.0], len(net.z))
    return sparse.csr_array((signs, (net.ends.ravel(), edges)), shape=(len(net.load), len(net.z)))


class Currents:
    def __init__(self, net: Net, formulation: int, penalty: float, capacity_penalty: float) -> None:
        loaded = net.source_v == 0
        drawn = net.load[loaded] / BASE_MVA
        self.drawn = np.abs(drawn) * np.where(drawn.real < 0, -1, 1) + 0j
        if formulation == 2:
            self.drawn = drawn.conjugate()
        self.k, self.c = penalty, capacity_penalty
        self.r, self.most = net.z.real * BASE_MVA, net.most_current / BASE_MVA
        self.a = incidence(net)[loaded]
        self._whole = (2 * sparse.diags_array(self.r) + 2 * penalty * self.a.T @ self.a).tocsc()
        self._columns = np.repeat(np.arange(len(self.r)), np.diff(self._whole.indptr))
        self._pull = 2 * penalty * self.a.T @ self.drawn
        self.diagonal = self._whole.diagonal()

    def hessian(self, closed: np.ndarray) -> sparse.csc_array:
        """An open edge keeps its diagonal alone, so that its current stays zero."""
        matrix, rows = self._whole.copy(), self._whole.indices
        matrix.data *= (closed[rows] & closed[self._columns]) | (rows == self._columns)
        return matrix

    def imbalance(self, current: np.ndarray) -> np.ndarray:
        return self.a @ current - self.drawn

    def _over(self, current: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(current) / self.most - 1, 0)

    def objective(self, current: np.ndarray) -> float:
        laws = self.k * (np.abs(self.imbalance(current)) ** 2).sum()
        return float(
            self.r @ np.abs(current) ** 2 + laws + self.c * (self._over(current) ** 2).sum()
        )

    def solve(self, closed: np.ndarray) -> Minimum:
        """Within the ampacities E is quadratic, so the first step ends on its minimum."""
        hessian, pull = self.hessian(closed), self._pull * closed
        parts = splu(hessian).solve(np.column_stack([pull.real, pull.imag]))  # one factorisation
        current, steps = parts @ [1, 1j], 1
        while steps < _MAX_STEPS and self.c and (self._over(current).any() or steps > 1):
            step, now, steps = (
                self._step(hessian, pull, current),
                self.objective(current),
                steps + 1,
            )
            share = next(
                (s for s in 0.5 ** np.arange(40) if self.objective(current + s * step) < now), 0
            )
            current = current + share * step
            if not now - self.objective(current) > 1e-12 * now:
                break
        return Minimum(
            current, self.objective(current), float(self.r @ np.abs(current) ** 2), steps
        )

    def _step(self, hessian: sparse.csc_array, pull: np.ndarray, current: np.ndarray) -> np.ndarray:
        """Past an ampacity the modulus ties the two parts together, so they are solved as one."""
        over, size = self._over(current), np.maximum(np.abs(current), 1e-300)
        way, outwards = current / size, 2 * self.c * over / self.most
        along, across = 2 * self.c * (over > 0) / self.most**2, outwards / size
        xx, xy, yy = (
            sparse.diags_array((along - across) * u * v + across * (u is v))
            for x, y in [(way.real, way.imag)]
            for u, v in ((x, x), (x, y), (y, y))
        )
        gradient = hessian @ current - pull + outwards * way
        whole = sparse.block_array([[hessian + xx, xy], [xy, hessian + yy]], format="csc")
        return np.array([-1, -1j]) @ splu(whole).solve(np.r_[gradient.real, gradient.imag]).reshape(
            2, -1
        )
