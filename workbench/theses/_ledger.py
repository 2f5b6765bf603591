"""Published values beside ours, with verdicts computed from stated tolerances."""

import math
from typing import Any

import pandas as pd

from workbench._paths import DATA

COLUMNS = ["thesis", "item", "published", "ours", "verdict", "note"]
SEPARATOR = " / "  # an item is "table / row / quantity"
HIGHER, LOWER = 1, -1


def published(name: str) -> pd.DataFrame:
    """A table of published values, as text, so that the printed digits are kept."""
    path = DATA / "published" / f"{name}.csv"
    return pd.read_csv(path, comment="#", dtype=str, keep_default_na=False)


def last_digit(printed: str) -> float:
    return 10.0 ** -len(printed.partition(".")[2])


class Ledger:
    def __init__(self, thesis: str, full: bool = False, searches: bool = True) -> None:
        self.thesis, self.full, self.searches = thesis, full, searches
        self.rows: list[tuple[Any, ...]] = []
        self.failed: list[str] = []

    def add(
        self,
        item: tuple[str, ...],
        theirs: str | float,
        ours: float,
        tolerance: float,
        *,
        better: int = 0,
        cause: str = "",
        note: str = "",
    ) -> None:
        """A row that differs fails the ledger, unless `cause` says why it is known to."""
        name, gap = SEPARATOR.join(item), ours - float(theirs)
        if abs(gap) <= tolerance * (1 + 1e-9):
            verdict, cause = "matches", ""
        elif gap * better > 0:
            verdict, cause = "beats", ""
        else:
            verdict = "differs"
            if not cause:
                cause = "This should match; the cause is unknown."
                self.failed.append(f"{self.thesis}: {name}")
        text = " ".join(filter(None, (cause, note, f"Tolerance {tolerance:.3g}.")))
        self.rows.append((self.thesis, name, float(theirs), float(ours), verdict, text))

    def missing(self, item: tuple[str, str, str], what: str, ours: float = math.nan) -> None:
        self.rows.append((self.thesis, SEPARATOR.join(item), math.nan, ours, "not checkable", what))


def parsed_banks(text: str) -> list[tuple[str, str, float]]:
    """From "675.A:500 692.C:500"."""
    parts = (word.replace(":", ".").split(".") for word in text.split())
    return [(bus, phase, float(kvar)) for bus, phase, kvar in parts]
