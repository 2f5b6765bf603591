"""DEAP, pyswarms and SciPy drive a Problem as they come, and `compare` ranks them."""

import random
import subprocess
import sys

import numpy as np
import pytest
from deap import algorithms, tools
from scipy import optimize, stats

import workbench as wb
from tests.helpers import bundled

ONE_GENERATOR_KW = 103.966  # by enumeration of the sites


@pytest.fixture
def batches():
    return []


@pytest.fixture
def problem(batches):
    def loss_kw(figures):
        batches.append(len(figures))
        return figures.loss_kw

    random.seed(1)
    return wb.Problem(bundled("baranwu33"), wb.Generators(1), minimise=loss_kw)


def test_deaps_simple_algorithm_solves_a_generation_at_once(problem, batches):
    toolbox, best = problem.toolbox(), tools.HallOfFame(1)
    toolbox.register("mate", tools.cxBlend, alpha=0.5)
    algorithms.eaSimple(toolbox.population(n=60), toolbox, 0.8, 0.3, 25, None, best, False)
    assert len(batches) == 26
    assert problem.result(best[0]).after.loss_kw == pytest.approx(ONE_GENERATOR_KW, rel=1e-3)


def test_deaps_nsga2():
    random.seed(1)
    problem = wb.Problem(bundled("baranwu33"), wb.Generators(1), minimise=["loss_kw", "total_kw"])
    toolbox, front = problem.toolbox(), tools.ParetoFront()
    toolbox.register("select", tools.selNSGA2)
    algorithms.eaMuPlusLambda(
        toolbox.population(n=40), toolbox, 40, 40, 0.6, 0.4, 25, None, front, False
    )
    table = problem.evaluate(list(front))
    assert table.loss_kw.min() == pytest.approx(ONE_GENERATOR_KW, rel=0.01)
    assert table.total_kw.min() < 50


def test_scipys_differential_evolution(problem, batches):
    found = optimize.differential_evolution(
        problem.cost,
        problem.bounds,
        args=("columns",),
        rng=1,
        tol=1e-5,
        vectorized=True,
        updating="deferred",
    )
    assert batches[:3] == [30] * 3
    assert problem.result(found.x).after.loss_kw == pytest.approx(ONE_GENERATOR_KW, rel=1e-4)


def test_pyswarms_leaves_no_log_and_keeps_the_users_logging(tmp_path):
    program = """
import logging, numpy, workbench as wb
logging.basicConfig(level=logging.WARNING)
own, handlers = logging.getLogger("own"), list(logging.root.handlers)
import pyswarms
numpy.random.seed(1)
problem = wb.Problem(wb.load("baranwu33"), wb.Generators(1))
options, bounds = {"c1": 1.5, "c2": 1.5, "w": 0.7}, (problem.low, problem.high)
swarm = pyswarms.single.GlobalBestPSO(40, 2, options, bounds=bounds)
cost, x = swarm.optimize(problem.cost, 40, verbose=False)
assert logging.root.handlers == handlers and logging.root.level == logging.WARNING
assert not own.disabled
print(problem.result(x).after.loss_kw)
"""
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert float(ran.stdout or "nan") == pytest.approx(ONE_GENERATOR_KW, rel=1e-3), ran.stderr
    assert not list(tmp_path.iterdir())


def test_compare_gives_each_method_the_same_evaluations():
    def at_random(problem, evaluations, seed):
        rng = np.random.default_rng(seed)
        while True:  # it is stopped when its evaluations are spent
            problem.cost(rng.uniform(problem.low, problem.high, (70, len(problem.low))))

    problem, methods = wb.Problem(bundled("baranwu33"), wb.Generators(2)), ["swarm", at_random]
    found = wb.compare(problem, methods, runs=6, evaluations=1000, seed=1)
    swarm, drawn = (found.runs.best[found.runs.method == name] for name in found.table.index)
    assert set(found.runs.evaluations) == {1000}
    assert list(found.table["median"]) == pytest.approx([swarm.median(), drawn.median()])
    assert found.table.p_value["at_random"] == pytest.approx(stats.mannwhitneyu(swarm, drawn)[1])
    assert found.best.after.loss_kw == pytest.approx(found.runs.best.min(), rel=1e-5)
    again = wb.compare(problem, methods, runs=6, evaluations=1000, seed=1, workers=2)
    assert again.runs.best.equals(found.runs.best)
    assert len(found.plot().axes) == 2
