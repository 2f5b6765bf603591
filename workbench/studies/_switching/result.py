"""The reconfiguration study's result, made from a state that OpenDSS has solved."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.feeder import Plan, base_of, loop_closers
from workbench.planning import Result, SwitchingModel, VerifiedPlan
from workbench.studies._switching.problem import Switchable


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


def reconfiguration_of(
    ties: SwitchingModel, checked: VerifiedPlan, closed: np.ndarray
) -> Reconfiguration:
    """`closed` has a flag for each branch."""
    ready, count = base_of(ties.ready).network, np.count_nonzero(closed != ties.was_closed)
    unfed = tuple(sorted(set(ready.nodes.bus) - set(checked.after.nodes.bus)))
    loops = len(loop_closers(ready, closed, ties.operable))
    shape = [f"{loops} loop{'s' * (loops > 1)} closed"] * bool(loops)
    shape += [f"{len(unfed)} bus{'es' * (len(unfed) > 1)} without supply"] * bool(unfed)
    blocks = f" What blocks: {'; '.join(shape)}." if unfed else checked.what_blocks(*shape)
    summary = (
        f"With {count} switching operation{'s' * int(count != 1)}, the loss goes from "
        f"{checked.before.loss_kw:.2f} to {checked.after.loss_kw:.2f} kW."
    )
    return Reconfiguration(
        **checked.fields(
            ["branch", "from_bus", "to_bus", *(name for row in checked.actions for name in row)]
        ),
        summary=summary + checked.what_got_worse(loss=False) + blocks + checked.what_is_tolerated(),
        feasible=not blocks,
        open_branches=tuple(ties.branches.branch[~closed]),
        loops=loops,
        unfed_buses=unfed,
    )


def state_of(posed: Switchable, closed: np.ndarray, banks: Plan | None = None) -> Reconfiguration:
    checked = posed.workings.confirm(posed.ties.plan(closed) + (banks or []))
    return reconfiguration_of(posed.ties, checked, closed)
