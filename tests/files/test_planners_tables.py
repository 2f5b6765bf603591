"""Loads by phase, lines that name a conductor, and catalogues of works."""

import pandas as pd
import pytest

import workbench as wb
from tests.helpers import plain_loss_kw
from workbench.files import read_catalogue

LINES = "from,to,r_ohm,x_ohm\n1,2,1.2,0.9\n2,3,1.6,1.2\n3,4,2.0,1.3\n"
LOADS = "bus,kw,kvar\n2,600,300\n3,900,450\n4,750,300\n"
NAMED = "from,to,conductor,length_km\n1,2,4/0,3\n2,3,4/0,4\n3,4,1/0,2\n"
WIRES = "conductor,R (ohm/km),X (ohm/km),ampacity (A)\n4/0,0.4,0.3,340\n1/0,1.0,0.65,230\n"
LOSS_KW = 79.75  # by a backward-forward sweep that was written apart


def loaded(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return wb.load(folder, base_kv_ll=13.8)


@pytest.mark.parametrize(
    "headings",
    [
        "kw_ph1,kvar_ph1,kw_ph2,kvar_ph2,kw_ph3,kvar_ph3",
        "kw_a,kvar_a,kw_b,kvar_b,kw_c,kvar_c",
        "Pa (kW),Qa (kvar),Pb (kW),Qb (kvar),Pc (kW),Qc (kvar)",
        "P fase A (kW),Q fase A (kvar),P fase B (kW),Q fase B (kvar),P fase C (kW),Q fase C (kvar)",
        "Phase A kW,Phase A kvar,Phase B kW,Phase B kvar,Phase C kW,Phase C kvar",
    ],
)
def test_equal_phases_are_a_balanced_load(headings, tmp_path):
    rows = "".join(
        f"{bus}{f',{kw},{kvar}' * 3}\n"
        for bus, kw, kvar in [(2, 200, 100), (3, 300, 150), (4, 250, 100)]
    )
    flow = loaded(tmp_path, lines=LINES, loads=f"bus,{headings}\n{rows}").solve()
    assert flow.loss_kw == pytest.approx(LOSS_KW, abs=0.005) and flow.max_unbalance_pct < 1e-6


def test_unequal_phases_make_an_unbalanced_feeder_that_a_library_keeps(tmp_path):
    (folder := tmp_path / "tables").mkdir()
    lines = "from,to,conductor,length_km\n1,2,A,3\n"
    wires = "name,r_ohm_km,x_ohm_km,r0_ohm_km,x0_ohm_km\na,0.4,0.3,0.7,1.2\n"
    feeder = loaded(
        folder, lines=lines, wires=wires, loads="bus,kw_a,kw_b,kw_c,pf\n2,900,,300,0.8\n"
    )
    loss_kw = plain_loss_kw(
        "New Circuit.c basekv=13.8 bus1=1 r1=0 r0=0 x1=1e-7 x0=1e-7",
        "New Line.l bus1=1 bus2=2 r1=1.2 x1=0.9 r0=2.1 x0=3.6 c1=0 c0=0",
        "New Load.a phases=1 bus1=2.1 kv=7.967 kw=900 pf=0.8 vminpu=0.5",
        "New Load.c phases=1 bus1=2.3 kv=7.967 kw=300 pf=0.8 vminpu=0.5",
        "Set Tolerance=1e-9",
        "Solve",
    )
    assert feeder.solve().loss_kw == pytest.approx(loss_kw, rel=1e-6)
    assert feeder.solve().max_unbalance_pct > 0.5
    library = wb.Library(tmp_path / "library")
    library.add(feeder, substation="S", capacity_mva=5, name="uneven")
    assert library.load("uneven").solve().loss_kw == pytest.approx(loss_kw, rel=1e-6)


def test_lines_take_the_impedance_and_rating_of_their_conductor(tmp_path):
    flow = loaded(tmp_path, lines=NAMED, conductors=WIRES, loads=LOADS).solve()
    assert flow.loss_kw == pytest.approx(LOSS_KW, abs=0.005)
    assert list(flow.branches.rating_a) == [340, 340, 230]


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"lines": NAMED, "loads": LOADS}, "no table lists them"),
        (
            {"lines": NAMED.replace("1/0", "2/0"), "loads": LOADS, "c": WIRES},
            "row 4: conductor '2/0' is not in",
        ),
        ({"lines": NAMED, "loads": LOADS, "c": WIRES.replace("1/0", "4/0")}, "listed twice"),
        (
            {"lines": LINES, "loads": "bus,kw_a,kw_b,kw_c\n2,1,2,3\n"},
            "load of a phase is incomplete",
        ),
        ({"lines": LINES, "loads": "bus,kw,kw_a,kvar_a\n2,9,2,3\n"}, "not the sum of its phases"),
        ({"lines": LINES, "loads": "bus,P1 (kW),P2 (kW),P3 (kW)\n2,1,2,3\n"}, "no bus has a load"),
    ],
)
def test_what_is_missing_or_unclear_is_refused(tables, said, tmp_path):
    with pytest.raises(wb.InputError, match=said):
        loaded(tmp_path, **tables)


def test_a_catalogue_is_read_in_its_own_units_and_language(tmp_path):
    text = "Cabo;R (Ω/m);X (Ω/km);Corrente máxima (A);Custo (R$/m);Nível\n"
    text += "70 mm²;0,0005;0,09;180;12,5;BT\n"
    (tmp_path / "cabos.csv").write_bytes(text.encode("utf-16"))
    (wire,) = read_catalogue(tmp_path / "cabos.csv").conductors
    assert wire == ("70 mm²", 0.5 + 0.09j, None, 180, 12_500, "low")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"cost_km": None}, "is empty"),
        ({"cost_km": -1}, "negative"),
        ({"ampacity_a": 0}, "is 0"),
        ({"level": "high"}, "Write low or medium"),
        ({"r0_ohm_km": 1}, "only one of r0 and x0"),
    ],
)
def test_a_bad_catalogue_is_refused_by_its_row(changes, said):
    row = {"conductor": "a", "r_ohm_km": 1, "x_ohm_km": 1, "ampacity_a": 1, "cost_km": 1} | changes
    with pytest.raises(wb.InputError, match=f"row 1: .*{said}"):
        read_catalogue(pd.DataFrame([row]), "conductors")
