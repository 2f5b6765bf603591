from dataclasses import replace
from math import nan

import pytest

import workbench as wb
from workbench.theses import _economic2023, _ledger, _magalhaes2022
from workbench.theses._magalhaes2022 import CASES
from workbench.theses._reproduce import THESES

# The most that one bus hosts with no export, by bisection in OpenDSS from the base case's taps.
OPTIMUM_KW = {"650": 3579.42, "633": 3558.18, "632": 3528.09, "680": 3527.55, "675": 3518.27}
OPTIMUM_KW |= {"670": 3517.94, "671": 3502.14, "692": 3502.14}
# An independent rebuild on EPRI's models: GWh before and after the published plan, and savings.
RECOMPUTED = {
    "IEEE 13": (20.8069, 18.2347, 514_432, True),
    "IEEE 34": (62.8848, 46.7805, 3_220_868, False),
    "IEEE 123": (20.4754, 17.8293, 529_231, False),
    "IEEE 37": (29.8412, 26.5052, 667_195, True),
}


def ledger_of(thesis):
    ledger = wb.reproduce(thesis, searches=False)
    assert list(ledger.columns) == ["thesis", "item", "published", "ours", "verdict", "note"]
    assert not ledger.attrs["failed"]
    assert ledger["item"].is_unique
    return ledger.set_index("item")


def test_pereyra_matches_to_the_printed_digit():
    ledger = ledger_of("pereyra1998")
    assert dict(ledger.verdict.value_counts()) == {"matches": 302, "beats": 4, "differs": 1}
    assert "isprint" in ledger.note[ledger.verdict == "differs"].item()


@pytest.mark.thorough
def test_magalhaes_is_reproduced_and_the_default_is_the_true_optimum():
    ledger = ledger_of("magalhaes2022")
    optima = ledger[ledger.index.str.endswith("optimum_kw")]
    expected = [max(OPTIMUM_KW[bus] for bus in pair) for pair in CASES.values()]
    assert list(optima.ours) == pytest.approx(expected, abs=0.5)
    assert [item.split()[4] for item in optima.index[optima.verdict == "beats"]] == [
        *("12", "21", "31", "35")
    ]
    assert (ledger.verdict[ledger.index.str.startswith("Table 4.4")] == "matches").sum() == 48
    assert ledger.ours["Table 4.3 / base case / loss_kw"] == pytest.approx(113.46, abs=0.01)


def test_santos_matches_on_the_inferred_model_and_not_on_the_stated_one():
    ledger = ledger_of("santos2015")
    stated = ledger[ledger.index.str.endswith("as stated")]
    assert list(stated.ours) == pytest.approx([15.585, 23.248, 70.089], abs=0.001)
    assert set(stated.verdict) == {"differs"}
    rest = ledger.drop(stated.index)
    assert rest.note[rest.verdict == "differs"].str.contains("isprint").all()
    assert (rest.verdict == "matches").sum() > 70


@pytest.mark.parametrize("name", RECOMPUTED)
def test_the_published_economic_plans_agree_with_an_independent_rebuild(name):
    feeder, options = wb.thesis_case("economic2023", name)
    result = wb.allocate_capacitors(feeder, banks=_economic2023.printed_banks(name), **options)
    ours = result.base_loss_kwh / 1e6, result.loss_kwh / 1e6, result.savings
    assert ours == pytest.approx(RECOMPUTED[name][:3], rel=5e-4)
    assert result.feasible == RECOMPUTED[name][3]


def test_the_economic_ledger_shows_its_differences_and_what_is_inferred():
    ledger = ledger_of("economic2023")
    assert set(ledger.verdict[ledger.index.str.contains("_gwh")]) == {"matches"}
    for item in ("IEEE 37 / plan_savings", "IEEE 34 / plan_feasible", "IEEE 123 / plan_feasible"):
        assert ledger.verdict[f"{item} / value"] == "differs"
    assert ledger.note.str.contains("inferred").all()


def test_garcia_matches_where_she_can_be_checked_and_says_what_is_lost():
    ledger = ledger_of("garcia2007")
    assert set(ledger.verdict) == {"matches", "not checkable"}
    assert (ledger.verdict == "matches").sum() == 7
    assert set(ledger.verdict[ledger.index.str.startswith("Chapters 4")]) == {"not checkable"}


def test_verdicts_are_computed_from_the_tolerance():
    ledger = _ledger.Ledger("any")
    known = _ledger.Known("Known.", 10, 11)
    for ours, cause in (
        (10.4, None),
        (9, None),
        (11, known),
        (12, known),
        (11, None),
        (nan, known),
    ):
        ledger.add(("t", str(ours), "q"), "10", ours, 0.5, better=_ledger.LOWER, cause=cause)
    assert [row[4] for row in ledger.rows] == ["matches", "beats", *["differs"] * 4]
    assert len(ledger.failed) == 3


def test_a_swarm_that_finds_nothing_fails_every_row_of_its_own(monkeypatch):
    def broken(feeder, method="default", **options):
        found = wb.hosting_capacity(feeder, method=method.replace("swarm", "default"), **options)
        return replace(found, total_kw=0.0) if method == "swarm" else found

    def first_three(name):
        return _ledger.published(name).head(3)

    monkeypatch.setattr(_magalhaes2022, "hosting_capacity", broken)
    monkeypatch.setattr(_magalhaes2022, "published", first_three)
    failed = wb.reproduce("magalhaes2022").attrs["failed"]
    assert sum(item.endswith("swarm_kw") for item in failed) == 3


def test_an_unknown_thesis_gets_the_nearest_name():
    with pytest.raises(wb.InputError, match="Nearest: santos2015"):
        wb.reproduce("santos")


@pytest.mark.slow
@pytest.mark.parametrize("thesis", THESES)
def test_the_whole_ledger_has_no_failing_row(thesis):
    assert not wb.reproduce(thesis).attrs["failed"]
