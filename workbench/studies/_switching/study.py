"""The entry point of the reconfiguration study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from workbench.batch import radial
from workbench.feeder import Feeder, base_of
from workbench.planning import Ties, or_nothing, sized, study
from workbench.search import Progress, repeat
from workbench.studies._switching import conic, proof
from workbench.studies._switching.census import radial_states
from workbench.studies._switching.formulations import by_thesis
from workbench.studies._switching.options import THESIS_METHODS, SwitchingOptions
from workbench.studies._switching.problem import Switchable
from workbench.studies._switching.result import Reconfiguration, reconfiguration_of, state_of
from workbench.studies._switching.searches import HARD, most_states, search
from workbench.studies._switching.sequence import sequence

_PROOF_WORK = 2e7  # nodes of the tree times edges: about a second


@study(SwitchingOptions)
def reconfigure(feeder: Feeder, options: SwitchingOptions) -> Reconfiguration:
    """The radial state of least AC loss, with every load fed and within limits."""
    if options.open_branches is not None:
        return replace(_given(feeder, options, options.open_branches), settings=options.settings())
    posed = Switchable(feeder, options)
    if options.method in THESIS_METHODS:
        result, closed = by_thesis(posed)
        bound_kw = _bound(posed, closed, options.prove_s)[1]
        result = replace(result, notes=posed.ties.notes() + result.notes)
    else:
        options, seed = options.seeded()
        result, closed, bound_kw = _searched(posed, seed)
    if posed.exact and not posed.ties.agrees(closed, result.after.loss_kw):
        bound_kw = None
    if not result.feasible or result.after.loss_kw > result.before.loss_kw:
        result = or_nothing(
            result, state_of(posed, posed.ties.was_closed), lambda one: one.after.loss_kw
        )
        closed = posed.graph.today() if result.plan.empty else closed
    return _with_gap(
        replace(result, settings=options.settings(), sequence=sequence(posed, closed)), bound_kw
    )


def _given(feeder: Feeder, options: SwitchingOptions, opened: Sequence[str]) -> Reconfiguration:
    """It needs no equivalent, and so takes a feeder that has nothing to search."""
    ties = Ties(feeder, options.switches, options.only_limits())
    closed = ties.all_but(opened)
    workings = sized(ties.ready, [], options, options.must_clear("undervoltage"))
    return reconfiguration_of(ties, workings.of_users(feeder).confirm(ties.plan(closed)), closed)


def _searched(posed: Switchable, seed: int) -> tuple[Reconfiguration, np.ndarray, float | None]:
    options, runs = posed.options, posed.options.runs_or(1)
    _ = posed.workings.solvers  # made once here, rather than in each worker
    with Progress(options.progress, "Switching", runs) as bar:
        found, stopped = repeat(partial(search, posed), seed, runs, options.workers, bar)
    closed = min(found, key=lambda run: run.cost).closed
    better, bound_kw = _bound(posed, closed, 0 if stopped else options.prove_s)
    if options.method == "default":
        closed = better
        if not (posed.exact or stopped) and posed.openings.size() <= most_states(posed):
            bound_kw = _least_of_all(posed)
    steps = [(run, *step) for run, one in enumerate(found, 1) for step in enumerate(one.history, 1)]
    result = replace(
        state_of(posed, posed.graph.by_branch(closed)),
        seed=seed,
        stopped=stopped,
        history=pd.DataFrame(steps, columns=["run", "step", "best_kw"]),
        **posed.workings.report(counts=[run.counts for run in found]),
    )
    return result, closed, bound_kw


def _bound(
    posed: Switchable, closed: np.ndarray, prove_s: float
) -> tuple[np.ndarray, float | None]:
    """A lower bound in kW where one holds, and the best state met on the way to it."""
    net = posed.graph.net
    if not posed.exact or (drawn := proof.least_currents(net)) is None:
        return closed, None
    mesh = proof.mesh_of(net, posed.graph.today(), drawn)
    hopeful = np.linalg.slogdet(mesh.loops.T @ (1.0 * mesh.loops))[1] < np.log(1e9)  # few states
    hard, most_nodes = net._replace(weight=HARD * net.weight), int(_PROOF_WORK / len(net.z))
    closed, bound = proof.prove(hard, closed, mesh, most_nodes if hopeful else 1)
    state = radial.solved(net, closed)
    if prove_s and not state.excess.any() and bound < state.loss.sum() * (1 - 1e-9):
        with suppress(KeyboardInterrupt):
            closed, tighter = conic.tighten(net, closed, prove_s)
            bound = max(bound, tighter)
    return closed, 1000 * bound


def _least_of_all(posed: Switchable) -> float | None:
    """The least loss of any radial state within the limits, if OpenDSS can solve them all."""
    ties, network = posed.ties, base_of(posed.ties.widest).network
    if not (states := radial_states(network, ties.was_closed, ties.operable, most_states(posed))):
        return None
    loss_kw, allowed = posed.measure(np.array(states))
    allowed &= (np.array(states) != ties.was_closed).sum(axis=1) <= ties.most_operations
    return float(loss_kw[allowed].min()) if allowed.any() else None


def _with_gap(result: Reconfiguration, bound_kw: float | None) -> Reconfiguration:
    if bound_kw is None or not result.feasible:
        return result
    loss_kw = result.after.loss_kw
    if bound_kw > loss_kw + 1e-4 * (loss_kw + 100):  # it cannot hold, since this plan is below it
        return result
    if bound_kw >= loss_kw - 1e-6 * (loss_kw + 100):
        text, gap, bound_kw = "No radial state does better.", 0.0, loss_kw
    else:
        gap = 1 - bound_kw / loss_kw
        text = f"None can lose less than {bound_kw:.2f} kW, a gap of {100 * gap:.2f} %."
    return replace(result, gap=gap, bound_kw=bound_kw, summary=f"{result.summary} {text}")
