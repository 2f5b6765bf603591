"""Connects a study's knobs and wanted figures to a feeder's matrix, as the kernel's arrays."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.batch import _layout
from workbench.batch._jumps import Jumps
from workbench.batch._layout import Devices, Probes, Rows
from workbench.batch._matrix import Conductor, Matrix
from workbench.feeder._controls import NotCovered
from workbench.feeder._electrical import Law, Port, output_per_kw
from workbench.feeder._feeder import Feeder
from workbench.feeder._figures import Meter
from workbench.feeder._knobs import (
    HOLDS_PU,
    Bank,
    Clock,
    Knob,
    LoadScale,
    LoadSize,
    Plant,
    SeriesCapacitor,
    Setpoint,
    Sun,
    Tap,
)

_CONSTANT_POWER, _CONSTANT_IMPEDANCE = Law(0, 0, 0, *HOLDS_PU, 0), Law(2, 2, 0, 0, math.inf, 2)
_QUANTITIES = {"amperes": _layout.AMPERES, "volts": _layout.VOLTS, "kvar": _layout.KVAR}


def devices(
    feeder: Feeder, matrix: Matrix, knobs: Sequence[Knob], regulating: bool = True
) -> Devices:
    circuit, network = matrix.circuit, feeder._base.network
    if any(isinstance(knob, SeriesCapacitor) for knob in knobs):
        raise NotCovered("series capacitors")
    if any(isinstance(knob, Clock) for knob in knobs):
        raise NotCovered("load shapes")
    if any(isinstance(knob, Sun) and knob.others for knob in knobs):
        raise NotCovered("a change of sun on the model's own PV")
    constants = [1.0]
    set_by = {k.element: i for i, k in enumerate(knobs) if isinstance(k, Setpoint | Tap | LoadSize)}
    one = len(knobs)
    scale = next((i for i, knob in enumerate(knobs) if isinstance(knob, LoadScale)), one)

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
    outputs: dict[tuple[object, ...], complex] = {}
    for index, knob in enumerate(knobs):
        if isinstance(knob, Bank):
            va, law = -1000j, _CONSTANT_POWER if knob.model == "power" else _CONSTANT_IMPEDANCE
        elif isinstance(knob, Plant):
            if knob.control:
                raise NotCovered("inverter controls")
            if knob.traits not in outputs:
                outputs[knob.traits] = output_per_kw(feeder, knob)
            va, law = -1000 * outputs[knob.traits] / len(knob.ports()), _CONSTANT_POWER
        else:
            continue
        for phases in knob.ports():
            place = network.port(knob.bus, phases)
            port = Port("", place.refs, place.base_v, va, law, False)
            ports.append(_port(matrix, port, index, one, 0j))

    places, winding_current = matrix.windings()
    held = {knob.element for knob in knobs if isinstance(knob, Tap) and knob.held}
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
