"""A feeder as plain data, from which OpenDSS can compile it anywhere."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

UNRATED_A = 400.0  # what OpenDSS gives a line that was given no rating


def rated(amperes: float) -> float:
    """A rating that was given, moved a hair so that it can be told from OpenDSS's default."""
    return amperes + 1e-6 * (amperes == UNRATED_A)


# Schedules that no OpenDSS shape can hold. Each has the commands for each hour of the day.
Events = tuple[tuple[tuple[str, ...], ...], ...]


def commands_at(events: Events, hour_of_day: int) -> list[str]:
    return [command for schedule in events for command in schedule[hour_of_day]]


@dataclass(frozen=True)
class Model:
    name: str
    commands: tuple[str, ...]
    origins: tuple[str, ...]  # the file and line of each command, for error messages
    files: dict[str, bytes] = field(default_factory=dict)  # data files that commands name
    labels: dict[str, str] = field(default_factory=dict)  # OpenDSS name -> the name as typed
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)  # as the commands leave them
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # on how its tables were read, for every flow
    doubts: tuple[str, ...] = ()  # those of them that are warnings too
    columns: tuple[Any, ...] = ()  # how each was understood
    capacity_mva: float | None = None  # of the substation
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # if they are the whole
    switches: tuple[str, ...] | None = None  # the lines that have one, where a table says
    trusted: bool = False  # its file came with the package
    judged_to_ground: bool = False  # even where there is no ground
    events: Events = ()
    hour_offset_h: float = 0.0  # from OpenDSS's clock, to the hour by which the user held it

    def extended(self, commands: Iterable[str], origin: str) -> "Model":
        added = tuple(commands)
        origins = self.origins + (origin,) * len(added)
        return replace(self, commands=self.commands + added, origins=origins, tables={})

    def label(self, terminal: str) -> str:
        """The bus of one of OpenDSS's terminals, as its user typed it."""
        bus = terminal.split(".")[0].lower()
        return self.labels.get(bus, bus)

    def digest(self) -> str:
        """Of all that shapes a result."""
        content = self.commands, sorted(self.files), self.labels, self.switches, self.capacity_mva
        content += (self.judged_to_ground, self.events, self.hour_offset_h)  # type: ignore[assignment]
        return hashlib.sha256(repr(content).encode()).hexdigest()
