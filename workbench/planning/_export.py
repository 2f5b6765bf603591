"""A result for other programs: a workbook, a table, a report or OpenDSS commands."""

import math
from dataclasses import fields
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest, one_of
from workbench._record import views
from workbench.files import csv_bytes, workbook
from workbench.planning._labels import label_of


def scalars(result: Any) -> dict[str, Any]:
    """The result's own single figures, and those of the power flows around it."""
    values = {field.name: vars(result)[field.name] for field in fields(result)}
    own = {
        name: v
        for name, v in values.items()
        if v is None or isinstance(v, bool | int | float | str)
    }
    own.pop("with_purchase", None)
    if own.get("after_step") is None:
        own = {name: v for name, v in own.items() if name not in ("after_step", "after_time")}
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
        if run := getattr(result, f"{when}_simulation", None):
            found |= {f"{when}_steps": run.steps, f"{when}_customers": run.customers}
        for part in ("buses", "nodes", "branches"):
            found[f"{when}_{part}"] = getattr(getattr(result, when), part)
    return found


def exported(
    result: Any, suffix: str, table: str | None, title: str | None, lang: str | None
) -> bytes:
    if suffix == ".xlsx":
        return workbook(tables(result))
    if suffix == ".csv":
        found = tables(result)
        if table is not None and table not in found:
            raise InputError(f"The result has no table {table!r}. {nearest(table, found)}")
        return csv_bytes(found[table or ("table" if "table" in found else "plan")])
    if suffix in (".html", ".htm"):
        return views().page([result], title, lang, tables=tables(result)).encode()
    if suffix == ".dss":
        return result.to_dss().encode()
    raise InputError(f"Cannot export to {suffix!r}. End the name in .xlsx, .csv, .html or .dss.")


def exported_comparison(comparison: Any, suffix: str, table: str) -> bytes:
    found = {
        "table": comparison.table.reset_index(),
        "runs": comparison.runs,
        "history": comparison.history,
    }
    if suffix == ".tex":
        return _latex(comparison).encode()
    if suffix == ".csv":
        one_of("table", table, found)
        return csv_bytes(found[table])
    if suffix == ".xlsx":
        facts = {"objective": comparison.objective, "seed": comparison.seed}
        facts |= {f"note {number}": note for number, note in enumerate(comparison.notes, 1)}
        return workbook(found | {"summary": pd.DataFrame(facts.items(), columns=["name", "value"])})
    raise InputError(f"Cannot export to {suffix!r}. End the name in .tex, .csv or .xlsx.")


def _latex(comparison: Any) -> str:
    """A table that needs no package."""
    table = comparison.table
    largest = table[["best", "worst"]].abs().max(axis=None)
    places = max(4 - math.floor(math.log10(largest)), 0) if largest > 0 else 4
    value = f".{places}f"
    columns = {
        "Best": (table.best, value),
        "Mean": (table["mean"], value),
        "Std. dev.": (table["std"], value),
        "Median": (table["median"], value),
        "Worst": (table.worst, value),
        r"Hits (\%)": (100 * table.hit_rate, ".0f"),
        r"Feasible (\%)": (100 * table.feasible, ".0f"),
        "Time (s)": (table.time_s, ".2f"),
        "$p$": (table.p_value, ".3f"),
    }
    rows = [["Method", *columns]]
    for method in table.index:
        cells = [_latex_number(values[method], form) for values, form in columns.values()]
        if table.p_value[method] < 0.001:
            cells[-1] = "$<$0.001"
        rows.append([_latex_text(method), *cells])
    head, *body = (" & ".join(row) + r" \\" for row in rows)

    runs = comparison.runs
    caption = (
        f"{label_of(comparison.objective)}, over {runs.run.max()} runs of up to "
        f"{runs.evaluations.max():,} evaluations."
    )
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex_text(' '.join([caption, *comparison.notes]))}}}",
        rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
        *(r"\hline", head, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_number(value: float, form: str) -> str:
    return "--" if math.isnan(value) else format(value, form).replace("-", "$-$")


_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "Ω": r"$\Omega$",
}


def _latex_text(text: object) -> str:
    """A user's text stays text."""
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(str(text).split()))
