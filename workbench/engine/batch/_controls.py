"""The rules of OpenDSS's controls in its static mode, compiled, for one candidate at a time.

Once the power flow has settled, of all the controls that want to act, those with the least delay
do. Inverters have the least of all, so they settle with the power flow itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from workbench.engine.batch._compiled import inlined, stage
from workbench.engine.batch._lanes import if_above, spread, sqrt, store
from workbench.engine.batch._layout import (
    AMPERES,
    DIVERGED,
    KVAR,
    LEAST,
    MEAN,
    MOST,
    SOLVED,
    TRIPPED,
    UNFINISHED,
    Controls,
)
from workbench.engine.batch._phasors import across, dot, in_lane

_HUNTING = 12  # operations of one bank


class Memory(NamedTuple):
    """[control, lane]"""

    taps: np.ndarray  # in pu
    reversed: np.ndarray
    operations: np.ndarray  # of each bank
    felt: np.ndarray  # each trip's quantity
    winding_a: np.ndarray  # as phasors, and before the tap
    wishes: np.ndarray  # [regulator or bank, (move, its delay, the delay of a reversal)]


@stage
def measure_inputs(controls: Controls, state: np.ndarray, felt: np.ndarray) -> None:
    for index in range(len(controls.trips)):
        trip, whole = controls.trips[index], spread(0)
        for row in range(trip.first, trip.last):
            vr, vi = across(state, controls.tripping_at[row, 0], controls.tripping_at[row, 1])
            ir, ii = dot(controls.tripping, row, state)
            if trip.quantity == KVAR:
                one = (vi * ir - vr * ii) * 1e-3
            else:
                one = sqrt(ir * ir + ii * ii if trip.quantity == AMPERES else vr * vr + vi * vi)
            if row > trip.first and trip.joined == MOST:
                whole = if_above(one, whole, one, whole)
            elif row > trip.first and trip.joined == LEAST:
                whole = if_above(one, whole, whole, one)
            else:
                whole = whole + one
        store(felt, index, whole / (trip.last - trip.first) if trip.joined == MEAN else whole)


@inlined
def _any_out(
    trips: np.ndarray, first: int, last: int, closed: bool, felt: np.ndarray, lane: int
) -> bool:
    for index in range(first, last):
        trip = trips[index]
        low, high = (
            (trip.closed_low, trip.closed_high) if closed else (trip.open_low, trip.open_high)
        )
        if not low <= felt[index, lane] <= high:
            return True
    return False


@stage
def _regulator(
    controls: Controls, windings: np.ndarray, memory: Memory, state: np.ndarray, aimed: float,
    index: int, lane: int,
) -> None:  # fmt: skip
    control, tap_pu, back = (
        controls.regulators[index],
        memory.taps[index, lane],
        memory.reversed[index, lane],
    )
    aim, wish = controls.aims[2 * index + int(back)], memory.wishes[index]
    wish[0], wish[1], wish[2] = 0, math.inf, math.inf
    if control.max_steps == 0 or aimed == 0:
        return
    sent_kw, amperes = 0.0, 0j
    for at in range(control.first, control.last):
        own = complex(memory.winding_a[2 * at, lane], memory.winding_a[2 * at + 1, lane])
        own *= control.tap_pu / tap_pu
        sent_kw -= (
            in_lane(state, windings[at].a, windings[at].b, lane) * own.conjugate()
        ).real / 1000
        amperes = own if at == control.winding else amperes
    if (sent_kw if back else -sent_kw) > control.reverses_kw:
        wish[2] = control.reverse_delay_s
    sensed = in_lane(state, control.sensed_a, control.sensed_b, lane) * (1 / control.sensed_ratio)
    sensed_v = abs(sensed + complex(aim.r_ohm, aim.x_ohm) * amperes) / (
        tap_pu if aim.side < 0 else 1
    )
    sensed_v *= tap_pu if control.is_new else 1
    local_v = abs(in_lane(state, control.local_a, control.local_b, lane)) / control.pt_ratio
    boost_v = aimed * aim.vreg_v - sensed_v
    if local_v > control.vlimit_v:
        boost_v = control.vlimit_v - local_v
    if aim.side and local_v <= control.vlimit_v and abs(boost_v) <= aim.band_v / 2:
        return
    needed_pu = aim.side * boost_v * control.pt_ratio / control.base_v if aim.side else 1 - tap_pu
    needed_pu = np.rint(needed_pu / control.step_pu) * control.step_pu
    steps = min(max(np.floor(0.7 * abs(needed_pu) / control.step_pu), 1), control.max_steps)
    moved_pu = tap_pu + np.sign(needed_pu) * steps * control.step_pu
    wish[0] = min(max(moved_pu, control.min_pu), control.max_pu) - tap_pu
    if abs(wish[0]) > 1e-9:
        wish[1] = control.delay_s if aim.side else control.neutral_delay_s


@stage
def act(
    controls: Controls, windings: np.ndarray, memory: Memory, state: np.ndarray,
    settings: np.ndarray, lane: int,
) -> int:  # fmt: skip
    """UNFINISHED if some control has moved, and SOLVED if none wants to."""
    trips, wishes, count = controls.trips, memory.wishes, len(controls.regulators)
    if _any_out(trips, controls.protection, len(trips), True, memory.felt, lane):
        return TRIPPED
    soonest = math.inf
    for index in range(count):
        aimed = settings[controls.regulators[index].aimed, lane]
        _regulator(controls, windings, memory, state, aimed, index, lane)
        soonest = min(soonest, wishes[index, 1], wishes[index, 2])
    for index in range(len(controls.banks)):
        bank, delay_s = controls.banks[index], math.inf
        closed = bank.closed + settings[bank.setting, lane] > 0.5
        if _any_out(trips, bank.first, bank.last, closed, memory.felt, lane):
            delay_s = bank.off_delay_s if closed else bank.on_delay_s + bank.dead_s
        wishes[count + index, 0], wishes[count + index, 1] = -1 if closed else 1, delay_s
        soonest = min(soonest, delay_s)
    if soonest == math.inf:
        return SOLVED
    for index in range(count):
        if wishes[index, 1] == soonest:
            memory.taps[index, lane] += wishes[index, 0]
        if wishes[index, 2] == soonest:
            memory.reversed[index, lane] = 1 - memory.reversed[index, lane]
    for index in range(len(controls.banks)):
        if wishes[count + index, 1] == soonest:
            settings[controls.banks[index].setting, lane] += wishes[count + index, 0]
            memory.operations[index, lane] += 1
            if memory.operations[index, lane] > _HUNTING:
                return DIVERGED
    return UNFINISHED


@register_jitable(error_model="numpy", _nrt=False)
def _on_curve(curves: np.ndarray, first: int, last: int, x: float) -> float:
    """OpenDSS carries the end segments on."""
    while first < last - 2 and x > curves[first + 1, 0]:
        first += 1
    x0, y0 = curves[first, 0], curves[first, 1]
    return y0 + (x - x0) * (curves[first + 1, 1] - y0) / (curves[first + 1, 0] - x0)


@register_jitable(error_model="numpy", _nrt=False)  # Python calls it too
def output(inverter: np.void, curves: np.ndarray, sun: float, pu: float) -> tuple[float, float]:
    """kW and kvar at this voltage, for a rating of 1. Reactive power has the priority."""
    kw = inverter["offered_kw"] * min(sun, 1.0)
    if inverter["watt_last"] > inverter["var_last"]:
        share = _on_curve(curves, inverter["var_last"], inverter["watt_last"], pu)
        kw = min(kw, max(share, 0.0) * inverter["full_kw"])
    kvar, kva = kw * inverter["kvar_per_kw"], inverter["kva"]
    if inverter["var_last"] > inverter["var_first"]:
        room_kvar = inverter["most_kvar"] or math.sqrt(max(kva**2 - kw**2, 0.0)) or kva
        kvar = room_kvar * _on_curve(curves, inverter["var_first"], inverter["var_last"], pu)
    return min(kw, math.sqrt(max(kva**2 - kvar**2, 0.0))), kvar


@stage
def invert(
    controls: Controls, ports: np.ndarray, active_inverters: np.ndarray, state: np.ndarray,
    settings: np.ndarray, lane: int,
) -> float:  # fmt: skip
    """Each inverter goes to where its curves would meet the feeder. Returns the pu that is left."""
    count, most_pu = 0, 0.0
    for index in active_inverters:
        count += settings[controls.inverters[index].rating, lane] > 0
    for index in active_inverters:
        own, pu = controls.inverters[index], 0.0
        rating, sun = settings[own.rating, lane], settings[own.sun, lane]
        if rating <= 0:
            continue
        for at in range(own.first, own.last):
            volts = in_lane(state, ports[at].a, ports[at].b, lane)
            pu += abs(volts) * math.sqrt(ports[at].per_v2) / (own.last - own.first)
        # Neighbours push the same way, so each counts on all of them.
        gain = own.pu_per_kva * count
        was = settings[own.p_size, lane] + settings[own.q_size, lane] - own.base_kw - own.base_kvar
        kw, kvar = output(own, controls.curves, sun, pu)
        near, off = pu, gain * (rating * (kw + kvar) - was)
        far, most_pu = pu + off, max(most_pu, abs(off))
        for _ in range(16 if off else 0):
            middle = (near + far) / 2
            kw, kvar = output(own, controls.curves, sun, middle)
            if (pu + gain * (rating * (kw + kvar) - was) - middle) * off > 0:
                near = middle
            else:
                far = middle
        settings[own.p_size, lane] = rating * kw + own.base_kw
        settings[own.q_size, lane] = rating * kvar + own.base_kvar
    return most_pu
