"""One small feeder, in the layouts and units that people give it."""

import tracemalloc
import warnings

import openpyxl
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import ROOT, plain_loss_kw
from workbench.files import choices
from workbench.files._tabular.headings import meaning

BY_HAND = """New Circuit.c basekv=13.8 bus1=1 x1=1e-7 x0=1e-7 r1=0 r0=0
New Line.a bus1=1 bus2=2 r1=2 x1=1.5 c1=0 c0=0
New Line.b bus1=2 bus2=3 r1=3 x1=2 c1=0 c0=0
New Line.c bus1=3 bus2=4 r1=2.5 x1=2 c1=0 c0=0
New Load.a bus1=2 kv=13.8 kw=1200 kvar=600 vminpu=0.5
New Load.b bus1=3 kv=13.8 kw=900 kvar=500 vminpu=0.5
New Load.c bus1=4 kv=13.8 kw=800 kvar=400 vminpu=0.5
Set Tolerance=1e-9
{}
Solve"""
LINES = "from,to,r_ohm,x_ohm\n1,2,2,1.5\n2,3,3,2\n3,4,2.5,2\n"
BUSES = "bus,is_source,kw,kvar\n1,1,0,0\n2,0,1200,600\n3,0,900,500\n4,0,800,400\n"
LOADS = "bus,kw,kvar\n2,1200,600\n3,900,500\n4,800,400\n"
ROWS = "1,2,2,1.5,1200,600\n2,3,3,2,900,500\n3,4,2.5,2,800,400\n"
ONE = "From Bus,To Bus,R(ohm),X(ohm),P(kW),Q(kVAr)\n" + ROWS
IN_MW = "1,1,0,0\n2,0,1.2,0.6\n3,0,0.9,0.5\n4,0,0.8,0.4\n"
PER_CENT = "De,Para,R (%),X (%)\n1,2,1.0502,0.78765\n2,3,1.5753,1.0502\n3,4,1.31275,1.0502\n"
PER_KM = "1,2,0.4,0.3,5\n2,3,0.6,0.4,5\n3,4,0.5,0.4,5\n"
KV = {"base_kv_ll": 13.8}


def ours(**changes):
    tables = {"buses": BUSES, "branches": LINES, "network": "base_kv_ll\n13.8\n"} | changes
    return {f"{name}.csv": text for name, text in tables.items()}


def loaded(folder, files, **options):
    for name, text in ({"one.csv": files} if isinstance(files, str) else files).items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return wb.load(folder / "one.csv" if isinstance(files, str) else folder, **options)


def assert_right(feeder, more=""):
    assert feeder.solve().loss_kw == pytest.approx(plain_loss_kw(BY_HAND.format(more)), rel=2e-5)


def with_column(table, *cells):
    return "".join(f"{row},{cell}\n" for row, cell in zip(table.split(), cells, strict=True))


TIED = LINES + "1,4,2,2\n"
SAME = {
    "status": (ours(branches=with_column(TIED, "status", 1, 1, 1, 0)), {}),
    "in service": (ours(branches=with_column(TIED, "in_service", *["True"] * 3, "False")), {}),
    "switch states": (ours(branches=with_column(TIED, "Chave", "NF", "", "NF", "NA")), {}),
    "MW": (ours(buses="bus,is_source,P (MW),Q (Mvar)\n" + IN_MW), {}),
    "MW, said": (ours(buses="bus,is_source,P,Q\n" + IN_MW), {"units": {"P": "MW", "q": "MVAr"}}),
    "MW, renamed": (
        ours(buses="bus,is_source,Out (MW),q_mvar\n" + IN_MW),
        {"columns": {"Out (MW)": "kw"}},
    ),
    "pu loads": (ours(buses="bus,is_source,pd_pu,qd_pu\n" + IN_MW), {"base_mva": 1}),
    "volts": (ours(network="Tensão (V)\n13800\n"), {}),
    "volts, said": (ours(network="base_kv_ll\n13800\n"), {"units": {"base_kv_ll": "V"}}),
    "per cent": (ours(branches=PER_CENT), {"base_mva": 1}),
    "figures down": (ours(branches=PER_CENT, network="what,value\nVbase kV,13.8\nbaseMVA,1"), {}),
    "miles": (ours(branches="from,to,R (ohm/mile),x_ohms_per_mi,Length (miles)\n" + PER_KM), {}),
    "feet": (
        ours(branches="from,to,R ohm/kft,X ohm/kft,len_ft\n" + PER_KM.replace(",5\n", ",5000\n")),
        {},
    ),
    "per km, said": (
        ours(branches="bus0,bus1,R,X,length_km\n" + PER_KM),
        {"columns": {"bus0": "from"}, "units": {"R": "ohm/km", "X": "Ω/km"}},
    ),
    "one table": (ONE, KV),
    "padded": (ONE.replace(",", " , "), KV),
    "its voltage": (with_column(ONE.replace(" ", "_"), "kV", 13.8, 13.8, 13.8), {}),
    "units under": ("De,Para,R,X,P,Q\n,,[Ω],[Ω],kW,kvar\n" + ROWS + "Total,,,,2900,1500\n", KV),
    "bare total": (ONE + ",,,,2900,1500\nSource: a thesis\n", KV),
    "two rows": (
        "Sending,Receiving,Resistance,Reactance,Load,\nbus,bus,ohm,ohm,kW,kvar\n" + ROWS,
        KV,
    ),
    "spaces": (
        "Table 1\nFrom Bus To Bus R (ohm) X (ohm) P (kW) Q (kvar)\n" + ROWS.replace(",", "   "),
        KV,
    ),
    "no header": (ROWS, KV | {"columns": ["from", "to", "r_ohm", "x_ohm", "kw", "kvar"]}),
    "no headers": (
        {
            "linedata.m": LINES.partition("\n")[2].replace(",", "\t"),
            "loaddata.m": LOADS.partition("\n")[2].replace(",", " "),
        },
        KV
        | {
            "columns": {
                "linedata.m": ["from", "to", "r_ohm", "x_ohm"],
                "loaddata.m": ["bus", "kw", "kvar"],
            }
        },
    ),
    "loads beside": (
        "from,to,r_ohm,x_ohm,,Bus No,kW,kVAr\n1,2,2,1.5,,1,0,0\n2,3,3,2,,2,1200,600\n"
        "3,4,2.5,2,,3,900,500\n,,,,,4,800,400\n",
        KV,
    ),
    "any names": (
        {
            "a.csv": "bus_id,type,vn_kv\n1,slack,13.8\n2,PQ,13.8\n3,PQ,13.8\n4,PQ,13.8\n",
            "b.txt": LINES.replace("1,2,2", "2.0,1.0,2"),
            "Cargas.csv": LOADS.replace("4,800,400", "4,500,100\n4,300,300"),
            "tie_lines.csv": "from,to,r_ohm,x_ohm\n1,4,2,2\n",
        },
        {},
    ),
    **{
        f"type {source}": (
            ours(
                buses=with_column("bus,kw,kvar\n1,0,0\n" + LOADS[12:], "Type", source, *[rest] * 3),
                branches=LINES.replace("1,2,2", "2,1,2"),
            ),
            {},
        )
        for source, rest in ((3, 1), (1, 0), (1, 3))
    },
    "source named": (
        {"lines.csv": LINES.replace("1,2,2", "2,1,2"), "loads.csv": LOADS},
        KV | {"source_bus": 1},
    ),
    "thousands, said": (
        ours(buses=BUSES.replace(",", ";").replace("1200", "1.200")),
        {"decimal": ","},
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_each_layout_gives_the_same_feeder_with_no_warning(tmp_path, name):
    feeder = loaded(tmp_path, SAME[name][0], **SAME[name][1])
    assert_right(feeder)
    tables = feeder.tables()
    assert_right(wb.from_tables(tables["buses"], tables["branches"], **KV))


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        (
            {"buses": with_column(BUSES, "Qc (kvar)", 0, 0, 0, 900)},
            "New Load.k bus1=4 kv=13.8 kw=0 kvar=-900 vminpu=0.5",
        ),
        (
            {"buses": with_column(BUSES, "Pg (MW)", 3, 0, 0, 0.5)},
            "New Load.k bus1=4 kv=13.8 kw=-500 kvar=0 vminpu=0.5",
        ),
        ({"network": "name,kV,V (pu)\nA,13.8,1.04\n"}, "Edit Vsource.source pu=1.04"),
        ({"buses": with_column(BUSES, "Vm", 1.04, 1, 1, 1)}, "Edit Vsource.source pu=1.04"),
    ],
)
def test_optional_columns_count(tmp_path, changes, more):
    assert_right(loaded(tmp_path, ours(**changes)), more)


@pytest.mark.parametrize(
    ("heading", "rating"),
    [("Imax (A)", 50), ("max_i_ka", 0.05), ("rate_mva", 0.05 * 13.8 * 3**0.5)],
)
def test_ratings_in_amperes_or_power(tmp_path, heading, rating):
    feeder = loaded(tmp_path, ours(branches=with_column(LINES, heading, 0, "", rating)))
    assert list(feeder.solve().branches.rating_a.fillna(0)) == pytest.approx([0, 0, 50])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"branches": "from,to,R,X,length_km\n" + PER_KM}, r"'R' as ohm.*units=.*ohm/km"),
        ({"buses": "bus,is_source,P,Q\n" + IN_MW}, r"'P' as kW.*units=.*MW"),
        ({"buses": "bus,is_source,kw,kvar\n" + IN_MW}, r"not usual.*'kw'.*units="),
        ({"network": "base_kv_ll\n13800\n"}, r'13800 kV.*units={"base_kv_ll": "V"}'),
        ({"buses": BUSES.replace("1200", "")}, r"row 3: 'kw' is empty"),
        ({"branches": TIED}, "meshed.*normally_open"),
        ({"branches": with_column(LINES, "status", "old", "old", "new")}, "'old'.*not used"),
        ({"capacitors": "bus,kvar\n4,300\n"}, r"capacitors\.csv is not used"),
    ],
)
def test_a_doubt_is_a_warning_and_a_note(tmp_path, changes, said):
    with pytest.warns(UserWarning) as caught:
        feeder = loaded(tmp_path, ours(**changes))
    warned = pd.Series([str(one.message) for one in caught])
    assert warned.str.contains(said).any()
    assert set(warned) <= set(feeder.solve().notes) & set(feeder.scaled(0.5).solve().notes)
    assert set(warned) <= set(feeder.check().query("level == 'warning'").what)


def test_a_column_that_is_not_used_is_named_until_it_is_set_aside(tmp_path):
    files = ours(branches=with_column(LINES, "Bitola", "4/0", "1/0", "2"))
    feeder = loaded(tmp_path, files)
    assert "'Bitola'" in feeder.solve().notes[0]
    assert list(feeder.columns().query("quantity == ''").heading) == ["Bitola"]
    assert not loaded(tmp_path, files, columns={"Bitola": None}).solve().notes


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        (ours(branches=PER_CENT), {}, "needs the base power.*base_mva"),
        (ONE, {}, "gives the voltage.*base_kv_ll="),
        (ROWS, KV, "no header, list every column"),
        (ONE.replace("R(ohm)", "R(furlong)"), KV, r"resistance.*not used: 'R\(furlong\)'"),
        (ONE.replace("2,3,3,2,900,500\n", ""), KV, "No branch ends at 1, 3.*source_bus="),
        (ONE + "1,4,2,2,5,5\n", KV, "row 5: bus '4' has another load"),
        (ONE, KV | {"units": {"Rr": "ohm"}}, "'Rr', which is no column"),
        (ONE, KV | {"units": {"R": "kW"}}, "no unit of resistance"),
        (ONE, KV | {"columns": {"P(kW)": "lode"}}, "'lode' is no column"),
        ({"a.csv": LINES, "peak.csv": LOADS, "light.csv": LOADS}, KV, "Both .* hold loads"),
        ({"a.xls": "x"}, {}, "as .xlsx"),
        ({"a.dss": BY_HAND}, KV, "is for tables"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, files, options, cause):
    with pytest.raises(wb.InputError, match=cause):
        loaded(tmp_path, files, **options)


def test_every_released_heading_keeps_its_meaning_and_every_choice_is_understood():
    for line in (ROOT / "tests/data/headings.tsv").read_text(encoding="utf-8").splitlines()[1:]:
        kind, *spellings = line.split("\t")
        for spelling in spellings:
            for typed in (spelling, spelling.upper().replace("_", " "), spelling.replace("_", "")):
                assert meaning(typed, kind).quantity.column == spellings[0], typed
    for kind in ("buses", "branches", "network", "profile"):
        for name, units in choices(kind).items():
            assert meaning(name, kind).quantity.name == name
            for unit in units:
                found = meaning(f"{name} ({unit})", kind)
                assert (found.quantity.name, found.unit) == (name, unit)


@pytest.mark.parametrize(
    ("name", "encoding", "asked"),
    [
        *(("São Conceição", page, False) for page in ("cp1252", "cp850", "mac_roman")),
        *(("Łódź", "cp1250", True), ("Подстанция", "cp1251", True), ("变电站", "gbk", True)),
    ],
)
def test_names_in_a_code_page_are_read_rightly_or_it_is_asked_for(tmp_path, name, encoding, asked):
    table = ONE.replace("3,4,", f"3,{name},").encode(encoding)
    script = BY_HAND.format("").replace("Line.c", f"Line.c_{name.replace(' ', '')}")
    (tmp_path / "m.dss").write_bytes(script.encode(encoding))
    (tmp_path / "t.csv").write_bytes(table)
    for file, options in (("t.csv", KV), ("m.dss", {})) if asked else ():
        with pytest.raises(wb.InputError, match="encoding="):
            wb.load(tmp_path / file, **options)
    given = {"encoding": encoding} if asked else {}
    assert wb.load(tmp_path / "t.csv", **KV, **given).solve().buses.bus.iloc[-1] == name
    assert name.replace(" ", "") in wb.load(tmp_path / "m.dss", **given).to_dss()
    (tmp_path / "m.dss").write_bytes(BY_HAND.format(f"! {name}").encode(encoding))
    assert_right(wb.load(tmp_path / "m.dss"))


def book_of(path, edit):
    book = openpyxl.Workbook()
    for name, text in ours().items():
        sheet = book.create_sheet(name[:-4])
        for number, line in enumerate(text.splitlines()):
            sheet.append([float(cell) if number else cell for cell in line.split(",")])
    edit(book)
    book.save(path)
    return path


def test_a_workbook_is_read_as_its_user_sees_it(tmp_path):
    def per_cent(book):
        for row in book["branches"]["C1:D4"]:
            for cell in row:
                text = isinstance(cell.value, str)
                cell.value = f"{cell.value[0]} (%)" if text else cell.value * 100 / 13.8**2
                cell.number_format = "0.00%"

    assert_right(wb.load(book_of(tmp_path / "a.xlsx", per_cent), base_mva=100))
    for text, cause in (("1.200", "thousands or decimals"), ("=600*2", "plain number")):
        path = book_of(tmp_path / "b.xlsx", lambda book, text=text: book["buses"].cell(3, 3, text))
        with pytest.raises(wb.InputError, match=cause):
            wb.load(path)


def test_cost_follows_content(tmp_path):
    def stretched(book):
        book["buses"]["XFD1048576"].number_format = "0.0"

    book = book_of(tmp_path / "a.xlsx", stretched)
    (tmp_path / "big.csv").write_bytes(b"a,b,c\n" + b"1.5,2.5,3.5\n" * 2_000_000)
    assert_right(wb.load(book))
    tracemalloc.start()
    try:
        for read in (wb.load, wb.read_profile):
            with pytest.raises(wb.InputError, match="header row"):
                read(tmp_path / "big.csv")
        assert tracemalloc.get_traced_memory()[1] < (tmp_path / "big.csv").stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_the_benchmarks_answer_to_their_usual_names():
    with warnings.catch_warnings(action="error"):
        assert [wb.load(name).name for name in ("ieee33", "IEEE69")] == ["baranwu33", "baranwu69"]
