"""The entry point of the reconfiguration study."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import one_of, whole, within
from workbench.batch import _radial
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.limits import Ampacity, PerLevel
from workbench.feeder._limits.standards import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU
from workbench.planning._result import or_nothing, settings_of
from workbench.search._genetic import GeneticSettings, settings_or
from workbench.search._progress import Progress, Watcher
from workbench.search._repeat import chosen_seed, repeat
from workbench.studies._switching import conic, formulations, proof
from workbench.studies._switching.census import radial_states
from workbench.studies._switching.problem import Problem
from workbench.studies._switching.result import Reconfiguration, checked
from workbench.studies._switching.searches import HARD, Run
from workbench.studies._switching.sequence import sequence

_THESIS = ("depth_first_a", "depth_first_b", "branch_and_bound")
_OPENDSS_NODE_SOLVES = 1e6
_PROOF_WORK = 2e7  # nodes of the tree times edges: about a second


def reconfigure(
    feeder: Feeder,
    *,
    method: str = "default",
    switches: Sequence[str] | None = None,
    open_branches: Sequence[str] | None = None,
    max_operations: int | None = None,
    prove_s: float = 0.0,
    vmin_pu: PerLevel = VMIN_PU,
    vmax_pu: PerLevel = VMAX_PU,
    max_unbalance_pct: float | None = MAX_UNBALANCE_PCT,
    max_loading_pct: float | None = 100.0,
    ampacity_a: Ampacity = None,
    allow_export: bool = True,
    tolerate_existing: bool = False,
    formulation: int = 2,
    penalty: float = formulations.PENALTY,
    capacity_penalty: float = formulations.PENALTY,
    capacitor_kw_per_kvar: float = 0.2,
    time_limit_s: float = 60.0,
    genetic: GeneticSettings | None = None,
    toolbox: Any = None,
    max_candidates: int | None = None,
    seed: int | None = None,
    runs: int = 1,
    workers: int | None = None,
    solver: str = "auto",
    progress: Watcher = None,
) -> Reconfiguration:
    """The radial state of least AC loss, with every load fed and within limits.

    method: "default"; "genetic"; or García Cabezas's (2007) "depth_first_a", "depth_first_b" and
        "branch_and_bound" (also "thesis").
    switches: the branches that may be operated; by default those that the model marks or has open.
    open_branches: your own state to check instead: these open, and all else closed.
    max_operations: each closing and each opening is one.
    prove_s: seconds to spend on the conic bound, if the quick one leaves a gap.
    formulation, penalty, capacity_penalty, time_limit_s: of the thesis's methods alone.
    capacitor_kw_per_kvar: in Formulation 3, the loss that a kvar of capacitor costs as much as.
    max_candidates: the most states to try, where OpenDSS has to solve each.
    """
    settings = settings_of(locals())
    one_of("method", method, ("default", "genetic", "thesis", *_THESIS))
    within("prove_s", prove_s, 0)
    problem, few = Problem(feeder, settings), False
    if open_branches is not None:
        names = [open_branches] if isinstance(open_branches, str) else open_branches
        rows = [base_of(problem.ready).network.branch(name) for name in names]
        given = ~problem.branches.index.isin(rows)
        return replace(checked(problem, given, []), settings=settings)

    if method in ("default", "genetic"):
        seed = settings["seed"] = chosen_seed(seed)
        task = _run(problem, settings, toolbox)
        with Progress(progress, "Switching", whole("runs", runs)) as bar:
            found, stopped = repeat(task, seed, runs, workers, bar)
        best = min(found, key=lambda run: run.cost)
        closed, few = best.closed, best.few and not stopped
        better, bound_kw = _bound(problem, closed, 0 if stopped else prove_s)
        closed = better if method == "default" else closed
        history = [
            (run, *step) for run, one in enumerate(found, 1) for step in enumerate(one.history, 1)
        ]
        result = replace(
            checked(problem, problem.graph.by_branch(closed), []),
            seed=seed,
            solver="batch" if problem.exact else "OpenDSS",
            candidates=sum(run.flows for run in found),
            diverged=sum(run.diverged for run in found),
            stopped=stopped,
            history=pd.DataFrame(history, columns=["run", "step", "best_kw"]),
        )
    else:
        chosen = "branch_and_bound" if method == "thesis" else method
        result, closed = formulations.searched(problem, chosen, progress)
        bound_kw = _bound(problem, closed, prove_s)[1]

    if bound_kw is not None and not problem.agrees(closed, result.after.loss_kw):
        bound_kw = None
    if few:
        bound_kw = _least_of_all(problem, task.most or 0)
    if not result.feasible or result.after.loss_kw > result.before.loss_kw:
        result = or_nothing(
            result, checked(problem, problem.was_closed, []), lambda r: r.after.loss_kw
        )
        closed = problem.graph.today() if result.plan.empty else closed
    with closing(problem.judge()) as judge:
        order = sequence(judge, closed, base_of(problem.ready).flow.loss_kw)
    notes = problem.graph.notes + result.notes + _notes(problem)
    return _with_gap(replace(result, settings=settings, sequence=order, notes=notes), bound_kw)


def _run(problem: Problem, options: dict[str, Any], toolbox: Any) -> Run:
    graph, most, genetic = problem.graph, None, None
    if not problem.exact:
        problem.judge().close()  # made once here, rather than in each worker
        most = int(np.clip(_OPENDSS_NODE_SOLVES / len(graph.network.nodes), 60, 2000))
        most = whole("max_candidates", options["max_candidates"] or most)
    if options["method"] == "genetic":
        loops = int(np.count_nonzero(~graph.today()))
        size, rate = (20, 80)[problem.exact], min(1.5 / loops, 0.4)
        generations = 600 if most is None else max(most // size, 3)
        usual = GeneticSettings(
            size, generations, 1, 0.05, (0.8, 0.8), (rate, rate), None, 30 + 5 * loops
        )
        genetic = settings_or(usual, options["genetic"])
    return Run(graph, problem.judge, most, genetic, toolbox)


def _bound(problem: Problem, closed: np.ndarray, prove_s: float) -> tuple[np.ndarray, float | None]:
    """A lower bound in kW where one holds, and the best state met on the way to it."""
    net = problem.graph.net
    if not problem.exact or (drawn := proof.least_currents(net)) is None:
        return closed, None
    mesh = proof.mesh_of(net, problem.graph.today(), drawn)
    hopeful = np.linalg.slogdet(mesh.loops.T @ (1.0 * mesh.loops))[1] < np.log(1e9)  # few states
    hard, most_nodes = net._replace(weight=HARD * net.weight), int(_PROOF_WORK / len(net.z))
    closed, bound = proof.prove(hard, closed, mesh, most_nodes if hopeful else 1)
    state = _radial.solved(net, closed)
    if prove_s and not state.excess.any() and bound < state.loss.sum() * (1 - 1e-9):
        with suppress(KeyboardInterrupt):
            closed, tighter = conic.tighten(net, closed, prove_s)
            bound = max(bound, tighter)
    return closed, 1000 * bound


def _least_of_all(problem: Problem, most: int) -> float | None:
    """The least loss of any radial state within the limits, if OpenDSS can solve them all."""
    graph = problem.graph
    states = radial_states(
        base_of(problem.widest).network, problem.was_closed, problem.operable, most
    )
    allowed = (s for s in states or () if (s != problem.was_closed).sum() <= graph.most_operations)
    with closing(problem.in_opendss()) as judge:
        found = [judge.of_branches(state) for state in allowed]
    return min((loss_kw for loss_kw, excess in found if not excess), default=None)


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


def _notes(problem: Problem) -> tuple[str, ...]:
    names = problem.branches.branch
    notes = []
    if problem.rewired:
        listed = ", ".join(names[problem.branches.dss.isin(problem.rewired)])
        notes.append(f"Taken as open ties, since they end on dummy buses: {listed}.")
    if problem.restored:
        listed = ", ".join(names[problem.restored])
        notes.append(
            f"Closed before the sequence starts, to feed loads that had no supply: {listed}."
        )
    if not problem.exact and problem.options["method"] in ("default", "genetic"):
        notes.append(
            "OpenDSS solved every candidate: the quick solver needs "
            "balanced lines with no charging, and constant-power loads."
        )
    return tuple(notes)
