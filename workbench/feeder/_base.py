"""A model's base case, from which every plan starts: regulators begin on the taps it ends on."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest, whole, within
from workbench._memory import uncollected
from workbench.feeder._equipment.base import Equipment, Plan
from workbench.feeder._equipment.settings import LoadScale, Tap
from workbench.feeder._flow import Flow, read_findings, read_flow
from workbench.feeder._network import Network
from workbench.feeder._notes import some
from workbench.feeder._opendss.circuit import (
    Setup,
    each,
    not_converging,
    run,
    settled,
    solved,
    try_solve,
)
from workbench.feeder._opendss.protection import PROTECTION, Protection
from workbench.feeder._survey.controls import bank_steps
from workbench.feeder._survey.earlier import Earlier, earlier_than
from workbench.feeder._survey.network import read_network
from workbench.feeder._survey.shapes import read_shapes
from workbench.files import Model


class Base:
    """Raises ConvergenceError if the model has no solution.

    parent: the base of a model that this one may extend, of which all that it can is reused.
    """

    def __init__(self, model: Model, parent: "Base | None" = None) -> None:
        self.model = model
        self.memo: dict[str, Any] = {}  # what other folders derive from it, such as its matrix
        with uncollected(), settled(model) as (dss, self.setup):
            self.notes = model.remarks + self.setup.notes
            earlier = parent._earlier_than(model, self.setup) if parent else None
            self.network = read_network(dss, model, earlier)
            self.node_order = list(dss.Circuit.YNodeOrder())
            self.shapes = read_shapes(dss, self.network)
            self.bank_steps = bank_steps(dss, self.network)
            units = (control.Transformer().lower() for control in each(dss.RegControls))
            self.regulated = {f"transformer.{unit}" for unit in units}
            self.flow = self._read(dss, self.network)
            self.findings = read_findings(dss, self.network)
            self.load_scale = LoadScale(dss.Solution.LoadMult())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "memo": {}}

    def solved(self) -> AbstractContextManager[Any]:
        """A freshly compiled circuit, solved at the base case."""
        return solved(self.model, self.setup)

    def _earlier_than(self, model: Model, setup: Setup) -> Earlier | None:
        own = self.model
        count = len(own.commands)
        alike = replace(model, commands=model.commands[:count], hour_offset_h=own.hour_offset_h)
        if (alike.digest(), alike.coordinates) != (own.digest(), own.coordinates):
            return None
        return earlier_than((*model.commands[count:], *setup.commands), self.network)

    def solve_with(self, commands: Sequence[str], alike: bool = False) -> Flow:
        """alike: the commands add no bus and move no switch, so the network is not read again."""
        if not commands:
            return self.flow
        with uncollected(), self.solved() as dss:
            run(dss, commands)
            protection = Protection(dss, self.network.of_kind(*PROTECTION))
            failure = try_solve(dss)
            tripped = protection.tripped()
            if failure and tripped:
                failure = f"{some(tripped)} operates, and what it cuts off has no solution"
            if failure:
                raise not_converging(self.model, failure)
            network = self.network
            if tripped or not alike:
                network = read_network(dss, self.model, earlier_than(tuple(commands), network))
            return self._read(dss, network, tripped)

    def _read(self, dss: Any, network: Network, tripped: tuple[str, ...] = ()) -> Flow:
        flow = read_flow(dss, network, self.model.name, self.notes, tripped)
        return replace(flow, has_shapes=bool(self.shapes), hour=self.setup.hour)

    def script_for(self, commands: Sequence[str]) -> tuple[str, ...]:
        """What `solve_with` runs after the model."""
        return (*self.setup.commands, "Solve", *commands, "Solve")

    def followed_by(self, commands: Sequence[str]) -> Model:
        return self.model.extended(self.script_for(commands)[:-1], "An added device")

    def check_plan(self, plan: pd.DataFrame) -> None:
        """A plan for another feeder is refused by name."""
        network = self.network
        for column, find in (("bus", network.bus), ("branch", network.branch)):
            for name in plan.get(column, pd.Series()).dropna():
                find(name)

    def rebased(self) -> list[str]:
        """Commands that give a voltage base to buses that have just been given a supply."""
        return ["CalcVoltageBases"] * bool(self.network.dead_nodes)

    def held(self, taps: Mapping[str, int]) -> Plan:
        known, plan = self.flow.taps, list[tuple[Equipment, float]]()
        for name, tap in taps.items():
            if (key := str(name).lower()) not in known:
                raise InputError(f"There is no regulator {name!r}. {nearest(name, known)}")
            option, most = f"taps[{name!r}]", self.setup.tap_ranges[key]
            step = whole(option, within(option, tap, -most, most), -most)
            plan.append((Tap(f"regcontrol.{key}", known[key], held=True), step))
        return plan
