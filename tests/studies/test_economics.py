import itertools
from dataclasses import replace

import pytest

import workbench as wb
from tests.helpers import SMALL, assert_replays, bundled, model, plain_loss_kw, stop_after

DAY = [wb.LoadLevel(0.4, hours=14), wb.LoadLevel(1.1, hours=10)]
QUICK = {"levels": DAY, "seed": 1, "max_candidates": 6000}
SHORT = wb.GeneticSettings(individuals=30, generations=40, chained=1, stop_after=10)
BANKS = [("end", "A", 300), ("end", "C", 200)]


@pytest.fixture
def feeder(tmp_path):
    return model(tmp_path)


def loss_kw(banks, scale):
    units = [
        f"New Capacitor.c{n} phases=1 bus1={bus}.{'ABC'.index(phase) + 1} "
        f"kv={12.47 / 3**0.5} kvar={kvar}"
        for n, (bus, phase, kvar) in enumerate(banks)
    ]
    return plain_loss_kw(SMALL, *units, f"Set LoadMult={scale} Tolerance=1e-8\nSolve")


def net_value(banks, years=20, rate=0.0, growth=0.0):
    value = -sum(12_290 + 10.7 * kvar for *_, kvar in banks)
    for year, level in itertools.product(range(1, years + 1) if rate else [1], DAY):
        scale = level.scale * (1 + growth) ** (year - 1)
        saved = (loss_kw([], scale) - loss_kw(banks, scale)) * level.hours * 365 * 0.2
        value += saved / (1 + rate) ** year if rate else saved * years
    return value


def test_a_given_plan_is_valued_as_plain_arithmetic_values_it(feeder):
    result = wb.allocate_capacitors(feeder, levels=DAY, banks=BANKS)
    assert result.net_value == pytest.approx(net_value(BANKS), rel=1e-6)
    assert result.payback_years == pytest.approx(20 * result.cost / result.savings)
    assert_replays(feeder, result)
    light = plain_loss_kw(feeder.to_dss(), result.to_dss(level=0))
    assert light == pytest.approx(loss_kw(BANKS, 0.4))


def test_discount_and_growth_give_the_net_present_value(feeder):
    options = {"years": 6, "discount_rate": 0.1, "load_growth": 0.03}
    result = wb.allocate_capacitors(feeder, levels=DAY, banks=BANKS, **options)
    assert result.net_value == pytest.approx(net_value(BANKS, 6, 0.1, 0.03), abs=0.5)


@pytest.mark.parametrize("method", ["default", "genetic"])
def test_searches_find_the_optimum_of_enumeration(feeder, method):
    plans = [
        [("end", phase, kvar) for phase, kvar in zip("ABC", sizes, strict=True) if kvar]
        for sizes in itertools.product((0, 100, 250), repeat=3)
    ]
    options = {"buses": ["end"], "sizes_kvar": [100, 250], "genetic": SHORT, "runs": 2, **QUICK}
    result = wb.allocate_capacitors(feeder, method=method, **options)
    assert result.net_value == pytest.approx(max(map(net_value, plans)), rel=1e-6)


def test_the_three_stages_run_together_and_alone(feeder):
    options = {"levels": DAY, "genetic": SHORT, "seed": 1, "vmin_pu": 0.935, "vmax_pu": 1.0}
    result = wb.allocate_capacitors(feeder, method="thesis", **options)
    span, screening = result.reactive_range.kvar, result.screening
    assert wb.reactive_range(feeder, **options).equals(result.reactive_range)
    assert wb.screen_nodes(feeder, kvar_range=tuple(span), **options).equals(screening)
    assert 0 < span["Qmin"] <= result.plan.kvar.sum() <= span["Qmax"]
    assert (screening.kept == (screening.share >= 0.3)).all()
    assert set(result.plan.bus + "." + result.plan.phases) <= set(screening.node[screening.kept])
    assert len(result.runs) == 10
    assert result.feasible


@pytest.mark.parametrize("method", ["default", "genetic"])
def test_a_warm_start_is_never_lost(feeder, method):
    best = wb.allocate_capacitors(feeder, **QUICK)
    tiny = {"max_candidates": 100, "genetic": wb.GeneticSettings(4, 1, 1), "runs": 1}
    again = wb.allocate_capacitors(feeder, method=method, start=best, **QUICK | tiny)
    assert again.net_value >= best.net_value - 1e-6


def test_switched_and_three_phase_banks_are_worth_more(feeder):
    fixed = wb.allocate_capacitors(feeder, three_phase=False, **QUICK)
    triple = wb.allocate_capacitors(feeder, three_phase=True, **QUICK)
    assert "ABC" in set(triple.plan.phases)
    assert triple.net_value > fixed.net_value
    options = QUICK | {"levels": [wb.LoadLevel(0.05, hours=12), wb.LoadLevel(1.1, hours=12)]}
    switched = wb.allocate_capacitors(feeder, switched=True, **options)
    assert set(switched.plan.on_at) == {"level 2"}
    assert switched.levels.loss_kw[0] == pytest.approx(switched.levels.base_loss_kw[0])
    assert switched.net_value > wb.allocate_capacitors(feeder, **options).net_value


@pytest.mark.thorough
def test_the_default_is_never_worse_than_a_restriction_of_it():
    feeder = bundled("baranwu33")
    found = [wb.allocate_capacitors(feeder, three_phase=t, seed=1) for t in (None, True, False)]
    assert found[0].net_value == max(one.net_value for one in found)
    assert round(found[0].net_value) >= 2_382_253


def test_generation_and_loading_limits_count_at_their_level(feeder):
    sunny = wb.LoadLevel(1.0, hours=24, generation_kw={"end": 1000})
    result = wb.allocate_capacitors(feeder, levels=[sunny], banks=[])
    assert result.before.source_kw == pytest.approx(900 + result.before.loss_kw, abs=0.01)
    heavy = wb.allocate_capacitors(feeder, banks=[("end", "B", 1500)], ampacity_a=160)
    assert "overload" in set(heavy.violations.limit)


def test_a_level_can_hold_its_taps():
    levels = [wb.LoadLevel(0.6, hours=12), wb.LoadLevel(1.1, hours=12, taps=8)]
    light, heavy = wb.allocate_capacitors(bundled("ieee13"), levels=levels, banks=[]).before_levels
    assert set(heavy.taps.values()) == {8}
    assert len(set(light.taps.values())) > 1


def test_the_next_best_follows_a_winner_that_opendss_turns_down(feeder, monkeypatch):
    winner = wb.allocate_capacitors(feeder, **QUICK)
    real = wb.Problem.result

    def turned_down(problem, x):
        result = real(problem, x)
        return replace(result, feasible=abs(result.figures["net_value"] - winner.net_value) > 1)

    monkeypatch.setattr(wb.Problem, "result", turned_down)
    second = wb.allocate_capacitors(feeder, **QUICK)
    assert second.feasible
    assert 0.9 * winner.net_value < second.net_value < winner.net_value


def test_limits_that_no_plan_can_meet_say_what_blocks(feeder):
    result = wb.allocate_capacitors(feeder, vmin_pu=0.999, vmax_pu=1.0, **QUICK)
    assert not result.feasible
    assert "and the limit is 1 pu" in result.summary


@pytest.mark.parametrize("method", ["default", "thesis"])
def test_a_stop_returns_the_best_so_far(feeder, method):
    assert wb.allocate_capacitors(feeder, method=method, progress=stop_after(9), **QUICK).stopped


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [wb.LoadLevel(1, hours=20)]}, "add up to 20"),
        ({"sizes_kvar": []}, "is empty"),
        ({"years": 0}, "from 1 to 200"),
        ({"method": "thesis", "switched": True}, "default method"),
    ],
)
def test_bad_options(feeder, options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.allocate_capacitors(feeder, **options)


def test_screening_that_leaves_no_feasible_plan_is_named_as_the_cause(feeder):
    options = {"levels": DAY, "genetic": SHORT, "seed": 1, "vmin_pu": 0.935, "vmax_pu": 1.0}
    options |= {"method": "thesis", "runs": 3}
    sound = wb.allocate_capacitors(feeder, **options)
    short = wb.allocate_capacitors(feeder, **options, sizes_kvar=[5], screen_share=0.9)
    assert sound.feasible and "screen_share" not in " ".join(sound.notes)
    assert not short.feasible  # its banks are too small
    assert f"Screening kept {short.screening.kept.sum()} of" in " ".join(short.notes)


def test_the_tolerance_does_not_decide_qmax_beside_a_source_that_is_set_at_the_limit():
    feeder, options = wb.thesis_case("economic2023", "IEEE 34")
    found = wb.reactive_range(feeder, **options, seed=2, progress=False)
    assert found.kvar["Qmax"] == pytest.approx(1050, rel=0.15)  # the thesis's
