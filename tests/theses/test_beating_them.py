"""The default methods over ten seeds, against the best known answers. Run with -m slow -s."""

import numpy as np
import pytest
from joblib import Parallel, delayed

import workbench as wb
from workbench.theses._santos2015 import chosen_plans

pytestmark = pytest.mark.slow

REQUIRED_PCT = (1.10, 3.43, 5.06, 1.60, 3.22, 3.21, 3.28)
BEST_NET = {"IEEE 13": 540_514, "IEEE 34": 3_111_224, "IEEE 123": 526_855, "IEEE 37": 1_584_970}


def ten_seeds(study, feeder, **options):
    jobs = (delayed(study)(feeder, seed=seed, progress=False, **options) for seed in range(1, 11))
    return Parallel(-1)(jobs)


@pytest.mark.parametrize("number", range(1, 8))
def test_unbalance_at_the_published_cost(number):
    feeder, options = wb.thesis_case("santos2015", f"study {number}")
    budget = float(chosen_plans()[f"study {number}"].cost)
    results = ten_seeds(wb.balance_voltages, feeder, budget=budget, **options)
    found = np.sort([r.unbalance_pct if r.feasible else np.inf for r in results])
    print(f"\nstudy {number}: {found.round(3)}")
    assert found[8] <= REQUIRED_PCT[number - 1]
    assert max(r.candidates for r in results) <= 4 * 500 * 100  # one of his runs


@pytest.mark.parametrize("name", BEST_NET)
def test_net_value(name):
    feeder, options = wb.thesis_case("economic2023", name)
    results = ten_seeds(wb.allocate_capacitors, feeder, **options)
    found = np.sort([r.net_value if r.feasible else -np.inf for r in results])
    print(
        f"\n{name}: {found.round()}; {(100 * found / BEST_NET[name]).round(1)} % of the best known"
    )
    assert found[1] >= 0.98 * BEST_NET[name]
