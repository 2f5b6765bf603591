"""Writes a user's files: whole or not at all, and never over another unless told to."""

import io
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from workbench._errors import InputError

PathLike = str | os.PathLike[str]


def write_file(path: PathLike, content: bytes, overwrite: bool) -> Path:
    target = Path(path).expanduser()
    taken = InputError(f"{target} exists already. Choose another name, or pass overwrite=True.")
    if os.path.lexists(target) and not overwrite:
        raise taken
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            target.touch(exist_ok=False)  # of two writers at once, only one gets the name
        partial.replace(target)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. "
            "Name a folder that exists and can be written."
        ) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()
    return target


def workbook(sheets: Mapping[str, pd.DataFrame], text_columns: tuple[str, ...] = ()) -> bytes:
    """An .xlsx in which all text is text. What is typed under `text_columns` stays text too."""
    import openpyxl  # slow to import, and only workbooks need it

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title[:31])
        rows = [list(map(str, table.columns)), *table.astype(object).to_numpy().tolist()]
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = sheet.cell(number, column, _cell(value))
                if isinstance(cell.value, str):
                    cell.data_type, cell.quotePrefix = "s", cell.value[:1] in "=+-@"
        for cell in sheet[1]:
            look = sheet.column_dimensions[cell.column_letter]
            look.width = max(len(cell.value or "") + 3, 12)
            look.number_format = "@" if cell.value in text_columns else "General"
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", value)  # XML cannot hold them
    if isinstance(value, bool | int | float):
        return value if abs(value) < float("inf") else None
    return None if value is None or value is pd.NA else _cell(str(value))


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run text that starts like a formula, so an apostrophe goes first."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    return (
        table.astype(object)
        .map(inert)
        .rename(columns=inert)
        .to_csv(index=False)
        .encode("utf-8-sig")
    )
