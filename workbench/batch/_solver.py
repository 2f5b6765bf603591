"""The batch solver for some equipment, offered once it has matched OpenDSS on the feeder."""

from collections.abc import Sequence

import numpy as np

from workbench.batch import _kernel, _layout, _wiring
from workbench.batch._jumps import Jumps
from workbench.batch._matrix import Matrix
from workbench.feeder import Equipment, Feeder, Figures, Meter, NotCovered, base_of, read_electrical

_AGREEMENT_PU = 5e-6
_PATIENCE, _PATIENCE_PER_REGULATOR, _ENDLESS = 30, 15, 10**6


class Solver:
    """Raises NotCovered, naming the cause, if the feeder or a piece needs OpenDSS."""

    def __init__(
        self,
        feeder: Feeder,
        equipment: Sequence[Equipment],
        meter: Meter,
        exact: bool,
        trial: Matrix | None = None,
    ) -> None:
        """exact: a plan that has two solutions goes to OpenDSS too."""
        matrix, jumps = (trial, None) if trial else _matrix(feeder)
        jumps = jumps if jumps and len(jumps.ports) else None
        self.jumps: Jumps | None = jumps if exact else None
        self.overlooks_jumps = bool(jumps) and not exact
        self.want, self.grid, self.tolerance = (
            meter.want,
            matrix.grid,
            base_of(feeder).setup.tolerance,
        )
        self.devices = _wiring.devices(feeder, matrix, equipment, regulating=trial is None)
        self.probes = _wiring.probes(matrix, meter, self.jumps, guarded=trial is None)
        self.sources = len(meter.network.source_buses)
        self.services = len(meter.refs) * ("voltage_pu" in meter.want)
        moving = np.count_nonzero(self.devices.regulators["max_steps"])
        self.patience = _PATIENCE + _PATIENCE_PER_REGULATOR * moving

    def __call__(self, values: np.ndarray) -> tuple[Figures, np.ndarray]:
        """The figures, and the plans that only OpenDSS can solve."""
        count, probes, want = len(values), self.probes, self.want
        sums, trios = len(probes.sum_starts) - 1, len(probes.trios)
        currents = len(probes.branch_starts) - 1
        widths = (
            len(probes.pairs),
            trios,
            2 * trios * ("negative_pct" in want),
            currents,
            2 * sums,
        )
        taps = np.empty((count, len(self.devices.regulators) * ("taps" in want)))
        tables: list[np.ndarray] = [
            np.empty(count, np.int8),
            *(np.empty((count, n)) for n in widths),
            taps,
        ]
        out = _layout.Readings(*tables)
        plans, problem = np.arange(count), (self.grid, self.devices, probes, values)
        for patience in (self.patience, _ENDLESS):  # the slow ones wait, and then go together
            _kernel.solve(*problem, plans, self.tolerance, patience, out)
            plans = np.flatnonzero(out.status == _layout.UNFINISHED)
            if not len(plans):
                break
        solved = out.status == _layout.SOLVED
        if not solved.all():
            for table in out[1:]:
                table[~solved] = np.nan
        kva, first = out.kva.view(complex), int("loss_kva" in want)
        sources = -kva[:, first : first + self.sources]
        readers = {
            "voltage_pu": lambda: out.voltage_pu[:, : self.services],
            "unbalance_pct": lambda: out.unbalance_pct,
            "negative_pct": lambda: out.negative_pct.view(complex),
            "current_a": lambda: out.current_a,
            "loss_kva": lambda: kva[:, 0],
            "source_kva": lambda: sources.sum(axis=1),
            "each_source_kw": lambda: sources.real,
            "phase_kw": lambda: -kva[:, -3 * self.sources :].real,
            "taps": lambda: np.rint(out.taps),
        }
        figures = Figures(solved, **{name: readers[name]() for name in want})
        referred = out.status == _layout.TRIPPED
        if self.jumps and count:
            ports = self.devices.ports[self.jumps.ports]
            settings = np.column_stack([values, np.ones(count)])  # the first constant is 1
            sizes = np.ones((1, 1))
            for column in (ports["size"], ports["scale"]):
                if (column != values.shape[1]).any():
                    sizes = sizes * settings[:, column]
            referred |= self.jumps.doubtful(out.voltage_pu[:, self.services :], sizes)
        return figures, np.flatnonzero(referred)


def _matrix(feeder: Feeder) -> tuple[Matrix, Jumps]:
    if "matrix" not in base_of(feeder).memo:
        try:
            matrix = _proven_matrix(feeder)
            base_of(feeder).memo["matrix"] = matrix, Jumps(matrix)
        except NotCovered as cause:
            base_of(feeder).memo["matrix"] = str(cause)
    if isinstance(found := base_of(feeder).memo["matrix"], str):
        raise NotCovered(found)
    return found


def _proven_matrix(feeder: Feeder) -> Matrix:
    base, circuit = base_of(feeder), read_electrical(feeder)
    meter = Meter(base.network, ["voltage_pu"], np.empty(0, int))
    allowed_pu = max(_AGREEMENT_PU, 2 * base.setup.tolerance)
    sources = dict(zip(base.network.sources.dss, base.network.sources.pu, strict=True))
    cause = ""
    for whole_loads in (False, True):  # where loads are what grounds a node, Y needs them whole
        try:
            matrix = Matrix(circuit, sources, whole_loads)
        except NotCovered as error:
            cause = str(error)
            continue
        solver, gaps = Solver(feeder, [base.load_scale], meter, False, matrix), []
        for scale, volts in ((1.0, circuit.volts), circuit.lighter):
            # From OpenDSS's own solution, since loads that jump at their vminpu allow others.
            solver.grid = matrix.starting_from(volts)
            found_pu = solver(np.array([[scale]]))[0].voltage_pu
            gaps.append(np.abs(found_pu - meter.voltage_pu(None, volts)).max())
        if (gap_pu := np.max(gaps)) <= allowed_pu:
            return matrix
        cause = f"this model, on which it differs from OpenDSS by {gap_pu:.1g} pu"
    raise NotCovered(cause)
