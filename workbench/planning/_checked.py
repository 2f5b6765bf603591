"""A plan as a freshly compiled OpenDSS solves it, and what to say of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.feeder import Flow, blocking, tolerated
from workbench.planning._levels import LoadLevel


class Solved(NamedTuple):
    """At one load level."""

    level: LoadLevel
    before: Flow
    after: Flow
    bare_script: tuple[str, ...]  # that gives `before`, after the model
    script: tuple[str, ...]


@dataclass(frozen=True)
class VerifiedPlan:
    """`actions` and `changes` are the plan's own rows and commands, at the heaviest level."""

    actions: list[dict[str, Any]]
    changes: tuple[str, ...]
    levels: list[Solved]
    heaviest: Solved
    violations: pd.DataFrame
    judged: list[Flow]  # each level's `after`, but without the dummy ends of open ties

    @property
    def before(self) -> Flow:
        return self.heaviest.before

    @property
    def after(self) -> Flow:
        return self.heaviest.after

    @property
    def blocking(self) -> str:
        """Which limits it fails; empty if none."""
        if "level" not in self.violations:
            return blocking(self.violations)
        states = self.violations.groupby(["level", "year"], sort=False)
        texts = [
            f"at {n} in year {y}, {text}" for (n, y), rows in states if (text := blocking(rows))
        ]
        return "; ".join(texts[:3])

    def what_blocks(self, *others: str, advice: str = "tolerate_existing=True") -> str:
        if not (blocks := "; ".join(filter(None, (self.blocking, *others)))):
            return ""
        were_there = "remains" in set(self.violations.status)
        return (
            f" What blocks: {blocks}." + f" {advice} accepts what was broken already." * were_there
        )

    def what_is_tolerated(self) -> str:
        return tolerated(self.violations)

    def what_got_worse(self, loss: bool = True) -> str:
        """A sentence, after a space, for each level at which a figure gets worse; else nothing."""
        text = ""
        for level, before, after, *_ in self.levels:
            if worse := _worse(before, after, loss):
                when = f" at {level.scale:g} times the load" * (len(self.levels) > 1)
                text += f" What gets worse{when}: {'; '.join(worse)}."
        return text

    def fields(self, columns: Sequence[str] | None = None) -> dict[str, Any]:
        """Those of a Result that come from OpenDSS. `columns` are the plan's; by default all."""
        columns = [name for row in self.actions for name in row] if columns is None else columns
        return {
            "plan": pd.DataFrame(self.actions, columns=[*dict.fromkeys(["action", *columns])]),
            "before": self.before,
            "after": self.after,
            "violations": self.violations,
            "_commands": self.heaviest.script,
            "_changes": self.changes,
        }

    def level_fields(self) -> dict[str, Any]:
        """Those of a Solution that tell of each level."""
        rows = [
            {"level": level.name, "scale": level.scale, "hours": level.hours}
            | {"base_loss_kw": before.loss_kw, "loss_kw": after.loss_kw}
            | {"base_vmin_pu": before.vmin_pu, "vmin_pu": after.vmin_pu, "vmax_pu": after.vmax_pu}
            | {"max_unbalance_pct": after.max_unbalance_pct}
            for level, before, after, *_ in self.levels
        ]
        names = ("before_levels", "after_levels", "_bare_by_level", "_by_level")
        columns = list(zip(*self.levels, strict=True))[1:]
        return {"levels": pd.DataFrame(rows), **dict(zip(names, columns, strict=True))}


def _worse(before: Flow, after: Flow, loss: bool) -> list[str]:
    def said(what: str, was: float, now: float, least: float, form: str, unit: str) -> str:
        sign = -1 if "falls" in what else 1
        return f"{what} from {was:{form}} to {now:{form}} {unit}" * bool(sign * (now - was) > least)

    least_kw = max(0.002 * before.loss_kw, 0.005) if loss else np.inf
    least_pu = 1e-3 if after.vmax_pu > 1.001 else np.inf  # up to nominal, a rise does no harm
    unbalances = before.max_unbalance_pct, after.max_unbalance_pct
    loadings = before.branches.loading_pct.max(), after.branches.loading_pct.max()
    changes = (
        said("the loss rises", before.loss_kw, after.loss_kw, least_kw, ",.2f", "kW"),
        said("the lowest voltage falls", before.vmin_pu, after.vmin_pu, 1e-3, ".3f", "pu"),
        said("the highest voltage rises", before.vmax_pu, after.vmax_pu, least_pu, ".3f", "pu"),
        said("the greatest unbalance rises", *unbalances, 0.01, ".2f", "%"),
        said("the greatest loading rises", *loadings, 1, ".0f", "%"),
    )
    return list(filter(None, changes))
