import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.helpers import stop_after
from workbench.search._swarm import SwarmSettings, run_swarm

LOW, HIGH = np.array([-5.0, -5.0]), np.array([5.0, 5.0])


def bowl(points):
    return -((points - [1, -2]) ** 2).sum(axis=1)


def flown(score=bowl, low=LOW, high=HIGH, seed=1, watcher=False):
    return run_swarm(score, low, high, SwarmSettings(30, 80), np.random.SeedSequence(seed), watcher)


def test_it_finds_the_top_of_a_bowl():
    assert flown().best == pytest.approx([1, -2], abs=1e-2)


def test_it_writes_no_log_and_leaves_logging_alone(tmp_path):
    program = (
        "import logging, workbench as wb\n"
        "mine = logging.NullHandler()\n"
        "logging.root.addHandler(mine)\n"
        "wb.hosting_capacity(wb.load('pereyra14'), method='swarm', solver='opendss',\n"
        "                    swarm=wb.SwarmSettings(4, 3))\n"
        "print(logging.root.handlers == [mine], logging.root.level)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.split() == ["True", "30"]
    assert not list(tmp_path.iterdir())


def test_the_seed_decides_a_run_even_beside_another_and_the_users_state_stays():
    users = np.random.get_state()[1].copy()  # noqa: NPY002
    alone = [flown(seed=seed).history for seed in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda seed: flown(seed=seed).history, (1, 2))) == alone
    assert alone[0] != alone[1]
    assert (np.random.get_state()[1] == users).all()  # noqa: NPY002


def test_infinite_costs_do_not_crash_it():
    assert np.isfinite(flown(lambda points: np.full(len(points), -np.inf)).best).all()


def test_equal_bounds_fix_a_variable():
    run = flown(low=np.array([3.0, -5.0]), high=np.array([3.0, 5.0]))
    assert run.best == pytest.approx([3, -2], abs=1e-3)


def test_particles_stop_at_a_bound_rather_than_wrap_round():
    run = flown(lambda points: points.sum(axis=1))
    assert list(run.best) == [5, 5]
    assert (run.trail[-1] == 5).mean() > 0.9


def test_a_stop_returns_the_best_so_far():
    run = flown(watcher=stop_after(5))
    assert run.stopped
    assert run.history == flown().history[:5]
