import pickle
import random

import numpy as np
import pytest
from deap import base, tools

import workbench as wb
from tests.helpers import stop_after
from workbench import search
from workbench.search import _operators as ops
from workbench.search import undominated
from workbench.search._genetic import evolve
from workbench.search._history import Scored, toolbox_of


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def count_ones(users=None, feasible=True, **own):
    def evaluate(genes):
        ones = genes.sum(axis=1).astype(float)
        return Scored(ones, np.full(len(genes), feasible), ones)

    def populate(count, rng):
        return rng.integers(2, size=(count, 40))

    usual = {"select": ops.roulette_tournament, "mate": ops.uniform_crossover}
    usual |= {"mutate": ops.flip_bits, "evaluate": evaluate, "populate": populate}
    return toolbox_of(users, **usual | own)


def evolved(toolbox, watcher=False, **settings):
    chosen = wb.GeneticSettings(**{"individuals": 60, "generations": 80, "chained": 1} | settings)
    return evolve(toolbox, chosen, np.random.SeedSequence(1), watcher)


def test_crossover_takes_each_gene_from_either_parent_and_leaves_them_intact(rng):
    mothers, fathers = np.full((200, 50), 3), np.full((200, 50), 7)
    children = ops.uniform_crossover(mothers, fathers, rng)
    assert set(children.ravel()) == {3, 7}
    assert (children == 7).mean() == pytest.approx(0.5, abs=0.02)
    assert (mothers == 3).all()
    assert (fathers == 7).all()


def test_mutation_strikes_at_its_rate(rng):
    genes = np.zeros((400, 100), dtype=np.uint8)
    assert ops.flip_bits(genes, 0.05, rng).mean() == pytest.approx(0.05, abs=0.004)
    redrawn = ops.redraw(genes, 0.2, rng, choices=5)
    assert np.bincount(redrawn.ravel())[1:] / genes.size == pytest.approx(0.04, abs=0.004)
    assert not genes.any()


def test_roulette_with_tournament_picks_with_the_odds_that_algebra_gives(rng):
    chosen = ops.roulette_tournament(np.array([1.0, 2.0, 3.0, 4.0]), 50_000, rng)
    odds = np.diff(np.array([0, 0.1, 0.3, 0.6, 1]) ** 2)  # the better of two draws
    assert np.bincount(chosen) / 50_000 == pytest.approx(odds, abs=0.01)


def test_deaps_slice_crossover_does_not_corrupt_rows(rng):
    mothers, fathers = np.zeros((50, 20), dtype=int), np.ones((50, 20), dtype=int)
    children = search.deap_mate(tools.cxTwoPoint)(mothers, fathers, rng)
    assert not mothers.any()
    assert fathers.all()
    assert all(0 < child.sum() < 20 for child in children)


def test_a_run_keeps_a_logbook_and_a_hall_of_fame_and_never_loses_its_elite():
    run = evolved(count_ones())
    assert run.score == run.hall[0].sum() == 40
    assert isinstance(run.logbook, tools.Logbook)
    assert (np.diff(run.logbook.select("max")) >= 0).all()
    assert len(np.unique(run.hall, axis=0)) == len(run.hall)
    assert pickle.loads(pickle.dumps(run)).history == run.history


def test_operators_of_deap_can_be_swapped_in_and_follow_the_seed():
    toolbox = base.Toolbox()
    toolbox.register("select", search.deap_select(tools.selTournament, tournsize=3))
    toolbox.register("mate", search.deap_mate(tools.cxOnePoint))
    toolbox.register("mutate", search.deap_mutate(tools.mutFlipBit))
    users_state = random.getstate()
    first, second = evolved(count_ones(toolbox)), evolved(count_ones(toolbox))
    assert first.history == second.history != evolved(count_ones()).history
    assert first.score == 40
    assert random.getstate() == users_state


def test_each_chained_run_starts_anew_with_the_best_of_the_last():
    run = evolved(count_ones(), chained=2)
    means, bests = run.logbook.select("mean", "max")
    assert means[80] < 25 < means[79]
    assert bests[80] == bests[79]


def test_rates_go_in_a_line_and_a_stuck_infeasible_best_is_kicked():
    rates = []

    def mutate(genes, rate, rng):
        rates.append(rate)
        return genes

    evolved(count_ones(mutate=mutate), generations=11, mutation=(0.0, 0.1))
    assert rates == pytest.approx(np.arange(10) / 100)
    evolved(count_ones(mutate=mutate), kick_after=5)
    assert 0.7 not in rates
    evolved(count_ones(feasible=False, mutate=mutate), kick_after=5)
    assert 0.7 in rates


def test_stagnation_ends_a_run():
    history = evolved(count_ones(), generations=1000, stop_after=20).history
    assert len(history) == history.index(history[-1]) + 21


def test_a_stop_returns_the_best_so_far():
    run = evolved(count_ones(), stop_after(7))
    assert run.stopped
    assert run.history == evolved(count_ones()).history[:7]


def test_the_front_is_that_of_pairwise_comparison(rng):
    costs = np.unique(rng.integers(30, size=(200, 2)), axis=0)
    expected = [row for row in range(len(costs)) if (costs <= costs[row]).all(axis=1).sum() == 1]
    assert list(undominated(costs)) == expected


@pytest.mark.parametrize("method", ["genetic", "swarm"])
def test_a_users_own_objective_runs_on_either_search_within_its_evaluations(method):
    seen = []

    def score(points):
        seen.append(len(points))
        return -((points - [1, 7]) ** 2).sum(axis=1)

    found = search.maximise(score, [-5, 0], [5, 5], method=method, evaluations=3000, seed=1)
    assert found.best == pytest.approx([1, 5], abs=0.05)
    assert found.score == pytest.approx(-4, abs=0.05)
    assert sum(seen) == found.evaluations == 3000
    assert found.history.best.is_monotonic_increasing


def test_runs_side_by_side_are_the_runs_one_by_one_and_measure_nobody_twice():
    measured, toolbox = [], count_ones()

    def measure(genes):
        measured.extend(map(bytes, genes))
        return genes

    together = count_ones(measure=measure, score=toolbox.evaluate)
    settings = wb.GeneticSettings(individuals=20, generations=200, chained=2, stop_after=15)
    seeds = np.random.SeedSequence(1).spawn(3)
    runs = search.evolve_together(together, settings, seeds)
    assert [run.history for run in runs] == [evolve(toolbox, settings, s).history for s in seeds]
    assert len({len(run.history) for run in runs}) > 1
    assert len(measured) == len(set(measured)) < 20 * sum(len(run.history) for run in runs)
