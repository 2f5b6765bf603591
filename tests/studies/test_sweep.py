import os
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from scipy.stats import norm

import workbench as wb
from tests.helpers import ROOT, SMALL, bundled, model, stop_after


def loss(feeder, *, scale=1.0, log=None, fatal=None):
    """A user's own study, which can note each call, and die at one."""
    if log:
        with open(os.environ[log], "a") as file:  # noqa: PTH123
            file.write(f"{scale}\n")
    if str(scale) == os.environ.get(fatal or "", "never"):
        os._exit(9)
    return feeder.solve(load_scale=scale).loss_kw


def test_a_grid_gives_what_each_call_gives_and_a_failure_is_a_row():
    feeder = bundled("pereyra17")
    table = wb.sweep(
        wb.compensate, feeder, target_pu=[0.95, 0.96, 9], load_scale=(1, 1.2), vmin_pu=0.9
    )
    assert list(table.columns[:2]) == table.attrs["varied"] == ["target_pu", "load_scale"]
    assert table.kvar[0] == pytest.approx(406.832, abs=1e-3)
    assert table.kvar[3] == wb.compensate(feeder.scaled(1.2), target_pu=0.96, vmin_pu=0.9).kvar
    assert list(table.error.str[:23]) == [""] * 4 + ["InputError: target_pu=9"] * 2


def test_an_option_that_is_a_list_varies_only_as_a_list_of_lists():
    feeder = bundled("pereyra17")
    assert len(wb.sweep(wb.hosting_capacity, feeder, buses=["5", "9"])) == 1
    assert len(wb.sweep(wb.hosting_capacity, feeder, buses=[["5", "9"], ["17"]])) == 2
    with pytest.raises(wb.InputError, match="Nearest: target_p"):
        wb.sweep(wb.compensate, feeder, target=[0.95])


def test_a_sample_has_a_case_in_every_stratum_and_runs_for_every_seed():
    def study(feeder, *, x, kind, seed):
        return {"y": x + seed}

    options = {"samples": 10, "x": (0.0, 1.0), "kind": ["a", "b"], "seed": range(3)}
    table = wb.sweep(study, bundled("pereyra14"), **options)
    assert sorted((10 * table.x[table.seed == 0]).astype(int)) == list(range(10))
    assert list(table.kind.value_counts()) == [15, 15]
    assert table.y.equals(table.x + table.seed)
    assert table.equals(wb.sweep(study, bundled("pereyra14"), **options))


def test_a_killed_sweep_resumes_and_an_edited_feeder_is_solved_anew(tmp_path, monkeypatch):
    feeder, log = model(tmp_path), tmp_path / "calls"
    monkeypatch.setenv("CALLS", str(log))
    options = {
        "scale": [0.5, 0.6, 0.7, 0.8],
        "log": "CALLS",
        "fatal": "DIE",
        "cache": str(tmp_path / "kept"),
    }
    program = (
        "import workbench as wb; from tests.studies.test_sweep import loss\n"
        f"wb.sweep(loss, wb.load({str(tmp_path / 'master.dss')!r}), **{options!r})"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"DIE": "0.7"}
        ).returncode
        == 9
    )
    log.unlink()
    table = wb.sweep(loss, feeder, **options)
    assert log.read_text().split() == ["0.7", "0.8"]
    assert list(table.value) == [loss(feeder, scale=scale) for scale in options["scale"]]
    edited = wb.sweep(loss, model(tmp_path, SMALL.replace("kw=400", "kw=401")), **options)
    assert (edited.value > table.value).all()


def test_a_stop_returns_the_rows_so_far():
    table = wb.sweep(loss, bundled("pereyra14"), scale=[0.5, 0.6, 0.7, 0.8], progress=stop_after(3))
    assert (len(table), table.attrs["stopped"]) == (2, True)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as local, distributed.Client(local) as client:
        yield client


def test_a_cluster_gives_the_serial_results_with_no_shared_file(cluster, tmp_path):
    feeder = model(tmp_path)
    (tmp_path / "master.dss").unlink()

    def work(workers):
        shared = {"workers": workers, "seed": 1}
        plan = wb.balance_voltages(feeder, runs=3, max_candidates=1000, **shared)
        return (
            wb.sweep(wb.compensate, feeder, target_pu=[0.95, 0.96, 0.97], workers=workers),
            plan.runs,
            wb.hosting_monte_carlo(feeder, scenarios=30, **shared).cloud,
            wb.load_uncertainty(feeder, plan, samples=150, **shared).samples,
        )

    with joblib.parallel_config(backend="dask"):
        spread = work(-1)
        pids = wb.sweep(lambda feeder, n: os.getpid(), feeder, n=range(4), workers=-1).value
    assert os.getpid() not in set(pids)
    assert all(one.equals(other) for one, other in zip(spread, work(1), strict=True))


def test_a_worker_killed_in_mid_sweep_loses_nothing(cluster, tmp_path):
    def study(feeder, *, scale):
        if scale == 0.7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        time.sleep(0.1)
        return feeder.solve(load_scale=scale).loss_kw

    feeder, scales = bundled("pereyra14"), [0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1]
    with joblib.parallel_config(backend="dask"):
        table = wb.sweep(study, feeder, scale=scales, workers=-1)
    assert (tmp_path / "died").exists()
    assert list(table.value) == [loss(feeder, scale=scale) for scale in scales]


def test_breaches_under_one_common_factor_follow_the_normal_law():
    feeder = bundled("baranwu33")
    plan = wb.reconfigure(feeder, seed=1)
    result = wb.load_uncertainty(feeder, plan, common_pct=10, each_pct=0, samples=2000, seed=1)
    scales, after = np.linspace(1, 1.3, 7), feeder.apply(plan)
    edge = np.interp(-0.93, [-after.solve(load_scale=s).vmin_pu for s in scales], scales)
    assert result.breach_pct == pytest.approx(100 * norm.sf(edge, 1, 0.1), abs=2)
    row = result.samples.iloc[0]
    saved_kw = loss(feeder, scale=row.load_scale) - loss(after, scale=row.load_scale)
    assert row.saved_kw == pytest.approx(saved_kw, abs=1e-3)


def test_with_no_uncertainty_an_economic_plan_keeps_its_value(tmp_path):
    feeder, levels = model(tmp_path), [wb.LoadLevel(0.4, hours=14), wb.LoadLevel(1.1, hours=10)]
    plan = wb.allocate_capacitors(feeder, levels=levels, banks=[("end", "ABC", 200)])
    certain = wb.load_uncertainty(feeder, plan, common_pct=0, each_pct=0, samples=2)
    assert certain.breach_pct == 0
    assert certain.samples.net_value[0] == pytest.approx(plan.net_value, rel=1e-5)
    assert certain.samples.saved_kw[0] * 24 * 365 * 20 * 0.2 == pytest.approx(
        plan.savings, rel=1e-5
    )


def test_plans_are_solved_as_opendss_solves_each():
    feeder = bundled("ieee13")
    plans = wb.Plans(feeder, capacitors=["671"], pv=["680"])
    table = plans.solve([[100, 0], [50, 800]])
    assert table.loss_kw[0] == pytest.approx(
        feeder.with_capacitor("671", kvar=100).solve().loss_kw, abs=1e-3
    )
    assert table.vmin_pu[1] == pytest.approx(plans.result([50, 800]).after.vmin_pu, abs=1e-6)
    with pytest.raises(wb.InputError, match="needs 2 sizes"):
        plans.solve([1, 2, 3])
