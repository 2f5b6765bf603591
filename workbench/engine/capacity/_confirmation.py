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
from workbench.feeder import Equipment, Plan

# The shares by which a size may be cut for the solvers' last digits.
_ROUNDINGS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3)
_HALVINGS, _OTHER_TIMES = 10, 24


class Confirmed(NamedTuple):
    sizes: np.ndarray
    verified: VerifiedPlan
    cases: LoadCases
    notes: tuple[str, ...] = ()

    @property
    def broken_before(self) -> pd.DataFrame:
        """The violations of the feeder with nothing added."""
        return self.cases.bounds.violations(self.verified.before)


def one_percent_more(kw: np.ndarray | float) -> np.ndarray:
    return np.maximum(1.01 * kw, kw + 2 * LEAST_KW)


def confirmed(
    setup: Setup,
    plants: Sequence[Equipment],
    sizes: np.ndarray,
    can_redo: bool,
    fixed: Plan | None = None,
) -> Confirmed:
    """The plan in a freshly compiled OpenDSS, at the time that `fixed` sets.

    If it does not hold there, and the study `can_redo` its search in OpenDSS, this raises
    Disagreement. Otherwise the plan is cut to what holds, with a note.
    """
    cases = LoadCases(setup.feeder, setup.limits, fixed=fixed or ())

    def holding(share: float) -> VerifiedPlan | None:
        with suppress(ConvergenceError):
            verified = cases.verify(list(zip(plants, share * sizes, strict=True)))
            if verified.keeps_limits:
                return verified
        return None

    for cut in _ROUNDINGS:
        if verified := holding(1 - cut):
            return Confirmed((1 - cut) * sizes, verified, cases)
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
    return Confirmed(low * sizes, best, cases, (note,))


def check_beyond(opendss: HostingEvaluator, broken: np.ndarray, row: int = 0) -> None:
    """Raises Disagreement unless OpenDSS refuses one of these plans, as the batch solver did."""
    if opendss.holds(broken, np.full(len(broken), row)).all():
        raise Disagreement(f"{broken.sum(axis=1).max():,.1f} kW still holds in OpenDSS")


def check_other_times(opendss: HostingEvaluator, sizes: np.ndarray) -> None:
    """Raises Disagreement if the plan breaks a limit at some times spread over the profile."""
    rows = np.unique(np.linspace(0, len(opendss.times) - 1, _OTHER_TIMES, dtype=int))
    plans = np.tile((1 - _ROUNDINGS[-1]) * sizes, (len(rows), 1))
    held = opendss.holds(plans, rows)
    if not held.all():
        when = opendss.times.label(rows[held.argmin()])
        raise Disagreement(f"{sizes.sum():,.1f} kW breaks a limit in OpenDSS at {when}")
