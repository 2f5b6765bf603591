"""A feeder's admittance matrix, factored once, and each element's currents as rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from workbench.batch._layout import Grid, Rows
from workbench.feeder import WOUND, Delivery, Electrical, NotCovered, Port

Conductor = tuple[str, int]  # an element, and a place in its list of conductors
_SAME_AT_BOTH_ENDS = 1e-5  # of a rating: with less charging current, one end stands for both


class Matrix:
    """`state[ref]` is a node's place in the kernel's state; see _layout.py for the rest."""

    def __init__(self, circuit: Electrical, sources: dict[str, float], whole_loads: bool) -> None:
        self.circuit, self.whole_loads = circuit, whole_loads
        nodes = len(circuit.volts)  # with ground, which is ref 0
        self._one = nodes
        self._sources = {name: nodes + 1 + index for index, name in enumerate(sources)}
        self._size = nodes + 1 + len(sources)
        self._blocks = {name: self._block(name) for name in circuit.linear}
        self._windings = [
            self._tap(index, phase)
            for index, regulator in enumerate(circuit.regulators)
            for phase in range(regulator.phases)
        ]
        whole = self._whole()
        order, factors = self._factor(whole[:nodes, :nodes])
        count, self.y = len(order), whole[order][:, order].tocsc()
        self.ground = count
        self.state = np.full(self._size, count)  # a node with no supply stands for ground
        self.state[order] = np.arange(count)
        self.state[nodes:] = count + 1 + np.arange(self._size - nodes)
        self._renumber = sparse.csr_array(
            (np.ones(self._size), (np.arange(self._size), self.state))
        )
        start = np.zeros(self._renumber.shape[1], dtype=complex)
        start[:count] = circuit.volts[order]
        start[count + 1 : count + 2 + len(sources)] = [1, *sources.values()]
        drive = sparse.csr_array(whole[order][:, nodes:] @ self._renumber[nodes:])
        driven = np.flatnonzero(np.diff(drive.indptr))
        diagonal = factors.U.diagonal()
        upper = sparse.diags_array(1 / diagonal) @ sparse.triu(factors.U, 1)
        lower = Rows.of(sparse.tril(factors.L, -1))
        self.grid = Grid(lower, Rows.of(upper), 1 / diagonal, driven, Rows.of(drive[driven]), start)

    def held_siemens(self, port: Port) -> complex:
        """The part of a port that goes in Y: its slope in V, which converges fastest."""
        siemens = port.va.conjugate() / port.base_v**2
        if self.whole_loads:
            return siemens if port.va.real > 0 else 0j
        return complex(siemens.real * port.law.p_exponent, siemens.imag * port.law.q_exponent) / 2

    def starting_from(self, volts: np.ndarray) -> Grid:
        start, count = self.grid.start.copy(), len(self.grid.inverse_diagonal)
        start[self.state[: len(volts)]] = volts
        start[count] = 0
        return self.grid._replace(start=start)

    def source_state(self, name: str) -> int:
        return int(self.state[self._sources[name]])

    def windings(self) -> tuple[list[tuple[int, ...]], Rows]:
        """For each regulated winding: its regulator and four states; and its current."""
        places = [(index, *self.state[entries]) for index, entries, _ in self._windings]
        return places, Rows.of(self.rows([row for *_, row in self._windings]))

    def currents(self, conductors: Sequence[Conductor]) -> sparse.csr_array:
        """The current into each conductor."""
        return self.rows([(self._blocks[n][0], self._blocks[n][1][row]) for n, row in conductors])

    def loadings(self, element: Delivery) -> list[tuple[np.ndarray, np.ndarray]]:
        """The currents that can be a branch's greatest, each referred to its first terminal."""
        if element.dss not in self._blocks:
            return []
        (columns, block), size = self._blocks[element.dss], len(element.terminals[0])
        if element.kind == "autotrans":  # its series winding ends on the second terminal
            block = block.copy()
            block[size : size + size // 2] += block[size // 2 : size]
        wanted = np.array(element.weights) > 0
        if element.kind not in WOUND:
            leak_a = np.abs(block[:size] + block[size:]) @ np.abs(self.circuit.volts[columns])
            wanted[size:] = leak_a > _SAME_AT_BOTH_ENDS * max(element.rating_a, 100)
        elif element.phase_count == 1:
            wanted[1::2] = False
        return [(columns, block[row] * element.weights[row]) for row in np.flatnonzero(wanted)]

    @cached_property
    def losses(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Currents, and the pairs of states across which each flows. Their powers add to the loss.

        A series current is taken across its own drop. Source less loads would be quicker, but
        beside an impedance near zero it is off by kilowatts of rounding.
        """
        series, pairs, shunts, nodes = (list[Any]() for _ in range(4))
        for name, element in self.circuit.linear.items():
            if element.lossy:
                (columns, block), refs, size = self._blocks[name], element.refs, element.conductors
                if not name.startswith(WOUND):
                    series += [(columns, row) for row in block[:size]]
                    pairs += zip(refs[:size], refs[size:], strict=True)
                    block, refs = block[:size] + block[size:], refs[size:]
                shunts += [(columns, row) for row in block]
                nodes += list(refs)
        at, rows = np.unique(np.array(nodes, dtype=int), return_inverse=True)
        by_node = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(at), len(rows))
        )
        currents = sparse.vstack([self.rows(series), by_node @ self.rows(shunts)], format="csr")
        ends = self.state[np.array([*pairs, *((ref, 0) for ref in at)], dtype=int).reshape(-1, 2)]
        currents.eliminate_zeros()
        kept = (np.diff(currents.indptr) > 0) & (ends[:, 0] != ends[:, 1])
        return currents[kept], ends[kept]

    def at(self, conductor: Conductor) -> int:
        return int(self.state[self.circuit.linear[conductor[0]].refs[conductor[1]]])

    def rows(self, rows: Sequence[tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
        starts = np.cumsum([0, *(len(columns) for columns, _ in rows)])
        columns = np.concatenate([np.empty(0, int), *(columns for columns, _ in rows)])
        values = np.concatenate([np.empty(0, complex), *(values for _, values in rows)])
        matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), self._size))
        return matrix @ self._renumber

    def _block(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """An element's currents as (columns, matrix), over nodes and what drives it."""
        element = self.circuit.linear[name]
        if not element.driven.any():
            return element.refs, element.y
        columns = np.append(element.refs, self._sources.get(name, self._one))
        return columns, np.column_stack([element.y, element.driven])

    def _tap(self, index: int, phase: int) -> tuple[int, list[int], tuple[np.ndarray, np.ndarray]]:
        """Gives a winding the series voltage and shunt current that stand for a change of tap."""
        regulator = self.circuit.regulators[index]
        if (unit := self.circuit.linear.get(regulator.transformer)) is None:
            raise NotCovered(f"regcontrol.{regulator.name}, whose transformer is disabled")
        first = regulator.winding * unit.conductors
        live, neutral = first + phase, first + regulator.phases
        row = unit.y[live].copy()
        row[live] = -row[neutral]  # without the small shunt that keeps a winding from floating
        ends = np.zeros(len(row))
        ends[[live, neutral]] = 1, -1
        series, shunt, self._size = self._size, self._size + 1, self._size + 2
        columns, block = self._blocks[regulator.transformer]
        self._blocks[regulator.transformer] = (
            np.append(columns, [series, shunt]),
            np.column_stack([block, -row, -ends]),
        )
        entries = [unit.refs[live], unit.refs[neutral], series, shunt]
        return index, entries, (np.append(unit.refs, series), np.append(row, -row[live]))

    def _whole(self) -> sparse.csr_array:
        pattern = np.array([[1, -1], [-1, 1]])
        parts = [(self.circuit.linear[name].refs, *block) for name, block in self._blocks.items()]
        for port in self.circuit.ports:
            parts.append(
                (np.array(port.refs), np.array(port.refs), self.held_siemens(port) * pattern)
            )
        rows = np.concatenate([np.repeat(refs, len(columns)) for refs, columns, _ in parts])
        columns = np.concatenate([np.tile(columns, len(refs)) for refs, columns, _ in parts])
        values = np.concatenate([block.ravel() for *_, block in parts])
        whole = sparse.csr_array((values, (rows, columns)), shape=(self._size, self._size))
        whole.eliminate_zeros()
        return whole

    def _factor(self, y: sparse.csr_array) -> tuple[np.ndarray, sparse.linalg.SuperLU]:
        """The refs of the nodes that have a supply, in elimination order, and the factors."""
        part = connected_components(abs(y[1:, 1:]), directed=False)[1]
        fed = np.flatnonzero(np.isin(part, part[np.abs(self.circuit.volts[1:]) > 1e-6])) + 1
        symmetric = {"SymmetricMode": True, "Equil": False}
        try:
            factors = splu(y[fed][:, fed].tocsc(), "MMD_AT_PLUS_A", 0.0, options=symmetric)
        except RuntimeError:
            raise NotCovered("a part of the network that floats") from None
        if (factors.perm_r != factors.perm_c).any():
            raise NotCovered("a matrix that needs pivoting")
        return fed[np.argsort(factors.perm_c)], factors
