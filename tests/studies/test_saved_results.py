import dataclasses
import json
import zipfile
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

import workbench as wb
from tests.helpers import ROOT, assert_replays, bundled, rows_of
from tests.results import MAKERS, NAMES, feeder, result
from workbench._storage import encoded

each_kind = pytest.mark.parametrize("kind", MAKERS)


def assert_same(one, other):
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True, check_column_type=False)
    elif dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        assert_same(vars(one), vars(other))
    elif isinstance(one, dict):
        assert one.keys() == other.keys()
        for key in one:
            assert_same(one[key], other[key])
    elif isinstance(one, tuple | list):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert one == other


def is_within(old, new):
    """Later releases may add fields, but must keep all that was stored."""
    if isinstance(old, dict):
        return all(key == "type" or is_within(item, new[key]) for key, item in old.items())
    if isinstance(old, list):
        return len(old) <= len(new) and all(map(is_within, old, new))
    return old == new


@each_kind
def test_a_result_opens_again_whole(kind, tmp_path):
    opened = wb.open_result(result(kind).save(tmp_path / "saved.json"))
    assert_same(result(kind), opened)
    assert opened.versions["numpy"]
    assert_replays(feeder(), opened)


STORED = [
    (name, member.removesuffix(".json"))
    for name in ("format1.zip", "format2.zip")
    for member in zipfile.ZipFile(ROOT / "tests" / "data" / name).namelist()
    if member.endswith(".json")
]


@pytest.mark.parametrize(("name", "kind"), STORED)
def test_files_of_released_formats_keep_opening(name, kind, tmp_path):
    """These files are never written again: they stand for what users have on their disks."""
    with zipfile.ZipFile(ROOT / "tests" / "data" / name) as archive:
        path = archive.extract(f"{kind}.json", tmp_path)
        stored = json.loads(archive.read(f"{kind}.json"))
    opened = wb.open_result(path)
    assert is_within(stored["result"], encoded(opened))
    assert opened.plot()._repr_png_().startswith(b"\x89PNG")
    assert_replays(feeder(), opened)


def test_a_library_of_format_1_keeps_opening(tmp_path):
    zipfile.ZipFile(ROOT / "tests" / "data" / "format1.zip").extract(
        "feeder_pereyra14.xlsx", tmp_path
    )
    library = wb.Library(tmp_path)
    assert library.load("pereyra14").solve().loss_kw == pytest.approx(61.7935, abs=1e-3)
    assert library.feeders().loc[0, ["substation", "capacity_mva"]].tolist() == ["Centro", 5]


@each_kind
def test_names_stay_text_in_every_export(kind, tmp_path):
    made, tags = result(kind), set()
    book = openpyxl.load_workbook(made.export(tmp_path / "r.xlsx"))
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {
        "s",
        "n",
        "b",
        "inlineStr",
    }
    assert [cell.value for cell in book["after_buses"]["A"][1:]] == NAMES
    listed = rows_of(made.export(tmp_path / "r.csv", table="after_buses"))
    assert [next(iter(row.values())) for row in listed] == [
        f"'{NAMES[0]}",
        *NAMES[1:3],
        f"'{NAMES[3]}",
    ]
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.update([tag, *dict(attributes)])
    parser.feed(made.export(tmp_path / "r.html").read_text(encoding="utf-8") + made._repr_html_())
    assert "table" in tags
    assert not tags & {"onerror", "link", "href"}
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<script") == 2  # the map's
    script = made.export(tmp_path / "r.dss").read_text(encoding="utf-8")
    assert not any(name in script for name in NAMES)


def test_nothing_is_overwritten_unasked_and_a_failed_write_leaves_the_old_file(
    tmp_path, monkeypatch
):
    path = tmp_path / "mine.json"
    path.write_text("mine")
    with pytest.raises(wb.InputError, match="overwrite=True"):
        result("plain").save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr("os.fsync", full)
        with pytest.raises(wb.InputError, match="No space left"):
            result("plain").save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert wb.open_result(result("plain").save(path, overwrite=True)).feasible


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version":3', '"version":4', "later workbench"),
        ('"kind":"Flow"', '"kind":"Popen"', "damaged"),
        ('"summary"', "", "damaged"),
    ],
)
def test_a_file_that_cannot_be_opened_says_why(tmp_path, old, new, message):
    path = result("plain").save(tmp_path / "r.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(wb.InputError, match=message):
        wb.open_result(path)


def test_commands_in_a_saved_file_are_held_to_the_rules_of_a_model(tmp_path):
    path = result("plain").save(tmp_path / "r.json")
    path.write_text(path.read_text().replace("%cutin=0", "usermodel=mine.so"))
    with pytest.raises(wb.InputError, match="program library"):
        feeder().apply(wb.open_result(path))


@pytest.mark.parametrize(
    "kind", ["compensation", "hosting", "reconfiguration", "allocation", "plain"]
)
def test_applying_a_result_gives_its_after(kind):
    applied = feeder().apply(result(kind))
    assert applied.solve().loss_kw == pytest.approx(result(kind).after.loss_kw, rel=1e-6)


def test_studies_chain_and_a_plan_for_another_feeder_is_refused():
    start = bundled("baranwu33")
    switched = start.apply(wb.reconfigure(start, seed=1))
    first = wb.compensate(switched, target_pf=0.9)
    series = wb.compensate(switched.apply(first), kind="series", target_pu=0.955)
    assert first.before.loss_kw == pytest.approx(139.551, abs=1e-3)
    assert series.before.loss_kw == pytest.approx(first.after.loss_kw)
    twice = switched.apply(first).apply(first).solve()
    assert first.before.source_kvar - twice.source_kvar == pytest.approx(2 * first.kvar, rel=0.05)
    assert wb.reconfigure(switched, seed=1).plan.empty
    with pytest.raises(wb.InputError, match="There is no bus"):
        bundled("ieee13").apply(first)
