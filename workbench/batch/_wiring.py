"""Connects a study's knobs and wanted figures to a feeder's matrix, as the kernel's arrays."""

import math
from collections.abc import Sequence

import numpy as np

from workbench.batch import _layout
from workbench.batch._layout import Devices, Probes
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
            a, b, *_ = *(network.refs[knob.bus, phase] for phase in phases), 0
            port = Port("", (a, b), 1000 * knob.unit_kv(network), va, law, False)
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


def probes(matrix: Matrix, meter: Meter, guarded: bool = True) -> Probes:
    circuit, network, want = matrix.circuit, meter.network, meter.want
    judged = slice(None if "voltage_pu" in want else 0)
    watched: list[Conductor | None] = []
    if "current_a" in want:
        for name, exists in zip(meter.watched, meter.exists, strict=True):
            watched += [(name, phase) if exists[phase] else None for phase in range(3)]

    powers: list[tuple[Conductor, int]] = []
    for name, element in circuit.linear.items():
        if name.startswith("vsource.") and {"loss_kva", "source_kva"} & set(want):
            powers += [((name, int(at)), _layout.SOURCE) for at in np.flatnonzero(element.refs)]
        elif not element.lossy and "loss_kva" in want:
            powers += [((name, int(at)), _layout.NOT_LOSS) for at in np.flatnonzero(element.refs)]
    if "phase_kw" in want:
        phase_of = {ref: "ABC".index(phase) for (_, phase), ref in network.refs.items()}
        for name, terminal in network.head:
            element = circuit.linear[name]
            for at in range(terminal * element.conductors, (terminal + 1) * element.conductors):
                if element.refs[at] in phase_of:
                    powers.append(((name, at), _layout.PHASE_A + phase_of[element.refs[at]]))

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
        _integers(matrix.state[np.column_stack([meter.refs, meter.others])[judged]], 2),
        1 / meter.base_v[judged],
        _integers(
            matrix.state[network.trios] if {"unbalance_pct", "negative_pct"} & set(want) else [], 3
        ),
        matrix.currents(watched),
        matrix.currents([conductor for conductor, _ in powers]),
        _integers([(matrix.at(conductor), total) for conductor, total in powers], 2),
        np.array(trips, dtype=_layout.TRIP),
        matrix.currents(tripping),
        np.array([matrix.at(conductor) for conductor in tripping], dtype=np.int64),
    )


def _integers(rows: object, width: int) -> np.ndarray:
    return np.ascontiguousarray(np.array(rows, dtype=np.int64).reshape(-1, width))
