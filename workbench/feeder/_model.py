"""A feeder as plain data, from which OpenDSS can compile it anywhere."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Model:
    name: str
    commands: tuple[str, ...]
    origins: tuple[str, ...]  # the file and line of each command, for error messages
    files: dict[str, bytes] = field(default_factory=dict)  # data files that commands name
    labels: dict[str, str] = field(default_factory=dict)  # OpenDSS name -> the name as typed
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    switches: tuple[str, ...] | None = None  # the lines that have one, where a table says
    judged_to_ground: bool = False  # even where there is no ground

    def extended(self, commands: Iterable[str], origin: str) -> "Model":
        added = tuple(commands)
        return replace(
            self, commands=self.commands + added, origins=self.origins + (origin,) * len(added)
        )
