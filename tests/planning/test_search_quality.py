"""Short, seeded runs of each default search. Medians, so that one unlucky seed decides nothing."""

import numpy as np
import pytest

import workbench as wb
from tests.helpers import bundled
from workbench import search
from workbench.theses._santos2015 import chosen_plans

PROBLEMS = {
    "generators": ("baranwu33", wb.Generators(3)),
    "banks": ("baranwu69", wb.Capacitors(3)),
    "catalogue": ("ieee13", wb.Capacitors(4, [50, 100, 200, 300], phases="either")),
}


def blindly(problem, evaluations, seed):
    shape = (evaluations, len(problem.low))
    problem.cost(np.random.default_rng(seed).uniform(problem.low, problem.high, shape), "rows")


@pytest.mark.parametrize("evaluations", [20, 200, 3000])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_beats_blind_sampling_at_every_budget(name, evaluations):
    problem = wb.Problem(bundled(PROBLEMS[name][0]), PROBLEMS[name][1])
    runs = 21 if evaluations < 100 else 5
    found = wb.compare(problem, ["genetic", blindly], runs=runs, evaluations=evaluations, seed=1)
    assert found.table["median"]["genetic"] < found.table["median"]["blindly"]


def rugged(genes):
    """Zero at all sevens, with a false minimum at every fourth value of each gene."""
    away = np.abs(genes - 7)
    return (away + 3 * (away % 4 > 0)).sum(axis=1)


def test_annealing_climbs_out_of_the_minima_that_hold_a_cold_search():
    box = search.Box([0] * 12, [40] * 12, True)

    def one_step(genes, rate, rng):
        steps = rng.choice([-1, 1], (len(genes), 1))
        return box.inside(genes + steps * (np.arange(12) == rng.integers(12, size=steps.shape)))

    def evaluate(genes):
        return search.Scored(-1.0 * rugged(genes), np.ones(len(genes), bool), rugged(genes))

    def ends(temperatures):
        toolbox = box.operators(evaluate=evaluate, mutate=one_step)
        seeds = np.random.SeedSequence(1).spawn(3)
        runs = [search.anneal(toolbox, 30_000, temperatures, s) for s in seeds]
        return np.median([-run.score for run in runs])

    assert ends((1.5, 0.2)) < ends((1e-9, 1e-9)) / 2


def test_the_default_anneals_when_it_has_the_evaluations(monkeypatch):
    """Sixteen banks from a catalogue have too many neighbours for local search alone."""
    banks = wb.Capacitors(16, [25, 50, 100], phases="single", model="impedance")
    problem = wb.Problem(bundled("santos123"), banks, minimise="unbalance_pct")

    def median_pct():
        return wb.compare(problem, ["genetic"], runs=3, evaluations=8000, seed=1).runs.best.median()

    annealed_pct = median_pct()
    monkeypatch.setattr(wb.search.Hybrid, "_annealed", lambda _, task: [task.budget.best[-1]])
    assert annealed_pct < 0.8 * median_pct()


def test_a_short_search_beats_the_unbalance_that_santos_published():
    feeder, options = wb.thesis_case("santos2015", "study 6")
    published = chosen_plans()["study 6"]
    short = {"budget": float(published.cost), "max_candidates": 20_000, "runs": 2, "seed": 1}
    runs = wb.balance_voltages(feeder, **options, **short).runs
    assert runs.feasible.all() and runs.unbalance_pct.median() < 4.05


def test_a_short_search_nears_the_best_known_net_value():
    feeder, options = wb.thesis_case("economic2023", "IEEE 37")
    runs = wb.allocate_capacitors(feeder, **options, max_candidates=10_000, runs=2, seed=1).runs
    assert runs.feasible.all() and runs.net_value.median() > 0.97 * 1_584_970
