"""The fixed-point power flow V = Y⁻¹ I(V), compiled, for LANES candidates at a time.

Arrays of phasors are [entry × 2, lane]: a row of real parts, then one of imaginary parts.
numba's cache watches this file alone: touch it after a change to _lanes.py or _layout.py.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from workbench.batch._compiled import cached
from workbench.batch._lanes import LANES, any_above, if_above, load, spread, sqrt, store
from workbench.batch._layout import (
    AMPERES,
    DIVERGED,
    KVAR,
    SOLVED,
    TRIPPED,
    UNFINISHED,
    Devices,
    Grid,
    Probes,
    Readings,
    Rows,
)

Lanes = Any
_MAX_SWEEPS, _MAX_CONTROL_MOVES = 200, 100
_HALF_ROOT_3 = math.sqrt(3) / 2

# Helpers borrow their arrays from `solve`: counting references would cost more than their work.
_inner = njit(error_model="numpy", _nrt=False, forceinline=True)
_stage = njit(error_model="numpy", _nrt=False)


@_inner
def _get(state: np.ndarray, entry: int) -> tuple[Lanes, Lanes]:
    return load(state, 2 * entry), load(state, 2 * entry + 1)


@_inner
def _put(state: np.ndarray, entry: int, re: Lanes, im: Lanes) -> None:
    store(state, 2 * entry, re)
    store(state, 2 * entry + 1, im)


@_inner
def _across(state: np.ndarray, a: int, b: int) -> tuple[Lanes, Lanes]:
    (ar, ai), (br, bi) = _get(state, a), _get(state, b)
    return ar - br, ai - bi


@_inner
def _less(re: Lanes, im: Lanes, rows: Rows, row: int, state: np.ndarray) -> tuple[Lanes, Lanes]:
    """(re + j·im) − rows[row] · state."""
    for at in range(rows.start[row], rows.start[row + 1]):
        factor, (xr, xi) = rows.value[at], _get(state, rows.column[at])
        re = re - factor.real * xr + factor.imag * xi
        im = im - factor.real * xi - factor.imag * xr
    return re, im


@_inner
def _dot(rows: Rows, row: int, state: np.ndarray) -> tuple[Lanes, Lanes]:
    re, im = _less(spread(0), spread(0), rows, row, state)
    return 0 - re, 0 - im


@_inner
def _admittance_factor(u2: Lanes, exponent: float) -> Lanes:
    """u ** (exponent − 2), from u²."""
    if exponent == 0:
        return 1 / u2
    if exponent == 1:
        return 1 / sqrt(u2)
    if exponent == 2:
        return spread(1)
    root = sqrt(sqrt(u2))  # series for log and exp, since no SIMD instruction takes a power
    z, log = (root - 1) / (root + 1), spread(0)
    for odd in range(13, 0, -2):
        log = log * z * z + 1 / odd
    x, power = log * z * (exponent - 2), spread(1)
    for order in range(10, 0, -1):
        power = 1 + power * x * (1 / order)
    return (power * power) * (power * power)


@_stage
def _draw(
    ports: np.ndarray, active: np.ndarray, settings: np.ndarray, state: np.ndarray,
    earlier: np.ndarray, injected: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """The ports' currents. Row 0 of `work` gets the largest change² of their voltages."""
    change, total = spread(0), spread(0)
    for slot in range(len(active)):
        port = ports[active[slot]]
        vr, vi = _across(state, port.a, port.b)
        size = load(settings, port.size) * load(settings, port.scale)
        er, ei = _get(earlier, slot)
        moved = (
            if_above(size * size, 0, (vr - er) * (vr - er) + (vi - ei) * (vi - ei), 0) * port.per_v2
        )
        change = if_above(change, moved, change, moved)
        _put(earlier, slot, vr, vi)
        u2 = (vr * vr + vi * vi) * port.per_v2 + 1e-300
        total = total + u2
        p = _admittance_factor(u2, port.p_exponent)
        q = p if port.q_exponent == port.p_exponent else _admittance_factor(u2, port.q_exponent)
        if any_above(u2, port.vmax**2) or any_above(port.vmin**2, u2):
            u = sqrt(u2)
            below = if_above(u, port.vlow, (port.vlow + port.slope * (u - port.vlow)) / u, 1)
            p = if_above(u2, port.vmax**2, port.above, if_above(port.vmin**2, u2, below, p))
            q = if_above(u2, port.vmax**2, port.above, if_above(port.vmin**2, u2, below, q))
        g, s = port.g * p * size, port.s * q * size
        g, s = g - port.g0, s - port.s0  # the part that the matrix does not already hold
        ir, ii = g * vr - s * vi, g * vi + s * vr
        ar, ai = _get(injected, port.a)
        _put(injected, port.a, ar - ir, ai - ii)
        br, bi = _get(injected, port.b)
        _put(injected, port.b, br + ir, bi + ii)
    store(work, 0, change)
    store(work, 1, total)  # which is NaN if any of them is


@_stage
def _transform(
    devices: Devices, taps: np.ndarray, state: np.ndarray, work: np.ndarray, going: Lanes
) -> None:
    """A tap off its base position is a series voltage and a shunt current, so Y never changes."""
    change = load(work, 0)
    for index in range(len(devices.windings)):
        winding = devices.windings[index]
        ratio = load(taps, winding.regulator) / devices.regulators[winding.regulator].tap_pu
        (ur, ui), (ir, ii) = (
            _across(state, winding.a, winding.b),
            _dot(devices.winding_current, index, state),
        )
        (er, ei), (gr, gi) = _get(state, winding.series), _get(state, winding.shunt)
        der, dei = (ratio - 1) * (ur - er) - er, (ratio - 1) * (ui - ei) - ei
        dgr, dgi = (1 - 1 / ratio) * ir - gr, (1 - 1 / ratio) * ii - gi
        moved = (der * der + dei * dei + dgr * dgr + dgi * dgi) * winding.per_v2
        change = if_above(change, moved, change, moved)
        _put(work, 4 + 2 * index, er + going * der, ei + going * dei)
        _put(work, 5 + 2 * index, gr + going * dgr, gi + going * dgi)
    store(work, 0, change)
    for index in range(len(devices.windings)):
        for entry, slot in (
            (devices.windings[index].series, 4),
            (devices.windings[index].shunt, 5),
        ):
            re, im = _get(work, slot + 2 * index)
            _put(state, entry, re, im)


@_stage
def _wanted_move(
    devices: Devices, index: int, tap_pu: float, state: np.ndarray, lane: int
) -> float:
    """The change of tap that OpenDSS's RegControl makes in static mode."""
    control, rows = devices.regulators[index], devices.winding_current
    if control.max_steps == 0:
        return 0.0
    winding, amperes = devices.windings[control.winding], 0j
    for at in range(rows.start[control.winding], rows.start[control.winding + 1]):
        entry = 2 * np.int64(rows.column[at])
        amperes += rows.value[at] * complex(state[entry, lane], state[entry + 1, lane])
    a, b = 2 * winding.a, 2 * winding.b
    local = complex(state[a, lane] - state[b, lane], state[a + 1, lane] - state[b + 1, lane])
    local /= control.pt_ratio
    drop = complex(control.r_ohm, control.x_ohm) * amperes * control.tap_pu / tap_pu
    boost_v = control.vreg_v - abs(local + drop)
    if abs(local) > control.vlimit_v:
        boost_v = control.vlimit_v - abs(local)
    elif abs(boost_v) <= control.band_v / 2:
        return 0.0
    needed = (
        np.rint(boost_v * control.pt_ratio / control.base_v / control.step_pu) * control.step_pu
    )
    steps = min(max(np.floor(0.7 * abs(needed) / control.step_pu), 1), control.max_steps)
    move = (
        min(max(tap_pu + np.sign(needed) * steps * control.step_pu, control.min_pu), control.max_pu)
        - tap_pu
    )
    return move if abs(move) > 1e-9 else 0.0


@_stage
def _regulate(
    devices: Devices, taps: np.ndarray, state: np.ndarray, lane: int, moves: np.ndarray
) -> bool:
    """Of the regulators that want to move, those with the least delay do."""
    soonest = math.inf
    for index in range(len(devices.regulators)):
        moves[index] = _wanted_move(devices, index, taps[index, lane], state, lane)
        if moves[index]:
            soonest = min(soonest, devices.regulators[index].delay_s)
    for index in range(len(devices.regulators)):
        if devices.regulators[index].delay_s == soonest:
            taps[index, lane] += moves[index]
    return soonest < math.inf


@_stage
def _substitute(grid: Grid, injected: np.ndarray, state: np.ndarray, going: Lanes) -> None:
    """state = Y⁻¹ · injected in the lanes still going; `injected` is left at zero."""
    count = len(grid.inverse_diagonal)
    for row in range(len(grid.driven)):
        re, im = _get(injected, grid.driven[row])
        re, im = _less(re, im, grid.drive, row, state)
        _put(injected, grid.driven[row], re, im)
    for row in range(count):
        re, im = _get(injected, row)
        re, im = _less(re, im, grid.lower, row, injected)
        _put(injected, row, re, im)
    for row in range(count - 1, -1, -1):
        (yr, yi), scale = _get(injected, row), grid.inverse_diagonal[row]
        _put(injected, row, spread(0), spread(0))
        re, im = yr * scale.real - yi * scale.imag, yr * scale.imag + yi * scale.real
        re, im = _less(re, im, grid.upper, row, state)
        vr, vi = _get(state, row)
        _put(state, row, if_above(going, 0, re, vr), if_above(going, 0, im, vi))


@_inner
def _report(
    values: Lanes, table: np.ndarray, plans: np.ndarray, column: int, work: np.ndarray
) -> None:
    store(work, 3, values)
    for lane in range(len(plans)):
        table[plans[lane], column] = work[3, lane]


@_stage
def _measure(
    probes: Probes, state: np.ndarray, work: np.ndarray, plans: np.ndarray, out: Readings
) -> None:
    for node in range(len(probes.pairs)):
        re, im = _across(state, probes.pairs[node, 0], probes.pairs[node, 1])
        _report(sqrt(re * re + im * im) * probes.per_v[node], out.voltage_pu, plans, node, work)
    for bus in range(len(probes.trios)):
        (ar, ai), (br, bi) = _get(state, probes.trios[bus, 0]), _get(state, probes.trios[bus, 1])
        cr, ci = _get(state, probes.trios[bus, 2])
        re, im = ar - 0.5 * (br + cr), ai - 0.5 * (bi + ci)
        x, y = _HALF_ROOT_3 * (ci - bi), _HALF_ROOT_3 * (br - cr)
        one, two = (
            (re + x) * (re + x) + (im + y) * (im + y),
            (re - x) * (re - x) + (im - y) * (im - y),
        )
        ratio = if_above(one, two, two, one) / if_above(one, two, one, two)
        _report(100 * sqrt(ratio), out.unbalance_pct, plans, bus, work)
        if out.negative_pct.shape[1]:
            real, imag = re * re - x * x + im * im - y * y, 2 * (im * x - re * y)
            _report(100 * real / one, out.negative_pct, plans, 2 * bus, work)
            _report(100 * imag / one, out.negative_pct, plans, 2 * bus + 1, work)
    for branch in range(len(probes.branch_starts) - 1):
        most = spread(0)
        for row in range(probes.branch_starts[branch], probes.branch_starts[branch + 1]):
            re, im = _dot(probes.current, row, state)
            most = if_above(most, re * re + im * im, most, re * re + im * im)
        _report(sqrt(most), out.current_a, plans, branch, work)
    for total in range(len(probes.sum_starts) - 1):
        p, q = spread(0), spread(0)
        for row in range(probes.sum_starts[total], probes.sum_starts[total + 1]):
            vr, vi = _across(state, probes.power_at[row, 0], probes.power_at[row, 1])
            ir, ii = _dot(probes.power, row, state)
            p, q = p + vr * ir + vi * ii, q + vi * ir - vr * ii
        _report(p * 1e-3, out.kva, plans, 2 * total, work)
        _report(q * 1e-3, out.kva, plans, 2 * total + 1, work)


@_stage
def _tripped(probes: Probes, state: np.ndarray, tripped: Lanes) -> Lanes:
    """1 in each lane where a fuse or a capacitor control would act."""
    for index in range(len(probes.trips)):
        trip, value = probes.trips[index], spread(0)
        for row in range(trip.first, trip.last):
            (vr, vi), (ir, ii) = (
                _get(state, probes.tripping_at[row]),
                _dot(probes.tripping, row, state),
            )
            if trip.quantity == KVAR:
                value = value + (vi * ir - vr * ii) * 1e-3
            else:
                value = sqrt(ir * ir + ii * ii if trip.quantity == AMPERES else vr * vr + vi * vi)
        tripped = if_above(value, trip.high, 1, if_above(trip.low, value, 1, tripped))
    return tripped


@njit
def _rows(count: int) -> np.ndarray:
    """[count, LANES] zeros that start on a cache line."""
    memory = np.zeros(count * LANES + 8)
    skip = np.int64(-np.int64(memory.ctypes.data) % 64) // 8
    return memory[skip : skip + count * LANES].reshape(count, LANES)


@cached
def solve(
    grid: Grid, devices: Devices, probes: Probes, values: np.ndarray, plans: np.ndarray,
    tolerance: float, patience: int, out: Readings,
) -> None:  # fmt: skip
    """Solves `values[plans]` into `out`. A plan that needs over `patience` sweeps is UNFINISHED."""
    equipment, ports, regulators = values.shape[1], devices.ports, devices.regulators
    state, injected = _rows(2 * len(grid.start)), _rows(2 * len(grid.start))
    settings, earlier = _rows(equipment + len(devices.constants)), _rows(2 * len(ports))
    work, taps, flags = _rows(8 + 4 * len(devices.windings)), _rows(len(regulators)), _rows(2)
    active, moves = np.empty(len(ports), np.int64), np.empty(len(regulators))
    sweeps, actions = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for index in range(len(devices.constants)):
        store(settings, equipment + index, spread(devices.constants[index]))
    for first in range(0, len(plans), LANES):
        block = plans[first : first + LANES]
        for lane in range(LANES):
            plan = block[min(lane, len(block) - 1)]
            for piece in range(equipment):
                settings[piece, lane] = values[plan, piece]
            flags[0, lane], flags[1, lane], sweeps[lane], actions[lane] = lane < len(block), 0, 0, 0
            out.status[plan] = UNFINISHED
        count = 0
        for index in range(len(ports)):
            size = load(settings, ports[index].size)
            if any_above(size * size, 0) or ports[index].g0 or ports[index].s0:
                active[count], count = index, count + 1
        for entry in range(len(grid.start)):
            _put(state, entry, spread(grid.start[entry].real), spread(grid.start[entry].imag))
            _put(injected, entry, spread(0), spread(0))
        for source in range(len(devices.setpoints)):
            store(
                state,
                2 * devices.setpoints[source, 0],
                load(settings, devices.setpoints[source, 1]),
            )
        for index in range(len(regulators)):
            control = regulators[index]
            steps = load(settings, control.setting) - control.tap_number
            store(taps, index, control.tap_pu + steps * control.step_pu)

        for _ in range(patience):
            _draw(ports, active[:count], settings, state, earlier, injected, work)
            _transform(devices, taps, state, work, spread(0))
            if len(probes.trips):
                store(work, 3, _tripped(probes, state, spread(0)))
            for lane in range(len(block)):
                if not flags[0, lane]:
                    continue
                status, change = UNFINISHED, work[0, lane] + 0 * work[1, lane]  # NaN carries over
                if sweeps[lane] and change <= tolerance**2:
                    sweeps[lane], actions[lane] = 0, actions[lane] + 1
                    if len(probes.trips) and work[3, lane]:
                        status = TRIPPED
                    elif not _regulate(devices, taps, state, lane, moves):
                        status = SOLVED
                elif sweeps[lane] and not change < 1e4:
                    status = DIVERGED
                sweeps[lane] += 1
                if status == UNFINISHED and (
                    sweeps[lane] > _MAX_SWEEPS or actions[lane] >= _MAX_CONTROL_MOVES
                ):
                    status = DIVERGED
                out.status[block[lane]], flags[0, lane] = status, status == UNFINISHED
            going = load(flags, 0)
            if not any_above(going, 0):
                break
            _transform(devices, taps, state, work, going)
            _substitute(grid, injected, state, going)

        _measure(probes, state, work, block, out)
        for index in range(out.taps.shape[1]):
            control = regulators[index]
            steps = (load(taps, index) - control.tap_pu) / control.step_pu
            _report(control.tap_number + steps, out.taps, block, index, work)
