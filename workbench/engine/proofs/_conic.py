"""A tighter lower bound: the conic relaxation of the branch flow equations, on SciPy's HiGHS.

Each edge is two arcs, and each bus takes its power through one. An arc has z (1 if it is used), P
and Q at its start, the squared current l, and w = z·|V|² at its start. Then l·w = P² + Q², and
every tangent plane of l·w >= P² + Q² holds for every radial state: any set of them gives a bound.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from workbench.engine.batch import radial

PROVED = 1e-5  # of the loss: about as close as the solver's own tolerances allow


class _Relaxation:
    def __init__(self, net: radial.Net, falling: bool) -> None:
        edge, side = np.nonzero(net.source_v[net.ends] == 0)
        # An edge that alone joins two parts can point one way only, which the solver finds itself.
        self.net, self.edge, self.arcs = net, edge, len(edge)
        self.to, self.start = net.ends[edge, side], net.ends[edge, 1 - side]
        self.unit = np.abs(net.load).mean()  # of power, so that the solver's numbers are near one
        z, load, nodes = net.z[edge] * self.unit, net.load / self.unit, len(net.load)
        source, arcs = net.source_v > 0, np.arange(self.arcs)
        top = np.minimum(net.ceiling, net.source_v.max() if falling else np.inf)
        high, low = (np.where(source, net.source_v, pu) ** 2 for pu in (top, net.floor))
        into, out_of, of_edge = (
            sparse.csr_array((np.ones(self.arcs), (rows, arcs)), shape=(size, self.arcs))
            for rows, size in ((self.to, nodes), (self.start, nodes), (edge, len(net.z)))
        )
        into, through = into[~source], (into - out_of)[~source]
        diag, one, most = sparse.diags_array, sparse.eye_array(self.arcs), 1.5 * np.abs(load).sum()
        own_v = sparse.eye_array(nodes, format="csr")[~source]
        self.rows: list[tuple[sparse.sparray, np.ndarray, np.ndarray]] = []
        self.widths = dict.fromkeys("zpqlw", self.arcs) | {"v": nodes}
        back = of_edge.T @ of_edge - one  # the same edge's other arc
        beside = out_of.T @ out_of - one  # the other arcs out of the same bus
        self._add(1, 1, z=into)
        self._add(~net.switch, 1, z=of_edge)
        for name, drawn, part in (("p", load.real, z.real), ("q", load.imag, z.imag)):
            self._add(drawn[~source], drawn[~source], **{name: through}, l=-into @ diag(part))
            passed_on = {name: one, "l": -diag(part), "z": -diag(drawn[self.to])}
            if falling or name == "p":  # what an arc brings goes on by other edges, never back
                self._add(0, np.inf, **passed_on)
                self._add(
                    -np.inf, 0, **passed_on | {name: one - back @ beside}, only=back.sum(axis=1) > 0
                )
            else:
                self._add(0, np.inf, **{name: one}, z=most * one)
            self._add(-np.inf, 0, **{name: one}, z=-most * one)
        # z·|V|² at an arc's end. At a bus, an edge's two arcs add up to |V|² if it is closed.
        parts = {"p": -2 * z.real, "q": -2 * z.imag, "l": np.abs(z) ** 2, "w": np.ones(self.arcs)}
        at_end = {name: diag(part) for name, part in parts.items()}
        self._add(0, 0, v=-own_v, **{name: into @ block for name, block in at_end.items()})
        both = {name: back @ block for name, block in at_end.items()} | {"w": one + back}
        for limit, sign in ((high, 1), (low, -1)):
            own = sign * diag(limit[self.start])
            self._add(-np.inf, 0, w=sign * one, z=-own)
            signed = {name: sign * block for name, block in both.items()}
            self._add(
                sign * -limit[self.start],
                np.inf,
                **signed,
                v=-sign * out_of.T,
                z=-own @ (one + back),
            )
        self._add(
            -np.inf, 0, l=one, z=-diag(np.minimum(net.most_current[edge] / self.unit, most) ** 2)
        )
        flips = np.where(net.start[edge], -1.0, 1.0)[None]
        self._add(-np.inf, net.most_operations - net.start.sum(), z=sparse.csr_array(flips))
        free = np.full(self.arcs, np.inf)
        self.limits = Bounds(
            np.r_[0 * arcs, -free, -free, 0 * arcs, 0 * arcs, low],
            np.r_[1 + 0 * arcs, free, free, free, free, high],
        )
        self.loss = np.r_[np.zeros(3 * self.arcs), z.real * self.unit, np.zeros(self.arcs + nodes)]

    def _add(self, low: Any, high: Any, only: Any = slice(None), **blocks: Any) -> None:
        blocks = {name: sparse.csr_array(block)[only] for name, block in blocks.items()}
        count = next(iter(blocks.values())).shape[0]
        parts = [blocks.get(name, sparse.csr_array((count, n))) for name, n in self.widths.items()]
        self.rows.append((sparse.hstack(parts), low + np.zeros(count), high + np.zeros(count)))

    def touch(self, arcs: np.ndarray, ratio: np.ndarray) -> None:
        """Tangent planes where (P + jQ) / w is `ratio`."""
        picked = sparse.eye_array(self.arcs, format="csr")[arcs]
        parts = {"p": -2 * ratio.real, "q": -2 * ratio.imag, "w": np.abs(ratio) ** 2}
        blocks = {name: sparse.diags_array(part) @ picked for name, part in parts.items()}
        self._add(0, np.inf, l=picked, **blocks)

    def touch_state(self, closed: np.ndarray, scales: tuple[float, ...] = (1,)) -> None:
        state = radial.solved(self.net, closed)
        arcs = np.flatnonzero(closed[self.edge] & (state.up[self.to] == self.edge))
        ratio = (state.current[self.to] / state.volts[self.start])[arcs].conjugate() / self.unit
        for scale in scales:
            self.touch(arcs, scale * ratio)

    def solve(self, scale: float, whole: bool, time_s: float) -> tuple[float, np.ndarray | None]:
        """A bound, and the edges that its solution closes. Planes are added where it cheats."""
        rows, low, high = zip(*self.rows, strict=True)
        found = milp(
            self.loss / scale,
            integrality=(np.arange(len(self.loss)) < self.arcs) * whole,
            bounds=self.limits,
            constraints=LinearConstraint(
                sparse.vstack(rows), np.concatenate(low), np.concatenate(high)
            ),
            options={"time_limit": max(time_s, 0.01), "mip_rel_gap": PROVED / 4},
        )
        bound = found.mip_dual_bound if whole else found.fun if found.success else None
        if found.x is None or bound is None:
            return 0.0, None
        z, p, q, squared, w = found.x[: 5 * self.arcs].reshape(5, -1)
        ratio = (p + 1j * q) / np.maximum(w, 1e-3)
        missing = (np.abs(ratio) ** 2 * w - squared) * self.loss[3 * self.arcs : 4 * self.arcs]
        if len(arcs := np.flatnonzero(missing > 1e-3 * PROVED * scale * 1000)):
            self.touch(arcs, ratio[arcs])
        return bound * scale, np.bincount(self.edge, z, len(self.net.z)) > 0.5


def tighten(
    net: radial.Net, closed: np.ndarray, time_s: float
) -> Iterator[tuple[np.ndarray, float]]:
    """After each round: the best state met, and a bound on the loss of any within the limits."""
    end = time.monotonic() + time_s
    model = _Relaxation(net, falling=min(net.load.imag.min(), net.z.imag.min()) >= 0)
    cost = radial.solve_all(net, radial.solved(net, closed))
    model.touch_state(closed, (0.5, 0.75, 0.9, 1, 1.1, 1.3, 1.7))
    bound, whole = 0.0, False
    while (left := end - time.monotonic()) > 0 and bound < cost * (1 - PROVED):
        found, state = model.solve(cost / 1000, whole, left)
        if state is None:
            break
        if whole and (radial.spanning(net, np.flatnonzero(state)) == state).all():
            model.touch_state(state)
            if (own := radial.solve_all(net, radial.solved(net, state))) < cost - 1e-11:
                closed, cost = state, own
        whole, bound = whole or found < bound + 1e-4 * cost, max(bound, found)
        yield closed, cost if bound >= cost * (1 - PROVED) else bound
