"""Each test here fails for a small fault that the other tests let through."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import SMALL, bundled, plain
from tests.time.days import made_up_year
from workbench import search
from workbench.planning import _solving
from workbench.search._history import History
from workbench.search._maximise import _STEPS, _nudged

THICK = {"conductor": "thick", "r_ohm_km": 0.3, "x_ohm_km": 0.6, "ampacity_a": 200, "cost_km": 1}


def test_a_new_conductors_loading_is_its_current_over_its_own_rating():
    problem = wb.Problem(wb.from_dss(SMALL), wb.Conductors(pd.DataFrame([THICK]), lines=["one"]))
    dss = plain(SMALL, problem.result(problem.high).to_dss(), "Set Tolerance=1e-9", "Solve")
    dss.Circuit.SetActiveElement("Line.one")
    amperes = max(dss.CktElement.CurrentsMagAng()[:6:2])
    assert problem.evaluate(problem.high).max_loading_pct[0] == pytest.approx(amperes / 2, rel=1e-4)


def test_a_rating_that_the_user_gave_ends_with_its_line():
    feeder, rated = wb.from_dss(SMALL), {"ampacity_a": {"one": 60}}
    assert not wb.what_if(feeder, commands="Edit Line.two length=2", **rated).feasible
    assert wb.what_if(feeder, commands="Edit Line.one normamps=300", **rated).feasible


def test_reverse_flow_on_a_phase_names_its_source():
    limits = {"allow_export": False, "export_per_phase": True}
    result = wb.what_if(bundled("civanlar16"), pv_kw={"7": 12_000}, **limits)
    places = result.violations.query("limit == 'reverse flow on a phase'")["where"]
    assert sorted(places) == [f"phase {phase} of source 1" for phase in "ABC"]


def test_a_stopped_search_of_a_year_adds_no_day(monkeypatch):
    def stopped(problem):
        problem.cost(problem.high)
        raise KeyboardInterrupt

    monkeypatch.setattr(_solving, "_missed_days", None)
    problem = wb.Problem(wb.from_dss(SMALL), wb.PV(1), profile=made_up_year().iloc[: 24 * 12])
    assert problem.solve(method=stopped).stopped


def test_two_decisions_of_a_kind_keep_their_values_apart():
    units = [wb.Generators(1, 100, buses=["mid"]), wb.Generators(1, 300, buses=["end"])]
    problem = wb.Problem(wb.from_dss(SMALL), units)
    (state,) = problem.states(problem.high)
    assert state.values[["generator_1_kw", "generator2_1_kw"]].iloc[0].tolist() == [100, 300]


def test_a_figure_cannot_change_the_state_that_the_next_one_sees():
    problem = wb.Problem(wb.from_dss(SMALL), wb.Generators(1))
    (state,) = problem.states(problem.high)
    amperes, table = state.current_a.to_numpy().copy(), state.current_a
    table.iloc[0, 0] = -1
    assert (state.current_a.to_numpy() == amperes).all()


def annealed(evaluate, candidates=20_000):
    toolbox = search.Box([0] * 4, [40] * 4, True).operators(evaluate=evaluate)
    return search.anneal(toolbox, candidates, (1.0, 0.01), np.random.SeedSequence(1))


def test_annealing_raises_a_weak_penalty_until_it_ends_on_the_limit():
    means = []

    def evaluate(genes):
        total = genes.sum(axis=1).astype(float)
        penalty = 0.5 * np.maximum(total - 60, 0)  # at its own weight, breaking the limit pays
        means.append((len(genes), total.mean()))
        return search.Scored(total - penalty, penalty == 0, total, penalty)

    assert annealed(evaluate).score == 60
    assert means[-1][1] < 100
    assert means[-1][0] == 32  # lineages, by the root of the candidates


def test_annealing_says_that_it_was_stopped():
    calls = iter(range(3))

    def evaluate(genes):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return search.Scored(np.zeros(len(genes)), np.ones(len(genes), bool), np.zeros(len(genes)))

    assert annealed(evaluate).stopped


def test_a_nudge_goes_both_ways_and_is_mostly_small():
    steps = search.nudge(4000, np.random.default_rng(1))
    assert 0.01 < np.median(np.abs(steps)) < 0.03 and np.abs(steps).max() < 1.5


def test_a_mutation_moves_only_its_share_of_the_genes():
    genes, rng = np.full((500, 8), _STEPS // 2), np.random.default_rng(1)
    assert 0.07 < (_nudged(genes, 0.1, rng) != genes).mean() < 0.13


def test_the_hall_holds_one_plan_once_and_the_logbook_counts_generations():
    history, scored = History(kept=5), search.Scored(np.ones(1), np.ones(1, bool), np.ones(1))
    for genes in ([[1, 2]], [[2, 1]]):
        history.note(np.array(genes), scored)
    assert len(history.hall) == 1 and history.logbook.select("gen") == [1, 2]


def test_an_elite_must_leave_room_for_children():
    with pytest.raises(wb.InputError, match="elite"):
        wb.GeneticSettings(elite=0.9)
    with pytest.raises(wb.InputError, match="elite"):
        wb.GA(population=10, elite=10)
