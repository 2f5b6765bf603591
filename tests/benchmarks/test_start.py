"""The import, and the first lessons on a machine that has compiled nothing."""

import compileall
import os
import subprocess
import sys
import time

import nbformat
import pytest
from nbclient import NotebookClient

from tests.benchmarks.rivals import seconds
from tests.helpers import ROOT
from workbench._head_start import PROGRAM

pytestmark = pytest.mark.benchmark


def test_the_import():
    compileall.compile_dir(ROOT / "workbench", quiet=1)  # as an installed package is
    programs = {
        "pandas and OpenDSS": "pandas, opendssdirect",
        "all that wb.load needs": "workbench; workbench.load",
        "a model loaded and solved": "workbench; workbench.load('ieee13').solve()",
        "tables loaded and solved": "workbench; workbench.load('baranwu33').solve()",
    }
    times_s = seconds(
        *(
            lambda own=own: subprocess.run([sys.executable, "-c", f"import {own}"], check=True)
            for own in programs.values()
        ),
        repeats=7,
    )
    print("\n", dict(zip(programs, (times_s / times_s[0]).round(2).tolist(), strict=True)))
    assert times_s[2] / times_s[0] < 1.4


def test_the_head_start_compiles_all_that_the_lessons_need(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, env=os.environ, capture_output=True)
    print(f"\nIt takes {time.perf_counter() - started:.0f} s")
    for name in ("01_getting_started", "02_1_pereyra1998_method", "06_2_garcia2007_searches"):
        notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
        NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
        assert "Compiling the solvers" not in str(notebook.cells)
