"""The sites and sizes of PV plants, which follow the sun."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from workbench._errors import InputError, one_of, whole
from workbench.decisions.machines import Machines, kvar_per_kw, power_factor_of
from workbench.engine.plans import (
    Amounts,
    Columns,
    Context,
    Decision,
    Encoding,
    Siting,
    Steps,
    Unit,
    named_buses,
)
from workbench.feeder import CONTROLS, Equipment, Plan, Plant, Sun, all_phases


@dataclass(frozen=True)
class PV(Decision):
    """PV plants that give `kw` times the irradiance, and never more than `kw`.

    count: how many.
    kw: each one's rating, as a range (low, high), a list or one size.
    power_factor: one, or a range. Positive supplies kvar and negative absorbs.
    buses: where they may go; by default the medium-voltage buses.
    control: "volt-var", "volt-watt" or "both": the default curves of IEEE 1547-2018, category B.
    """

    count: int
    kw: Any = (0, 4000)
    power_factor: Any = 1.0
    buses: Sequence[str] | None = None
    _: KW_ONLY
    control: str | None = None

    def _pose(self, context: Context) -> Encoding:
        one_of("control", self.control, (None, *CONTROLS))
        steps = context.steps_for("wb.PV")
        if not steps.timeline.steps.irradiance.any():
            raise InputError("The profile has no sun. Give an irradiance above zero in some hour.")
        sizes, ratios = Amounts.of("kw", self.kw), kvar_per_kw(self.power_factor)
        if self.control:
            encoding = self._with_curves(context, sizes, ratios)
        else:
            encoding = self._at_power_factor(context, sizes, ratios)
        loads = context.network.loads
        encoding.demand = loads.kw @ loads.factor
        encoding.notes = steps.timeline.sun_notes
        return encoding

    def _at_power_factor(self, context: Context, sizes: Amounts, ratios: Amounts) -> Encoding:
        is_unity = ratios.low == ratios.high == 0

        def power(v: Columns, steps: Columns) -> tuple[Any, Any]:
            kw = v.kw * np.minimum(steps.irradiance, 1)
            return kw, 0 if is_unity else kw * v.kvar_per_kw

        variables = {"kw": sizes, "kvar_per_kw": ratios}
        plants = _Plants("pv", self.count, variables=variables, power=power, buses=self.buses)
        return plants._pose(context)

    def _with_curves(self, context: Context, sizes: Amounts, ratios: Amounts) -> Encoding:
        if ratios.low != ratios.high:
            raise InputError("With a control, the power factor is not chosen. Give only one.")
        network, power_factor = context.network, float(power_factor_of(ratios.low))
        buses = network.sites() if self.buses is None else named_buses(network, "buses", self.buses)
        plants = [
            Plant(*all_phases(network, bus), power_factor=power_factor, control=self.control or "")
            for bus in dict.fromkeys(buses)
        ]
        return _Controlled(context, plants, whole("count", self.count), sizes)


class _Plants(Machines):
    def _built(self, unit: Unit) -> tuple[Equipment, float]:
        power_factor = float(power_factor_of(unit.variables["kvar_per_kw"]))
        plant = Plant(*unit.place, power_factor, sun_shape=unit.steps.timeline.sun_shape)
        return plant, unit.variables["kw"]


class _Controlled(Siting):
    """What an inverter gives depends on its voltage, so the solver is given the plant itself."""

    name = "pv"
    figures = ("total_kw",)

    def __init__(self, context: Context, plants: list[Plant], count: int, sizes: Amounts) -> None:
        places = [(plant.bus, plant.phases) for plant in plants]
        super().__init__(context.network, places, [(1, len(plants) + 1)] * count, sizes, False)
        self.plants = plants
        self.steps: Steps = context.steps_for("wb.PV")
        self.equipment = [*plants, Sun(context.network.prefix)]

    def decode(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[plan, unit]: the sites, and the kW."""
        site, size, _ = self.unpack(genes)
        return site, self.sizes.at(size)

    def figure(self, name: str, decoded: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return decoded[1].sum(axis=1)

    def variables(self, decoded: tuple[np.ndarray, np.ndarray]) -> dict[str, np.ndarray]:
        return self.by_unit(decoded[0], {"kw": decoded[1]})

    def values_over_time(self, decoded: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        values = np.empty((len(decoded[0]), len(self.steps), len(self.equipment)))
        values[..., :-1] = self.totals(*decoded)[:, None]
        values[..., -1] = self.steps.columns["irradiance"]
        return values

    def plan(self, decoded: tuple[np.ndarray, np.ndarray], level: int) -> Plan:
        sizes_kw, shape = self.totals(*decoded)[0].tolist(), self.steps.timeline.sun_shape
        pairs = zip(self.plants, sizes_kw, strict=True)
        return [(replace(plant, sun_shape=shape), kw) for plant, kw in pairs if kw]
