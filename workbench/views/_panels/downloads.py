"""The files of an answer. They have the sentence and the rows that the screen has."""

import re
from collections.abc import Sequence

import pandas as pd

from workbench.feeder import Simulation, tables_of
from workbench.files import workbook
from workbench.planning import Result, tables, to_json
from workbench.views._html import Table
from workbench.views._language import heading, say
from workbench.views._panels.shelf import Shelved
from workbench.views._panels.shown import Pin, Shown, compared, differences
from workbench.views._report import OnScreen, page
from workbench.views._style import drawing


def offered(now: Shown) -> dict[str, str]:
    """Each kind of file, with its title. A kind ends with the file's ending."""
    if now.record is None:
        return {}
    kinds = {"html": "Report (.html)", "xlsx": "Workbook (.xlsx)"}
    if isinstance(now.record, Result):
        kinds["dss"] = "Plan (.dss)"
    kinds |= {f"{title}.dss": f"{title} (.dss)" for title in now.scripts}
    return kinds | {"json": "Saved result (.json)"}


def file(
    kind: str, now: Shown, chosen: Shelved, pins: Sequence[Pin], headline: str, code: str
) -> tuple[str, bytes]:
    """A name, and the content. `headline` and `code` are as the screen has them."""
    record, (title, _, ending) = now.record, kind.rpartition(".")
    assert record
    rows = compared(now, chosen.name, pins), differences(now, chosen.name, pins)
    own = tables_of(record) if isinstance(record, Simulation) else tables(record)
    if ending == "html":
        with drawing:
            figure = now.figure() if now.sheets else None
            screen = OnScreen(headline, rows, code)
            text = page([record], tables={**now.sheets, **own}, figure=figure, screen=screen)
        content = text.encode()
    elif ending == "xlsx":
        first = {"answer": pd.DataFrame({"name": ["answer", "code"], "value": [headline, code]})}
        first["compared"] = _as_numbers(rows[0])
        if len(rows[1].rows):
            first["differences"] = rows[1].rows.rename(columns=say)
        content = workbook({**first, **now.sheets, **own})
    elif ending == "dss":
        script = now.scripts[title] if title else record.to_dss()  # type: ignore[union-attr]
        content = "\n".join([*chosen.added_commands(now.load_scale), script]).encode()
    else:
        content = to_json(record)
    stem = re.sub(r"[^\w-]+", "_", f"{chosen.feeder.name} {title or type(record).__name__}".lower())
    return f"{stem.strip('_')}.{ending}", content


def _as_numbers(table: Table) -> pd.DataFrame:
    rows = table.rows.copy()
    for name in rows.columns.drop(["", "Feeder"], errors="ignore"):
        rows[name] = pd.to_numeric(rows[name].str.replace(",", ""), errors="coerce")
    rows[""] = rows[""].map(say)
    return rows.rename(columns=heading)
