"""A lower bound on the loss of every radial state, by whichever proof suits the feeder."""

from dataclasses import dataclass, replace

import numpy as np

from workbench._errors import ConvergenceError, Disagreement
from workbench.engine.batch import radial
from workbench.feeder import base_of, some
from workbench.search import Progress
from workbench.studies._switching import conic, proof
from workbench.studies._switching.census import radial_states
from workbench.studies._switching.problem import Switchable
from workbench.studies._switching.result import Reconfiguration
from workbench.studies._switching.searches import HARD, most_states

_PROOF_WORK = 2e7  # nodes of the tree times edges: about a second
_AT_ONCE = 64  # states, between two chances to stop


@dataclass
class Proof:
    closed: np.ndarray  # the best state that was met
    bound_kw: float | None = None
    obstacle: str = ""  # why there is no bound, if one was sought
    stopped: bool = False


def prove(posed: Switchable, closed: np.ndarray, bar: Progress, by_listing: bool) -> Proof:
    """by_listing: where no formula bounds the loss, every state may be solved instead."""
    found = Proof(closed)
    try:
        bar.advance(0)
        if posed.exact:
            _by_bounds(posed, found, bar)
        elif by_listing and posed.openings.size() <= most_states(posed):
            _by_listing(posed, found, bar)
    except KeyboardInterrupt:
        found.stopped = True
    if found.bound_kw is not None and (ties := posed.ties.inoperable):
        found.bound_kw = None
        found.obstacle = f"{some(ties)} may be a tie, and cannot be operated"
    return found


def _by_bounds(posed: Switchable, found: Proof, bar: Progress) -> None:
    net, prove_s = posed.graph.net, posed.options.prove_s
    if (drawn := proof.least_currents(net)) is None:
        return
    mesh = proof.mesh_of(net, posed.graph.today(), drawn)
    few_states = np.linalg.slogdet(mesh.loops.T @ (1.0 * mesh.loops))[1] < np.log(1e9)
    most_nodes = int(_PROOF_WORK / len(net.z)) if few_states else 1
    hard = net._replace(weight=HARD * net.weight)
    found.closed, bound = proof.prove(hard, found.closed, mesh, most_nodes)
    found.bound_kw = 1000 * bound

    state = radial.solved(net, found.closed)
    if prove_s and not state.excess.any() and bound < state.loss.sum() * (1 - 1e-9):
        for closed, tighter in conic.tighten(net, found.closed, prove_s):
            found.closed, found.bound_kw = closed, 1000 * max(bound, tighter)
            bar.advance(0)


def _by_listing(posed: Switchable, found: Proof, bar: Progress) -> None:
    ties, network = posed.ties, base_of(posed.ties.widest).network
    states = radial_states(network, ties.was_closed, ties.operable, most_states(posed)) or []
    states = [one for one in states if (one != ties.was_closed).sum() <= ties.most_operations]
    ranked = list[tuple[float, np.ndarray]]()
    for start in range(0, len(states), _AT_ONCE):
        part = np.array(states[start : start + _AT_ONCE])
        for state, loss_kw, allowed in zip(part, *posed.measure(part), strict=True):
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
            checked = posed.workings.confirm(ties.plan(state))
        except ConvergenceError:
            unsolved += 1
            continue
        if np.isfinite(ranked_kw):
            error_kw = max(error_kw, abs(checked.after.loss_kw - ranked_kw))
        if not checked.blocking:
            least_kw = min(least_kw, checked.after.loss_kw)
        bar.advance(0)
    if unsolved:
        found.obstacle = f"OpenDSS finds no solution for {unsolved} of {len(states)} radial states"
    elif least_kw < np.inf:
        found.bound_kw = least_kw


def with_gap(result: Reconfiguration, found: Proof, can_redo: bool) -> Reconfiguration:
    """If the plan loses less than the bound, and the study `can_redo`, raises Disagreement."""
    loss_kw, bound_kw, obstacle = result.after.loss_kw, found.bound_kw, found.obstacle
    if not result.feasible or (bound_kw is None and not obstacle):
        return result
    if bound_kw is not None and bound_kw > loss_kw + 1e-4 * (loss_kw + 100):
        obstacle = f"the plan loses {loss_kw:.2f} kW, less than the bound of {bound_kw:.2f} kW"
        if can_redo:
            raise Disagreement(obstacle)
    if obstacle or bound_kw is None:
        return replace(result, summary=f"{result.summary} There is no proof, because {obstacle}.")
    if bound_kw >= loss_kw - 1e-6 * (loss_kw + 100):
        text, gap, bound_kw = "No radial state does better.", 0.0, loss_kw
    else:
        gap = 1 - bound_kw / loss_kw
        text = f"None can lose less than {bound_kw:.2f} kW, a gap of {100 * gap:.2f} %."
    return replace(result, gap=gap, bound_kw=bound_kw, summary=f"{result.summary} {text}")
