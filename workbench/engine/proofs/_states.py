"""States of a feeder's switches, as the proofs and García Cabezas's searches handle them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.engine.batch import Graph as Graph
from workbench.engine.batch import Net as Net
from workbench.engine.plans import Formulation, LoadCases, ProblemEvaluator, VerifiedPlan
from workbench.engine.switching import SwitchingModel
from workbench.engine.switching.bounds import mesh_of as mesh_of
from workbench.feeder import Feeder, Flow, Limits, Plan, base_of, loop_closers

_OPENDSS_NODE_SOLVES = 1e6


class SwitchedFeeder(NamedTuple):
    """What a state of the switches makes of a feeder."""

    open_branches: tuple[str, ...]
    operations: int
    loops: int
    unfed_buses: tuple[str, ...]


class RadialStates:
    """Of a problem whose one decision is `Switches`. A state has a flag for each branch."""

    def __init__(self, evaluator: ProblemEvaluator, max_candidates: int | None) -> None:
        formulation: Formulation = evaluator.formulation
        assert formulation.switching is not None
        self.evaluator, self.formulation = evaluator, formulation
        self.model = formulation.switching
        self.graph = self.model.graph
        self.is_exact = formulation.solver != "opendss" and self.model.exact
        # The states that may be tried, where OpenDSS has to solve each.
        usual = np.clip(_OPENDSS_NODE_SOLVES / len(self.graph.network.nodes), 60, 2000)
        self.most_tried = max_candidates or int(usual)

    def edges_at(self, x: Sequence[float]) -> np.ndarray:
        """Which edges of the equivalent a point of the problem closes."""
        genes = self.formulation.box.inside(np.array([x]))
        return self.formulation.encodings[0].closed(genes)[0]  # type: ignore[attr-defined]

    def losses(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each state: the loss in kW, and whether it keeps the limits."""
        with self.evaluator.clone() as evaluator:
            readings = evaluator.solve(states[:, self.model.operable])
        return readings.loss_kva.real, self.formulation.cases.bounds.worst(readings) <= 0

    def verify(self, state: np.ndarray, banks: Plan | None = None) -> VerifiedPlan:
        return self.formulation.cases.verify(self.model.plan(state) + (banks or []))

    def describe(self, state: np.ndarray, after: Flow) -> SwitchedFeeder:
        return _described(self.model, state, after)


def given_state(
    feeder: Feeder,
    switches: Sequence[str] | None,
    opened: Sequence[str],
    limits: Limits,
    must_clear: Sequence[str],
) -> tuple[VerifiedPlan, SwitchedFeeder]:
    """Any state, radial or not. It needs no equivalent, so it takes a feeder with no loop too."""
    model = SwitchingModel(feeder, switches, limits)
    state = model.all_but(opened)
    verified = LoadCases(feeder, limits, must_clear, ready=model.ready).verify(model.plan(state))
    return verified, _described(model, state, verified.after)


def equivalent_of(feeder: Feeder, limits: Limits) -> Graph:
    """With an edge for each branch, even where several stand side by side."""
    return SwitchingModel(feeder, None, limits).equivalent(each_alone=True)


def _described(model: SwitchingModel, state: np.ndarray, after: Flow) -> SwitchedFeeder:
    ready = base_of(model.ready).network
    return SwitchedFeeder(
        open_branches=tuple(model.branches.branch[~state]),
        operations=int(np.count_nonzero(state != model.was_closed)),
        loops=len(loop_closers(ready, state, model.operable)),
        unfed_buses=tuple(sorted(set(ready.nodes.bus) - set(after.nodes.bus))),
    )
