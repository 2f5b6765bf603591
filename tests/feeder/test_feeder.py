import pickle

import pytest

import workbench as wb
from tests.helpers import SMALL, bundled, model, plain_loss_kw


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wb.load("ieee14"), "Nearest: ieee"),
        (lambda: wb.load(13), r"wb\.feeders"),
        (lambda: bundled("ieee13").with_capacitor("6755", kvar=100), "Nearest: 675"),
        (lambda: bundled("ieee13").with_capacitor("611", kvar=9, phases="A"), "its phases, C"),
        (lambda: bundled("ieee13").solve(load_scale=-1), "0 or more"),
        (lambda: bundled("ieee13").solve(taps={"reg9": 1}), "Nearest: reg"),
        (lambda: bundled("ieee13").edit("New Line.x colour=red"), "line 1: OpenDSS refuses"),
        (lambda: wb.compensate("ieee13"), r"wb\.load"),
    ],
)
def test_bad_input_names_the_cause_and_a_remedy(call, message):
    with pytest.raises(wb.InputError, match=message):
        call()


def test_a_missing_redirect_names_the_line_and_the_nearest_file(tmp_path):
    (tmp_path / "loads.dss").touch()
    with pytest.raises(FileNotFoundError, match=r"master\.dss, line 10.*Nearest: loads\.dss"):
        model(tmp_path, SMALL + "Redirect lods.dss")


def test_a_capacitor_gives_a_new_feeder_and_leaves_the_old(tmp_path):
    feeder = model(tmp_path)
    before = feeder.solve().loss_kw
    added = "New Capacitor.c bus1=end kv=12.47 kvar=600\nSet Tolerance=1e-8\nSolve"
    after = feeder.with_capacitor("END", kvar=200).solve().loss_kw
    assert after == pytest.approx(plain_loss_kw(SMALL, added))
    assert feeder.solve().loss_kw == before > after


def test_a_flow_cannot_be_changed():
    flow = bundled("ieee13").solve()
    table = flow.nodes
    table["service_pu"] = 0.0
    assert flow.vmin_pu > 0.9
    with pytest.raises(AttributeError):
        flow.loss_kw = 0


def test_a_feeder_travels_without_its_files(tmp_path):
    (tmp_path / "shape.csv").write_text("0.5\n0.5\n")
    shaped = "New Loadshape.s npts=2 interval=1 mult=(file=shape.csv)\nBatchEdit Load..* daily=s\n"
    packed = pickle.dumps(model(tmp_path, SMALL + shaped + "Set Mode=Daily Number=1\nSolve"))
    for path in tmp_path.iterdir():
        path.unlink()
    expected = plain_loss_kw(SMALL, "Set LoadMult=0.5 Tolerance=1e-8\nSolve")
    assert pickle.loads(packed).solve().loss_kw == pytest.approx(expected)
