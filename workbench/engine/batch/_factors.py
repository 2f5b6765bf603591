"""Each lane's own matrix, compiled: Y = (1 + L) · diagonal · (1 + Lᵀ). See _variants.py."""

from typing import NamedTuple

import numpy as np

from workbench.engine.batch._compiled import inlined, stage
from workbench.engine.batch._lanes import LANES, if_above, spread
from workbench.engine.batch._layout import Variants
from workbench.engine.batch._phasors import Lanes, get, put


class OwnMatrices(NamedTuple):
    blocks: np.ndarray  # as phasors: the entries of each element's variant
    factors: np.ndarray  # the same: the inverse of the diagonal, and then L
    chosen: np.ndarray  # [element, lane]: its variant, from 1


@inlined
def _times(ar: Lanes, ai: Lanes, br: Lanes, bi: Lanes) -> tuple[Lanes, Lanes]:
    return ar * br - ai * bi, ar * bi + ai * br


@inlined
def _subtract(table: np.ndarray, entry: int, re: Lanes, im: Lanes) -> None:
    was_re, was_im = get(table, entry)
    put(table, entry, was_re - re, was_im - im)


@stage
def _choose(variants: Variants, settings: np.ndarray, own: OwnMatrices) -> bool:
    """Gives each lane the blocks of its plan. Returns whether any is new."""
    is_new = False
    for index in range(len(variants.elements)):
        element = variants.elements[index]
        size = element.rows * element.width
        for lane in range(LANES):
            variant = 0
            for at in range(element.first_choice, element.last_choice):
                variant += int(settings[variants.choices[at, 0], lane]) * variants.choices[at, 1]
            if own.chosen[index, lane] == variant + 1:
                continue
            own.chosen[index, lane], is_new = variant + 1, True
            for at in range(size):
                value = variants.values[element.first_value + variant * size + at]
                own.blocks[2 * (element.first_entry + at), lane] = value.real
                own.blocks[2 * (element.first_entry + at) + 1, lane] = value.imag
    return is_new


@stage
def factor(variants: Variants, settings: np.ndarray, own: OwnMatrices) -> None:
    if not _choose(variants, settings, own):
        return
    factors, count, update = own.factors, len(variants.start) - 1, 0
    for slot in range(len(variants.fixed)):
        put(factors, slot, spread(variants.fixed[slot].real), spread(variants.fixed[slot].imag))
    for entry in range(len(variants.slots)):
        if variants.slots[entry] >= 0:
            re, im = get(own.blocks, entry)
            _subtract(factors, variants.slots[entry], 0 - re, 0 - im)

    for node in range(count):
        re, im = get(factors, node)
        squared = re * re + im * im
        scale = if_above(squared, 0, 1 / squared, 0)  # a node that is cut off reads 0 V
        inverse_re, inverse_im = re * scale, 0 - im * scale
        put(factors, node, inverse_re, inverse_im)
        last = count + variants.start[node + 1]
        for slot in range(count + variants.start[node], last):
            re, im = get(factors, slot)
            ratio_re, ratio_im = _times(re, im, inverse_re, inverse_im)
            for later in range(slot, last):
                re, im = get(factors, later)
                re, im = _times(re, im, ratio_re, ratio_im)
                _subtract(factors, variants.updated[update], re, im)
                update += 1
            put(factors, slot, ratio_re, ratio_im)


@stage
def substitute(
    variants: Variants, factors: np.ndarray, injected: np.ndarray, state: np.ndarray, going: Lanes
) -> None:
    """state = Y⁻¹ · injected in the lanes still going; `injected` is left at zero."""
    count = len(variants.start) - 1
    for node in range(count):
        own_re, own_im = get(injected, node)
        for at in range(variants.start[node], variants.start[node + 1]):
            re, im = get(factors, count + at)
            re, im = _times(re, im, own_re, own_im)
            _subtract(injected, variants.below[at], re, im)
    for node in range(count - 1, -1, -1):
        (re, im), (scale_re, scale_im) = get(injected, node), get(factors, node)
        put(injected, node, spread(0), spread(0))
        own_re, own_im = _times(re, im, scale_re, scale_im)
        for at in range(variants.start[node], variants.start[node + 1]):
            (re, im), (vr, vi) = get(factors, count + at), get(state, variants.below[at])
            re, im = _times(re, im, vr, vi)
            own_re, own_im = own_re - re, own_im - im
        vr, vi = get(state, node)
        put(state, node, if_above(going, 0, own_re, vr), if_above(going, 0, own_im, vi))


@inlined
def _current(
    variants: Variants, blocks: np.ndarray, index: int, row: int, first: int, state: np.ndarray
) -> tuple[Lanes, Lanes]:
    """What an element's columns, from the `first` on, give in one of its rows."""
    element, total_re, total_im = variants.elements[index], spread(0), spread(0)
    for column in range(first, element.width):
        re, im = get(blocks, element.first_entry + row * element.width + column)
        vr, vi = get(state, variants.columns[element.first_column + column])
        re, im = _times(re, im, vr, vi)
        total_re, total_im = total_re + re, total_im + im
    return total_re, total_im


@stage
def set_currents(variants: Variants, blocks: np.ndarray, index: int, state: np.ndarray) -> None:
    """An element's currents are entries of the state, so that fixed rows can measure them."""
    element = variants.elements[index]
    for row in range(element.rows):
        re, im = _current(variants, blocks, index, row, 0, state)
        put(state, element.first_current + row, re, im)


@stage
def drive(
    variants: Variants, blocks: np.ndarray, index: int, state: np.ndarray, injected: np.ndarray
) -> None:
    """What an element's series capacitor or regulator injects."""
    element = variants.elements[index]
    for row in range(element.conductors):
        re, im = _current(variants, blocks, index, row, element.conductors, state)
        _subtract(injected, variants.columns[element.first_column + row], re, im)
