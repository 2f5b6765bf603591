"""The Feeder: a model that can be solved, checked and edited into a new one."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from workbench._errors import ConvergenceError, InputError, nearest, one_of, whole, within
from workbench.feeder import _circuit
from workbench.feeder._checks import check
from workbench.feeder._flow import Flow, read_findings, read_flow
from workbench.feeder._knobs import Bank, Knob, LoadScale, Plan, Tap, all_phases, commands_for
from workbench.feeder._model import Model
from workbench.feeder._network import Network
from workbench.feeder._notes import Finding, some
from workbench.feeder._script import read_commands
from workbench.feeder._survey import read_network
from workbench.feeder._trial import survived


@dataclass(frozen=True)
class Base:
    """The base case, from which every plan starts: regulators begin on the taps it ends on."""

    setup: _circuit.Setup
    network: Network
    flow: Flow
    load_scale: LoadScale
    frequency_hz: float
    findings: list[Finding]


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
        bases = sorted({f"{kv:.4g}" for kv in base.network.services.base_kv}, key=float)
        facts = [
            (f"Solved as {base.setup.instant}", "End the master with 'Set mode=' and 'Set hour='."),
            (f"Frequency: {base.frequency_hz:g} Hz", "'Set DefaultBaseFrequency=' changes it."),
            (f"Voltage bases: {', '.join(bases)} kV", "'Set VoltageBases=' changes them."),
            *((note, "None needed.") for note in self._model.notes + base.setup.notes),
        ]
        findings = check(base.network, base.flow, base.findings)
        rows = [("info", what, "the whole model", remedy) for what, remedy in facts]
        return pd.DataFrame([*findings.itertuples(index=False), *rows], columns=findings.columns)

    def with_capacitor(
        self,
        bus: str,
        *,
        kvar: float | None = None,
        kvar_per_phase: float | None = None,
        total_kvar: float | None = None,
        phases: str | None = None,
        model: str = "impedance",
    ) -> "Feeder":
        """A feeder with one more bank, connected as the loads at its bus are.

        bus: where it goes.
        kvar_per_phase, total_kvar: its size; give one. `kvar` is the same as `kvar_per_phase`.
        phases: as "A" or "ABC"; by default all that the bus has.
        model: it holds its "impedance", as a real bank does, or its "power".
        """
        sizes = {"kvar": kvar, "kvar_per_phase": kvar_per_phase, "total_kvar": total_kvar}
        if len(given := [name for name, size in sizes.items() if size is not None]) != 1:
            raise InputError("A bank has one size. Give either total_kvar or kvar_per_phase.")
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
        bank, size = Bank(bus, chosen, connection, model), within(given[0], sizes[given[0]], 0)
        each_kvar = size if total_kvar is None else size / len(bank.ports())
        return self._followed_by(commands_for(network, [(bank, each_kvar)]))

    def edit(self, commands: str) -> "Feeder":
        """A feeder with these OpenDSS commands run after its own, one to a line.

        It warns if they leave equipment with no supply, as a mistyped bus does.
        """
        edited = Feeder(survived(read_commands(self._model, str(commands))))
        with suppress(ConvergenceError, InputError):  # which solve() will raise
            if unfed := edited._unfed():
                had = set(self._unfed())
                if names := some(name for name in unfed if name not in had):
                    warnings.warn(
                        f"Nothing feeds {names}. Check the bus names, phases and switches.",
                        stacklevel=2,
                    )
        return edited

    def _unfed(self) -> list[str]:
        network = self._base.network
        branches, live = network.branches, network.buses.index[network.buses.phases != ""]
        return [*network.unfed(), *branches.dss[branches.closed & ~branches.from_bus.isin(live)]]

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
            scale, frequency_hz = LoadScale(dss.Solution.LoadMult()), dss.Solution.Frequency()
            return Base(setup, network, flow, scale, frequency_hz, read_findings(dss, network))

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
            option, most = f"taps[{name!r}]", self._base.setup.tap_ranges[key]
            step = whole(option, within(option, tap, -most, most), -most)
            plan.append((Tap(f"regcontrol.{key}", known[key], held=True), step))
        return plan


def base_of(feeder: Feeder) -> Base:
    if not isinstance(feeder, Feeder):
        raise InputError(f"A study needs a feeder, not {feeder!r}. Get one from wb.load().")
    return feeder._base
