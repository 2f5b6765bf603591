"""A model's base case, from which every plan starts: regulators begin on the taps it ends on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from workbench._errors import ConvergenceError, InputError, nearest, whole, within
from workbench.feeder._equipment.base import Equipment, Plan
from workbench.feeder._equipment.settings import LoadScale, Tap
from workbench.feeder._flow import Flow, read_findings, read_flow
from workbench.feeder._network import Network
from workbench.feeder._notes import some
from workbench.feeder._opendss.circuit import compiled, each, run, settle, try_solve
from workbench.feeder._opendss.protection import PROTECTION, Protection
from workbench.feeder._survey.controls import bank_steps
from workbench.feeder._survey.network import read_network
from workbench.feeder._survey.shapes import read_shapes
from workbench.files import Model


class Base:
    """Raises ConvergenceError if the model has no solution."""

    def __init__(self, model: Model) -> None:
        self.model, self.setup = model, settle(model)
        self.notes = model.remarks + self.setup.notes
        self.memo: dict[str, Any] = {}  # what other folders derive from it, such as its matrix
        with self.solved() as dss:
            self.network = read_network(dss, model)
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

    @contextmanager
    def solved(self) -> Iterator[Any]:
        """A freshly compiled circuit, solved at the base case."""
        with compiled(self.model) as dss:
            run(dss, self.setup.commands)
            self._check(try_solve(dss))
            yield dss

    def _check(self, failure: str) -> None:
        if failure:
            name = self.model.name
            raise ConvergenceError(f"The power flow of {name} does not converge: {failure}.")

    def solve_with(self, commands: Sequence[str], alike: bool = False) -> Flow:
        """alike: the commands add no bus and move no switch, so the network is not read again."""
        if not commands:
            return self.flow
        with self.solved() as dss:
            run(dss, commands)
            protection = Protection(dss, self.network.of_kind(*PROTECTION))
            failure = try_solve(dss)
            tripped = protection.tripped()
            if failure and tripped:
                failure = f"{some(tripped)} operates, and what it cuts off has no solution"
            self._check(failure)
            network = self.network if alike and not tripped else read_network(dss, self.model)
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
