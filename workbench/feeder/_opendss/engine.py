"""OpenDSS contexts, lent to one user at a time. The only import of opendssdirect."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any

from opendssdirect import DSSException
from opendssdirect.OpenDSSDirect import OpenDSSDirect

__all__ = ["DSSException", "Engine", "borrow"]


@dataclass(frozen=True)
class Engine:
    dss: Any
    scratch: Path


_idle: list[Any] = []  # OpenDSS never frees a context, so each is reused
_lock = Lock()


@contextmanager
def borrow() -> Iterator[Engine]:
    """An empty context, with a scratch folder for whatever OpenDSS writes."""
    with _lock:
        dss = _idle.pop() if _idle else _new_context()
    # These switches are shared with the user's own use of OpenDSS, so only this one is set, and
    # put back: without it, naming the scratch folder would move the whole process there.
    with tempfile.TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True) as scratch:
        try:
            with _lock:
                allowed = dss.Basic.AllowChangeDir()
                dss.Basic.AllowChangeDir(False)
                dss.Basic.DataPath(scratch)
                dss.Basic.AllowChangeDir(allowed)
            yield Engine(dss, Path(scratch))
        finally:
            _reset(dss)
            with _lock:
                _idle.append(dss)


def _new_context() -> Any:
    """OpenDSS would otherwise move the process to the folder in which it was imported."""
    prime = OpenDSSDirect(prefer_lists=False)
    allowed = prime.Basic.AllowChangeDir()
    prime.Basic.AllowChangeDir(False)
    try:
        return prime.NewContext()
    finally:
        prime.Basic.AllowChangeDir(allowed)


def _reset(dss: Any) -> None:
    """`Clear` alone leaves these options as the last model set them; they need a circuit."""
    if not dss.Basic.NumCircuits():
        dss.Text.Command("New Circuit.blank")
    dss.Text.Command("Set DefaultBaseFrequency=60 EarthModel=Deri SeasonRating=no")
    dss.Text.Command("Clear")
