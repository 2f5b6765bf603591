"""Finds the plans whose power flow has two solutions, so that OpenDSS can choose between them.

A load of model 3 or 4 jumps at its vminpu and vmaxpu. Near there, the jump's own voltage drop can
hold it on either side, and which side a solver ends on depends on its path.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from workbench.engine.batch._matrix import Matrix

_FEEDBACK = 1.5  # the other loads answer a drop with more current, which Y alone does not show
_HARMLESS_PU = 4e-6


class Jumps:
    """`ports` are the places, among the circuit's ports, of those that jump."""

    def __init__(self, matrix: Matrix) -> None:
        circuit, self.y = matrix.circuit, matrix.y
        jumps = {at: own for at, port in enumerate(circuit.ports) if (own := port.law.jumps())}
        self.ports, ports = np.array(list(jumps), dtype=int), [circuit.ports[at] for at in jumps]
        refs = np.array([port.refs for port in ports], dtype=int).reshape(-1, 2)
        self.pairs, self.base_v = matrix.state[refs], np.array([port.base_v for port in ports])
        self._effects: dict[int, np.ndarray] = {}
        if not ports:
            return
        each = [(row, *jump) for row, own in enumerate(jumps.values()) for jump in own]
        self.row, self.at_pu, p, q = map(np.array, zip(*each, strict=True))
        self.way = np.exp(1j * np.angle(circuit.volts[refs] @ [1, -1]))
        va = np.array([port.va for port in ports])[self.row]
        self.amperes = (p * va.real - 1j * q * va.imag) * (self.way / self.base_v)[self.row]
        # Currents that point the same way add up, so a few solves bound the effect of them all.
        sectors = np.rint(np.angle(self.amperes) * 3 / np.pi) % 6 + 6 * (self.at_pu > 1)
        drops = sum(np.abs(self._drop(np.flatnonzero(sectors == s))) for s in np.unique(sectors))
        self.reach_pu = _FEEDBACK * drops[self.row]  # type: ignore[index]

    @cached_property
    def _factors(self) -> Any:
        return splu(self.y)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def _drop(self, jumps: np.ndarray) -> np.ndarray:
        """At each port, in pu and relative to its own voltage, when these jump together."""
        injected = np.zeros(self.y.shape[0] + 1, dtype=complex)  # the last is ground
        for end, sign in ((0, 1), (1, -1)):
            np.add.at(injected, self.pairs[self.row[jumps], end], sign * self.amperes[jumps])
        volts = np.append(self._factors.solve(injected[:-1]), 0)
        return volts[self.pairs] @ [1, -1] / self.way / self.base_v

    def _effect(self, jump: int) -> np.ndarray:
        if jump not in self._effects:
            drop = self._drop(np.array([jump]))
            self._effects[jump] = (_FEEDBACK * np.abs(drop.real)).astype(np.float32)
        return self._effects[jump]

    def doubtful(self, port_pu: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """[plan], from [plan, port] voltages and sizes: could some loads jump, and stay there?"""
        reach_pu, doubt = self.reach_pu * np.abs(sizes).max(initial=0), np.zeros(len(port_pu), bool)
        low, high = (extreme.reduce(port_pu)[self.row] for extreme in (np.fmin, np.fmax))
        near = np.flatnonzero((low < self.at_pu + reach_pu) & (high > self.at_pu - reach_pu))
        gaps = port_pu[:, self.row[near]] - self.at_pu[near]
        plans = np.flatnonzero((close := np.abs(gaps) < reach_pu[near]).any(axis=1))
        if not len(plans):
            return doubt
        near, gaps = near[used := close.any(axis=0)], gaps[plans][:, used]
        effects = np.array([self._effect(jump)[self.row[near]] for jump in near.tolist()])
        sizes = np.abs(np.broadcast_to(sizes, port_pu.shape)[plans][:, self.row[near]])
        for side in (gaps > 0, gaps <= 0):
            jumping, left = side, None
            while left != (
                left := np.count_nonzero(jumping)
            ):  # drop those that the rest cannot hold
                pushed_pu = (jumping * sizes) @ effects
                jumping = jumping & (np.abs(gaps) < pushed_pu)
            doubt[plans] |= (jumping & (pushed_pu > _HARMLESS_PU)).any(axis=1)
        return doubt
