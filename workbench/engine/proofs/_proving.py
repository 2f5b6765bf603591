"""A lower bound on the loss of every radial state, by whichever proof suits the feeder."""

from dataclasses import dataclass

import numpy as np

from workbench._errors import ConvergenceError
from workbench.engine.batch import radial
from workbench.engine.proofs import _conic
from workbench.engine.proofs._census import radial_states
from workbench.engine.proofs._states import RadialStates
from workbench.engine.switching import HARD, bounds
from workbench.feeder import base_of, some
from workbench.search import Progress

_PROOF_WORK = 2e7  # nodes of the tree times edges: about a second
_AT_ONCE = 64  # states, between two chances to stop


@dataclass
class Proof:
    closed: np.ndarray  # the best state that was met
    bound_kw: float | None = None
    obstacle: str = ""  # why there is no bound, if one was sought
    stopped: bool = False


def prove(
    problem: RadialStates, closed: np.ndarray, prove_s: float, bar: Progress, by_listing: bool
) -> Proof:
    """prove_s: for the conic bound, if the quick one leaves a gap.

    by_listing: where no formula bounds the loss, every state may be solved instead.
    """
    found = Proof(closed)
    try:
        bar.advance(0)
        if problem.is_exact:
            _by_bounds(problem, found, prove_s, bar)
        elif by_listing and problem.formulation.box.size() <= problem.most_tried:
            _by_listing(problem, found, bar)
    except KeyboardInterrupt:
        found.stopped = True
    if found.bound_kw is not None and (ties := problem.model.inoperable):
        found.bound_kw = None
        found.obstacle = f"{some(ties)} may be a tie, and cannot be operated"
    return found


def _by_bounds(problem: RadialStates, found: Proof, prove_s: float, bar: Progress) -> None:
    net = problem.graph.net
    if (drawn := bounds.least_currents(net)) is None:
        return
    mesh = bounds.mesh_of(net, problem.graph.today(), drawn)
    few_states = np.linalg.slogdet(mesh.loops.T @ (1.0 * mesh.loops))[1] < np.log(1e9)
    most_nodes = int(_PROOF_WORK / len(net.z)) if few_states else 1
    hard = net._replace(weight=HARD * net.weight)
    found.closed, bound = bounds.prove(hard, found.closed, mesh, most_nodes)
    found.bound_kw = 1000 * bound

    state = radial.solved(net, found.closed)
    if prove_s and not state.excess.any() and bound < state.loss.sum() * (1 - 1e-9):
        for closed, tighter in _conic.tighten(net, found.closed, prove_s):
            found.closed, found.bound_kw = closed, 1000 * max(bound, tighter)
            bar.advance(0)


def _by_listing(problem: RadialStates, found: Proof, bar: Progress) -> None:
    ties, network = problem.model, base_of(problem.model.widest).network
    listed = radial_states(network, ties.was_closed, ties.operable, problem.most_tried) or []
    states = [one for one in listed if (one != ties.was_closed).sum() <= ties.most_operations]
    ranked = list[tuple[float, np.ndarray]]()
    for start in range(0, len(states), _AT_ONCE):
        part = np.array(states[start : start + _AT_ONCE])
        for state, loss_kw, allowed in zip(part, *problem.losses(part), strict=True):
            if np.isnan(loss_kw):
                ranked.append((-np.inf, state))  # a fresh circuit may yet solve it
            elif allowed:
                ranked.append((loss_kw, state))
        bar.advance(0)

    # The least loss comes from fresh circuits, for as far down the ranking as it could be wrong.
    least_kw, error_kw, unsolved = np.inf, 0.0, 0
    for ranked_kw, state in sorted(ranked, key=lambda pair: pair[0]):
        if ranked_kw - 2 * error_kw > least_kw:
            break
        try:
            verified = problem.verify(state)
        except ConvergenceError:
            unsolved += 1
            continue
        if np.isfinite(ranked_kw):
            error_kw = max(error_kw, abs(verified.after.loss_kw - ranked_kw))
        broken = verified.violations.query("status != 'existing'")
        # Every listed state feeds every load, so a node with no voltage is idle.
        if ((broken.limit == "undervoltage") & (broken.value == 0)).all():
            least_kw = min(least_kw, verified.after.loss_kw)
        bar.advance(0)
    if unsolved:
        found.obstacle = f"OpenDSS finds no solution for {unsolved} of {len(states)} radial states"
    elif least_kw < np.inf:
        found.bound_kw = least_kw
