"""The way in to each thesis: its ledger, its cases and its printed values."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest, one_of
from workbench.feeder import Feeder
from workbench.search import Progress, Watcher
from workbench.theses._ledger import (
    COLUMNS,
    Ledger,
    parsed_banks,
    parsed_setpoints,
    published,
    published_tables,
)

THESES = ("pereyra1998", "magalhaes2022", "santos2015", "economic2023", "garcia2007")
_NAMES = ["bus", "bus_1", "bus_2", "at_bus", "branch", "from", "to"]  # text, though of digits
_PARSERS = {"banks": parsed_banks, "setpoints": parsed_setpoints}


def reproduce(
    thesis: str | None = None,
    *,
    full: bool = False,
    searches: bool = True,
    progress: Watcher = None,
) -> pd.DataFrame:
    """Runs a thesis's cases, and sets each published value beside ours.

    `ledger.attrs["failed"]` lists the rows that should match and do not.

    thesis: as in "santos2015"; by default all five.
    full: run a thesis's whole protocol of repeats, where it has one.
    searches: False leaves out the random searches, and recomputes the rest.
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """
    ledgers = [
        Ledger(name, full, searches or full) for name in (THESES if thesis is None else [thesis])
    ]
    with Progress(progress, "Reproducing", len(ledgers)) as bar:
        for ledger in ledgers:
            _module(ledger.thesis).fill(ledger, bar)
    table = pd.DataFrame([row for ledger in ledgers for row in ledger.rows], columns=COLUMNS)
    table.attrs["failed"] = [item for ledger in ledgers for item in ledger.failed]
    return table


def thesis_case(thesis: str, case: str) -> tuple[Feeder, dict[str, Any]]:
    """The feeder of one of a thesis's cases, and the options that make its study the thesis's.

    thesis: as in "santos2015". case: as in "study 2"; docs/ledger.md lists them.
    """
    module = _module(thesis)
    if case not in module.CASES:
        raise InputError(f"{thesis} has no case {case!r}. {nearest(case, module.CASES)}")
    return module.case(case)


def thesis_table(thesis: str, table: str = "") -> pd.DataFrame:
    """Values that a thesis prints. A plan's `banks` and `setpoints` are as the studies take them.

    thesis: as in "santos2015". table: by default its main one; docs/ledger.md lists the others.
    """
    _module(thesis)
    one_of("table", table, published_tables(thesis))
    rows = published(f"{thesis}_{table}".rstrip("_"))
    for name in rows.columns.difference(_NAMES):
        with suppress(ValueError):  # a column of text
            rows[name] = (
                rows[name].map(_PARSERS[name]) if name in _PARSERS else pd.to_numeric(rows[name])
            )
    return rows


def _module(thesis: str) -> Any:
    if thesis not in THESES:
        raise InputError(f"There is no thesis {thesis!r}. {nearest(thesis, THESES)}")
    return import_module(f"workbench.theses._{thesis}")
