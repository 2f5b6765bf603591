"""A published table beside the recomputed one."""

import pandas as pd

from workbench._errors import InputError, nearest
from workbench.theses import SEPARATOR


def side_by_side(
    ledger: pd.DataFrame, table: str, quantities: list[str] | None = None
) -> pd.DataFrame:
    """One of a ledger's tables in the thesis's own shape: each quantity as published, and ours.

    ledger: from `wb.reproduce`. table: as in "Table 5.1". quantities: its rows; by default all.
    """
    parts = (
        ledger["item"]
        .str.split(SEPARATOR, n=2, expand=True)
        .set_axis(["table", "row", "quantity"], axis=1)
    )
    rows = ledger.join(parts)[parts.table == table]
    if rows.empty:
        raise InputError(f"The ledger has no {table!r}. {nearest(table, parts.table.unique())}")
    for quantity in quantities or ():
        if quantity not in set(rows.quantity):
            raise InputError(
                f"{table} has no {quantity!r}. {nearest(quantity, rows.quantity.unique())}"
            )
    columns = {
        (quantity, whose): rows[rows.quantity == quantity]
        .set_index("row")[whose]
        .map("{:,.7g}".format)
        for quantity in quantities or rows.quantity.unique()
        for whose in ("published", "ours")
    }
    shown = pd.DataFrame(columns).reindex(rows.row.unique()).dropna(how="all")
    return shown.fillna("").replace("nan", "").rename_axis(None)
