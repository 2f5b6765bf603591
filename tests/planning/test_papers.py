"""The textbook searches, and the tables that a paper takes from a comparison."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled
from workbench.search import hypervolume


@pytest.fixture(scope="module")
def problem():
    return wb.Problem(bundled("baranwu33"), [wb.Generators(1)])


@pytest.fixture(scope="module")
def compared(problem):
    methods = {"GA & co_1": wb.GA(population=20), "PSO": wb.PSO(particles=20), "ours": "hybrid"}
    return wb.compare(problem, methods, runs=4, evaluations=200, seed=1)


@pytest.mark.parametrize("method", [wb.GA(population=30), wb.PSO(particles=30)])
def test_a_textbook_search_finds_the_published_site_and_repeats(problem, method):
    first, again = (problem.solve(method=method, evaluations=1500, seed=1) for _ in range(2))
    assert (first.plan.bus[0], first.after.loss_kw) == ("6", pytest.approx(103.97, abs=0.05))
    assert first.x == again.x
    assert first.settings["method"] == type(method).__name__


def test_generations_set_the_evaluations(problem):
    found = problem.solve(method=wb.GA(population=10, generations=4), seed=1)
    assert list(found.runs.evaluations) == [50]


def test_genetic_still_means_the_hybrid(problem):
    old, new = (problem.solve(method=m, evaluations=100, seed=1) for m in ("genetic", "hybrid"))
    assert old.x == new.x
    assert old.settings["method"] == "hybrid"


def test_the_table_sums_up_the_runs(compared):
    least = compared.runs.best.min()
    for method, runs in compared.runs.groupby("method"):
        row = compared.table.loc[method]
        assert row["mean"] == pytest.approx(np.mean(runs.best))
        assert row["std"] == pytest.approx(np.std(runs.best, ddof=1), abs=1e-9)
        assert row.hit_rate == np.mean(runs.best <= least * 1.0001)


def test_a_comparison_exports(compared, tmp_path):
    latex = compared.export(tmp_path / "table.tex").read_text(encoding="utf-8")
    assert r"GA \& co\_1" in latex
    assert "Loss (kW)" in latex
    assert f"{compared.table['mean']['PSO']:.2f}" in latex
    table = pd.read_csv(compared.export(tmp_path / "table.csv"))
    assert list(table["mean"]) == pytest.approx(list(compared.table["mean"]))
    assert len(pd.read_excel(compared.export(tmp_path / "all.xlsx"), "runs")) == 12
    with pytest.raises(wb.InputError, match="overwrite"):
        compared.export(tmp_path / "table.tex")


def test_figures_have_readable_labels_and_save_for_print(compared, tmp_path):
    from PIL import Image

    figure = compared.plot()
    assert {axes.get_ylabel() for axes in figure.axes} == {"Loss (kW)"}
    figure.savefig(tmp_path / "print.png")
    assert Image.open(tmp_path / "print.png").width > 2400


def test_hypervolume_is_the_area_that_a_front_dominates():
    front = np.array([[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]])
    assert hypervolume(front, np.array([2.0, 2.0])) == pytest.approx(0.5 + 0.75 + 2)


def test_fronts_are_compared_by_hypervolume():
    both = wb.Problem(bundled("baranwu33"), [wb.Generators(1)], minimise=["loss_kw", "total_kw"])
    found = wb.compare(both, runs=2, evaluations=400, seed=1)
    assert list(found.table.index) == ["front", "GA"]
    assert found.table.hypervolume.between(0.6, 1.21).all()
