"""The factors of a feeder's matrix for each state of its switches."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from workbench.engine.batch._layout import Grid, Rows
from workbench.engine.batch._matrix import Matrix, factored

_OPEN_SIEMENS = 1e-10  # OpenDSS leaves less than this across an open switch


class Topologies:
    def __init__(self, matrix: Matrix) -> None:
        self.grid, self.size = matrix.grid, len(matrix.grid.start)
        parts, first = [], 0
        for number, (name, both) in enumerate(matrix.switches.items()):
            element = matrix.circuit.linear[name]
            places, count = matrix.state[element.refs], len(element.refs)
            own, other = np.indices((count, count)).reshape(2, -1)
            where = np.full(count**2, number), first + own, places[own], places[other]
            parts.append((*where, both[0].ravel(), both[1].ravel()))
            first += count
        columns = map(np.concatenate, zip(*parts, strict=True))
        self.switch, self.conductor, self.row, self.column, self.open, self.closed = columns
        self.inside = np.maximum(self.row, self.column) < matrix.ground
        self.rest, self.fed = matrix.unswitched, matrix.fed

    def __call__(self, closed: np.ndarray) -> Grid:
        """`closed` has a flag for each switch. Raises NotCovered if that has no factors."""
        siemens, inside = np.where(closed[self.switch], self.closed, self.open), self.inside
        siemens = siemens * (np.abs(siemens) > _OPEN_SIEMENS)
        places = self.row[inside], self.column[inside]
        y = self.rest + sparse.csc_array((siemens[inside], places), self.rest.shape)
        parts = connected_components(abs(y), directed=False)[1]
        if (cut_off := ~np.isin(parts, parts[self.fed])).any():  # which then read 0 V
            y = y + sparse.diags_array(cut_off.astype(float))
        shape = self.conductor[-1] + 1, self.size
        currents = sparse.csr_array((siemens, (self.conductor, self.column)), shape)
        return self.grid._replace(**factored(y), switched=Rows.of(currents))
