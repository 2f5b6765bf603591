"""The result of a Problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import pandas as pd

from workbench._errors import InputError, whole
from workbench.feeder import Flow
from workbench.planning._checked import VerifiedPlan
from workbench.planning._result import Result

_SHOWN = 6  # actions in a summary
_SHARED = ("settings", "seed", "solver", "candidates", "diverged", "stopped", "notes")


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


def level_scripts(result: Result, prefix: str) -> list[tuple[float, Sequence[str], Sequence[str]]]:
    """For each level of a result: its hours, and the commands without the plan and with it."""
    if not isinstance(result, Solution) or not result._by_level:
        return [(24, (), result._commands)]
    banks = (f"New Capacitor.{prefix}", f"New Load.{prefix}")  # all that format 1 has in a plan
    bare = result._bare_by_level or [
        [c for c in s if not c.startswith(banks)] for s in result._by_level
    ]
    return list(zip(result.levels.hours, bare, result._by_level, strict=True))


def described(action: Mapping[str, Any]) -> str:
    """One row of a plan, in a few words."""
    place = next((f"{name} {action[name]}" for name in ("load", "regulator") if name in action), "")
    place = place or (f"at bus {action['bus']}" if "bus" in action else action.get("branch", ""))
    units = {"kw": "kW", "total_kvar": "kvar", "ohm": "Ω", "pu": "pu"}
    sizes = [
        f"{action[name]:,.4g} {unit}" if abs(action[name]) < 1000 else f"{action[name]:,.0f} {unit}"
        for name, unit in units.items()
        if action.get(name)
    ]
    sizes += [f"to {action[name]}" for name in ("tap", "to_phase") if name in action]
    return f"{action['action']} {place}".replace(
        "tap regulator", "regulator"
    ) + f" ({', '.join(sizes)})" * bool(sizes)


def summary(checked: VerifiedPlan, objectives: Mapping[str, float]) -> str:
    actions, rest = checked.actions, len(checked.actions) - _SHOWN
    plan = ", ".join(map(described, actions[:_SHOWN])) + f" and {rest} more" * (rest > 0)
    heaviest = " at the heaviest level" * (len(checked.levels) > 1)
    before_kw, after_kw = checked.before.loss_kw, checked.after.loss_kw
    shown = {name: value for name, value in objectives.items() if name != "loss_kw" or heaviest}
    reached = ", ".join(f"{name} is {value:,.6g}" for name, value in shown.items())
    return (
        (f"The plan: {plan}." if actions else "The plan changes nothing.")
        + f" Its {reached}." * bool(shown)
        + f" The loss{heaviest} goes from {before_kw:,.2f} to {after_kw:,.2f} kW."
        + checked.what_got_worse(loss=bool(heaviest))
    )
