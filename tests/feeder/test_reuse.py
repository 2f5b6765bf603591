"""An edited feeder reuses what it can of its parent, and is still what a new reading gives."""

import random

import pandas as pd
import pytest

import workbench as wb
from tests.helpers import bundled
from workbench.feeder import Feeder, base_of
from workbench.files import _script

EDITS = [
    "Set LoadMult=1.3",
    "New Capacitor.c bus1=675 kv=4.16 kvar=300",
    "New Capacitor.series bus1=680 bus2=beyond kv=4.16 kvar=9000",
    "New Load.far bus1=680.1 phases=1 kv=2.4 kw=50",
    "New Line.spur bus1=680 bus2=new r1=0.1 x1=0.1 length=0.1",
    "Edit Line.632_670 length=3 normamps=90",
    'Edit "Line.684_611" enabled=no',
    "Open Line.sw1 1",
    "Open Line.632_633 1 2",
    "Line.632_670.length=3",
    "Select Line.632_670\n~ length=3",
    "BatchEdit Line..* normamps=50",
    "Edit Transformer.xfm1 wdg=2 conn=delta",
    "Edit Vsource.source pu=0.6",
    "SetkVBase bus=634 kvll=0.4",
    "Disable Load.634a",
    "Set Frequency=50",
]


@pytest.mark.filterwarnings("ignore:Nothing feeds")
@pytest.mark.parametrize("commands", EDITS)
def test_an_edit_gives_the_network_that_a_new_reading_does(commands):
    edited = bundled("ieee13").edit(commands)
    try:
        fresh = base_of(Feeder(edited._model))
    except wb.InputError:
        with pytest.raises(wb.InputError):
            edited.solve()
        return
    for table in ("buses", "nodes", "services", "branches", "loads", "coils"):
        tables = (getattr(one.network, table).astype(str) for one in (base_of(edited), fresh))
        pd.testing.assert_frame_equal(*tables)
    assert base_of(edited).network.dead_nodes == fresh.network.dead_nodes
    assert edited.solve().notes == fresh.flow.notes


def test_a_change_of_load_or_of_hour_reads_no_layout_again():
    feeder = bundled("vila")
    for other in (feeder.scaled(0.9), feeder.at(hour=14), feeder.with_capacitor("top", kvar=10)):
        assert base_of(other).network.layout is base_of(feeder).network.layout


def test_the_quick_reading_of_a_plain_line_is_what_the_full_one_gives(monkeypatch):
    rng, words = random.Random(1), ["normamps", "no", "n", "bus1", "%r", "=", "=", "= ", " ", "  "]
    words += ["400", "4e2", "[400]", "[ 400 ]", "[1  2]", "a.1", "(file=x)", "@v", "!", ",", "\t"]

    def read(line):
        try:
            return _script.read_script(f"New Circuit.c\n{line}\n~ like=a", "x").commands
        except wb.InputError as error:
            return str(error)

    def pair():
        parts = rng.choice(words[:5]), rng.choice(words[5:8]), rng.choice(words[10:])
        return rng.choice(words[8:10]) + "".join(parts) + rng.choice([""] * 20 + words)

    lines = [f"New Line.a{''.join(pair() for _ in range(rng.randint(1, 3)))}" for _ in range(3000)]
    assert sum(bool(_script._plain_definition(line.strip())) for line in lines) > 200
    quick = list(map(read, lines))
    monkeypatch.setattr(_script, "_plain_definition", lambda line: None)
    assert quick == list(map(read, lines))
