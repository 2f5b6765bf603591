"""The switches to open for the least loss, after García Cabezas (2007)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, one_of, whole, within
from workbench._kinds import saved_as
from workbench.decisions import Switches
from workbench.engine.proofs import (
    Proof,
    RadialStates,
    SwitchedFeeder,
    given_state,
    prove,
    sequence,
)
from workbench.feeder import Feeder, Plan
from workbench.planning import (
    GeneticOptions,
    Problem,
    Result,
    evaluator_of,
    explained,
    fields_of,
    loss_sentence,
    or_nothing,
    study,
)
from workbench.search import Generational, GeneticSettings, Hybrid, Progress, SearchMethod
from workbench.studies.garcia2007.formulations import PENALTY, by_thesis

_THESIS_METHODS = ("thesis", "depth_first_a", "depth_first_b", "branch_and_bound")
_COLUMNS = ["action", "branch", "from_bus", "to_bus"]


@saved_as("Reconfiguration")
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


@dataclass(frozen=True, kw_only=True)
class SwitchingOptions(GeneticOptions):
    """method: "default"; "genetic"; or García Cabezas's (2007) "depth_first_a", "depth_first_b" and
        "branch_and_bound" (also "thesis").
    switches: the branches that may be operated; by default those that the model marks or has open.
    open_branches: your own state to check instead: these open, and all else closed.
    max_operations: each closing and each opening is one.
    prove_s: seconds to spend on the conic bound, if the quick one leaves a gap.
    formulation, penalty, capacity_penalty: of her methods, as `meshed_currents` takes them; and 3
        is our reconstruction of the one with voltages and capacitors.
    capacitor_kw_per_kvar: in Formulation 3, the loss that a kvar costs as much as; 0.2 is ours.
    time_limit_s: on her branch and bound.
    """

    method: str = "default"
    switches: Sequence[str] | None = None
    open_branches: Sequence[str] | None = None
    max_operations: int | None = None
    prove_s: float = 0.0
    formulation: int = 2
    penalty: float = PENALTY
    capacity_penalty: float = PENALTY
    capacitor_kw_per_kvar: float = 0.2
    time_limit_s: float = 60.0
    runs: int | None = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "genetic", *_THESIS_METHODS))
        one_of("solver", self.solver, ("auto", "opendss"))
        within("prove_s", self.prove_s, 0)


@study(SwitchingOptions)
def reconfigure(feeder: Feeder, options: SwitchingOptions) -> Reconfiguration:
    """The radial state of least AC loss, with every load fed and within limits."""
    limits, must_clear = options.only_limits(), options.must_clear(feeder, "undervoltage")
    if options.open_branches is not None:
        opened = options.open_branches
        verified, switched = given_state(feeder, options.switches, opened, limits, must_clear)
        result = _reconfiguration(verified.fields(), switched)
        return replace(result, settings=options.settings())

    caps = {}
    if options.max_operations is not None:
        caps["operations"] = whole("max_operations", options.max_operations, 0)
    problem = Problem(
        feeder,
        Switches(options.switches),
        limits=limits,
        at_most=caps,
        must_clear=must_clear,
        solver=options.solver,
    )
    states = RadialStates(evaluator_of(problem), options.max_candidates)
    with Progress(options.progress, "Switching", 1) as bar:
        if options.method in _THESIS_METHODS:
            result, proof = _by_thesis(states, options, bar)
        else:
            options = options.seeded()[0]
            result, proof = _searched(problem, states, options, bar)
    closed, stopped = proof.closed, result.stopped or proof.stopped

    can_redo = options.solver != "opendss" and not stopped
    if "capacitor" in set(result.plan.action):  # of Formulation 3, which no bound foresees
        proof = Proof(closed)
    elif (
        states.is_exact
        and result.feasible
        and not states.model.agrees(closed, result.after.loss_kw)
    ):
        obstacle = "the balanced equivalent does not give OpenDSS's loss for the plan"
        if can_redo:
            raise Disagreement(obstacle)
        proof = Proof(closed, obstacle=obstacle)

    if not result.feasible or result.after.loss_kw > result.before.loss_kw:
        nothing = _verified(states, states.model.was_closed)
        result = or_nothing(result, nothing, lambda one: one.after.loss_kw, stopped)
    if result.plan.empty:
        closed = states.graph.today()
    settings = options.settings()
    result = replace(result, settings=settings, stopped=stopped, sequence=sequence(states, closed))
    return _with_gap(result, proof, can_redo)


def _searched(
    problem: Problem, states: RadialStates, options: SwitchingOptions, bar: Progress
) -> tuple[Reconfiguration, Proof]:
    """The default method takes any better state that its proof meets."""
    is_default = options.method == "default"
    method, evaluations = _method(states, options, loops=len(problem.low))
    solution = replace(options, max_candidates=evaluations).solve(problem, method, bar.part(1))
    closed = states.edges_at(solution.x)
    proof = Proof(closed)
    if not solution.stopped:
        proof = prove(states, closed, options.prove_s, bar, by_listing=is_default)
    if not is_default:
        proof.closed = closed

    fields, state = fields_of(solution), states.graph.by_branch(proof.closed)
    if (proof.closed != closed).any():
        fields |= states.verify(state).fields()
    history = solution.history.rename(columns={"gen": "step", "best": "best_kw"})
    fields["history"] = history[["run", "step", "best_kw"]]
    return _reconfiguration(fields, states.describe(state, fields["after"])), proof


def _method(
    states: RadialStates, options: SwitchingOptions, loops: int
) -> tuple[SearchMethod, int]:
    """And the evaluations that it may take."""
    if options.method == "default":
        method = Hybrid(toolbox=options.toolbox, warm_start=True, patience=12 * loops)
        return method, 1000 if states.is_exact else states.most_tried + 20
    size, rate = 80 if states.is_exact else 20, min(1.5 / loops, 0.4)
    settings = options.genetic or GeneticSettings(
        individuals=size,
        generations=600 if states.is_exact else max(states.most_tried // size, 3),
        chained=1,
        elite=0.05,
        crossover=(0.8, 0.8),
        mutation=(rate, rate),
        kick_after=None,
        stop_after=30 + 5 * loops,
    )
    evaluations = settings.individuals * settings.generations * settings.chained + 1
    return Generational(toolbox=options.toolbox, settings=settings), evaluations


def _by_thesis(
    states: RadialStates, options: SwitchingOptions, bar: Progress
) -> tuple[Reconfiguration, Proof]:
    found = by_thesis(states, options, bar)
    result = _verified(states, states.graph.by_branch(found.closed), found.banks)
    result = replace(result, **found.fields(result.after))
    proof = Proof(found.closed)
    if not result.stopped:
        proof = prove(states, found.closed, options.prove_s, bar, by_listing=False)
        proof.closed = found.closed
    return replace(result, notes=states.model.notes() + result.notes), proof


def _verified(
    states: RadialStates, state: np.ndarray, banks: Plan | None = None
) -> Reconfiguration:
    verified = states.verify(state, banks)
    return _reconfiguration(verified.fields(), states.describe(state, verified.after))


def _reconfiguration(fields: dict[str, Any], switched: SwitchedFeeder) -> Reconfiguration:
    plan = fields["plan"].reindex(columns=[*dict.fromkeys([*_COLUMNS, *fields["plan"]])])
    fields.update(plan=plan, summary="")
    result = Reconfiguration(
        **fields,
        open_branches=switched.open_branches,
        loops=switched.loops,
        unfed_buses=switched.unfed_buses,
    )

    answer = [loss_sentence(result.before, result.after)]
    if switched.operations > 1:
        answer.append(f"That takes {switched.operations} switching operations.")
    elif switched.operations:
        answer.append("That takes one switching operation.")
    else:
        answer.append("No switch is operated.")
    blocks = []
    if switched.loops:
        blocks.append(f"What blocks: the feeder is not radial. Its loops number {switched.loops}.")
    if switched.unfed_buses:
        count = len(switched.unfed_buses)
        blocks.append(f"What blocks: some buses are without supply. They number {count}.")
    return explained(result, answer, blocks, worse="all but the loss")


def _with_gap(result: Reconfiguration, proof: Proof, can_redo: bool) -> Reconfiguration:
    """If the plan loses less than the bound, and the study `can_redo`, raises Disagreement."""
    loss_kw, bound_kw, obstacle = result.after.loss_kw, proof.bound_kw, proof.obstacle
    if not result.feasible or (bound_kw is None and not obstacle):
        return result
    if bound_kw is not None and bound_kw > loss_kw + 1e-4 * (loss_kw + 100):
        obstacle = f"the plan loses {loss_kw:.2f} kW, less than the bound of {bound_kw:.2f} kW"
        if can_redo:
            raise Disagreement(obstacle)
    if obstacle or bound_kw is None:
        sentence = f"There is no proof, because {obstacle}."
        return replace(result, summary=f"{result.summary} {sentence}")

    if bound_kw >= loss_kw - 1e-6 * (loss_kw + 100):
        gap, bound_kw = 0.0, loss_kw
        sentence = "No radial state does better."
    else:
        gap = 1 - bound_kw / loss_kw
        sentence = (
            f"No radial state can lose less than {bound_kw:.2f} kW, a gap of {100 * gap:.2f} %."
        )
    return replace(result, gap=gap, bound_kw=bound_kw, summary=f"{result.summary} {sentence}")
