"""Meter exports and weather files, against the series that they were written from."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled

HOURS = np.arange(24)
SUN = np.maximum(np.sin(np.pi * (HOURS - 6) / 12), 0).round(3)
TIMES = pd.date_range("2024-03-12", periods=4 * 48, freq="15min")
KW = 1500 + np.arange(len(TIMES)) * 1.25


def saved(folder, text, name="a.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def table(heading, *columns, sep=","):
    return "\n".join([heading, *(sep.join(map(str, row)) for row in zip(*columns, strict=True))])


def hosted(profile):
    return wb.hosting_over_time(bundled("baranwu33"), buses=["18"], profile=profile, progress=False)


def day(heading="hour,load,irradiance", hours=HOURS, load=0.5, sun=SUN):
    return table(heading, hours, [load] * len(sun), sun)


@pytest.fixture(scope="module")
def clean():
    result = hosted(pd.DataFrame({"load": 0.5, "irradiance": SUN}))
    assert result.after.vmax_pu == pytest.approx(1.05, abs=2e-5)
    assert result.energy_kwh == pytest.approx(result.total_kw * SUN.sum())
    return result


DAYS = {
    "clock": (day(hours=[f"{h:02}:00" for h in HOURS]), 1, None),
    "spans": (day(hours=[f"{h:02}:00-{h + 1:02}:00" for h in HOURS]), 1, None),
    "hhmm": (day("Hora,carga,irradiância", [f"{h:02}00" for h in HOURS]), 1, None),
    "hundreds": (day(hours=100 * HOURS), 1, None),
    "W/m2": (day("hour,load,Irradiance (W/m2)", sun=1000 * SUN), 1, None),
    "kJ/m2": (day("hour,Carga (%),Radiação (kJ/m²)", load=50, sun=3600 * SUN), 1, None),
    "MW": (day("hour,P (MW),irradiance", load=1.8575), 1, None),
    "blank nights": (day(sun=[s or "" for s in SUN]), 1, None),
    "negative nights": (day(sun=[s or -0.002 for s in SUN]), 1, None),
    "two days": (day(hours=[*HOURS, *HOURS], sun=[*SUN, *SUN]), 2, None),
    "bare W/m2": (day(sun=1000 * SUN), 1, "'irradiance' as W/m²"),
    "gap": (day(hours=HOURS + 216 * (HOURS > 12)), 1, "gaps: 1, of 216 h"),
    "no nights": (day(hours=[*HOURS[7:18], *HOURS[7:18] + 24], sun=[*SUN[7:18]] * 2), 2, "gaps"),
}


@pytest.mark.parametrize("name", DAYS)
def test_each_way_of_giving_a_day(tmp_path, name, clean, recwarn):
    text, days, said = DAYS[name]
    result = hosted(saved(tmp_path, text))
    assert (result.total_kw, result.energy_kwh / days, result.critical_hour) == pytest.approx(
        (clean.total_kw, clean.energy_kwh, 12), rel=1e-6
    )
    warned = [str(one.message) for one in recwarn if one.category is UserWarning]
    assert [said in text and text in result.notes for text in warned] == [True] * bool(said)


def test_a_load_that_may_be_in_mw_is_said_and_a_missing_one_too(tmp_path, clean):
    path = saved(tmp_path, day(load=1.8575))
    with pytest.warns(UserWarning, match="'load' as pu.*units="):
        assert hosted(path).total_kw > 2 * clean.total_kw
    said = hosted(wb.read_profile(path, units={"load": "MW"}))
    assert said.total_kw == pytest.approx(clean.total_kw)
    alone = hosted(pd.DataFrame({"irradiance": SUN}))
    assert "model's own load" in str(alone.notes)
    assert alone.total_kw == hosted(pd.DataFrame({"load": 1, "irradiance": SUN})).total_kw


def test_results_have_real_dates_and_repeat_from_their_settings(tmp_path):
    sun = np.maximum(np.sin(np.pi * (TIMES.hour + TIMES.minute / 60 - 6) / 12), 0).round(4)
    result = hosted(profile := pd.DataFrame({"load_kw": KW[::-1], "irradiance": sun}, TIMES))
    assert str(result.critical_time.date()) in result.summary
    assert result.critical_time == pd.Timestamp("2024-03-13 12:00")
    assert result.energy_kwh == pytest.approx(result.total_kw * sun.to_numpy().sum() / 4)
    kept = wb.open_result(result.save(tmp_path / "r.json"))
    assert hosted(kept.settings["profile"]).energy_kwh == result.energy_kwh
    mapped = wb.hosting_map(bundled("baranwu33"), buses=["18"], profile=profile).table
    assert mapped.capacity_kw[0] == pytest.approx(result.total_kw, rel=0.005)
    assert abs(mapped.critical_time[0] - result.critical_time) <= pd.Timedelta("30min")


STAMPS = {
    form: ("Timestamp", TIMES.strftime(form))
    for form in (
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000-03:00", "%d/%m/%Y %H:%M", "%Y%m%d%H%M"),
        *("%m/%d/%y %I:%M %p", "%d.%m.%Y %Hh%M", "%d-%b-%Y %H:%M", "%b %d, %Y %H:%M:%S"),
    )
}
STAMPS |= {
    "apart": ("Data;Hora", TIMES.strftime("%d/%m/%Y;%H:%M")),
    "parts": ("Year;Month;Day;Hour;Minute", TIMES.strftime("%Y;%m;%d;%H;%M")),
    "serial": ("Data/Hora", (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
    "UTC": ("time", (TIMES + pd.Timedelta(hours=3)).strftime("%Y-%m-%dT%H:%MZ")),
    "Unix": ("timestamp", (TIMES - pd.Timestamp("1969-12-31 21:00")) // pd.Timedelta("1s")),
    "ends": (
        "date;time",
        [f"{t:%Y-%m-%d};{t.hour + t.minute // 45}:{(t.minute + 15) % 60:02}" for t in TIMES],
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", STAMPS)
def test_timestamps_in_the_usual_spellings(tmp_path, name):
    heading, stamps = STAMPS[name]
    kwh = [str(kw / 4).replace(".", ",") for kw in KW]
    text = f"Medidor 7\n\n{table(f'{heading};Energia ativa (kWh)', stamps, kwh, sep=';')}\nTotal"
    profile = wb.read_profile(saved(tmp_path, text), timezone="America/Sao_Paulo")
    assert list(profile.index) == list(TIMES)
    assert list(profile.load_kw) == pytest.approx(KW)


def test_a_scada_tag_under_an_unnamed_time(tmp_path):
    path = saved(tmp_path, table(",AL07_MW", TIMES, KW / 1000))
    with pytest.warns(UserWarning, match="'AL07_MW' was taken as the load"):
        assert list(wb.read_profile(path).load_kw) == pytest.approx(KW)
    assert not (said := wb.read_profile(path, columns={"AL07_MW": "load"})).attrs["notes"]
    assert dict(said.load_kw) == pytest.approx(dict(zip(TIMES, KW, strict=True)))


def test_day_and_month_are_asked_for(tmp_path):
    path = saved(tmp_path, table("time,kW", TIMES[:96].strftime("%d/%m/%Y %H:%M"), KW[:96]))
    with pytest.raises(wb.InputError, match="dayfirst="):
        wb.read_profile(path)
    assert [wb.read_profile(path, dayfirst=d).index[0].month for d in (True, False)] == [3, 12]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
@pytest.mark.parametrize(("zone", "step"), [("America/Sao_Paulo", "1h"), ("US/Eastern", "30min")])
def test_daylight_saving_loses_no_hour_and_adds_none(tmp_path, form, zone, step):
    times = pd.date_range("2017", "2018", freq=step, tz=zone, inclusive="left")
    kw = np.arange(len(times)) + 1.0
    profile = wb.read_profile(saved(tmp_path, table("time,kW", times.strftime(form), kw)))
    assert list(profile.index) == list(times.tz_localize(None))
    assert (list(profile.load_kw), profile.step_h.sum()) == (list(kw), 8760)
    assert list(wb.read_profile(profile).load_kw) == list(kw)


def inmet(folder, year=2024):
    ends = pd.date_range(f"{year}-03-12", periods=72, freq="h")
    kj = [f"{3600 * s:.1f}".replace(".", ",") if s else "" for s in SUN[(ends.hour - 5) % 24]]
    kj[64] = "-9999"  # on the last day
    head = "REGIAO:;N\nUF:;AM\nESTACAO:;INVENTADA\nCODIGO (WMO):;A000\nLATITUDE:;-3,1\n"
    head += "LONGITUDE:;-60,0\nALTITUDE:;61\nDATA DE FUNDACAO:;09/05/00\nData;Hora UTC;"
    head += "PRECIPITAÇÃO TOTAL, HORÁRIO (mm);RADIACAO GLOBAL (Kj/m²);"
    head += "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);TEMPERATURA DO PONTO DE ORVALHO (°C);"
    rows = table(head, ends.strftime("%Y/%m/%d;%H00 UTC;,2"), kj, ["27,5;22;"] * 72, sep=";")
    return saved(folder, rows, "INMET.CSV", "cp1252")


def test_inmet_comes_to_local_time_beside_a_meter(tmp_path):
    meter = saved(tmp_path, table("time,kW", TIMES, KW))
    with pytest.warns(UserWarning, match="no figure were left out: 1, the first at 2024-03-14 11:"):
        profile = wb.read_profile(meter, inmet(tmp_path))
    assert list(profile.index) == list(TIMES)
    assert list(profile.irradiance) == pytest.approx(SUN[TIMES.hour])
    assert list(profile.load_kw) == list(KW)
    assert set(profile.temperature_c) == {27.5}
    with pytest.warns(UserWarning) as caught:
        assert hosted([inmet(tmp_path, 2023), meter]).total_kw == hosted(profile).total_kw
    assert any("not of the load's year" in str(one.message) for one in caught)
    july = saved(tmp_path, table("time,kW", TIMES + pd.Timedelta(days=120), KW))
    with pytest.raises(wb.InputError, match=r"runs from 2024-07-10.*overlap"):
        wb.read_profile(july, inmet(tmp_path))


def weather(kind):
    year = pd.date_range("2015", periods=8760, freq="h")
    mixed = [t.replace(year=2005 + 2 * (t.month % 3)) for t in year]
    local, utc = 1000 * SUN[year.hour], 1000 * SUN[(year.hour - 3) % 24]
    place = "Latitude (decimal degrees): -23.5\nLongitude (decimal degrees): -46.6\n"
    place += "Elevation (m): 760\n"
    if "EPW" in kind:
        stamps = [f"{t.year},{t.month},{t.day},{t.hour + 1},0,?,25{',0' * 6}" for t in mixed]
        origin = "ECMWF/ERA" if "PVGIS" in kind else "-"
        head = f"LOCATION,X,SP,BRA,{origin},0,-23.5,-46.6,-3.0,760" + "\nCOMMENTS" * 7
        return table(head, stamps, local if kind == "EPW" else utc, ["0," * 20 + "0"] * 8760)
    if kind == "NSRDB":
        head = "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
        head += "NSRDB,1,-23.5,-46.6,0,760,-3\nYear,Month,Day,Hour,Minute,GHI"
        return table(head, year.strftime("%Y,%m,%d,%H,0"), utc)
    if kind == "PVGIS hourly":
        head = place + "Radiation database: X\n\nSlope: 20 deg.\ntime,G(i),T2m,Int"
        return table(head, year.strftime("%Y%m%d:%H%M"), utc, ["25,0"] * 8760) + "\n\n"
    head = place + "month,year\n" + "1,2005\n" * 12 + "time(UTC),T2m,G(h)"
    return table(head, [f"{t:%Y%m%d:%H%M},25" for t in mixed], utc) + "\n\n"


@pytest.mark.parametrize(
    "kind", ["EPW", "NSRDB", "PVGIS hourly", "PVGIS typical", "PVGIS EPW", "unmarked EPW in UTC"]
)
def test_weather_files_through_pvlib(tmp_path, kind):
    pytest.importorskip("pvlib", reason="needs the weather extra")
    times = TIMES - pd.DateOffset(years=9 if kind in ("NSRDB", "PVGIS hourly") else 0)
    files = saved(tmp_path, weather(kind)), pd.DataFrame({"kW": KW}, times)
    with warnings.catch_warnings(record=True, action="always") as caught:
        profile = wb.read_profile(*files, timezone=-3 if "PVGIS" in kind else None)
    assert ["taken as UTC" in str(one.message) for one in caught] == [True] * ("unmarked" in kind)
    assert list(profile.index) == list(times)
    assert list(profile.irradiance) == pytest.approx(SUN[TIMES.hour])


@pytest.mark.parametrize(
    ("heading", "timezone"),
    [
        ("Dates: 03/12/2024 through 03/13/2024 in UTC\nLatitude  -15.8   Longitude -47.9\n", None),
        ("# Time reference: Universal time (UT)\n# Longitude (east): -47.9\n", None),
        ("latitude,longitude,timezone,short\n-15.8,-47.9,GMT,GMT\n\n", None),
        ("Longitude: -47,9\n", None),
        ("", "America/Sao_Paulo"),
    ],
)
def test_a_sun_in_utc_is_brought_to_local_time(tmp_path, heading, timezone):
    times = pd.date_range("2024-03-12", periods=48, freq="h")
    text = table(f"{heading}time,GHI (W/m2)", times, 1000 * SUN[(times.hour - 3) % 24])
    with pytest.warns(UserWarning, match="UTC"):
        profile = wb.read_profile(saved(tmp_path, text), timezone=timezone)
    assert list(profile.irradiance) == pytest.approx(SUN[profile.index.hour])


def test_a_sun_far_from_noon_is_doubted_and_a_local_one_is_left_alone(tmp_path):
    times = pd.date_range("2024-03-12", periods=48, freq="h")
    late = saved(tmp_path, table("time,GHI (W/m2)", times, 1000 * SUN[(times.hour - 3) % 24]))
    with pytest.warns(UserWarning, match="peak at about 15 h"):
        wb.read_profile(late)
    heading = "Made 10:00 UTC. Times in UTC-3. Longitude -47.9\ntime,GHI (W/m2)"
    local = wb.read_profile(saved(tmp_path, table(heading, times, 1000 * SUN[times.hour])))
    assert list(local.index) == list(times)


def test_a_real_typical_year():
    path = Path(pytest.importorskip("pvlib").__file__).parent / "data" / "723170TYA.CSV"
    profile, raw = wb.read_profile(path), pd.read_csv(path, skiprows=1)
    assert list(1000 * profile.irradiance) == pytest.approx(list(raw["GHI (W/m^2)"]))
    assert list(profile.index) == list(pd.date_range("2001", periods=8760, freq="h"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (day(load=1800), "'load' reaches 1800, and gives no unit"),
        (day("hour,load,G (kW/m2)", sun=900 * SUN), "row 9: its irradiance comes to 233"),
        (day(load=-1), "row 2: its load is -1"),
        ("time,kW\n2024-02-30 10:00,1", "row 2: 'time' is '2024-02-30 10:00'"),
        ("time,kW\n2024-02-20 10:00,1\n2024-02-20 10:00,2", "row 3: its time is that of another"),
        ("time,FDR12\n2024-02-20 10:00,1", "columns=.*not used: 'FDR12'"),
        ("time,load\n0,1\n15,1\n30,1", "'time' gives no unit"),
    ],
    ids=range(7),
)
def test_a_refusal_names_the_true_cause(tmp_path, text, cause):
    with pytest.raises(wb.InputError, match=cause):
        wb.read_profile(saved(tmp_path, text))


def test_levels_from_a_curve_keep_its_energy_and_its_peak():
    feeder, kw = bundled("baranwu33"), np.repeat([1000.0, 1100, 2500, 3500, 3715], [6, 4, 10, 3, 1])
    levels = wb.LoadLevel.from_curve(pd.DataFrame({"kW": kw}), feeder)
    assert [level.hours for level in levels] == pytest.approx([10, 10, 4, 0])
    assert sum(3715 * level.scale * level.hours for level in levels) == pytest.approx(kw.sum())
    assert levels[-1].scale == pytest.approx(1)
    result = wb.Problem(feeder, [wb.Capacitors(1)], levels=levels).solve(seed=1, progress=False)
    assert len(result.plan) == 1
