"""The Feeder: a model that can be solved, checked and edited into a new one."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from workbench._errors import ConvergenceError, InputError, nearest, one_of, within
from workbench._progress import Watcher
from workbench._record import Record
from workbench.feeder._base import Base
from workbench.feeder._checks import check
from workbench.feeder._equipment.base import commands_for
from workbench.feeder._equipment.shunts import Bank, all_phases
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.feeder._notes import some
from workbench.feeder._opendss.circuit import RefusedLine, compiled
from workbench.feeder._opendss.trial import survived
from workbench.feeder._time.baseline import holding
from workbench.feeder._time.profiles import moment_of, timeline_of
from workbench.feeder._time.simulation import Simulation, simulate
from workbench.feeder._time.watch import LimitWatch
from workbench.files import Column, Events, Model, read_commands, split


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Changes(Record):
    """What `Feeder.apply` needs of a result."""

    plan: pd.DataFrame
    _changes: tuple[str, ...] = ()  # the plan's own commands
    _events: Events | None = None  # of a plan over time: what no shape in those can hold

    def _lost_when_applied(self) -> str:
        return ""


class Feeder:
    """A distribution feeder. It never changes: each edit returns a new one. See `load`."""

    def __init__(self, model: Model, parent: "Feeder | None" = None) -> None:
        self._model, self._loaded_by = model, ""
        self._solved: Base | Exception
        known = parent._solved if parent else None
        try:
            self._solved = Base(model, known if isinstance(known, Base) else None)
        except RefusedLine:
            raise
        except (ConvergenceError, InputError) as error:  # an edit may yet mend the feeder
            self._solved = error.with_traceback(None)

    @property
    def name(self) -> str:
        return self._model.name

    def solve(self, *, load_scale: float = 1.0, taps: Mapping[str, int] | None = None) -> Flow:
        """The power flow. Raises ConvergenceError if there is no solution.

        load_scale: a factor on every load.
        taps: regulators to hold, each on its step. The others act, from the base case's taps.
        """
        commands = commands_for(self._base.network, self._base.held(taps or {}))
        if (scale := within("load_scale", load_scale, 0)) != 1:
            commands += self._base.load_scale.edit_commands("", scale)
        return self._base.solve_with(commands, alike=True)

    def simulate(
        self, profile: Any = "day", *, limits: Limits | None = None, progress: Watcher = None
    ) -> Simulation:
        """OpenDSS's own run through time, with taps, banks and charge carried from step to step.

        profile: "day", "week" or "year" of the model's own shapes; measured load and weather, as
            `wb.read_profile` gives or takes them; or weighted days, as {"summer": (table, 90)}.
        limits: a `wb.Limits`, for the table of violations; by default PRODIST's for each level.
        progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
        """
        if not isinstance(limits, Limits | None):
            raise InputError(f"limits={limits!r} cannot be used. Give wb.Limits(...).")
        base = self._base
        bounds = Bounds(limits or Limits.prodist(), base.network, base.flow)
        watch = LimitWatch(timeline_of(base, profile), bounds)
        return simulate(watch, progress=progress, may_stop=True)

    def at(self, hour: Any = None, *, time: Any = None, profile: Any = None) -> "Feeder":
        """A feeder held at one time, with the taps, banks and charge that its run has by then.

        hour: as in a simulation's `steps`. time: in its place, for a profile with dates.
        profile: as `simulate` takes it; by default the model's own shapes.
        """
        timeline, row, clock_h = moment_of(self._base, profile, hour, time)
        model = self._model.extended(holding(timeline, row, clock_h), "The time that is held")
        offset_h = float(timeline.steps.hour[row] - timeline.clock_h[row])
        remarks = (*model.remarks, *timeline.notes)
        return Feeder(replace(model, remarks=remarks, hour_offset_h=offset_h), self)

    def check(self) -> pd.DataFrame:
        """What to know before trusting a study: one finding a row, with where and a remedy.

        If the model has shapes, the limits are checked through its whole day.
        """
        base, doubts = self._base, self._model.doubts
        bases = sorted({f"{kv:.4g}" for kv in base.network.services.base_kv}, key=float)
        facts = [
            (f"Solved as {base.setup.instant}", "For another time, use feeder.at(hour=...)."),
            (
                f"Frequency: {base.network.frequency_hz:g} Hz",
                "'Set DefaultBaseFrequency=' changes it.",
            ),
            (f"Voltage bases: {', '.join(bases)} kV", "'Set VoltageBases=' changes them."),
            *(
                (note, "None needed.")
                for note in self._model.notes + base.notes
                if note not in doubts
            ),
        ]
        findings = check(base)
        rows = [
            ("warning", doubt, "the tables", "Load them again, as it says.") for doubt in doubts
        ]
        rows += [("info", what, "the whole model", remedy) for what, remedy in facts]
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
        kvar_per_phase, total_kvar: its size; give one. kvar: the same as `kvar_per_phase`.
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
        each_kvar = size if total_kvar is None else size / len(bank.units())
        return Feeder(self._base.followed_by(commands_for(network, [(bank, each_kvar)])), self)

    def edit(self, commands: str) -> "Feeder":
        """A feeder with more OpenDSS commands run after its own.

        commands: one to a line. It warns if they leave equipment unfed, as a mistyped bus does.
        """
        edited = Feeder(survived(read_commands(self._model, str(commands))), self)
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
        """A feeder with more or less load.

        load_scale: a factor on every load.
        """
        commands = self._base.load_scale.edit_commands("", within("load_scale", load_scale, 0))
        return Feeder(self._base.followed_by(commands), self)

    def apply(self, result: Changes) -> "Feeder":
        """A feeder with a result's plan carried out, so that another study can follow it.

        result: of a study of this feeder, or of one with the same buses.
        """
        if not isinstance(result, Changes):
            raise InputError(f"Cannot apply {result!r}. Give what a study returned.")
        self._base.check_plan(result.plan)
        prefix = self._base.network.prefix  # another plan may have been applied since
        added = set(re.findall(r"New \w+\.(wb\d+_)", "\n".join(result._changes))) - {"wb0_"}
        names = re.compile(rf"(?<=[.=])({'|'.join(added)})")
        own = [names.sub(prefix, command) if added else command for command in result._changes]
        if result._events is None:
            if lost := result._lost_when_applied():
                warnings.warn(lost, stacklevel=2)
            return self.edit("\n".join(self._base.script_for(own)[:-1]))
        timed = self.edit("\n".join([*self._base.setup.commands, *own]))
        distinct = {commands for schedule in result._events for commands in schedule}
        checked = {own: guarded(timed, own, "The schedule") for own in distinct}
        events = tuple(tuple(checked[own] for own in schedule) for schedule in result._events)
        return Feeder(replace(timed._model, events=(*timed._model.events, *events)), timed)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the feeder was made from: buses, branches and network."""
        if not self._model.tables:
            raise InputError(f"{self.name} is not a set of tables. Use solve() to see its parts.")
        frames = {title: pd.DataFrame(rows) for title, rows in self._model.tables.items()}
        return {title: frame.dropna(axis=1, how="all") for title, frame in frames.items()}

    def columns(self) -> pd.DataFrame:
        """How each column of its tables was understood. One that is not used has no quantity."""
        return pd.DataFrame(self._model.columns, columns=Column._fields)

    def to_dss(self) -> str:
        """The model as one OpenDSS script."""
        if self._model.files:
            raise InputError(
                f"{self.name} reads data files, so it is not one script. Use its master file."
            )
        commands = list(self._model.commands)
        if self._model.events:  # only a script can step a schedule of taps or switches
            day = timeline_of(self._base, "day")
            commands += [*day.opening(), *day.stepping(range(len(day)))]
        return "\n".join(commands) + "\n"

    def __repr__(self) -> str:
        return f"<Feeder {self.name}>"

    @property
    def _base(self) -> Base:
        if isinstance(self._solved, Exception):
            raise copy(self._solved)
        return self._solved


def guarded(feeder: Feeder, commands: object, what: str) -> tuple[str, ...]:
    """A user's commands for this feeder, once they have passed the same checks as a model's."""
    lines = [commands] if isinstance(commands, str) else commands
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise InputError(f"{what} cannot be used. Give OpenDSS commands as text, one to a line.")
    model = feeder._model
    edited = survived(read_commands(model, "\n".join(lines), what))
    if edited.files.keys() - model.files.keys():
        raise InputError(f"{what} reads a data file. Write its values into the commands.")
    if edited.notes != model.notes:
        raise InputError(f"{what}: {edited.notes[-1]} Leave them out.")
    added = edited.commands[len(model.commands) :]
    with compiled(edited) as dss:  # which reports a line that OpenDSS refuses
        for command in added:
            _check_target(dss, command, what)
    return added


def _check_target(dss: Any, command: str, what: str) -> None:
    """OpenDSS passes over an edit of something that is not there."""
    verb, *tokens = split(command)
    if verb.value.lower() in ("edit", "enable", "disable") and tokens:
        kind, _, name = tokens[0].value.lower().partition(".")
        if name not in ("", "*"):
            dss.Circuit.SetActiveClass(kind)
            names = dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else []
            if name not in map(str.lower, names):
                raise InputError(f"{what}: there is no {kind} {name!r}. {nearest(name, names)}")


def base_of(feeder: Feeder) -> Base:
    """All that the other folders may know of a feeder."""
    if not isinstance(feeder, Feeder):
        raise InputError(f"A study needs a feeder, not {feeder!r}. Get one from wb.load().")
    return feeder._base
