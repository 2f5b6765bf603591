"""Computes the ledger."""

from importlib import import_module

import pandas as pd

from workbench._errors import InputError, nearest
from workbench.search._progress import Progress, Watcher
from workbench.theses._ledger import COLUMNS, Ledger

THESES = ("pereyra1998", "magalhaes2022", "santos2015", "economic2023")


def reproduce(
    thesis: str | None = None, *, full: bool = False, progress: Watcher = None
) -> pd.DataFrame:
    """Runs a thesis's cases, or those of all, and sets each published value beside ours.

    full: run a thesis's whole protocol of repeats, where it has one.
    `ledger.attrs["failed"]` lists the rows that should match and do not.
    """
    if thesis is not None and thesis not in THESES:
        raise InputError(f"There is no thesis {thesis!r}. {nearest(thesis, THESES)}")
    ledgers = [Ledger(name) for name in THESES if thesis in (None, name)]
    with Progress(progress, "Reproducing", len(ledgers)) as bar:
        for ledger in ledgers:
            import_module(f"workbench.theses._{ledger.thesis}").fill(ledger, bar, full)
    table = pd.DataFrame([row for ledger in ledgers for row in ledger.rows], columns=COLUMNS)
    table.attrs["failed"] = [item for ledger in ledgers for item in ledger.failed]
    return table
