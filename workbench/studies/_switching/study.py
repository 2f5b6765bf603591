"""The entry point of the reconfiguration study."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from workbench._errors import Disagreement
from workbench.feeder import Feeder
from workbench.planning import SwitchingModel, or_nothing, sized, study
from workbench.search import Progress, repeat
from workbench.studies._switching.formulations import by_thesis
from workbench.studies._switching.options import THESIS_METHODS, SwitchingOptions
from workbench.studies._switching.problem import Switchable
from workbench.studies._switching.proving import Proof, prove, with_gap
from workbench.studies._switching.result import Reconfiguration, reconfiguration_of, state_of
from workbench.studies._switching.searches import search
from workbench.studies._switching.sequence import sequence


@study(SwitchingOptions)
def reconfigure(feeder: Feeder, options: SwitchingOptions) -> Reconfiguration:
    """The radial state of least AC loss, with every load fed and within limits."""
    if options.open_branches is not None:
        return replace(_given(feeder, options, options.open_branches), settings=options.settings())
    posed = Switchable(feeder, options)
    if options.method in THESIS_METHODS:
        result, closed, proof = _by_thesis(posed)
    else:
        options, seed = options.seeded()
        result, closed, proof = _searched(posed, seed)
    result = replace(result, stopped=result.stopped or proof.stopped)

    can_redo = options.solver != "opendss" and not result.stopped
    if "capacitor" in set(result.plan.action):  # of Formulation 3, which no bound foresees
        proof = Proof(closed)
    elif posed.exact and result.feasible and not posed.ties.agrees(closed, result.after.loss_kw):
        obstacle = "the balanced equivalent does not give OpenDSS's loss for the plan"
        if can_redo:
            raise Disagreement(obstacle)
        proof = Proof(closed, obstacle=obstacle)

    if not result.feasible or result.after.loss_kw > result.before.loss_kw:
        nothing = state_of(posed, posed.ties.was_closed)
        result = or_nothing(result, nothing, lambda one: one.after.loss_kw, result.stopped)
        closed = posed.graph.today() if result.plan.empty else closed
    result = replace(result, settings=options.settings(), sequence=sequence(posed, closed))
    return with_gap(result, proof, can_redo)


def _given(feeder: Feeder, options: SwitchingOptions, opened: Sequence[str]) -> Reconfiguration:
    """It needs no equivalent, and so takes a feeder that has nothing to search."""
    ties = SwitchingModel(feeder, options.switches, options.only_limits())
    closed = ties.all_but(opened)
    workings = sized(ties.ready, [], options, options.must_clear(feeder, "undervoltage"))
    return reconfiguration_of(ties, workings.of_users(feeder).confirm(ties.plan(closed)), closed)


def _by_thesis(posed: Switchable) -> tuple[Reconfiguration, np.ndarray, Proof]:
    with Progress(posed.options.progress, "Switching", 1) as bar:
        result, closed = by_thesis(posed, bar)
        proof = Proof(closed) if result.stopped else prove(posed, closed, bar, by_listing=False)
    return replace(result, notes=posed.ties.notes() + result.notes), closed, proof


def _searched(posed: Switchable, seed: int) -> tuple[Reconfiguration, np.ndarray, Proof]:
    options, runs = posed.options, posed.options.runs_or(1)
    is_default = options.method == "default"
    _ = posed.workings.solvers  # made once here, rather than in each worker
    with Progress(options.progress, "Switching", runs) as bar:
        found, stopped = repeat(partial(search, posed), seed, runs, options.workers, bar)
        closed = min(found, key=lambda run: run.cost).closed
        proof = Proof(closed) if stopped else prove(posed, closed, bar, by_listing=is_default)
    if is_default:
        closed = proof.closed
    steps = [(run, *step) for run, one in enumerate(found, 1) for step in enumerate(one.history, 1)]
    result = replace(
        state_of(posed, posed.graph.by_branch(closed)),
        seed=seed,
        stopped=stopped,
        history=pd.DataFrame(steps, columns=["run", "step", "best_kw"]),
        **posed.workings.report(counts=[run.counts for run in found]),
    )
    return result, closed, proof
