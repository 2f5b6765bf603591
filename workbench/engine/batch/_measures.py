"""The figures of LANES solved candidates, compiled."""

import math

import numpy as np

from workbench.engine.batch._compiled import inlined, stage
from workbench.engine.batch._lanes import if_above, spread, sqrt, store
from workbench.engine.batch._layout import Probes, Readings
from workbench.engine.batch._phasors import Lanes, across, dot, get

_HALF_ROOT_3 = math.sqrt(3) / 2


@inlined
def _report(
    values: Lanes, table: np.ndarray, plans: np.ndarray, column: int, work: np.ndarray
) -> None:
    store(work, 3, values)
    for lane in range(len(plans)):
        if plans[lane] >= 0:
            table[plans[lane], column] = work[3, lane]


@stage
def measure(
    probes: Probes, state: np.ndarray, work: np.ndarray, plans: np.ndarray, out: Readings
) -> None:
    for node in range(len(probes.pairs)):
        re, im = across(state, probes.pairs[node, 0], probes.pairs[node, 1])
        _report(sqrt(re * re + im * im) * probes.per_v[node], out.voltage_pu, plans, node, work)
    for bus in range(len(probes.trios)):
        (ar, ai), (br, bi) = get(state, probes.trios[bus, 0]), get(state, probes.trios[bus, 1])
        cr, ci = get(state, probes.trios[bus, 2])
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
            re, im = dot(probes.current, row, state)
            most = if_above(most, re * re + im * im, most, re * re + im * im)
        _report(sqrt(most), out.current_a, plans, branch, work)
    for total in range(len(probes.sum_starts) - 1):
        p, q = spread(0), spread(0)
        for row in range(probes.sum_starts[total], probes.sum_starts[total + 1]):
            vr, vi = across(state, probes.power_at[row, 0], probes.power_at[row, 1])
            ir, ii = dot(probes.power, row, state)
            p, q = p + vr * ir + vi * ii, q + vi * ir - vr * ii
        _report(p * 1e-3, out.kva, plans, 2 * total, work)
        _report(q * 1e-3, out.kva, plans, 2 * total + 1, work)
