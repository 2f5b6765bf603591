"""The result of a Problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import pandas as pd

from workbench._errors import InputError, whole
from workbench._kinds import saved_as
from workbench.feeder import Feeder, Flow, Simulation, base_of
from workbench.files import read_commands
from workbench.planning._result import Result
from workbench.planning._sentences import explained, figure_sentence, loss_sentence, plan_sentences

ONE_INSTANT = (
    "The figure daily_loss_kwh is 24 times one instant, and not the day of the model's shapes. "
    'For that, give profile="day".'
)
_SHARED = ("settings", "seed", "solver", "candidates", "diverged", "stopped", "notes")


@saved_as("Solution")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """With load levels, `before` and `after` are of the heaviest.

    With a profile they are of the step `after_step`: that of the worst violation which is not
    tolerated, or else that which is nearest to a limit, or furthest past one.
    """

    x: tuple[float, ...] = ()  # its point in the problem's box
    objectives: dict[str, float] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)  # as `evaluate`, but from OpenDSS
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)  # each run's best plan
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    front: pd.DataFrame = field(default_factory=pd.DataFrame)
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    before_levels: tuple[Flow, ...] = ()
    after_levels: tuple[Flow, ...] = ()
    schedule: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each step or level
    before_simulation: Simulation | None = None
    after_simulation: Simulation | None = None
    after_step: int | None = None  # a row of their `steps`
    after_time: str = ""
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

        With a profile they leave it ready for one Solve to run the span. Where taps or switches
        follow a schedule, or the steps are uneven, they run the span themselves.

        level: a row of `levels`, counted from 0, to give that level's load, taps and banks.
        """
        if level is None:
            return super().to_dss()
        if whole("level", level, 0) >= len(self._by_level):
            raise InputError(
                f"level={level} is past the last. Count from 0 to {len(self._by_level) - 1}."
            )
        return "\n".join(self._by_level[int(level)]) + "\n"

    @property
    def _has_events(self) -> bool:
        return bool(vars(self)["_events"])

    def _lost_when_applied(self) -> str:
        if self.schedule.empty:
            return ""
        return (
            "A feeder has one load level, so what the plan does by level is held as it is at the "
            "heaviest. See result.schedule; to carry a schedule, give the problem a profile."
        )


def summarised(
    solution: Solution, rows: Sequence[Mapping[str, Any]], past_caps: Sequence[str]
) -> Solution:
    before, after = solution.before_simulation, solution.after_simulation
    several_levels = len(solution.levels) > 1
    told_anyway = "loss_kwh" if after else "" if several_levels else "loss_kw"
    objectives = solution.objectives.items()
    answer = [figure_sentence(name, value) for name, value in objectives if name != told_anyway]
    if "daily_loss_kwh" in solution.objectives and ONE_INSTANT in solution.notes:
        answer.append(ONE_INSTANT)

    if before and after:
        answer.append(
            f"In {before.hours:,.5g} hours, the loss goes from {before.loss_kwh:,.1f} to "
            f"{after.loss_kwh:,.1f} kWh."
        )
    else:
        answer.append(loss_sentence(solution.before, solution.after, several_levels))
    if solution._has_events:
        answer += plan_sentences(rows) if rows else []
        answer.append("From that state at midnight, taps or switches follow the schedule.")
    else:
        answer += plan_sentences(rows)
    if after:
        answer.append(f"The flows before and after are at {solution.after_time}, the worst step.")
    worse = "all" if several_levels else "all but the loss"
    return explained(solution, answer, past_caps, worse=worse, remedy="must_clear=()")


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
    return Feeder(read_commands(base_of(feeder).model, "\n".join(script)), feeder)
