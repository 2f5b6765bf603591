"""OpenDSS's word on a capacity: the size holds, and 1 % more does not."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from workbench._errors import ConvergenceError, Disagreement
from workbench.feeder import Equipment
from workbench.planning import VerifiedPlan, Workings
from workbench.studies._hosting.edges import LEAST_KW
from workbench.studies._hosting.gauge import HostingEvaluator

# The shares by which a size may be cut for the solvers' last digits.
_ROUNDINGS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3)
_HALVINGS, _OTHER_TIMES = 10, 24


class Confirmed(NamedTuple):
    sizes: np.ndarray
    checked: VerifiedPlan
    notes: tuple[str, ...] = ()


def one_percent_more(kw: np.ndarray | float) -> np.ndarray:
    return np.maximum(1.01 * kw, kw + 2 * LEAST_KW)


def confirmed(
    workings: Workings, plants: Sequence[Equipment], sizes: np.ndarray, can_redo: bool
) -> Confirmed:
    """The plan in a freshly compiled OpenDSS.

    If it does not hold there, and the study `can_redo` its search in OpenDSS, this raises
    Disagreement. Otherwise the plan is cut to what holds, with a note.
    """

    def holding(share: float) -> VerifiedPlan | None:
        with suppress(ConvergenceError):
            checked = workings.confirm(list(zip(plants, share * sizes, strict=True)))
            if not checked.blocking:
                return checked
        return None

    for cut in _ROUNDINGS:
        if checked := holding(1 - cut):
            return Confirmed((1 - cut) * sizes, checked)
    if can_redo:
        raise Disagreement(f"{sizes.sum():,.1f} kW breaks a limit in OpenDSS")

    low, high, best = 0.0, 1.0, workings.confirm([])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if checked := holding(middle):
            low, best = middle, checked
        else:
            high = middle
    note = (
        f"The search found {sizes.sum():,.1f} kW, which breaks a limit in a freshly compiled "
        f"OpenDSS. It was cut to {low * sizes.sum():,.1f} kW, which holds there."
    )
    return Confirmed(low * sizes, best, (note,))


def check_beyond(opendss: HostingEvaluator, broken: np.ndarray, row: int = 0) -> None:
    """Raises Disagreement unless OpenDSS refuses one of these plans, as the batch solver did."""
    if opendss.holds(broken, np.full(len(broken), row)).all():
        raise Disagreement(f"{broken.sum(axis=1).max():,.1f} kW still holds in OpenDSS")


def check_other_times(opendss: HostingEvaluator, sizes: np.ndarray) -> None:
    """Raises Disagreement if the plan breaks a limit at some times spread over the profile."""
    rows = np.unique(np.linspace(0, len(opendss.times) - 1, _OTHER_TIMES, dtype=int))
    plans = np.tile((1 - _ROUNDINGS[-1]) * sizes, (len(rows), 1))
    if not (held := opendss.holds(plans, rows)).all():
        when = opendss.times.label(rows[held.argmin()])
        raise Disagreement(f"{sizes.sum():,.1f} kW breaks a limit in OpenDSS at {when}")
