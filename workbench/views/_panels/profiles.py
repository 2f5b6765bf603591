"""The control that takes a profile: typed paths or uploaded files, and how they were read."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from workbench._errors import Misread
from workbench.files import read_profile
from workbench.views._live.upload import Upload
from workbench.views._panels import controls
from workbench.views._panels.advice import for_a_panel
from workbench.views._panels.calls import Written, listed
from workbench.views._panels.columns import Columns


class ProfileChooser:
    """`text` holds the paths, parted by semicolons."""

    def __init__(self, run: Callable[[], None], failed: Callable[[Exception], None]) -> None:
        self._run, self._confirmed, self._typed = run, False, ""
        self._last: tuple[Any, pd.DataFrame] | None = None
        self.text = controls.text("Load and weather files", "", "empty: the model's own shapes")
        self.upload, self.columns = Upload(self._uploaded, failed), Columns(self._again, True)

    def _uploaded(self, path: Path) -> None:
        self.text.value = "; ".join(map(str, sorted(path.iterdir()) if path.is_dir() else [path]))

    def _again(self) -> None:
        self._confirmed = True
        self._run()

    def read(self, typed: str) -> Written | None:
        if typed != self._typed:
            self.columns.forget()
        self._typed, confirmed, self._confirmed = typed, self._confirmed, False
        if not (paths := [own for path in typed.split(";") if (own := path.strip(' "'))]):
            return None
        options = self.columns.options(confirmed)
        code = f"wb.read_profile({listed(options, *map(repr, paths))})"
        key = code, [Path(path).stat().st_mtime_ns for path in paths if Path(path).exists()]
        if self._last is None or self._last[0] != key:
            try:
                with warnings.catch_warnings(action="ignore"):  # they are shown with the columns
                    self._last = key, (table := read_profile(*paths, **options))
            except Misread as error:
                self.columns.show(error.columns, (), urgent=True)
                raise
            notes = [for_a_panel(note, {}) for note in table.attrs["notes"]]
            self.columns.show(
                table.attrs["columns"], notes, table.attrs["doubts"] and not confirmed
            )
        return Written(self._last[1], code)
