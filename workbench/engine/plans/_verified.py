"""A plan as a freshly compiled OpenDSS solves it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from workbench.engine.plans._levels import ALL_DAY, LoadLevel
from workbench.feeder import Flow, Timeline, flow_after, steps_to
from workbench.files import Events


class SolvedLevel(NamedTuple):
    """At one load level, in the first year."""

    level: LoadLevel
    before: Flow
    after: Flow
    bare_script: tuple[str, ...]  # that gives `before`, after the model
    script: tuple[str, ...]


@dataclass(frozen=True)
class VerifiedPlan:
    """`rows` and `changes` are the plan's own table and commands, at the heaviest level."""

    rows: list[dict[str, Any]]
    changes: tuple[str, ...]
    levels: list[SolvedLevel]
    heaviest: SolvedLevel
    violations: pd.DataFrame
    judged: list[Flow]  # each load case's `after`, but without the dummy ends of open ties
    over_time: Mapping[str, Any] = field(default_factory=dict)  # a Solution's fields on its steps

    @property
    def before(self) -> Flow:
        return self.heaviest.before

    @property
    def after(self) -> Flow:
        return self.heaviest.after

    @property
    def keeps_limits(self) -> bool:
        return bool((self.violations.status == "existing").all())

    def greatest_currents(self) -> pd.Series:
        """By branch, over every level or step."""
        if run := self.over_time.get("after_simulation"):
            return run.branches.set_index("branch").max_current_a
        each = [flow.branches.set_index("branch").current_a for flow in self.judged]
        return pd.concat(each, axis=1).max(axis=1)

    def fields(self, columns: Sequence[str] | None = None) -> dict[str, Any]:
        """Those of a Result that come from OpenDSS. `columns` are the plan's; by default all."""
        if columns is None:
            columns = [name for row in self.rows for name in row]
        return {
            "plan": pd.DataFrame(self.rows, columns=[*dict.fromkeys(["action", *columns])]),
            "before": self.before,
            "after": self.after,
            "violations": self.violations,
            "feasible": self.keeps_limits,
            "_commands": self.heaviest.script,
            "_changes": self.changes,
        }

    def level_fields(self) -> dict[str, Any]:
        """Those of a Solution that tell of each level."""
        rows = [
            {
                "level": one.level.name,
                "scale": one.level.scale,
                "hours": one.level.hours,
                "base_loss_kw": one.before.loss_kw,
                "loss_kw": one.after.loss_kw,
                "base_vmin_pu": one.before.vmin_pu,
                "vmin_pu": one.after.vmin_pu,
                "vmax_pu": one.after.vmax_pu,
                "max_unbalance_pct": one.after.max_unbalance_pct,
            }
            for one in self.levels
        ]
        return {
            "levels": pd.DataFrame(rows),
            "before_levels": tuple(one.before for one in self.levels),
            "after_levels": tuple(one.after for one in self.levels),
            "_bare_by_level": tuple(one.bare_script for one in self.levels),
            "_by_level": tuple(one.script for one in self.levels),
        }


def verified_at_step(
    timeline: Timeline,
    steps: range,
    commands: Sequence[str],
    *,
    rows: list[dict[str, Any]],
    changes: Sequence[str],
    script: Sequence[str],
    violations: pd.DataFrame,
    events: Events = (),
    users: Timeline | None = None,
    alike: bool = False,
) -> VerifiedPlan:
    """A plan over time, with its flows at the last of these steps.

    users: the same steps on the user's own feeder, if the plan is run on an edited one.
    alike: the commands add no bus and no load, and move no switch.
    """
    users = users or timeline
    before = flow_after(users, steps_to(users, steps[-1]))
    after = flow_after(timeline, steps, commands, events, alike)
    solved = SolvedLevel(ALL_DAY.levels[0], before, after, (), tuple(script))
    return VerifiedPlan(rows, tuple(changes), [solved], solved, violations, [after])
