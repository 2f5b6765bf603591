"""`connect`, against plain OpenDSS."""

from functools import cache

import numpy as np
import pytest

import workbench as wb
from tests.helpers import assert_replays, bundled
from tests.studies.test_saved_results import assert_same
from tests.time.days import SUN, line, plain_day
from tests.works.villages import CONDUCTORS

SCRIPT = line()
WORKS = [wb.Conductors(CONDUCTORS), wb.Regulators(1, cost=50_000)]
SUNLIT = "BatchEdit PVSystem..* daily=sun"


@cache
def feeder():
    return wb.from_dss(SCRIPT)


@cache
def too_large():
    return wb.connect(feeder(), "c", pv_kw=3000, works=WORKS, price_per_kwh=0.1, years=5)


def day_with(*commands):
    def read(dss):
        pv_kw = -sum(dss.CktElement.TotalPowers()[0] for _ in dss.PVsystems)
        return {"pv_kw": pv_kw, "loading_pct": max(dss.PDElements.AllPctNorm())}

    return plain_day(SCRIPT, *commands, read=read)


def holds(day):
    within = day.vmin_pu.min() > 0.93 - 2e-5 and day.vmax_pu.max() < 1.05 + 2e-5
    return within and day.loading_pct.max() <= 100.001


def plant(kw):
    return f"New PVSystem.p bus1=c kv=13.8 pmpp={kw} kva={kw} %cutin=0 %cutout=0 daily=sun"


def test_a_refusal_names_the_limit_the_place_the_hour_and_the_most_that_fits():
    answer, day = too_large(), day_with(plant(3000))
    assert not answer.allowed and not answer.feasible and answer.summary.startswith("No: 3,000 kW")
    assert (answer.limit, answer.where[:2]) == ("overvoltage", "c.")
    assert answer.hour == day.vmax_pu.idxmax() + 1
    assert answer.after.vmax_pu == pytest.approx(day.vmax_pu.max(), abs=1e-6)
    assert holds(day_with(plant(answer.most_kw)))
    assert not holds(day_with(plant(1.01 * answer.most_kw)))
    assert_replays(feeder(), answer)


def test_each_remedy_holds_in_plain_opendss_and_they_are_in_order_of_price():
    answer = too_large()
    remedies = answer.remedies
    assert set(remedies.remedy) == {"power factor", "inverter curve", "export cap", "works"}
    assert remedies.cost.is_monotonic_increasing and remedies.confirmed.all()
    for row, remedy in remedies.iterrows():
        day = day_with(answer.to_dss(remedy=row), SUNLIT)
        assert holds(day), remedy.what
        lost_kwh = 3000 * SUN.sum() - day.pv_kw.sum()
        assert remedy.lost_kwh == pytest.approx(lost_kwh, abs=3)
        works_cost = answer.works.cost.sum() * (remedy.remedy == "works")
        assert remedy.cost == pytest.approx(works_cost + 0.1 * 365 * 5 * remedy.lost_kwh)
    with pytest.raises(wb.InputError, match="There are 4 remedies"):
        answer.to_dss(remedy=4)


def test_the_cap_is_the_greatest_that_holds():
    row = int(np.argmax(too_large().remedies.remedy == "export cap"))
    cap_kw = day_with(too_large().to_dss(remedy=row), SUNLIT).pv_kw.max()
    assert f"{cap_kw:,.1f} kW" in too_large().remedies.what[row]
    assert not holds(day_with(f"{plant(3000)} %pmpp={1.011 * cap_kw / 30}"))


def test_a_plant_that_fits_is_allowed_and_needs_no_remedy():
    answer = wb.connect(feeder(), "c", pv_kw=1000)
    assert answer.allowed and answer.feasible and answer.remedies.empty
    assert answer.summary.startswith("Yes: 1,000 kW of PV can connect at bus c.")
    assert answer.most_kw == too_large().most_kw and answer.limit == "overvoltage"
    assert answer.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_load_is_judged_at_the_peak_and_may_correct_its_power_factor():
    def load(kw):
        return f"New Load.new bus1=c kv=13.8 kw={kw} pf=0.8 status=fixed vminpu=0.5"

    answer = wb.connect(feeder(), "c", load_kw=1500, power_factor=0.8, works=WORKS)
    assert (answer.allowed, answer.limit) == (False, "undervoltage") and answer.hour in (19, 20)
    assert holds(day_with(load(answer.most_kw))) and not holds(
        day_with(load(1.01 * answer.most_kw))
    )
    assert list(answer.remedies.remedy) == ["power factor", "works"]
    assert all(holds(day_with(answer.to_dss(remedy=row))) for row in (0, 1))


def test_a_model_with_no_day_is_judged_at_its_rated_load_in_full_sun():
    answer = wb.connect(bundled("baranwu33"), "18", pv_kw=100)
    instant = wb.hosting_capacity(bundled("baranwu33"), buses="18")
    assert answer.most_kw == pytest.approx(instant.total_kw, rel=0.002)
    assert any("rated load" in note for note in answer.notes)


def test_a_request_with_no_solution_is_refused_for_that():
    answer = wb.connect(feeder(), "c", load_kw=90_000, works=WORKS)
    assert not answer.allowed and answer.remedies.empty and answer.most_kw < 3000


def test_it_saves_and_opens_whole(tmp_path):
    assert_same(too_large(), wb.open_result(too_large().save(tmp_path / "answer.json")))


@pytest.mark.parametrize(
    ("bus", "options", "said"),
    [
        ("c", {}, "either pv_kw or load_kw"),
        ("c", {"pv_kw": 1, "load_kw": 1}, "either pv_kw or load_kw"),
        ("c", {"pv_kw": -5}, "pv_kw=-5"),
        ("nowhere", {"pv_kw": 5}, "There is no bus 'nowhere'"),
    ],
)
def test_a_bad_request_is_refused_by_name(bus, options, said):
    with pytest.raises(wb.InputError, match=said):
        wb.connect(feeder(), bus, **options)
