"""Moving loads between phases, against plain OpenDSS."""

import numpy as np
import pytest

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, plain_loss_kw
from tests.random_feeders.generator import random_feeder

LOPSIDED = SMALL.replace(
    "Set Volt",
    "New Load.wye bus1=end.1 phases=1 kv=7.2 kw=600 kvar=250 vminpu=0.7\n"
    "New Load.pair bus1=end.1.2 phases=1 conn=delta kv=12.47 kw=500 kvar=100 model=2\nSet Volt",
)


@pytest.mark.parametrize("solver", ["batch", "opendss"])
def test_it_finds_the_best_of_all_the_ways_to_connect_three_loads(solver):
    moves = "edit load.single bus1=mid.{}\nedit load.wye bus1=end.{}\nedit load.pair bus1=end.{}"
    least_kw = min(
        plain_loss_kw(LOPSIDED, moves.format(a, b, c), "solve tolerance=1e-9 maxiter=99")
        for a in "123"
        for b in "123"
        for c in ("1.2", "2.3", "3.1")
    )
    feeder = wb.from_dss(LOPSIDED)
    result = wb.Problem(feeder, wb.PhaseMoves(3), solver=solver).solve(seed=1)
    assert result.after.loss_kw == pytest.approx(least_kw, rel=1e-6)
    assert result.figures["moves"] == len(result.plan)
    assert feeder.apply(result).solve().loss_kw == pytest.approx(least_kw, rel=1e-6)
    assert_replays(feeder, result)


@pytest.mark.parametrize("solver", ["auto", "opendss"])
@pytest.mark.parametrize("name", ["ieee13", "ieee37", 0, 1, 2, 4, 1662])
def test_candidates_are_solved_as_the_edited_model_is(name, solver):
    feeder = bundled(name) if isinstance(name, str) else wb.from_dss(random_feeder(name).script)
    problem = wb.Problem(feeder, wb.PhaseMoves(4), solver=solver)
    x = np.random.default_rng(1).uniform(problem.low, problem.high, (4, len(problem.low)))
    for point, row in zip(x, problem.evaluate(x).itertuples(), strict=True):
        after = problem.result(point).after
        assert row.loss_kw == pytest.approx(after.loss_kw, rel=1e-4)
        assert row.vmin_pu == pytest.approx(after.vmin_pu, abs=1e-5)


def test_a_load_that_cannot_move_is_refused():
    with pytest.raises(wb.InputError, match="'three'"):
        wb.Problem(wb.from_dss(LOPSIDED), wb.PhaseMoves(1, loads=["three"]))
    with pytest.raises(wb.InputError, match="no single-phase load"):
        wb.Problem(bundled("baranwu33"), wb.PhaseMoves(1))
