"""Sited units whose power is a function of their own variables, and of the step in time."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench._errors import InputError, nearest
from workbench.engine.plans._encoding import Amounts, Context, Row
from workbench.engine.plans._siting import Siting
from workbench.engine.plans._steps import Steps
from workbench.feeder import Bank, Equipment, FixedPower, Machine, Plan, ShapedPower, all_phases

_NO_SIZE = Amounts(0, 0, np.zeros(1))


class Columns:
    """Arrays by name, as `v.kvar` or `v["kvar"]`. Its length is that of their first axis."""

    def __init__(self, title: str, length: int, arrays: Mapping[str, np.ndarray]) -> None:
        self._title, self._length, self._arrays = title, length, arrays

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return self.__getattr__(name)

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._arrays:
            raise AttributeError(f"{self._title} has no {name!r}. {nearest(name, self._arrays)}")
        return self._arrays[name].copy()

    def __repr__(self) -> str:
        return f"<{self._title}: {', '.join(self._arrays)}>"


class Units(NamedTuple):
    """Some plans, decoded."""

    site: np.ndarray  # [plan, unit]
    variables: dict[str, np.ndarray]  # [plan, unit, 1]
    kw: np.ndarray  # [plan, unit, step], supplied
    kvar: np.ndarray


Formula = Callable[[Columns], Any]  # of the variables; it gives a number for each unit


class Unit(NamedTuple):
    """One of a finished plan over time."""

    place: tuple[str, str, str]  # its bus, phases and connection
    variables: dict[str, float]
    kw: np.ndarray  # [step], supplied
    kvar: np.ndarray
    steps: Steps


def as_power(unit: Unit) -> tuple[Equipment, float]:
    """A generator, if it ever supplies kW, and else a load."""
    kw, kvar = unit.kw, unit.kvar
    if not (np.ptp(kw) or np.ptp(kvar)):
        return FixedPower(*unit.place, float(kw[0]), float(kvar[0])), 1.0
    kind, sign = ("generator", 1) if kw.max() > 0 else ("load", -1)
    return ShapedPower(*unit.place, unit.steps.timeline.shape(sign * kw, sign * kvar), kind), 1.0


class Injections(Siting):
    """While the search runs, a generator and a bank at each bus stand for its kW and its kvar."""

    def __init__(
        self,
        context: Context,
        name: str,
        buses: Sequence[Sequence[str]],
        variables: Mapping[str, Amounts],
        power: Callable[[Columns, Columns], Any],
        columns: Mapping[str, Formula],
        totals: Mapping[str, str],
        lists_idle_units: bool,
        build: Callable[[Unit], tuple[Equipment, float]] = as_power,
        hidden: Collection[str] = (),
    ) -> None:
        """buses: for each unit, where it may go. columns: of the plan, beside the variables.

        totals: each of its figures, and the column or the variable that it adds up.
        build: gives a unit's equipment over time. hidden: variables that the plan does not list.
        """
        self.build, self.hidden, self.times = build, hidden, context.steps
        self.name, self.power, self.amounts = name, power, variables
        self.columns, self.totalled, self.lists_idle_units = columns, totals, lists_idle_units
        self.figures = tuple(totals)
        levels = context.levels
        steps = {"scale": [one.scale for one in levels], "hours": [one.hours for one in levels]}
        self.steps = Columns("steps", len(levels), {n: np.array(v) for n, v in steps.items()})
        if context.steps:
            self.steps = Columns("steps", len(context.steps), context.steps.columns)
        self.by_level = len(levels) > 1

        network = context.network
        self.connections: list[tuple[str, str, str]] = []
        spans: dict[tuple[str, ...], tuple[int, int]] = {}
        for own in dict.fromkeys(map(tuple, buses)):
            spans[own] = len(self.connections) + 1, len(self.connections) + len(own) + 1
            self.connections += [all_phases(network, bus) for bus in own]
        # The first variable is the size. Each other has a gene only if it can vary.
        self.free = [*variables][:1] + [n for n, a in [*variables.items()][1:] if a.low < a.high]
        sizes, *extras = [variables[name] for name in self.free] or [_NO_SIZE]
        places = [connection[:2] for connection in self.connections]
        unit_spans = [spans[tuple(own)] for own in buses]
        super().__init__(network, places, unit_spans, sizes, optional=False, extras=extras)

        given = self._power(self._variables(self.start()[None])[1], 1)
        self.gives_kw, self.gives_kvar = (np.ndim(own) > 0 or own != 0 for own in given)
        machines = [Machine(*place) for place in self.connections if self.gives_kw]
        banks = [Bank(*place, "power") for place in self.connections if self.gives_kvar]
        self.units_in_bank = np.array([len(bank.units()) for bank in banks])
        self.equipment = [*machines, *banks]
        for column in columns:
            self._column(column, self.decode(self.start()[None]))

    def start(self) -> np.ndarray:
        """Each variable as near to zero as it can be."""
        genes = super().start()
        for number, name in enumerate(self.free, 1):
            own = slice(number * self.count, (number + 1) * self.count)
            genes[own] = self.amounts[name].nearest(np.zeros(self.count))
        return genes

    def _variables(self, genes: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        site, size, extra = self.unpack(genes)
        own = dict(zip(self.free, [size, *self.split_extras(extra)], strict=False))
        variables = {}
        for name, amounts in self.amounts.items():
            values = amounts.at(own[name]) if name in own else np.full(site.shape, amounts.low)
            variables[name] = np.asarray(values, dtype=float)[..., None]
        return site, variables

    def decode(self, genes: np.ndarray) -> Units:
        site, variables = self._variables(genes)
        shape = (*site.shape, len(self.steps))
        kw, kvar = (self._shaped("power", own, shape) for own in self._power(variables, len(site)))
        if (kw.any() and not self.gives_kw) or (kvar.any() and not self.gives_kvar):
            raise InputError(
                f"The power of {self.name!r} gave a plain 0 at first, and then something else. "
                "Make it give an array every time."
            )
        return Units(site, variables, kw, kvar)

    def _power(self, variables: Mapping[str, np.ndarray], plans: int) -> tuple[Any, Any]:
        given = self._called("power", self.power, Columns("v", plans, variables), self.steps)
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"The power of {self.name!r} gave no pair. Return (kW, kvar).")
        return given[0], given[1]

    def _called(self, what: str, function: Callable[..., Any], *arguments: Columns) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise InputError(
                f"The {what} of {self.name!r} raised {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Its variables are arrays of [plan, unit, step], so "
                "use NumPy's functions on them."
            ) from error

    def _shaped(self, what: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError(
                f"The {what} of {self.name!r} gave NaN, infinity or something that is no real "
                "number. Make it give a number for every value of its variables."
            )
        fits = values.ndim <= 3 and all(
            own in (1, size) for own, size in zip(values.shape[::-1], shape[::-1], strict=False)
        )
        if not fits:
            raise InputError(
                f"The {what} of {self.name!r} gave the shape {values.shape}, which does not "
                f"broadcast to [plan, unit, step], here {shape}. Keep all three axes."
            )
        return np.broadcast_to(values, shape)

    def values(self, decoded: Units, level: int) -> np.ndarray:
        return self._values(decoded.site, decoded.kw[..., level], decoded.kvar[..., level])

    def values_over_time(self, decoded: Units) -> np.ndarray:
        plans, steps = len(decoded.site), len(self.steps)
        kw, kvar = (own.swapaxes(1, 2).reshape(-1, self.count) for own in decoded[2:])
        return self._values(decoded.site.repeat(steps, axis=0), kw, kvar).reshape(plans, steps, -1)

    def _values(self, site: np.ndarray, kw: np.ndarray, kvar: np.ndarray) -> np.ndarray:
        parts = [np.empty((len(site), 0))]
        if self.gives_kw:
            parts.append(self.totals(site, kw))
        if self.gives_kvar:
            parts.append(self.totals(site, kvar) / self.units_in_bank)
        return np.hstack(parts)

    def _column(self, name: str, decoded: Units) -> np.ndarray:
        """[plan, unit]."""
        if name not in self.columns:
            return decoded.variables[name][..., 0]
        variables = Columns("v", len(decoded.site), decoded.variables)
        given = self._called(name, self.columns[name], variables)
        return self._shaped(name, given, (*decoded.site.shape, 1))[..., 0]

    def figure(self, name: str, decoded: Units) -> np.ndarray:
        return self._column(self.totalled[name], decoded).sum(axis=1)

    def variables(self, decoded: Units) -> dict[str, np.ndarray]:
        own = {name: values[..., 0] for name, values in decoded.variables.items()}
        return self.by_unit(decoded.site, own)

    def _in_order(self, decoded: Units) -> list[int]:
        """The first plan's units, by their sites."""
        is_active = decoded.kw[0].any(axis=1) | decoded.kvar[0].any(axis=1)
        order = np.argsort(decoded.site[0], kind="stable").tolist()
        return [unit for unit in order if is_active[unit] or self.lists_idle_units]

    def plan(self, decoded: Units, level: int) -> Plan:
        plan = Plan()
        for unit in self._in_order(decoded):
            kw, kvar = float(decoded.kw[0, unit, level]), float(decoded.kvar[0, unit, level])
            if kw or kvar:
                bus, phases, connection = self.connections[decoded.site[0, unit] - 1]
                plan.append((FixedPower(bus, phases, connection, kw, kvar), 1.0))
        return plan

    def plan_over_time(self, decoded: Units) -> Plan:
        assert self.times
        plan = Plan()
        for unit in self._in_order(decoded):
            kw, kvar = decoded.kw[0, unit], decoded.kvar[0, unit]
            if kw.any() or kvar.any():
                own = {name: float(of[0, unit, 0]) for name, of in decoded.variables.items()}
                place = self.connections[decoded.site[0, unit] - 1]
                plan.append(self.build(Unit(place, own, kw, kvar, self.times)))
        return plan

    def schedule(self, decoded: Units) -> list[tuple[str, np.ndarray]]:
        return [
            (f"{self.name}_{self.places[decoded.site[0, unit] - 1][0]}_{name}", values[0, unit])
            for unit in self._in_order(decoded)
            for name, values in (("kw", decoded.kw), ("kvar", decoded.kvar))
            if np.ptp(values[0, unit])
        ]

    def rows(self, decoded: Units, level: int) -> list[Row]:
        """A variable or a column called "kw" or "total_kvar" takes the place of what is given.

        Over time, what is given is at its greatest.
        """
        columns = {}
        for name, given in (("kw", decoded.kw), ("total_kvar", decoded.kvar)):
            step = np.abs(given).argmax(axis=2) if self.times else np.full(given.shape[:2], level)
            columns[name] = np.take_along_axis(given, step[..., None], axis=2)[..., 0]
        for name in (*self.amounts, *self.columns):
            if name not in self.hidden:
                columns[name] = self._column(name, decoded)
        rows = []
        for unit in self._in_order(decoded):
            bus, phases = self.places[decoded.site[0, unit] - 1]
            own = {name: float(values[0, unit]) for name, values in columns.items()}
            rows.append({"action": self.name, "bus": bus, "phases": phases, **own})
        return rows
