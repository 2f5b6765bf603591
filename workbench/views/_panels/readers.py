"""The controls that take files, typed or uploaded: a profile, and a price list."""

import warnings
from pathlib import Path
from typing import Any

import traitlets

from workbench._errors import InputError, Misread
from workbench.files import read_profile
from workbench.views._live.upload import Upload
from workbench.views._panels import controls
from workbench.views._panels.calls import Question, Written, listed
from workbench.views._panels.columns import Columns


def _stamps(paths: list[str]) -> tuple[Any, ...]:
    """They change when one of these files does, or a file in one of these folders."""
    places = [Path(path).expanduser() for path in paths]
    files = [own for place in places for own in (place.iterdir() if place.is_dir() else [place])]
    return tuple((str(file), file.stat().st_mtime_ns) for file in sorted(files) if file.exists())


class Paths(controls.Reader):
    """Its value is the paths, parted by semicolons."""

    def __init__(self, label: str, hint: str) -> None:
        self.text = controls.text(label, "", hint)
        self.upload = Upload(self._uploaded, lambda error: self.on_error(error))
        super().__init__([self.text, self.upload])
        self.description = self.text.description
        traitlets.link((self, "value"), (self.text, "value"))

    def _uploaded(self, path: Path) -> None:
        self.value = _short(path)


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def price_list() -> Paths:
    return Paths("Price list (workbook or folder)", "empty: indicative prices")


def prices(asked: Question) -> dict[str, Written]:
    """The option `prices`, if a list is given."""
    if not (path := asked["prices"].strip(' "')):
        return {}
    return {"prices": Written(path, repr(path), _stamps([path]))}


class ProfileFiles(Paths):
    """`corrections` is a control too: the paths that were corrected, and the options for them."""

    def __init__(self) -> None:
        super().__init__("Load and weather files", "empty: the model's own shapes")
        self.corrections, self.columns = controls.Held(), Columns(self._correct, of_time=True)
        self.questions = (self.columns,)
        self._last: Written | None = None

    def controls(self) -> dict[str, Any]:
        return {"profile": self, "profile_corrections": self.corrections}

    def _uploaded(self, path: Path) -> None:
        self.value = "; ".join(map(_short, sorted(path.iterdir()) if path.is_dir() else [path]))

    def _correct(self) -> None:
        try:
            self.corrections.value = self.value, self.columns.options(confirmed=True)
        except InputError as error:
            return self.on_error(error)
        if self._last:
            self.columns.fold.selected_index = None
        self.on_corrected()

    def read(self, asked: Question) -> Written | None:
        typed = asked["profile"]
        paths = [own for path in typed.split(";") if (own := path.strip(' "'))]
        corrected, options = asked["profile_corrections"] or ("", {})
        options = options if corrected == typed else {}
        code, files = f"wb.read_profile({listed(options, *map(repr, paths))})", _stamps(paths)
        if self._last and (self._last.code, self._last.files) == (code, files):
            return self._last

        self._last = None
        self.columns.forget(keeping_rows=bool(options))
        self.columns.recall(options)
        if not paths:
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # they are shown above the answer
                table = read_profile(*paths, **options)
        except Misread as error:
            self.columns.show(error.columns, (), urgent=True)
            raise
        notes = table.attrs["notes"]  # of which the doubts come first
        self.columns.show(table.attrs["columns"], notes, urgent=False)
        self._last = Written(table, code, files, notes[: table.attrs["doubts"]])
        return self._last


SPANS = [("a day", "day"), ("a week", "week"), ("a year", "year")]


def profile_or_span(files: ProfileFiles, asked: Question) -> Any:
    """The files if there are any, and else the span of the model's own shapes."""
    return files.read(asked) or asked["span"]


def has_files(asked: Question) -> bool:
    return bool(asked["profile"].strip())
