"""The sites and sizes of new generators, and of new loads. Each is an Injection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError, within
from workbench.decisions.injection import Injection
from workbench.engine.plans import Amounts, Columns, Context, Decision, Encoding, Formula, as_list


@dataclass(frozen=True)
class Generators(Decision):
    """Generators of constant power, each on all the phases of its bus.

    count: how many.
    kw: each one's total output, as a range (low, high), a list or one size. The default of 0 to
        4,000 kW is usual in papers on the 33-bus network.
    power_factor: one, or a range such as (0.6, 1). Positive supplies kvar and negative absorbs, so
        (-0.9, 0.9) passes through 1.
    buses: where they may go; by default the medium-voltage buses.
    """

    count: int
    kw: Any = (0, 4000)
    power_factor: Any = 1.0
    buses: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        encoding = _machines("generator", self, sign=1)._pose(context)
        loads = context.network.loads
        encoding.demand = loads.kw @ loads.factor
        return encoding


@dataclass(frozen=True)
class Loads(Decision):
    """New loads of constant power, such as chargers. A load level does not scale them.

    count: how many.
    kw: each one's total demand, as a range (low, high), a list or one size.
    power_factor: one, or a range. Positive draws kvar.
    buses: where they may go; by default the medium-voltage buses.
    """

    count: int
    kw: Any = (0, 4000)
    power_factor: Any = 1.0
    buses: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        return _machines("load", self, sign=-1)._pose(context)


def _machines(name: str, given: Generators | Loads, sign: int) -> Injection:
    ratios = kvar_per_kw(given.power_factor)
    is_unity = ratios.low == ratios.high == 0

    def power(v: Columns, steps: Columns) -> tuple[Any, Any]:
        kw = sign * v.kw
        return kw, 0 if is_unity else kw * v.kvar_per_kw

    variables = {"kw": Amounts.of("kw", given.kw), "kvar_per_kw": ratios}
    return Machines(name, given.count, variables=variables, power=power, buses=given.buses)


class Machines(Injection):
    """Its variables are `kw` and `kvar_per_kw`."""

    _lists_idle_units = False

    def _columns(self) -> dict[str, Formula]:
        return {
            "total_kvar": lambda v: v.kw * v.kvar_per_kw,
            "power_factor": lambda v: power_factor_of(v.kvar_per_kw),
        }

    def _totals(self) -> dict[str, str]:
        return {"total_kw": "kw"}


def power_factor_of(ratio: Any) -> Any:
    return np.copysign(1 / np.hypot(1, ratio), ratio)


def kvar_per_kw(power_factor: Any) -> Amounts:
    """The search chooses this ratio, which is smooth through a power factor of 1."""
    factors = np.array([within("power_factor", one, -1, 1) for one in as_list(power_factor)])
    is_range = isinstance(power_factor, tuple) and len(factors) == 2
    if not len(factors) or np.abs(factors).min() < 0.1 or (is_range and factors[0] > factors[1]):
        raise InputError(
            f"power_factor={power_factor!r} is empty or too low. Give 0.1 to 1, or (low, high)."
        )
    ratios = np.unique(np.sqrt(1 - factors**2) / factors + 0.0)  # adding 0 turns -0 into 0
    if is_range and len(ratios) == 2:
        return Amounts(ratios[0], ratios[1])
    return Amounts(ratios[0], ratios[-1], ratios)
