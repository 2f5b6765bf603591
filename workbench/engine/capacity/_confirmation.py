"""OpenDSS's word on a capacity: the size holds, and 1 % more does not."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, Disagreement
from workbench.engine.capacity._edges import LEAST_KW
from workbench.engine.capacity._evaluator import HostingEvaluator
from workbench.engine.capacity._evaluator import Setup as Setup
from workbench.engine.plans import LoadCases, VerifiedPlan
from workbench.feeder import Equipment

# The shares by which a size may be cut for the solvers' last digits.
_ROUNDINGS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3)
_HALVINGS = 10


class Confirmed(NamedTuple):
    sizes: np.ndarray
    verified: VerifiedPlan
    broken_before: pd.DataFrame  # the violations of the feeder with nothing added
    notes: tuple[str, ...] = ()


def one_percent_more(kw: np.ndarray | float) -> np.ndarray:
    return np.maximum(1.01 * kw, kw + 2 * LEAST_KW)


def confirmed(
    setup: Setup,
    plants: Sequence[Equipment],
    sizes: np.ndarray,
    can_redo: bool,
) -> Confirmed:
    """The plan in a freshly compiled OpenDSS.

    If it does not hold there, and the study `can_redo` its search in OpenDSS, this raises
    Disagreement. Otherwise the plan is cut to what holds, with a note.
    """
    cases = LoadCases(setup.feeder, setup.limits)
    broken_before = cases.bounds.violations(cases.each[0].before)

    def holding(share: float) -> VerifiedPlan | None:
        with suppress(ConvergenceError):
            verified = cases.verify(list(zip(plants, share * sizes, strict=True)))
            if verified.keeps_limits:
                return verified
        return None

    for cut in _ROUNDINGS:
        if verified := holding(1 - cut):
            return Confirmed((1 - cut) * sizes, verified, broken_before)
    if can_redo:
        raise Disagreement(f"{sizes.sum():,.1f} kW breaks a limit in OpenDSS")

    low, high, best = 0.0, 1.0, cases.verify([])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if verified := holding(middle):
            low, best = middle, verified
        else:
            high = middle
    note = (
        f"The search found {sizes.sum():,.1f} kW, which breaks a limit in a freshly compiled "
        f"OpenDSS. It was cut to {low * sizes.sum():,.1f} kW, which holds there."
    )
    return Confirmed(low * sizes, best, broken_before, (note,))


def check_beyond(opendss: HostingEvaluator, broken: np.ndarray, row: int = 0) -> None:
    """Raises Disagreement unless OpenDSS refuses one of these plans, as the batch solver did."""
    if opendss.holds(broken, np.full(len(broken), row)).all():
        raise Disagreement(f"{broken.sum(axis=1).max():,.1f} kW still holds in OpenDSS")
