"""Connects a study's equipment and wanted figures to a feeder's matrix, as the kernel's arrays."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.batch import _layout
from workbench.batch._jumps import Jumps
from workbench.batch._layout import Devices, Probes, Rows
from workbench.batch._matrix import Conductor, Matrix
from workbench.feeder import (
    Equipment,
    Feeder,
    LoadScale,
    LoadSize,
    Meter,
    NotCovered,
    Port,
    Setpoint,
    Tap,
    base_of,
)

_QUANTITIES = {"amperes": _layout.AMPERES, "volts": _layout.VOLTS, "kvar": _layout.KVAR}


def devices(
    feeder: Feeder, matrix: Matrix, equipment: Sequence[Equipment], regulating: bool = True
) -> Devices:
    circuit, network = matrix.circuit, base_of(feeder).network
    constants = [1.0]
    set_by = {
        k.element: i for i, k in enumerate(equipment) if isinstance(k, Setpoint | Tap | LoadSize)
    }
    one = len(equipment)
    scale = next((i for i, piece in enumerate(equipment) if isinstance(piece, LoadScale)), one)

    def setting(element: str, constant: float) -> int:
        if element in set_by:
            return set_by[element]
        constants.append(constant)
        return one + len(constants) - 1

    ports = [
        _port(
            matrix,
            port,
            set_by.get(port.element, one),
            scale if port.scales else one,
            matrix.held_siemens(port),
        )
        for port in circuit.ports
    ]
    existing = defaultdict(list)
    for port in circuit.ports:
        existing[port.element].append(port)
    for index, piece in enumerate(equipment):
        for port in piece.ports(network, existing):
            ports.append(_port(matrix, port, index, scale if port.scales else one, 0j))

    places, winding_current = matrix.windings()
    held = {piece.element for piece in equipment if isinstance(piece, Tap) and piece.held}
    regulators, first = [], 0
    for unit in circuit.regulators:
        element = f"regcontrol.{unit.name}"
        if element in set_by and not unit.phases:
            raise NotCovered(f"a change of tap on {element}")
        steps = unit.max_steps * (regulating and element not in held)
        regulators.append(
            (
                *(first + unit.sensed_phase, setting(element, unit.tap_number), steps),
                *(unit.tap_number, unit.tap_pu, unit.min_pu, unit.max_pu, unit.step_pu),
                *(unit.vreg_v, unit.band_v, unit.vlimit_v, unit.pt_ratio, unit.base_v),
                *(unit.drop_ohm.real, unit.drop_ohm.imag, unit.delay_s),
            )
        )
        first += unit.phases
    windings = [(*place, circuit.regulators[place[0]].base_v ** -2) for place in places]
    sources = [
        (matrix.source_state(s.dss), setting(s.dss, s.pu)) for s in network.sources.itertuples()
    ]
    return Devices(
        np.array(ports, dtype=_layout.PORT),
        np.array(windings, dtype=_layout.WINDING),
        winding_current,
        np.array(regulators, dtype=_layout.REGULATOR),
        _integers(sources, 2),
        np.array(constants, dtype=float),
    )


def _port(matrix: Matrix, port: Port, size: int, scale: int, held: complex) -> tuple[float, ...]:
    siemens, law = port.va.conjugate() / port.base_v**2, port.law
    vmin = max(law.vmin, law.vlow)
    slope = (
        (vmin ** (law.edge_exponent - 1) - law.vlow) / (vmin - law.vlow) if vmin > law.vlow else 1
    )
    return (
        *(matrix.state[port.refs[0]], matrix.state[port.refs[1]], size, scale),
        *(siemens.real, siemens.imag, held.real, held.imag, port.base_v**-2),
        *(law.p_exponent, law.q_exponent, law.vlow, vmin, law.vmax),
        *(slope, law.vmax ** (law.edge_exponent - 2)),
    )


def probes(matrix: Matrix, meter: Meter, jumps: Jumps | None, guarded: bool) -> Probes:
    """The voltages are the services', then the jumping loads'. For the powers, see `_sums`."""
    circuit, network, want = matrix.circuit, meter.network, meter.want
    judged = slice(None if "voltage_pu" in want else 0)
    pairs = [matrix.state[np.column_stack([meter.refs, meter.others])[judged]]]
    base_v = [meter.base_v[judged]]
    if jumps:
        pairs, base_v = [*pairs, jumps.pairs], [*base_v, jumps.base_v]
    watched = [matrix.loadings(one) for one in meter.watched] if "current_a" in want else []
    powers = _sums(matrix, meter)

    trips, tripping = [], list[Conductor]()
    for trip in circuit.trips if guarded else ():
        if (monitored := circuit.linear.get(trip.element)) is None:
            continue
        whole = trip.quantity == "kvar"
        for phases in [range(monitored.conductors)] if whole else [[p] for p in trip.phases]:
            first = len(tripping)
            tripping += [(trip.element, trip.terminal * monitored.conductors + p) for p in phases]
            trips.append((_QUANTITIES[trip.quantity], first, len(tripping), trip.low, trip.high))
    return Probes(
        _integers(np.vstack(pairs), 2),
        1 / np.concatenate(base_v),
        _integers(
            matrix.state[network.trios] if {"unbalance_pct", "negative_pct"} & set(want) else [], 3
        ),
        Rows.of(matrix.rows([row for rows in watched for row in rows])),
        np.cumsum([0, *map(len, watched)]),
        Rows.of(sparse.vstack([matrix.rows([]), *(currents for currents, _ in powers)])),
        _integers(np.vstack([np.empty((0, 2)), *(ends for _, ends in powers)]), 2),
        np.cumsum([0, *(len(ends) for _, ends in powers)]),
        np.array(trips, dtype=_layout.TRIP),
        Rows.of(matrix.currents(tripping)),
        np.array([matrix.at(conductor) for conductor in tripping], dtype=np.int64),
    )


def _sums(matrix: Matrix, meter: Meter) -> list[tuple[sparse.csr_array, np.ndarray]]:
    """As far as they are wanted: the loss, each source's power, and then each of its phases'."""
    network, want, linear = meter.network, set(meter.want), matrix.circuit.linear
    count = len(network.source_buses)
    groups: list[list[Conductor]] = []
    if want & {"source_kva", "each_source_kw"}:
        groups += [[] for _ in range(count)]
        for name, owner in zip(network.sources.dss, meter.owners, strict=True):
            groups[owner] += [(name, int(at)) for at in np.flatnonzero(linear[name].refs)]
    if "phase_kw" in want:
        groups += (phases := [list[Conductor]() for _ in range(3 * count)])
        for (name, end), owner in dict(zip(network.head, meter.owners, strict=True)).items():
            size, refs = linear[name].conductors, linear[name].refs
            for at in range(end * size, (end + 1) * size):
                if refs[at] in meter.phase_of:
                    phases[3 * owner + meter.phase_of[refs[at]]].append((name, at))
    sums = [matrix.losses] if "loss_kva" in want else []
    return sums + [
        (matrix.currents(group), _integers([(matrix.at(one), matrix.ground) for one in group], 2))
        for group in groups
    ]


def _integers(rows: object, width: int) -> np.ndarray:
    return np.ascontiguousarray(np.array(rows, dtype=np.int64).reshape(-1, width))
