"""What the tests share. `plain` solves a script with no code of the package in between."""

import csv
import tempfile
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.feeder import Baseline, Bounds, timeline_of
from workbench.feeder._opendss.engine import OpenDSSDirect

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

bundled = cache(wb.load)
_TRACES = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # for what OpenDSS writes

# A source, two lines and an unbalanced load.
SMALL = """\
Clear
New Circuit.small basekv=12.47 bus1=src pu=1.0 mvasc3=2000 mvasc1=2000
New Linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km
New Line.one bus1=src bus2=mid linecode=wire length=3 units=km
New Line.two bus1=mid bus2=end linecode=wire length=3 units=km
New Load.three bus1=end kv=12.47 kw=1500 kvar=800 vminpu=0.7
New Load.single bus1=mid.1 phases=1 kv=7.2 kw=400 kvar=200 vminpu=0.7
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def shared(*parts):
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs the reference file {'/'.join(parts)}")
    return path


def model(folder, text=SMALL, name="master.dss"):
    (folder / name).write_text(text, encoding="utf-8")
    return wb.load(folder / name)


@cache
def _context(slot):
    dss = OpenDSSDirect(prefer_lists=False).NewContext()
    with chdir("."):  # OpenDSS moves there too
        dss.Basic.DataPath(_TRACES.name)
    return dss


def plain(*scripts, slot=0):
    dss = _context(slot)
    for line in ["Clear", "Set DefaultBaseFrequency=60", *"\n".join(scripts).splitlines()]:
        dss.Text.Command(line)
    return dss


def plain_loss_kw(*scripts):
    dss = plain(*scripts)
    assert dss.Solution.Converged()
    return dss.Circuit.Losses()[0] / 1000


def assert_replays(feeder, result):
    """The result's commands, after the model in plain OpenDSS, give its `after`."""
    dss = plain(feeder.to_dss(), result.to_dss())
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(result.after.loss_kw, rel=1e-6)
    assert -dss.Circuit.TotalPower()[0] == pytest.approx(result.after.source_kw, abs=0.01)


def through_the_day(base, rows):
    """The equipment that sets a step of the model's day, and its values at some; or nothing."""
    with suppress(wb.ConvergenceError):
        day = Baseline(timeline_of(base, "day"), Bounds(wb.Limits(), base.network, base.flow))
        values = np.column_stack([np.arange(len(day.timeline)), day.after(list(day.controls))])
        return [day.step, *day.controls.values()], values[rows]
    return None


def twelve_months():
    """576 made-up hours: a light and a heavy day of each month."""
    month, heavy, hour = np.indices((12, 2, 24)).reshape(3, -1)
    season = np.cos(np.pi * month / 6.1)
    day = np.interp(hour, [0, 4, 8, 13, 16, 19, 24], [0.45, 0.35, 0.65, 0.5, 0.6, 1.0, 0.45])
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0).round(6) * (0.85 + 0.15 * season)
    load = day * (0.7 + 0.25 * heavy) * (1 + 0.1 * season)
    return pd.DataFrame({"load": load, "irradiance": sun})


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def stop_after(calls):
    """A `progress=` function that presses Stop."""
    seen = []

    def progress(step):
        seen.append(step)
        if len(seen) >= calls:
            raise KeyboardInterrupt

    return progress


def random_model(seed, buses=14):
    """A radial feeder with every kind of load and source that the batch solver covers."""
    rng = np.random.default_rng(seed)
    lines = [
        "Clear",
        f"New Circuit.random basekv=12.47 bus1=b0 pu={rng.uniform(1, 1.04):.3f}",
        "New Linecode.c3 nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 units=km",
        "New Linecode.c1 nphases=1 r1=0.8 x1=0.9 r0=0.8 x0=0.9 units=km",
    ]
    phases = {0: "1.2.3"}
    for bus in range(1, buses):
        parent = int(rng.integers(max(bus - 3, 0), bus))
        whole = len(phases[parent]) > 1 and (bus < 5 or rng.random() < 0.75)
        own = phases[bus] = "1.2.3" if whole else str(rng.choice(phases[parent].split(".")))
        count = 3 if whole else 1
        lines.append(
            f"New Line.l{bus} phases={count} bus1=b{parent}.{own} bus2=b{bus}.{own} "
            f"linecode=c{count} length={rng.uniform(0.3, 1.5):.2f} units=km"
        )
        shapes = [f"phases=1 bus1=b{bus}.{own[0]} kv=7.2"]
        if whole:
            shapes += [
                f"phases=3 bus1=b{bus} kv=12.47",
                f"phases=3 bus1=b{bus} kv=12.47 conn=delta",
                f"phases=1 bus1=b{bus}.2.3 kv=12.47 conn=delta",
            ]
        model_, limits = rng.integers(1, 6), "vminpu=0.98 vmaxpu=1.01"
        lines.append(
            f"New Load.d{bus} {rng.choice(shapes)} model={model_} {limits} "
            f"kw={rng.uniform(30, 350):.0f} kvar={rng.uniform(0, 150):.0f}"
        )
    lines += [
        "New Generator.g bus1=b2 kv=12.47 kw=200 pf=0.95 model=1",
        "New PVSystem.pv bus1=b3 kv=12.47 pmpp=300 kva=350 pf=-0.97",
        "New Isource.i bus1=b3 amps=2 angle=20",
        "New Capacitor.c bus1=b1 kv=12.47 kvar=150",
    ]
    if seed % 2:
        lines.append("New Vsource.second bus1=b4 basekv=12.47 pu=1.0 mvasc3=100 mvasc1=100")
    return "\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"])
