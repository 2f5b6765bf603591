"""Compiles the solvers in a process of its own, while a student reads."""

import subprocess
import sys
from pathlib import Path

# In the order in which the lessons need them.
PROGRAM = """
import workbench as wb
feeder = wb.load("civanlar16")
wb.compensate(feeder, target_pu=0.98)
wb.reconfigure(feeder)
wb.reconfigure(feeder, method="genetic", max_candidates=200)
"""
_ENGINE = Path(__file__).with_name("engine")


def compile_meanwhile(unless_done: bool = False) -> None:
    """unless_done: not if numba has kept its work beside the package, as it usually does."""
    if unless_done and any(_ENGINE.glob("switching/__pycache__/*.nbi")):
        return
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.Popen([sys.executable, "-P", "-c", PROGRAM], **quiet)  # type: ignore[call-overload]
