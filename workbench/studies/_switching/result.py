"""The reconfiguration study's result, made from a state that OpenDSS has solved."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.feeder._checks import loop_closers
from workbench.feeder._equipment.base import Plan, commands_for
from workbench.feeder._feeder import base_of
from workbench.feeder._limits.bounds import blocking
from workbench.planning._result import Result, what_got_worse
from workbench.studies._switching.problem import Problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconfiguration(Result):
    """No radial state within the limits loses less than `bound_kw`.

    `gap` is 1 − bound / loss: 0 when the plan is proved best, None when no bound holds.
    """

    open_branches: tuple[str, ...]
    loops: int
    unfed_buses: tuple[str, ...]
    gap: float | None = None
    bound_kw: float | None = None
    sequence: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)  # run, step, best_kw
    model_loss_kw: float | None = None  # by the thesis's formulation
    steps: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a depth-first search
    tree: pd.DataFrame = field(default_factory=pd.DataFrame)  # of branch and bound
    voltages: pd.DataFrame = field(default_factory=pd.DataFrame)  # Formulation 3's, beside AC


def checked(problem: Problem, closed: np.ndarray, banks: Plan) -> Reconfiguration:
    feeder, ready, branches = problem.feeder, problem.ready, problem.branches
    added = commands_for(base_of(ready).network, banks)
    commands = problem.changes(closed, problem.was_closed)
    commands += base_of(feeder).rebased() * bool(commands) + added
    after = judged = base_of(feeder).solve_with(commands) if commands else base_of(feeder).flow
    if ready is not feeder:
        judged = base_of(ready).solve_with(
            problem.changes(closed, branches.closed.to_numpy()) + added
        )
    violations = problem.bounds.violations(judged)
    unfed = tuple(sorted(set(base_of(ready).network.nodes.bus) - set(judged.nodes.bus)))
    loops = len(loop_closers(base_of(ready).network, closed, problem.operable))
    moved = branches[closed != problem.was_closed]
    plan = pd.DataFrame(
        {"action": np.where(closed[moved.index], "close", "open"), "branch": moved.branch}
    ).join(moved[["from_bus", "to_bus"]])
    plan = plan.sort_values("action", kind="stable", ignore_index=True)
    if banks:
        plan = pd.concat(
            [plan, pd.DataFrame(b.actions(kvar)[0] for b, kvar in banks)], ignore_index=True
        )
    blocks = [
        f"{loops} loop{'s' * (loops > 1)} closed" * bool(loops),
        f"{len(unfed)} bus{'es' * (len(unfed) > 1)} without supply"
        if unfed
        else blocking(violations),
    ]
    before = base_of(feeder).flow
    summary = (
        f"With {len(moved)} switching operation{'s' * (len(moved) != 1)}, the loss goes from "
        f"{before.loss_kw:.2f} to {after.loss_kw:.2f} kW."
        + what_got_worse(before, after, loss=False)
    )
    if any(blocks):
        summary += f" What blocks: {'; '.join(filter(None, blocks))}."
        if "remains" in set(violations.status):
            summary += " tolerate_existing=True accepts what was broken already."
    return Reconfiguration(
        summary=summary,
        plan=plan,
        before=before,
        after=after,
        feasible=not any(blocks),
        violations=violations,
        open_branches=tuple(branches.branch[~closed]),
        loops=loops,
        unfed_buses=unfed,
        _commands=base_of(feeder).script_for(commands),
        _changes=tuple(commands),
    )
