"""Tables as people save them: finds the header, and reads numbers in either convention."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from workbench._errors import InputError
from workbench.files._text import MAX_BYTES, read_bytes, read_text

Grid = list[tuple[int, Sequence[object]]]  # rows, each with the number that its user sees
Headers = Mapping[str, Iterable[str]]  # a column -> the other headings that mean it

_YES = {"1", "yes", "y", "true", "x", "sim", "s", "verdadeiro"}
_NO = {"", "0", "no", "n", "false", "nao", "falso"}
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def folded(text: object) -> str:
    """Letters and digits only, without case or accents: 'Tensão (kV)' is 'tensaokv'."""
    plain = unicodedata.normalize("NFKD", str(text)).casefold().replace("ω", "ohm")
    return re.sub(r"[^a-z0-9]", "", plain).replace("ohms", "ohm")


@dataclass(frozen=True)
class Row:
    where: str
    cells: dict[str, object]
    decimal_marks: set[str]  # those that this table is seen to use

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def text(self, column: str) -> str:
        cell = self.cells.get(column)
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        return (
            ""
            if cell is None
            else unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ").strip()
        )

    def name(self, column: str) -> str:
        if not self.text(column):
            raise self.error(f"'{column}' is empty. Fill it in, or delete the row.")
        return self.text(column)

    def flag(self, column: str) -> bool:
        text = self.text(column)
        word = folded(re.sub(r"[.,]0+$", "", text))
        if word in _YES | _NO and (word or not text):
            return word in _YES
        raise self.error(f"'{column}' is {text!r}. Write 1 for yes or 0 for no.")

    def number(self, column: str, default: float | None = None) -> float:
        if not self.text(column) and default is not None:
            return default
        text, cell = _compact(self.name(column)), self.cells[column]
        if isinstance(cell, str):
            text = self._with_point(column, text)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"'{column}' is {self.text(column)!r}. Write a plain number.")
        return value

    def _with_point(self, column: str, text: str) -> str:
        if _COULD_BE_THOUSANDS.fullmatch(text) and self.decimal_marks != {text[-4]}:
            raise self.error(
                f"'{column}' is {text!r}, where {text[-4]!r} could mark thousands or decimals. "
                "Write it without a thousands mark, or with a fourth decimal."
            )
        for group, point in (".,", ",."):
            if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+\{point}\d+", text):
                return text.replace(group, "").replace(point, ".")
        return text.replace(",", ".")


def _compact(text: str) -> str:
    return re.sub(r"(?<=\d)\s(?=\d{3})", "", text).replace("−", "-")


def _is_blank(cell: object) -> bool:
    return bool(pd.isna(cell)) or not str(cell).strip()


def _find_header(grid: Grid, headers: Headers, key: str) -> tuple[int, dict[int, str]] | None:
    meaning = {folded(alias): name for name, rest in headers.items() for alias in (name, *rest)}
    for position, (_, cells) in enumerate(grid):
        columns = {i: meaning[folded(c)] for i, c in enumerate(cells) if folded(c) in meaning}
        if key in columns.values() and (len(columns) > 1 or len(cells) == 1):
            return position, columns
    return None


def read_rows(grids: Sequence[Grid], origin: str, headers: Headers, key: str) -> list[Row]:
    """The rows under the header that has the column `key`, in the first grid that has one."""
    found = [(grid, hit) for grid in grids if (hit := _find_header(grid, headers, key))]
    if not found:
        raise InputError(
            f"{origin} has no header row with a '{key}' column. Its columns can be: "
            f"{', '.join(headers)}."
        )
    grid, (position, columns) = max(found, key=lambda pair: len(pair[1][1]))
    if len(grid[position][1]) == 1:  # with one column, a comma can only be a decimal mark
        grid, (position, columns) = found[-1]
    names, heading = list(columns.values()), grid[position][1]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{origin} has two columns that mean '{repeated[0]}'. Keep one.")
    width = max(i for i, cell in enumerate(heading) if not _is_blank(cell)) + 1
    marks: set[str] = set()
    table = []
    for number, cells in grid[position + 1 :]:
        row = Row(
            f"{origin}, row {number}",
            {columns[i]: c for i, c in enumerate(cells) if i in columns and not _is_blank(c)},
            marks,
        )
        if not all(map(_is_blank, cells[width:])):
            raise row.error(
                "it has more cells than the header. If commas part the cells, write decimals "
                "with a point."
            )
        if row.cells and list(cells) != list(heading):
            table.append(row)
    marks |= _decimal_marks(
        table, [name for name in names if name not in ("bus", "id", "from", "to")]
    )
    if not marks and grid is grids[0]:
        marks.add(".")
    return table


def _decimal_marks(table: list[Row], columns: list[str]) -> set[str]:
    texts = (_compact(row.text(column)) for row in table for column in columns)
    return {
        plain[1]
        for text in texts
        if (plain := re.fullmatch(r"[-+]?(?:\d[\d.,]*)?([.,])\d+(?:[eE][-+]?\d+)?", text))
        and not _COULD_BE_THOUSANDS.fullmatch(text)
        and text.count(plain[1]) == 1
    }


def csv_grids(path: Path) -> list[Grid]:
    """The file cut at each delimiter in turn, the comma first; its header will tell which."""
    text, grids = read_text(path), []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            grid: Grid = [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(
                f"{path.name}, row {reader.line_num}: {error}. Look for an unclosed quote."
            ) from None
        grids.append(grid)
    return grids


def frame_grid(frame: pd.DataFrame) -> Grid:
    table = frame.reset_index() if frame.index.name else frame
    return [(0, list(table.columns)), *enumerate(table.astype(object).to_numpy().tolist(), 1)]


def workbook_grids(path: Path) -> dict[str, Grid]:
    import openpyxl  # slow to import, and only workbooks need it

    content = io.BytesIO(read_bytes(path))
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > MAX_BYTES:
            raise InputError(f"{path.name} unpacks to over {MAX_BYTES >> 20} MB. Reduce it.")
        values, formulas = (openpyxl.load_workbook(content, data_only=d) for d in (True, False))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise InputError(f"{path.name} is not a workbook. Save it again as .xlsx.") from None
    # A formula that was never calculated stays as its text, so that it is not read as zero.
    return {
        sheet.title: [
            (number, [text if cell is None else cell for cell, text in zip(*pair, strict=True)])
            for number, pair in enumerate(
                zip(sheet.values, formulas[sheet.title].values, strict=True), 1
            )
        ]
        for sheet in values.worksheets
    }
