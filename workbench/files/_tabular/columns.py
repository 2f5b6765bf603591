"""A feeder's table as a frame of our own columns, whose index names each row's place."""

import re
import unicodedata

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._tabular.table import Table, quoted

NAMES = ("bus", "id", "label", "from", "to", "network", "substation", "source_bus", "credit")
BY_PHASE = ("a_kw", "b_kw", "c_kw", "a_kvar", "b_kvar", "c_kvar")
_WORDS = ("bus_type", "conductor", "level", "item")
_YES = "1|yes|y|true|x|sim|s|verdadeiro"
_NO = "0|no|n|false|n[aã]o|falso"
_OPEN = "open(ed)?|abert[oa]|n[ao]|off|out.*|desligad[oa]|tie|normally.?open"
_CLOSED = "closed?|fechad[oa]|n[cf]|on|in.?service|ligad[oa]|active|ativ[oa]|normally.?closed"
# The words for 1 and for 0.
_FLAGS = {
    "is_source": (_YES, _NO),
    "switch": (_YES, _NO),
    "normally_open": (f"{_YES}|open|abert[oa]|na", f"{_NO}|{_CLOSED}"),
    "status": (f"{_YES}|{_CLOSED}", f"{_NO}|{_OPEN}"),
}
# Headings so common that they may mean something else: one that cannot be read is left out.
_LOOSE = ("status", "ratio", "b_pu", "x", "y")


def frame_of(table: Table) -> pd.DataFrame:
    columns = dict[str, pd.Series]()
    for column in list(table.at):
        try:
            columns |= _read(table, column)
        except InputError as error:
            if column not in _LOOSE:
                raise
            table.reading.doubts.append(
                f"{error} The column is not used; columns={{{quoted(table.heading(column))}: "
                "None} says so."
            )
            table.leave(column)
    frame = pd.DataFrame(columns, table.cells.index)
    return frame.set_axis([f"{table.origin}, row {number}" for number in frame.index])


def _read(table: Table, column: str) -> dict[str, pd.Series]:
    if column in (*NAMES, *_WORDS):
        return {column: table.text(column)}
    if column not in _FLAGS:
        return {column: table.numbers(column)}
    texts = table.text(column)
    words = texts.map(
        lambda text: re.sub(
            r"[.,]0+$|(?<=\D)\.", "", unicodedata.normalize("NFKC", text).casefold()
        )
    )
    if column == "switch" and words.str.fullmatch(f"(?!no$)({_OPEN}|{_CLOSED})").any():
        status = _flags(table, column, words, *_FLAGS["status"])  # it gives each switch's state
        return {"switch": status.notna().astype(float), "switch_status": status}
    return {column: _flags(table, column, words, *_FLAGS[column])}


def _flags(table: Table, column: str, words: pd.Series, yes: str, no: str) -> pd.Series:
    ones, zeros = (words.str.fullmatch(pattern).astype(bool) for pattern in (yes, no))
    for row in words.index[~(ones | zeros | words.isin(("", "-")))]:
        meant = "closed, or 0 for open" if column == "status" else "yes or 0 for no"
        raise table.error(
            row, f"{table.heading(column)!r} is {table.text(column)[row]!r}. Write 1 for {meant}."
        )
    return pd.Series(np.where(ones, 1, np.where(zeros, 0, np.nan)), words.index)


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """All NaN if the frame lacks it."""
    return frame[name] if name in frame else pd.Series(np.nan, frame.index)


def refuse(rows: pd.DataFrame, cause: str) -> None:
    """Raises for the first row, if there is one. The cause may name its cells, in braces."""
    if len(rows):
        raise InputError(f"{rows.index[0]}: {cause.format_map(rows.iloc[0].to_dict())}")
