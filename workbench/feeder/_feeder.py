"""The Feeder: a model that can be solved, checked and edited into a new one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest, one_of, whole, within
from workbench.feeder import _circuit
from workbench.feeder._checks import check
from workbench.feeder._elements import read_loads
from workbench.feeder._flow import Flow, read_flow
from workbench.feeder._knobs import Bank, Knob, LoadScale, Plan, Tap, all_phases, commands_for
from workbench.feeder._model import Model
from workbench.feeder._network import Network, read_network
from workbench.feeder._script import read_commands
from workbench.feeder._trial import survived


@dataclass(frozen=True)
class Base:
    """The base case, from which every plan starts: regulators begin on the taps it ends on."""

    setup: _circuit.Setup
    network: Network
    flow: Flow
    load_scale: LoadScale
    frequency_hz: float


class Feeder:
    """A distribution feeder. It never changes: each edit returns a new one. See `load`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._memo: dict[str, Any] = {}  # what other layers derive from it, such as its matrix
        with _circuit.compiled(model):  # so that a faulty line is reported now
            pass

    @property
    def name(self) -> str:
        return self._model.name

    def solve(self, *, load_scale: float = 1.0, taps: Mapping[str, int] | None = None) -> Flow:
        """The power flow, with every load times `load_scale`.

        Regulators act, from the base case's taps; those named in `taps` are held there instead.
        Raises ConvergenceError if there is no solution.
        """
        commands = commands_for(self._base.network, self._held(taps or {}))
        if (scale := within("load_scale", load_scale, 0)) != 1:
            commands += self._base.load_scale.turn("", scale)
        return self._solve_alike(commands) if commands else self._base.flow

    def check(self) -> pd.DataFrame:
        """What to know before trusting a study: one finding a row, with where and a remedy."""
        base = self._base
        bases = sorted({f"{kv:.4g}" for kv in base.network.buses.base_kv}, key=float)
        facts = [
            (f"Solved as {base.setup.instant}", "End the master with 'Set mode=' and 'Set hour='."),
            (f"Frequency: {base.frequency_hz:g} Hz", "'Set DefaultBaseFrequency=' changes it."),
            (f"Voltage bases: {', '.join(bases)} kV", "'Set VoltageBases=' changes them."),
            *((note, "None needed.") for note in self._model.notes + base.setup.notes),
        ]
        findings = check(base.network, base.flow)
        rows = [("info", what, "the whole model", remedy) for what, remedy in facts]
        return pd.DataFrame([*findings.itertuples(index=False), *rows], columns=findings.columns)

    def with_capacitor(
        self, bus: str, *, kvar: float, phases: str | None = None, model: str = "impedance"
    ) -> "Feeder":
        """A feeder with one more bank: `kvar` on each of `phases`, by default all the bus has.

        A bank goes to ground, or between phases where there is no ground.
        """
        one_of("model", model, ("impedance", "power"))
        network = self._base.network
        bus, present, connection = all_phases(network, network.bus(bus))
        chosen = present if phases is None else str(phases).upper()
        fewest = 1 if connection == "wye" else 2
        if not fewest <= len(chosen) == len(set(chosen) & set(present)):
            raise InputError(
                f"Bus {bus} cannot take a bank on phases {chosen!r}. Name at least {fewest} of "
                f"its phases, {present}."
            )
        plan = [(Bank(bus, chosen, connection, model), within("kvar", kvar, 0))]
        return self._followed_by(commands_for(network, plan))

    def edit(self, commands: str) -> "Feeder":
        """A feeder with these OpenDSS commands run after its own, one to a line."""
        return Feeder(survived(read_commands(self._model, str(commands))))

    def scaled(self, load_scale: float) -> "Feeder":
        """A feeder with every load times `load_scale`."""
        return self._followed_by(
            self._base.load_scale.turn("", within("load_scale", load_scale, 0))
        )

    def apply(self, result: Any) -> "Feeder":
        """A feeder with a result's plan carried out, so that another study can follow it."""
        if not hasattr(result, "_changes"):
            raise InputError(f"Cannot apply {result!r}. Give what a study returned.")
        self._check_plan(result.plan)
        prefix = self._base.network.prefix  # another plan may have been applied since
        own = (re.sub(r"(?<=[.=])wb\d+_", prefix, command) for command in result._changes)
        return self.edit("\n".join(self._script_for(list(own))[:-1]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the feeder was made from: buses, branches and network."""
        if not self._model.tables:
            raise InputError(f"{self.name} is not a set of tables. Use solve() to see its parts.")
        frames = {title: pd.DataFrame(rows) for title, rows in self._model.tables.items()}
        return {title: frame.dropna(axis=1, how="all") for title, frame in frames.items()}

    def to_dss(self) -> str:
        """The model as one OpenDSS script."""
        if self._model.files:
            raise InputError(
                f"{self.name} reads data files, so it is not one script. Use its master file."
            )
        return "\n".join(self._model.commands) + "\n"

    def __repr__(self) -> str:
        return f"<Feeder {self.name}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_memo": {}}

    @cached_property
    def _base(self) -> Base:
        setup = _circuit.settle(self._model)
        with self._solved(setup) as dss:
            network = read_network(dss, self._model)
            flow = read_flow(dss, network, self.name, setup.notes)
            return Base(
                setup, network, flow, LoadScale(dss.Solution.LoadMult()), dss.Solution.Frequency()
            )

    @contextmanager
    def _solved(self, setup: _circuit.Setup | None = None) -> Iterator[Any]:
        """A freshly compiled circuit, solved at the base case."""
        commands = (setup or self._base.setup).commands
        with _circuit.compiled(self._model) as dss:
            _circuit.run(dss, commands)
            _circuit.solve(dss, self.name)
            yield dss

    def _solve_with(self, commands: Sequence[str]) -> Flow:
        with self._solved() as dss:
            _circuit.run(dss, commands)
            _circuit.solve(dss, self.name)
            return read_flow(dss, read_network(dss, self._model), self.name, self._base.setup.notes)

    def _solve_alike(self, commands: Sequence[str]) -> Flow:
        """For commands that add no bus and move no switch: the network is not read again."""
        network = self._base.network
        with self._solved() as dss:
            _circuit.run(dss, commands)
            _circuit.solve(dss, self.name)
            if dss.Fuses.Count() + dss.Reclosers.Count() + dss.Relays.Count():  # they may operate
                network = read_network(dss, self._model)
            else:
                network = replace(network, loads=read_loads(dss, self._model.label))
            return read_flow(dss, network, self.name, self._base.setup.notes)

    def _script_for(self, commands: Sequence[str]) -> tuple[str, ...]:
        """What `_solve_with` runs after the model."""
        return (*self._base.setup.commands, "Solve", *commands, "Solve")

    def _followed_by(self, commands: Sequence[str]) -> "Feeder":
        return Feeder(self._model.extended(self._script_for(commands)[:-1], "An added device"))

    def _check_plan(self, plan: pd.DataFrame) -> None:
        """A plan for another feeder is refused by name."""
        network = self._base.network
        for column, find in (("bus", network.bus), ("branch", network.branch)):
            for name in plan.get(column, pd.Series()).dropna():
                find(name)

    def _rebased(self) -> list[str]:
        """Commands that give a voltage base to buses that have just been given a supply."""
        return ["CalcVoltageBases"] * bool(self._base.network.dead_nodes)

    def _held(self, taps: Mapping[str, int]) -> Plan:
        known, plan = self._base.flow.taps, list[tuple[Knob, float]]()
        for name, tap in taps.items():
            if (key := str(name).lower()) not in known:
                raise InputError(f"There is no regulator {name!r}. {nearest(name, known)}")
            step = whole(f"taps[{name!r}]", within(f"taps[{name!r}]", tap, -16, 16), -16)
            plan.append((Tap(f"regcontrol.{key}", known[key], held=True), step))
        return plan


def base_of(feeder: Feeder) -> Base:
    if not isinstance(feeder, Feeder):
        raise InputError(f"A study needs a feeder, not {feeder!r}. Get one from wb.load().")
    return feeder._base
