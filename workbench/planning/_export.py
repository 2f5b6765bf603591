"""A result for other programs: a workbook, a table, a report or OpenDSS commands."""

from dataclasses import fields
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest
from workbench._record import views
from workbench.files import csv_bytes, workbook


def scalars(result: Any) -> dict[str, Any]:
    """The result's own single figures, and those of the power flows around it."""
    values = {field.name: vars(result)[field.name] for field in fields(result)}
    own = {
        name: v
        for name, v in values.items()
        if v is None or isinstance(v, bool | int | float | str)
    }
    own.pop("with_purchase", None)
    if "kvar" in own:
        own |= {"total_kvar": result.total_kvar, "kvar_per_phase": result.kvar_per_phase}
    own = getattr(result, "objectives", {}) | getattr(result, "figures", {}) | own
    after = getattr(result, "after", result)
    flows = {"loss_kw": after.loss_kw, "source_kw": after.source_kw, "lowest_pu": after.vmin_pu}
    flows |= {"highest_pu": after.vmax_pu, "highest_unbalance_pct": after.max_unbalance_pct}
    if after is not result:
        flows["saved_kw"] = result.before.loss_kw - after.loss_kw
    return own | {name: value for name, value in flows.items() if name not in own}


def tables(result: Any) -> dict[str, pd.DataFrame]:
    facts = {
        "summary": scalars(result) | {f"note {n}": note for n, note in enumerate(result.notes, 1)},
        "settings": {k: v for k, v in result.settings.items() if not isinstance(v, pd.DataFrame)},
        "versions": result.versions,
    }
    found = {
        title: pd.DataFrame(rows.items(), columns=["name", "value"])
        for title, rows in facts.items()
    }
    for name, table in vars(result).items():
        if isinstance(table, pd.DataFrame) and (len(table) or name == "plan"):
            named = table.index.name or table.index.dtype.kind not in "iu"
            found[name] = table.reset_index(drop=not named)
    for when in ("before", "after"):
        for part in ("buses", "nodes", "branches"):
            found[f"{when}_{part}"] = getattr(getattr(result, when), part)
    return found


def exported(result: Any, suffix: str, table: str | None) -> bytes:
    if suffix == ".xlsx":
        return workbook(tables(result))
    if suffix == ".csv":
        found = tables(result)
        if table is not None and table not in found:
            raise InputError(f"The result has no table {table!r}. {nearest(table, found)}")
        return csv_bytes(found[table or ("table" if "table" in found else "plan")])
    if suffix in (".html", ".htm"):
        return views().report(result, tables(result)).encode()
    if suffix == ".dss":
        return result.to_dss().encode()
    raise InputError(f"Cannot export to {suffix!r}. End the name in .xlsx, .csv, .html or .dss.")
