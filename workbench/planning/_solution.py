"""The result of a Problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import pandas as pd

from workbench._errors import InputError, whole
from workbench._kinds import saved_as
from workbench.feeder import Feeder, Flow, base_of
from workbench.files import read_commands
from workbench.planning._result import Result

_SHARED = ("settings", "seed", "solver", "candidates", "diverged", "stopped", "notes")


@saved_as("Solution")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """With load levels, `before` and `after` are of the heaviest."""

    x: tuple[float, ...] = ()  # its point in the problem's box
    objectives: dict[str, float] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)  # as `evaluate`, but from OpenDSS
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)  # each run's best plan
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    front: pd.DataFrame = field(default_factory=pd.DataFrame)
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    before_levels: tuple[Flow, ...] = ()
    after_levels: tuple[Flow, ...] = ()
    _choices: "tuple[Solution, ...]" = ()
    _by_level: tuple[tuple[str, ...], ...] = ()
    _bare_by_level: tuple[tuple[str, ...], ...] = ()

    def pick(self, row: int) -> Self:
        """The plan in a row of `front`.

        row: counted from 0.
        """
        if whole("row", row, 0) >= len(self._choices):
            raise InputError(
                f'The front has {len(self._choices)} rows. Pick one of them, after method="front".'
            )
        shared = {name: getattr(self, name) for name in (*_SHARED, "runs", "history", "front")}
        return replace(self._choices[int(row)], **shared, _choices=self._choices)  # type: ignore[return-value]

    def to_dss(self, *, level: int | None = None) -> str:
        """Commands that, run after the feeder's own model in OpenDSS, give `after`.

        level: a row of `levels`, counted from 0, to give that level's load, taps and banks.
        """
        if level is None:
            return super().to_dss()
        if whole("level", level, 0) >= len(self._by_level):
            raise InputError(
                f"level={level} is past the last. Count from 0 to {len(self._by_level) - 1}."
            )
        return "\n".join(self._by_level[int(level)]) + "\n"


Chosen = TypeVar("Chosen", bound=Solution)


def with_front(chosen: Chosen, choices: Sequence[Solution], table: pd.DataFrame) -> Chosen:
    return replace(chosen, front=table, _choices=tuple(choices))


def level_feeders(feeder: Feeder, result: Result) -> list[tuple[float, Feeder, Feeder]]:
    """For each level of a result: its hours, and the feeder without the plan and with it."""
    base = base_of(feeder)
    if not isinstance(result, Solution) or not result._by_level:
        scripts = [(24, (), result._commands)]
    else:
        # Format 1 kept no script without the plan, which held nothing but banks.
        banks = (f"New Capacitor.{base.network.prefix}", f"New Load.{base.network.prefix}")
        bare = result._bare_by_level or [
            [command for command in script if not command.startswith(banks)]
            for script in result._by_level
        ]
        scripts = list(zip(result.levels.hours, bare, result._by_level, strict=True))  # type: ignore[arg-type]
    return [(hours, after_script(feeder, a), after_script(feeder, b)) for hours, a, b in scripts]


def after_script(feeder: Feeder, script: Sequence[str]) -> Feeder:
    return Feeder(read_commands(base_of(feeder).model, "\n".join(script)))
