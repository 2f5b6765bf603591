"""Our own searches: branch exchange on the equivalent, and the problem's own on the feeder."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench._errors import whole
from workbench.engine.batch import Graph, radial
from workbench.search import (
    EvaluationBudget,
    GeneticRun,
    GeneticSettings,
    Outcome,
    Progress,
    Random,
    Scored,
    Watcher,
    evolve,
    minimise,
)
from workbench.studies._switching import exchange, proof
from workbench.studies._switching.problem import Switchable

_SLACK = 0.04  # of the loss for each loop: how much worse a kick may be and still be kept
_ROUNDS = 8
_OPENDSS_NODE_SOLVES = 1e6
HARD = 1e3  # times the usual weight of a penalty: no saving then pays for one


@dataclass(frozen=True)
class Reached:
    closed: np.ndarray
    cost: float
    history: list[float]
    counts: np.ndarray
    stopped: bool


def most_states(posed: Switchable) -> int:
    """Those that a search may try, where OpenDSS has to solve each."""
    usual = int(np.clip(_OPENDSS_NODE_SOLVES / len(posed.graph.network.nodes), 60, 2000))
    return whole("max_candidates", posed.options.max_candidates or usual)


def search(posed: Switchable, seed: np.random.SeedSequence, watcher: Watcher) -> Reached:
    """One run. The tally has its best state, so that a stop loses nothing."""
    box, stopped, flows, losses_kw = posed.openings, False, 0, list[float]()
    with posed.workings.fresh() as workings, Progress(watcher, "Switching", 1) as bar:

        def outcome(genes: np.ndarray) -> Outcome:
            measured = workings.measure(genes)
            return Outcome(measured[0].loss_kva.real[:, None], workings.excess(genes, measured))

        tally = EvaluationBudget(outcome, 10**12, Progress(False, "", 1))
        try:
            tally(box.start()[None])
            if posed.options.method == "genetic":
                run = _evolved(posed, tally, seed, bar.part(1))
                losses_kw, stopped = run.history, run.stopped
            else:
                share, losses_kw = 1 if posed.exact else 0.1, tally.history
                for closed, solved, work in _exchanges(
                    posed.graph, np.random.default_rng(seed), share
                ):
                    tally(box.encode(closed)[None])
                    flows += solved * posed.exact
                    bar.advance(work, losses_kw)
                if not posed.exact:
                    tally.budget = tally.spent + most_states(posed)
                    tally.bar = Progress(bar.part(0.9), "", most_states(posed))
                    minimise(box, tally, seed, patience=12 * len(box.loops), from_good_start=True)
        except KeyboardInterrupt:
            if not tally.best:
                raise
            stopped = True
    counts = workings.counts + np.array([flows, 0, 0])
    return Reached(box.closed(tally.best[-1][None])[0], tally.cost, losses_kw, counts, stopped)


def _evolved(
    posed: Switchable, tally: EvaluationBudget, seed: np.random.SeedSequence, watcher: Watcher
) -> GeneticRun:
    box, size, weight_kw = posed.openings, 80 if posed.exact else 20, 1000 * posed.graph.net.weight
    generations, rate = (
        600 if posed.exact else max(most_states(posed) // size, 3),
        min(1.5 / len(box.loops), 0.4),
    )
    usual = GeneticSettings(
        size, generations, 1, 0.05, (0.8, 0.8), (rate, rate), None, 30 + 5 * len(box.loops)
    )

    def evaluate(genes: np.ndarray) -> Scored:
        found = tally(genes % box.high.astype(int))
        loss_kw, past = np.nan_to_num(found.values[:, 0]), found.excess
        return Scored(-loss_kw - weight_kw * (past + 100 * (past > 0)), past == 0, loss_kw)

    toolbox = box.operators(posed.options.toolbox, evaluate=evaluate, mutate=box.scatter)
    return evolve(toolbox, posed.options.genetic or usual, seed, watcher)


def constructed(graph: Graph) -> np.ndarray:
    """A start: from all closed, open the switch that adds least loss, again and again."""
    net = graph.net
    mesh = proof.mesh_of(net, graph.today(), net.load.conjugate())
    closed = graph.tree(proof.opened_one_by_one(net, mesh))
    allowed = np.count_nonzero(closed != net.start) <= net.most_operations
    return closed if allowed and graph.feeds_all(closed) else graph.today()


def _exchanges(graph: Graph, rng: Random, work: float) -> Iterator[tuple[np.ndarray, int, float]]:
    """After each stretch of kicks: the state, its power flows, and its share of `work`."""
    net, state = graph.net, radial.solved(graph.net, constructed(graph))
    loops = int(np.count_nonzero(~state.closed))
    kicks = int(work * loops * np.clip(3 * loops, 60, 160) / _ROUNDS) + 10
    # With many loops, the odds that all are at their best at once are slim: cool down.
    slacks = _SLACK * state.loss.sum() / loops * np.geomspace(1.5, min(30 / loops, 1) ** 2, _ROUNDS)
    for slack, total in [
        (0.0, 0),
        (slacks[0], min(loops, kicks)),
        *((slack, kicks) for slack in slacks),
    ]:
        for part in [min(total - done, 500) for done in range(0, total or 1, 500)]:
            flows = exchange.improve(net, state, part, slack, int(rng.integers(2**31)))
            yield state.closed, flows, work * part / kicks / (_ROUNDS + 1)
    if state.excess.any():  # a little past a limit can pay, at the usual weight
        hard = net._replace(weight=HARD * net.weight)
        yield state.closed, exchange.improve(hard, state, kicks, 0.0, int(rng.integers(2**31))), 0.0
