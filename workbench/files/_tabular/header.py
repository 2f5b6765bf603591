"""Finds a sheet's header, its delimiter, and the kind of table that it is."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from workbench.files._tabular.headings import UNITS, Meaning, folded, meaning
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import HEAD_ROWS, ONE_COLUMN, Line, Sheet, Spaced, sheet_of

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:/ ]*([eE][-+]?\d+)?%?")
_MOST_COLUMNS = 2000
_OF_TIME = {"time", "date", "hour", "clock", "year", "month", "day", "minute", "step_h"}
# The columns that tell each table of a catalogue.
_KEYS = {
    "conductors": {"conductor", "r_ohm_per_km"},
    "transformers": {"kva", "cost"},
    "prices": {"item", "cost"},
}


class Header(NamedTuple):
    kind: str  # "" if it is of none
    delimiter: str
    line: int  # its last
    headings: list[str]
    meanings: list[Meaning | None]

    def merit(self) -> tuple[bool, float]:
        known = [one for one in self.meanings if one]
        columns = {one.quantity.column for one in known}
        return bool(self.kind), len(columns) - sum(one.assumed for one in known) / 4


def _texts(cells: Sequence[Any]) -> list[str]:
    texts = [" ".join(str(cell).split()) for cell in cells[:_MOST_COLUMNS]]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _numbers(cells: Sequence[Any]) -> int:
    return sum(bool(_NUMBER.fullmatch(text)) for text in _texts(cells))


def find_header(sheet: Sheet, kinds: Sequence[str], reading: Reading) -> Header | None:
    """The best reading of the sheet's head; of no kind if none will do. None if it is empty."""
    found = list[Header]()
    for delimiter in sheet.delimiters:
        if delimiter == " " and any(one.kind and len(one.headings) > 1 for one in found):
            break
        head = [line for line in islice(sheet.rows(delimiter, True), HEAD_ROWS) if _texts(line[1])]
        for line, headings in _candidates(sheet, head, kinds, reading):
            rows = sum(number > line for number, _ in head)
            for kind in kinds:
                meanings = _with_ends([reading.meaning(sheet.name, h, kind) for h in headings])
                meanings = _with_phase_c(meanings, kind)
                own = kind * _is(kind, [one for one in meanings if one], len(headings), rows)
                found.append(Header(own, delimiter, line, headings, meanings))
    if not found:
        return None
    best = max(found, key=lambda one: (one.kind == "branches", *one.merit()))
    if not best.kind:  # the reading that shows its user most
        return max(found, key=lambda one: (len(one.headings) > 1, one.merit(), len(one.headings)))
    if len(best.headings) == 1 and "," in sheet.delimiters:
        return best._replace(delimiter=ONE_COLUMN)  # there, a comma can only mark decimals
    return best


def _is(kind: str, known: list[Meaning], width: int, rows: int) -> bool:
    columns = {one.quantity.column for one in known}
    if kind == "branches":
        return {"from", "to"} <= columns
    if kind == "buses":  # a name and a voltage, in one row, are a network's
        named = any(one.quantity.column == "bus" and one.rank <= 0 for one in known)
        return "bus" in columns and (
            (named and width == 1) or (len(columns) > 1 and (named or rows > 1))
        )
    if kind == "network":
        return bool(columns & {"base_kv_ll", "base_mva", "source_pu", "frequency_hz", "source_bus"})
    if kind in _KEYS:
        return _KEYS[kind] <= columns
    return bool(columns - _OF_TIME - {"temperature_c"})


def _with_ends(meanings: list[Meaning | None]) -> list[Meaning | None]:
    """bus0 and bus1, or bus1 and bus2, are whichever ends are not named otherwise."""
    taken = {one.quantity.column for one in meanings if one}
    free = (meaning(end, "branches") for end in ("from", "to") if end not in taken)
    return [next(free, None) if one and one.quantity.column == "end" else one for one in meanings]


def _with_phase_c(meanings: list[Meaning | None], kind: str) -> list[Meaning | None]:
    """Qc is a capacitor, unless it stands beside Qa or Qb."""
    taken = {one.quantity.column for one in meanings if one}
    if "c_kvar" in taken or not taken & {"a_kvar", "b_kvar"}:
        return meanings
    phase_c = meaning("c_kvar", kind)
    assert phase_c
    return [
        one._replace(quantity=phase_c.quantity)
        if one and one.stem == "qc" and one.unit != "pu"
        else one
        for one in meanings
    ]


def _candidates(
    sheet: Sheet, head: list[Line], kinds: Sequence[str], reading: Reading
) -> Iterator[tuple[int, list[str]]]:
    def known(heading: str) -> bool:
        return any(reading.meaning(sheet.name, heading, kind) for kind in kinds)

    data = [at for at, (_, cells) in enumerate(head) if _numbers(cells) > len(_texts(cells)) / 2]
    width = max((len(_texts(head[at][1])) for at in data), default=0)
    if (listed := reading.listed(sheet.name)) is not None:
        if data and len(listed) == width:
            yield head[data[0]][0] - 1, listed
            return
    else:
        texts = [at for at, (_, cells) in enumerate(head) if _numbers(cells) <= len(cells) / 4]
        for at in texts[:60]:
            upper = _cut(head[at][1], width, known)
            if at + 1 in texts and not _numbers(head[at + 1][1]):
                lower = _cut(head[at + 1][1], width, known)
                if len(lower) == len(upper) or not isinstance(head[at][1], Spaced):
                    if all(folded(text) in UNITS or not folded(text) for text in lower):
                        yield head[at + 1][0], _joined(upper, lower, known)
                        continue
                    yield head[at][0], upper
                    yield head[at + 1][0], _joined(upper, lower, known)
                    continue
            yield head[at][0], upper
    if data and (data[0] == 0 or listed is not None or len(_texts(head[data[0] - 1][1])) < width):
        yield head[data[0]][0] - 1, [f"column {at + 1}" for at in range(width)]


def _joined(upper: list[str], lower: list[str], known: Any) -> list[str]:
    """A header of two rows: units under names, or names under a cell that spans them."""
    headings, span = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        span = above or span
        if folded(below) in UNITS or not folded(below):
            both = f"{span} ({below.strip('()[]')})"
            said = not folded(below) or (folded(above).endswith(folded(below)) and known(above))
            headings.append(above if said else both)
        else:
            both = f"{span} {below}".strip()
            headings.append(next(filter(known, (both, below, above)), both))
    return headings


def _cut(cells: Sequence[Any], width: int, known: Any) -> list[str]:
    """Where spaces part the columns, they may be inside headings too."""
    if not isinstance(cells, Spaced) or len(cells) == width:
        return _texts(cells)
    line, merged = cells.line.lstrip("%# "), list[str]()
    rest = _texts(Spaced(line))
    cuts = [list(rest), re.split(r"\s{2,}|\t", line), merged]
    while rest:
        count = next((n for n in (4, 3, 2) if known(" ".join(rest[:n]))), 1)
        merged.append(" ".join(rest[:count]))
        del rest[:count]
    return next((cut for cut in cuts if len(cut) == width), cuts[0] if width < 2 else [line])


def upright(sheet: Sheet) -> Sheet:
    """A network's figures may run down the sheet, as name, value and perhaps unit."""
    for delimiter in sheet.delimiters:
        head = [
            _cells
            for _, cells in islice(sheet.rows(delimiter, True), 30)
            if (_cells := _texts(cells))
        ]
        pairs = [row for row in head if len(row) in (2, 3)]
        figures = [meaning(row[0], "network") for row in pairs if _numbers(row[1:2])]
        if len(head) < 30 and any(one and one.quantity.units for one in figures):
            pairs = [row for row in pairs if meaning(row[0], "network") or _numbers(row[1:2])]
            names = [
                " ".join([row[0], *(u for u in row[2:] if folded(u) in UNITS)]) for row in pairs
            ]
            return sheet_of(sheet.name, [(1, names), (2, [row[1] for row in pairs])], sheet.origin)
    return sheet
