"""Tables as people save them, and the library."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled, plain_loss_kw

CLEAN = {
    "buses": (
        "bus,kw,kvar,is_source\nSE,0,0,1\n007,400.5,300,0\n1.2,800,600,0\nSão João 3,240,180,0\n"
    ),
    "branches": (
        "id,from,to,r_ohm,x_ohm\na,SE,007,0.5,1\nb,007,1.2,1.5,0.75\nc,007,São João 3,2,1\n"
    ),
    "network": "base_kv_ll\n13.8\n",
}
PORTUGUESE = {
    "buses": "Cargas do alimentador\n\n BARRA ;Carga (kVA);FP;Fonte;P (kW);Q (kvar)\nSE;;;sim\n"
    "007;;;não;400,5;300\n\n 1.2 ;1000;0,8;não\nSão João 3;300;0,8;não\n;;;;\n",
    "branches": "Trecho;De;Para;R (Ω/km);X (Ω/km);Comprimento (km)\n"
    "a;SE;007;0,25;0,5;2\nb;007;1.2;1;0,5;1,5\nc;007;São João 3;4;2;0,5\n",
    "network": "Tensão (kV)\n13,8\n",
}
BY_HAND = """New Circuit.c basekv=13.8 bus1=s x1=1e-7 x0=1e-7 r1=0 r0=0
New Line.a bus1=s bus2=p r1=0.5 x1=1 c1=0 c0=0
New Line.b bus1=p bus2=q r1=1.5 x1=0.75 c1=0 c0=0
New Line.c bus1=p bus2=r r1=2 x1=1 c1=0 c0=0
New Load.p bus1=p kv=13.8 kw=400.5 kvar=300
New Load.q bus1=q kv=13.8 kw=800 kvar=600
New Load.r bus1=r kv=13.8 kw=240 kvar=180
Set Tolerance=1e-9
Solve"""


def saved(folder, tables=CLEAN, encoding="utf-8", **changes):
    for name, text in tables.items():
        edited = text.replace(*changes[name]) if name in changes else text
        (folder / f"{name}.csv").write_bytes(edited.replace("\n", "\r\n").encode(encoding))
    return folder


def assert_clean(feeder):
    assert list(feeder.solve().buses.bus) == ["SE", "007", "1.2", "São João 3"]
    assert feeder.solve().loss_kw == pytest.approx(plain_loss_kw(BY_HAND), rel=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("tables", [CLEAN, PORTUGUESE], ids=["clean", "portuguese"])
def test_each_way_of_saving_gives_the_same_feeder(tmp_path, tables, encoding):
    if encoding == "cp1252":
        tables = {name: text.replace("Ω", "ohm") for name, text in tables.items()}
    assert_clean(wb.load(saved(tmp_path, tables, encoding)))


def test_frames_and_a_filled_in_workbook_give_the_same_feeder(tmp_path):
    tables = wb.load(saved(tmp_path)).tables()
    assert_clean(wb.from_tables(tables["buses"], tables["branches"], base_kv_ll=13.8))
    book = openpyxl.load_workbook(wb.blank_workbook(tmp_path / "blank.xlsx"))
    for name, table in tables.items():
        for row in table.to_dict("records"):
            book[name].append([row.get(cell.value) for cell in book[name][1]])
    book.save(tmp_path / "filled.xlsx")
    assert_clean(wb.load(tmp_path / "filled.xlsx"))
    with pytest.raises(wb.InputError, match="exists already"):
        wb.blank_workbook(tmp_path / "filled.xlsx")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"branches": ("b,007", "a,007")}, r"branches\.csv, row 3: branch 'a' is listed twice"),
        ({"branches": ("b,007", "b,7")}, r"row 3: bus '7' is not in the table.*Nearest: 007"),
        (
            {"buses": ("0,0,1", "0,0,0"), "branches": ("b,007,1.2", "b,1.2,007")},
            r"buses\.csv, row 2: no bus is marked as the source",
        ),
        ({"branches": ("b,007,1.2,1.5,0.75\n", "")}, r"row 4: bus '1\.2' is on an island"),
        ({"buses": ("800,", '"1,200",')}, r"row 4: .*thousands or decimals"),
        (
            {"buses": ("180,0\n", "180,0\nFar,1440.5,1080,1\n")},
            "row 6: bus 'Far' is on an island",
        ),
        ({"buses": ("400.5", "400,5")}, r"row 3: it has more cells than the header"),
        ({"branches": ("1.5", "n/a")}, r"row 3: 'r_ohm' is 'n/a'"),
        ({"buses": ("bus,", "pole,")}, "no header row with a 'bus' column"),
    ],
)
def test_faults_name_the_file_the_row_and_the_cause(tmp_path, changes, message):
    with pytest.raises(wb.InputError, match=message):
        wb.load(saved(tmp_path, **changes))


def test_a_library_lists_adds_edits_and_loses_nothing(tmp_path):
    library = wb.Library(tmp_path / "feeders")
    assert library.feeders().empty
    library.add(wb.load(saved(tmp_path)), name="=Norte/1", substation="Centro", capacity_mva=5)
    library.add(bundled("pereyra17"), substation="Centro")
    assert_clean(wb.Library(tmp_path / "feeders").load("=Norte/1"))
    listed = library.feeders()
    assert list(listed.feeder) == ["=Norte/1", "pereyra17"]
    assert listed.substation_used_pct[0] == pytest.approx(20 * listed.demand_mva.sum(), rel=0.01)

    buses = library.load("pereyra17").tables()["buses"]
    library.save("pereyra17", buses=buses.assign(kw=buses.kw / 2), capacity_mva=10)
    assert list(library.feeders().capacity_mva) == [10, 10]
    assert library.load("pereyra17").solve().loss_kw < 25
    (old,) = (tmp_path / "feeders" / "history").glob("*pereyra17*")
    assert wb.load(old).solve().loss_kw == pytest.approx(49.0353, abs=1e-3)
    with pytest.raises(wb.InputError, match="listed twice"):
        library.save("pereyra17", buses=pd.concat([buses, buses]))
    with pytest.raises(wb.InputError, match="has a feeder"):
        library.add(bundled("pereyra17"), substation="Centro")
    assert library.load("pereyra17").solve().loss_kw < 25


@pytest.mark.parametrize(
    "text", ["base_kv_ll,\n13.8,\n", "base_kv_ll\n13,8;\n", '"base_kv_ll",,\r\n13.8,,']
)
def test_one_column_may_have_delimiters_after_it(tmp_path, text):
    folder = saved(tmp_path)
    (folder / "network.csv").write_text(text)
    assert wb.load(folder).solve().buses.base_kv[0] == pytest.approx(13.8)


WRITER = """
import sys, workbench as wb
library, feeder = wb.Library(sys.argv[1]), wb.load("pereyra14")
print(flush=True)
sys.stdin.readline()
for name in ("same", f"own {sys.argv[2]}", "own/" + " " * int(sys.argv[2]) + "x"):
    try:
        library.add(feeder, name=name, substation=sys.argv[2], capacity_mva=5)
        print(name)
    except wb.InputError:
        pass
"""


def test_two_programs_that_write_one_library_lose_nothing(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, n], **pipes) for n in "12"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:  # both are ready, and start together
        print(file=writer.stdin, flush=True)
    added = [name for writer in writers for name in writer.communicate()[0].splitlines()]
    assert len(added) == 5
    assert sorted(wb.Library(tmp_path).feeders().feeder) == sorted(added)


def test_a_table_that_someone_else_has_changed_is_not_replaced(tmp_path):
    mine, theirs = wb.Library(tmp_path), wb.Library(tmp_path)
    mine.add(bundled("pereyra14"), name="North", substation="Centro", capacity_mva=5)
    tables = mine.load("North").tables()
    theirs.save("North", buses=tables["buses"].assign(kw=7))
    for r_ohm in (0.1, 0.2):
        mine.save("North", branches=tables["branches"].assign(r_ohm=r_ohm))
    with pytest.raises(wb.InputError, match="Someone has changed the buses"):
        mine.save("North", buses=tables["buses"].assign(kw=9))
    assert set(mine.load("North").tables()["buses"].kw) == {7}


def test_relief_is_shown_against_the_substations_capacity(tmp_path):
    library = wb.Library(tmp_path)
    library.add(bundled("pereyra17"), substation="Sul", capacity_mva=2)
    result = wb.compensate(library.load("pereyra17"), at="8")
    relief_kva = result.before.source_kva - result.after.source_kva
    assert result.table.relief_pct[0] == pytest.approx(100 * relief_kva / 2000, rel=1e-4)
    assert "2 MVA" in result.summary
