"""Rows of cells, from a text file, a workbook or a DataFrame. Only what is asked for is read."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from workbench._errors import InputError
from workbench.files._text import MAX_BYTES, read_bytes, read_page, unknown_page

Line = tuple[int, Sequence[Any]]  # the number that its user sees, and cells; a blank one is ""
BOOKS, TEXTS = (".xlsx", ".xlsm"), (".csv", ".tsv", ".txt", ".dat", ".prn", ".m")
ONE_COLUMN = "|only"  # for a delimiter: a line is one cell, whatever delimiters trail it
HEAD_ROWS, _HEAD_BYTES = 120, 1 << 17


@dataclass(frozen=True)
class Sheet:
    name: str  # of the file, or of the sheet in its book
    origin: str
    rows: Callable[[str, bool], Iterable[Line]]  # by a delimiter; and whether the head will do
    delimiters: Sequence[str] = ("",)  # that it may have
    point: bool = False  # with no other sign, a point marks decimals
    notes: list[str] = field(default_factory=list)


def sheet_of(name: str, lines: Sequence[Line], origin: str = "") -> Sheet:
    return Sheet(name, origin or name, lambda delimiter, head: lines, point=True)


def frame_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    named = frame.index.name or isinstance(frame.index, pd.DatetimeIndex)
    table = (
        frame.reset_index(names=named if frame.index.name else "time", allow_duplicates=True)
        if named
        else frame
    )

    def rows(delimiter: str, head: bool) -> Iterator[Line]:
        part = table[:HEAD_ROWS] if head else table
        yield 0, list(map(str, table.columns))
        yield from enumerate(part.astype(object).where(part.notna(), "").to_numpy().tolist(), 1)

    return Sheet(name, name, rows, point=True)


def sheets_in(path: Path, encoding: str | None) -> list[Sheet]:
    if path.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        raise InputError(f"{path.suffix} workbooks are not read. Save {path.name} as .xlsx.")
    return _book(path) if path.suffix.lower() in BOOKS else [_text(path, encoding)]


def _text(path: Path, encoding: str | None) -> Sheet:
    def rows(delimiter: str, head: bool) -> Iterator[Line]:
        text, page = read_page(path, encoding, _HEAD_BYTES if head else -1)
        if page is None and not head:
            raise unknown_page(path.name)
        if page and not head:
            sheet.notes.append(
                f"{path.name} was read as {page}. If its names look wrong, give encoding=."
            )
        if delimiter == " ":
            for number, line in enumerate(io.StringIO(text), 1):
                yield number, Spaced(line)
            return
        if delimiter == ONE_COLUMN:
            text, delimiter = "\n".join(line.rstrip(",;\t| \r") for line in text.split("\n")), "|"
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield from ((reader.line_num, cells) for cells in reader)
        except csv.Error as error:
            if not head:
                raise InputError(
                    f"{path.name}, row {reader.line_num}: {error}. Look for an unclosed quote."
                ) from None

    sheet = Sheet(path.name, path.name, rows, ",;\t| ")
    return sheet


class Spaced(list[str]):
    """A line cut at its spaces. As a header it may have to be cut otherwise."""

    def __init__(self, line: str) -> None:
        self.line = line.strip().rstrip(";")
        words = re.findall(r'"([^"]*)"|([^\s(\[]\S*(?:\s+[(\[][^)\]]*[)\]])?|\S+)', self.line)
        super().__init__(quoted or word for quoted, word in words)


def _book(path: Path) -> list[Sheet]:
    import openpyxl  # slow to import, and only workbooks need it

    content, books = read_bytes(path), dict[bool, Any]()
    damaged = InputError(f"{path.name} is not a workbook, or is damaged. Save it again as .xlsx.")

    def book(values: bool) -> Any:
        if values not in books:
            with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
                books[values] = openpyxl.load_workbook(io.BytesIO(content), True, data_only=values)
        return books[values]

    def cells(title: str, values: bool) -> Iterator[Line]:
        (page := book(values)[title]).reset_dimensions()  # a formatted cell stretches them
        for number, row in enumerate(page.rows, 1):
            if row and (used := [at for at, cell in enumerate(row) if cell.value is not None]):
                yield number, row[: used[-1] + 1]

    def rows(title: str, head: bool) -> Iterator[Line]:
        calculated = None
        try:
            for number, row in islice(cells(title, False), HEAD_ROWS if head else None):
                if any(cell.data_type == "f" for cell in row):
                    calculated = dict(cells(title, True)) if calculated is None else calculated
                    # A formula that was never calculated stays as its text, and is not read as 0.
                    own = dict(enumerate(calculated.get(number, ())))
                    row = [
                        own[at] if at in own and own[at].value is not None else cell
                        for at, cell in enumerate(row)
                    ]
                yield number, list(map(_value, row))
        except Exception:  # openpyxl raises every kind on a damaged part
            raise damaged from None

    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        large = sum(part.file_size for part in parts) > MAX_BYTES
        titles = [] if large else [page.title for page in book(False).worksheets]
    except Exception:
        raise damaged from None
    if large:
        raise InputError(f"{path.name} unpacks to over {MAX_BYTES >> 20} MB. Reduce it.")
    return [
        Sheet(title, f"{path.name}, sheet {title}", lambda _, head, title=title: rows(title, head))  # type: ignore[misc]
        for title in titles
    ]


def _value(cell: Any) -> Any:
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.12f}%"  # as its user sees it
    return "" if cell.value is None else cell.value
