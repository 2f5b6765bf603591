"""A sheet's columns by their meanings, as names, flags, and numbers in our units."""

import json
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._tabular.header import Header
from workbench.files._tabular.headings import Meaning, choices
from workbench.files._tabular.reading import Column, Reading
from workbench.files._tabular.sheets import Sheet

_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MARKED = re.compile(r"[-+]?(?:\d[\d.,]*)?([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TOTAL = re.compile(r"(grand |sub)?(totals?|totais|sum|soma|somatório)\b|[Σ∑]", re.I)
_UNITLESS = ("pf", "x", "y", "ratio", "hour", "cost")
_DASHES = {"", "-", "--", "---", "–", "—"}


def quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ").strip()


def _compact(text: str) -> str:
    return re.sub(r"(?<=\d)[\s'](?=\d{3})", "", text.strip()).replace("−", "-")


class Table:
    """`at` gives the place of each column that is used, by our name for it."""

    def __init__(self, sheet: Sheet, header: Header, reading: Reading) -> None:
        self.sheet, self.header, self.reading = sheet, header, reading
        self.kind, self.origin, self.at = header.kind, sheet.origin, dict[str, int]()
        reading.tables.append(self)
        known = [
            (one.rank, len(header.headings[at]), at, one)
            for at, one in enumerate(header.meanings)
            if one
        ]
        for *_, at, one in sorted(known):
            self.at.setdefault(one.quantity.column, at)

    def check(self) -> None:
        for at, (heading, one) in enumerate(zip(*self.header[3:], strict=True)):
            self.reading.check(self.sheet.name, heading, self.kind, one)
            if one and self.at.get(column := one.quantity.column, at) != at:
                same = f"{self.origin} has two columns that mean {one.quantity.name}"
                if (used := self.heading(column)) == heading:
                    raise InputError(f"{same}, both headed {heading!r}. Rename or delete one.")
                if one.rank == self.meaning(column).rank and one.quantity.units:
                    self.reading.doubts.append(
                        f"{same}: {used!r} is used, and not {heading!r}. To choose, give "
                        f"columns={{{quoted(used)}: None}} or the like."
                    )

    def heading(self, column: str) -> str:
        return self.header.headings[self.at[column]]

    def meaning(self, column: str) -> Meaning:
        return self.header.meanings[self.at[column]]  # type: ignore[return-value]

    def stated(self, column: str) -> bool:
        """Whether the user has given its unit."""
        return (
            self.reading.unit_key(self.sheet.name, self.heading(column), self.meaning(column))
            is not None
        )

    def settle(self, column: str, **changes: Any) -> None:
        self.header.meanings[self.at[column]] = self.meaning(column)._replace(**changes)

    def leave(self, *columns: str) -> None:
        for column in columns:
            self.at.pop(column, None)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """By row number and place. The first column is always there, for a row's label."""
        headings, places = self.header.headings, sorted({0, *self.at.values()})
        numbers, rows, width, short = [], [], len(headings), []
        for number, cells in self.sheet.rows(self.header.delimiter, False):
            if (
                number <= self.header.line
                or not cells
                or (cells[0] == headings[0] and cells[:width] == headings)
            ):
                continue
            if len(cells) != width:
                if isinstance(cells[0], str) and cells[0].lstrip()[:1] in ("#", "%"):
                    continue
                if any(str(cell).strip() for cell in cells[width:]):
                    raise self.error(
                        number,
                        "it has more cells than the header. If commas part the cells, write "
                        "decimals with a point; if spaces do, put names in quotes.",
                    )
                if self.header.delimiter == " " and re.search(r"\d", str(cells)):
                    short.append(number)
                cells = [*cells, *[""] * width]
            row = [cells[at] for at in places]
            if any(cell != "" and (not isinstance(cell, str) or cell.strip()) for cell in row):
                numbers.append(number)
                rows.append(row)
        if short:
            self.reading.doubts.append(
                f"{self.origin}, row {short[0]}: it has fewer cells than the header, and its last "
                "columns were taken as empty. Write a dash in each empty cell."
            )
        return pd.DataFrame(rows, numbers, places, dtype=object)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.origin}, row {row}: {cause}")

    def text(self, column: str) -> pd.Series:
        return self.cells[self.at[column]].map(text_of).astype(object)

    def skip_totals(self, keys: Sequence[str], names: Collection[str] = ()) -> None:
        """Leaves out totals and footnotes. `keys` identify a row; `names` are known ones."""
        cells, skipped = self.cells, []
        places = sorted({0, *(self.at[key] for key in keys)})
        # A row with a figure in each key is data, and a long table need not be looked at again.
        wordy = [
            [not (text := str(cell).strip()) or not text[0].isdigit() for cell in cells[at]]
            for at in places
        ]
        for number, *row in cells[np.any(wordy, axis=0)].itertuples():
            texts = dict(zip(cells.columns, map(text_of, row), strict=True))
            own, filled = [texts[self.at[key]] for key in keys], list(filter(None, texts.values()))
            if all(own) and (len(keys) > 1 or own[0] in names):
                continue
            footnote = len(filled) == 1 and re.search(r"^[#%*]|\D\s+\D", filled[0])
            if (
                footnote
                or _TOTAL.match(filled[0] if filled else "")
                or (not any(own) and self._sums(number))
            ):
                skipped.append(number)
        if skipped:
            self.cells = cells.drop(skipped)
            rows = ", ".join(map(str, skipped[:8]))
            self.reading.notes.append(
                f"{self.origin}: totals and remarks were left out (row {rows})."
            )

    def _sums(self, number: int) -> bool:
        if number not in self.cells.index[-4:]:
            return False
        numbers = self.cells.loc[:number].map(lambda cell: text_of(cell).replace(",", "."))
        numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
        last = numbers.iloc[-1].dropna()
        return len(last) > 0 and np.allclose(last, numbers.iloc[:-1].sum()[last.index], rtol=1e-3)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table is seen to use."""
        marks = set[str]()
        for column, at in self.at.items():
            if self.meaning(column).quantity.units or column in _UNITLESS:
                for text in {cell.strip() for cell in self.cells[at] if isinstance(cell, str)}:
                    found = _MARKED.fullmatch(text)
                    if (
                        found
                        and text.count(found[1]) == 1
                        and not _COULD_BE_THOUSANDS.fullmatch(text)
                    ):
                        marks.add(found[1])
        return marks or ({"."} if self.sheet.point or self.header.delimiter == "," else set())

    def numbers(self, column: str, blanks: Collection[str] = (), raw: bool = False) -> pd.Series:
        """NaN where a cell is empty, a dash, or one of `blanks`."""
        one, cells, known = self.meaning(column), self.cells[self.at[column]], dict[Any, float]()
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = self._number(cell, one.unit, blanks)
            except ValueError as cause:
                row = next(row for row, own in cells.items() if own is cell)
                raise self.error(
                    row, f"{self.heading(column)!r} is {text_of(cell)!r}{cause}"
                ) from None
        factor = 1 if raw else one.quantity.units.get(one.unit, 1)
        return pd.Series([known[cell] for cell in cells], cells.index, float) * factor

    def _number(self, cell: Any, unit: str, blanks: Collection[str]) -> float:
        factor = 1.0
        if isinstance(cell, str):
            if (cell := _compact(cell)) in _DASHES or cell.casefold() in blanks:
                return math.nan
            if cell.endswith("%") and unit in ("", "pu", "%"):
                cell, factor = cell[:-1].strip(), 1 if unit == "%" else 0.01
            cell = self._with_point(cell)
        try:
            if abs(value := float(cell)) < 1e15 and "_" not in str(cell):
                return value * factor
        except (ValueError, TypeError, OverflowError):
            pass
        raise ValueError(". Write a plain number.")

    def _with_point(self, text: str) -> str:
        if grouped := _GROUPED.fullmatch(text):
            mark, decimal = grouped[1], self.reading.decimal
            if not _COULD_BE_THOUSANDS.fullmatch(text) or decimal not in (None, mark):
                text = text.replace(mark, "")
            elif not decimal and self._marks != {mark}:
                raise ValueError(
                    f", where {mark!r} could mark thousands or decimals. Write it with no mark "
                    'for thousands, or give a feeder or a profile decimal="." or decimal=",".'
                )
        return text.replace(",", ".")

    def understood(self) -> Iterator[Column]:
        used = set(self.at.values())
        for at, (heading, one) in enumerate(zip(*self.header[3:], strict=True)):
            if one and at in used:
                yield Column(self.sheet.name, heading, one.quantity.name, one.unit, one.assumed)
            elif heading:
                yield Column(self.sheet.name, heading, "", "", False)

    def unused(self) -> Iterator[str]:
        reading = self.reading
        left = [
            repr(one.heading)
            for one in self.understood()
            if not one.quantity and reading.key(reading.columns, one.table, one.heading) is None
        ]
        if left:
            listed = ", ".join(left[:30]) + f" and {len(left) - 30} more" * (len(left) > 30)
            yield (
                f"{self.origin}: columns not used: {listed}. If one matters, give its meaning "
                "in columns=."
            )

    def assumptions(self) -> Iterator[str]:
        if assumed := [one for one in self.understood() if one.assumed]:
            taken = ", ".join(f"{one.heading!r} as {one.unit}" for one in assumed)
            given = ", ".join(f"{quoted(one.heading)}: {quoted(one.unit)}" for one in assumed)
            others = choices(self.kind)[assumed[0].quantity]
            others = [unit for unit in others if unit != assumed[0].unit and unit != "mohm"]
            yield (
                f"{self.origin} gives no unit, so these were taken: {taken}. Confirm that with "
                f"units={{{given}}}, or give another, such as {' or '.join(others[:2])}."
            )
