"""Any equipment that supplies or draws power at a bus."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from workbench._errors import InputError, whole, within
from workbench.engine.plans import (
    Amounts,
    Columns,
    Context,
    Decision,
    Encoding,
    Formula,
    Injections,
    Unit,
    as_list,
    as_power,
    named_buses,
)
from workbench.feeder import Equipment

_PLAN_COLUMNS = ("action", "bus", "phases", "cost", "alternative", "regulator", "to_phase")


@dataclass(frozen=True)
class Injection(Decision):
    """Units that each take a site, and supply or draw a constant power on all its phases.

    name: what the plan calls them, such as "statcom".
    count: how many.
    variables: what is chosen for each unit, by name: a range (low, high), a list, or one value.
    power: a function of (v, steps) that gives (kW, kvar) of each unit, positive when supplied.
        `v` has each variable, as `v.kvar`, in an array of [plan, unit, 1]. `steps` has each load
        level's `scale` and `hours`; with a profile also each step's `hour`, `load`, `irradiance`
        and `price_per_kwh`. What it gives must broadcast to [plan, unit, step].
    buses: where they may go, or a list of buses for each unit; by default at medium voltage.
    cost: of each unit, for the figure `cost`: a number, or a function of `v`.
    """

    name: str
    count: int = 1
    _: KW_ONLY
    variables: Mapping[str, Any] = field(default_factory=dict)
    power: Callable[[Columns, Columns], Any] = field(repr=False)
    buses: Sequence[str] | Sequence[Sequence[str]] | None = None
    cost: float | Formula | None = field(default=None, repr=False)
    _lists_idle_units: ClassVar[bool] = True
    _hidden: ClassVar[tuple[str, ...]] = ()  # variables that the plan does not list

    def _pose(self, context: Context) -> Encoding:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f'name={self.name!r} cannot be used. Give text, such as "statcom".')
        if not callable(self.power):
            raise InputError(
                f"The power of {self.name!r} is not a function. Give lambda v, steps: (kw, kvar)."
            )
        return Injections(
            context,
            self.name,
            self._buses_by_unit(context),
            self._amounts(),
            self.power,
            self._columns(),
            self._totals(),
            self._lists_idle_units,
            self._built,
            self._hidden,
        )

    def _built(self, unit: Unit) -> tuple[Equipment, float]:
        """What OpenDSS is given for one unit of a plan over time."""
        return as_power(unit)

    def _buses_by_unit(self, context: Context) -> list[list[str]]:
        count, network = whole("count", self.count), context.network
        given = network.sites() if self.buses is None else as_list(self.buses)
        if self.buses is None and not given:
            raise InputError(f"{context.feeder.name} has no bus but its source. Add a line.")
        if not any(isinstance(one, list | tuple) for one in given):
            return [list(dict.fromkeys(named_buses(network, "buses", given)))] * count
        if len(given) != count:
            raise InputError(f"buses has {len(given)} lists for {count} units. Give one for each.")
        return [list(dict.fromkeys(named_buses(network, "buses", own))) for own in given]

    def _amounts(self) -> dict[str, Amounts]:
        if not isinstance(self.variables, Mapping):
            raise InputError('variables cannot be used. Give them by name: {"kvar": (-500, 500)}.')
        amounts = {}
        for name, given in self.variables.items():
            if not isinstance(name, str) or name.startswith("_") or name in _PLAN_COLUMNS:
                raise InputError(f"A variable cannot be called {name!r}. Choose another name.")
            amounts[name] = Amounts.of(name, given, least=-math.inf)
        return amounts

    def _columns(self) -> dict[str, Formula]:
        """Those of the plan, beside its variables and its power."""
        if self.cost is None:
            return {}
        if callable(self.cost):
            return {"cost": self.cost}
        price = within("cost", self.cost, 0)
        return {"cost": lambda v: price}

    def _totals(self) -> dict[str, str]:
        """Each of its figures, and the column that it adds up."""
        return {} if self.cost is None else {"cost": "cost"}
