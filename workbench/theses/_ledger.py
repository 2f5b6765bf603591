"""Published values beside ours, with verdicts computed from stated tolerances."""

import math
from typing import Any, NamedTuple

import pandas as pd

from workbench._paths import DATA

COLUMNS = ["thesis", "item", "published", "ours", "verdict", "note"]
SEPARATOR = " / "  # an item is "table / row / quantity"
HIGHER, LOWER = 1, -1


def published(name: str) -> pd.DataFrame:
    """A table of published values, as text, so that the printed digits are kept."""
    path = DATA / "published" / f"{name}.csv"
    return pd.read_csv(path, comment="#", dtype=str, keep_default_na=False)


def published_tables(thesis: str) -> list[str]:
    files = (DATA / "published").glob(f"{thesis}*.csv")
    return sorted(file.stem.partition("_")[2] for file in files)


def last_digit(printed: str) -> float:
    return 10.0 ** -len(printed.partition(".")[2])


class Known(NamedTuple):
    """Why a row differs, and the range of our value that this cause accounts for."""

    why: str
    low: float
    high: float
    unsolved: bool = False  # it accounts for finding no value, too

    @classmethod
    def near(cls, why: str, value: float, tolerance: float) -> "Known":
        return cls(why, value - tolerance * (1 + 1e-9), value + tolerance * (1 + 1e-9))

    def covers(self, ours: float) -> bool:
        return self.low <= ours <= self.high or (self.unsolved and math.isnan(ours))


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
        cause: Known | None = None,
        note: str = "",
    ) -> None:
        """A row that differs fails the ledger, unless it is within the bound of a known `cause`."""
        name, gap, why = SEPARATOR.join(item), ours - float(theirs), ""
        span = f"{cause.low:.7g} to {cause.high:.7g}" if cause else ""
        if abs(gap) <= tolerance * (1 + 1e-9):
            verdict = "matches"
        elif gap * better > 0:
            verdict = "beats"
        elif cause and cause.covers(ours):
            verdict, why = "differs", f"{cause.why} It fails outside {span}."
        else:
            verdict, why = "differs", "This should match; the cause is unknown."
            if cause:
                why = f"Its known cause accounts only for {span}."
            self.failed.append(f"{self.thesis}: {name}")
        text = " ".join(filter(None, (why, note, f"Tolerance {tolerance:.3g}.")))
        self.rows.append((self.thesis, name, float(theirs), float(ours), verdict, text))

    def missing(self, item: tuple[str, str, str], what: str, ours: float = math.nan) -> None:
        self.rows.append((self.thesis, SEPARATOR.join(item), math.nan, ours, "not checkable", what))


def misprint(row: Any, quantity: str, tolerance: float) -> Known | None:
    """A published row's `cause`, if its `corrected` has this quantity, as in "cost:4000"."""
    corrected = dict(word.split(":") for word in row.corrected.split())
    return (
        Known.near(row.cause, float(corrected[quantity]), tolerance)
        if quantity in corrected
        else None
    )


def parsed_setpoints(text: str) -> dict[str, float]:
    """From "799:0.96 707:1.00"."""
    return {bus: float(pu) for bus, pu in (word.split(":") for word in text.split())}


def parsed_banks(text: str) -> list[tuple[str, str, float]]:
    """From "675.A:500 692.C:500"."""
    parts = (word.replace(":", ".").split(".") for word in text.split())
    return [(bus, phase, float(kvar)) for bus, phase, kvar in parts]
