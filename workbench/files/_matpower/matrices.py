"""A MATLAB script whose matrices are plain tables, each headed by a comment."""

import re

from workbench._errors import InputError
from workbench.files._matpower.statements import statements
from workbench.files._tabular.headings import meaning
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import Line, Sheet, Spaced, sheet_of

_MATRIX = re.compile(r"([A-Za-z]\w*)\s*=\s*\[([^\[\]]*)\]")
_NUMBER = re.compile(r"([A-Za-z]\w*)\s*=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)")
_ASSIGNED = re.compile(r"([A-Za-z]\w*)\s*(?:\(.*?\))?\s*=(?!=)")
_TIDYING = re.compile(r"(clear|clearvars|clc|close|format|tic|toc)\b[\w ]*")


def matrix_sheets(text: str, origin: str, reading: Reading) -> list[Sheet]:
    """Its other code is not run, and may not change a table."""
    lines, skipped = text.split("\n"), []
    sheets, figures = dict[str, Sheet](), dict[str, str]()
    for number, statement in statements(text):
        target = _ASSIGNED.match(statement)
        if target and target[1] in (*sheets, *figures):
            raise InputError(
                f"{origin}, line {number} changes {target[1]}, and no code is run. Delete that "
                "line, and give the table's units in its heading or in units=."
            )
        if (matrix := _MATRIX.fullmatch(statement)) and len(rows := _rows(matrix[2])) > 1:
            heading = _heading(lines, number)
            sheets[matrix[1]] = _sheet(matrix[1], origin, [*heading, *rows])
        elif (figure := _NUMBER.fullmatch(statement)) and _is_a_base(figure[1]):
            figures[figure[1]] = figure[2]
        elif not _TIDYING.fullmatch(statement):
            skipped.append(number)
    if not sheets:
        raise InputError(
            f"{origin} holds neither a MATPOWER case nor matrices of numbers. A case needs "
            "baseMVA, bus, gen and branch."
        )
    if skipped:
        reading.notes.append(f"{origin}: its code, from line {skipped[0]}, was not run.")
    if figures:
        rows_of_figures = [(1, list(figures)), (2, list(figures.values()))]
        return [*sheets.values(), sheet_of("network", rows_of_figures, origin)]
    return list(sheets.values())


def _is_a_base(name: str) -> bool:
    """With its unit in its name, as `base_kV`: a bare `V = 1` could be anything."""
    found = meaning(name, "network")
    return bool(found and found.quantity.column.startswith("base_") and not found.assumed)


def _rows(body: str) -> list[Line]:
    rows = (row.replace(",", " ") for row in re.split(r"[;\n]", body) if row.strip())
    return [(number, Spaced(row)) for number, row in enumerate(rows, 1)]


def _heading(lines: list[str], first: int) -> list[Line]:
    """The comments just above a matrix that starts on line `first`, and those at its top."""
    above = first - 1
    while above and lines[above - 1].lstrip()[:1] == "%":
        above -= 1
    below = first
    while below < len(lines) and lines[below].lstrip()[:1] == "%":
        below += 1
    comments = [line.partition("%")[2].strip("% \t") for line in lines[above:below]]
    comments = [re.sub(r"[|,;]", " ", one) for one in comments if re.search(r"\w", one)]
    return [(number, Spaced(one)) for number, one in enumerate(comments, 1 - len(comments))]


def _sheet(name: str, origin: str, lines: list[Line]) -> Sheet:
    return Sheet(name, f"{origin}, {name}", lambda delimiter, head: lines, (" ",), point=True)
