"""Formulation 3, as we rebuild it from the thesis's introduction: its own chapter is lost to us.

Bus voltages join the variables through the linear drop, all at one angle. A voltage under the
minimum is penalised, and a bus that falls short may have a capacitor of any size, at a cost:

    E = Σ r·(p² + q²) + cost·Σ capacitor + K·(Kirchhoff² + (Δv − r·p − x·q)² + (vmin − v)₊²)
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from workbench.engine.proofs import Net
from workbench.studies.garcia2007.newton import BASE_MVA, Minimum, incidence

_MAX_STEPS = 200


@dataclass(frozen=True)
class WithVoltages(Minimum):
    volts: np.ndarray
    capacitor: np.ndarray  # by bus


class Voltages:
    """The variables are p and q by edge, then v and the capacitor by bus."""

    def __init__(self, net: Net, penalty: float, vmin_pu: float, cost: float) -> None:
        self.net, self.k, self.vmin_pu, self.cost = net, penalty, vmin_pu, cost
        self.z, self.a = net.z * BASE_MVA, incidence(net)
        self.diagonal = 2 * self.z.real + 4 * penalty

    def solve(self, closed: np.ndarray) -> WithVoltages:
        bare = self._minimum(closed, np.zeros(len(self.net.load), dtype=bool))
        short = (bare.volts < self.vmin_pu) & (self.net.source_v == 0)
        return self._minimum(closed, short) if short.any() else bare

    def _minimum(self, closed: np.ndarray, short: np.ndarray) -> WithVoltages:
        net, diag, edges = self.net, sparse.diags_array, np.count_nonzero(closed)
        a, z, source, nodes = self.a[:, closed], self.z[closed], net.source_v > 0, len(net.load)
        one, load = sparse.eye_array(nodes, format="csr"), net.load[~source] / BASE_MVA
        sites = one[:, short]
        laws = sparse.block_array(
            [
                [a[~source], None, None, None],
                [None, a[~source], None, sites[~source]],
                [diag(z.real), diag(z.imag), a.T, None],
                [None, None, one[source], None],
            ]
        )
        given = np.r_[load.real, load.imag, np.zeros(edges), net.source_v[source]]
        blank, count = np.zeros(nodes), sites.shape[1]
        weights, prices = np.r_[z.real, z.real, blank, np.zeros(count)], np.zeros(laws.shape[1])
        prices[2 * edges + nodes :] = self.cost
        least = np.r_[
            np.full(2 * edges, -np.inf), np.where(short, self.vmin_pu, -np.inf), np.zeros(count)
        ]
        hessian = diag(weights) + self.k * laws.T @ laws

        def objective(x: np.ndarray) -> float:
            broken = ((laws @ x - given) ** 2).sum() + (np.maximum(least - x, 0) ** 2).sum()
            return float(weights @ x**2 + prices @ x + self.k * broken)

        x, steps = np.r_[np.zeros(2 * edges), blank + 1, np.zeros(count) - 1e-9], 0
        while steps < _MAX_STEPS:
            under, now, steps = x < least, objective(x), steps + 1
            gradient = weights * x + prices / 2 + self.k * (laws.T @ (laws @ x - given))
            gradient -= self.k * np.maximum(least - x, 0)
            step = -splu((hessian + diag(self.k * under + 1e-9)).tocsc()).solve(gradient)
            share = next((s for s in 0.5 ** np.arange(50) if objective(x + s * step) < now), 0)
            x = x + share * step
            if not share or (share == 1 and ((x < least) == under).all()):
                break
        p, q, volts, sizes = np.split(x, [edges, 2 * edges, 2 * edges + nodes])
        current = np.zeros(len(closed), dtype=complex)
        current[closed] = p - 1j * q
        loss = float(weights @ x**2)
        return WithVoltages(current, objective(x), loss, steps, volts, np.maximum(sites @ sizes, 0))
