"""Keeps one panel's settings, pins and last long run in the user's folder."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from workbench._errors import InputError
from workbench.views._panels import folder
from workbench.views._panels.calls import Question, Values
from workbench.views._panels.shown import Pin


class Run(NamedTuple):
    key: tuple[Any, ...]  # a job's `run_key`
    value: Any
    seconds: float


class Keeper:
    """With no title it keeps nothing: a lesson's panel always starts as its cell says."""

    def __init__(self, title: str | None, failed: Callable[[Exception], None]) -> None:
        self._title, self._failed = title, failed
        self._last: Any = None

    def _read(self, kind: str) -> Any:
        try:
            return folder.kept(folder.file_for(kind, self._title)) if self._title else None
        except InputError as error:
            return self._failed(error)

    def _write(self, kind: str, value: Any) -> None:
        try:
            if self._title:
                folder.keep(folder.file_for(kind, self._title), value)
        except InputError as error:
            self._title = None  # it is said once
            self._failed(error)

    def question(self) -> tuple[str | None, Values]:
        """The feeder's name, and the controls' values."""
        return self._read("settings") or (None, {})

    def keep_question(self, asked: Question) -> None:
        if self._last != (now := (asked.chosen.name, dict(asked.values))):
            self._last = now
            self._write("settings", now)

    def pins(self) -> list[Pin]:
        return [Pin(*one) for one in self._read("pins") or ()]

    def keep_pins(self, pins: Sequence[Pin]) -> None:
        self._write("pins", list(pins))

    def run(self) -> Run | None:
        found = self._read("answers")
        return Run(*found) if found else None

    def keep_run(self, run: Run) -> None:
        self._write("answers", run)
