"""Results as sentences and tables, and those as HTML, in which every value is escaped."""

import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from workbench.feeder import MOST_DRC_PCT, MOST_DRP_PCT, Flow, Simulation
from workbench.planning import Result
from workbench.studies import Connection, Reinforcement

_CELL = "padding:1px 8px;line-height:1.45;text-align:right;white-space:nowrap"
_FIGURES = {
    "Loss (kW)": ("loss_kw", ".2f"),
    "Source (kW)": ("source_kw", ".1f"),
    "Source (kvar)": ("source_kvar", ".1f"),
    "Power factor": ("source_pf", ".3f"),
    "Lowest (pu)": ("vmin_pu", ".4f"),
    "Highest (pu)": ("vmax_pu", ".4f"),
    "Unbalance (%)": ("max_unbalance_pct", ".2f"),
}


class Table(NamedTuple):
    rows: pd.DataFrame
    caption: str = ""
    winner: int | None = None  # the position of a row that is always shown
    chooses: str = ""  # a panel's control, which a click sets to the row's first value


Block = str | Table


def paragraph(text: str, style: str = "") -> str:
    # Jupyter typesets what lies between two dollar signs, unless each is in an element of its own.
    safe = escape(text).replace("$", "<span>$</span>")
    return f'<p style="margin:4px 0;line-height:1.4;{style}">{safe}</p>'


def cell(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        places = 0 if abs(value) >= 1e4 else 4 if 0 < abs(value) < 2 else 2
        return f"{value:,.{places}f}"
    return str(value)


def table(frame: pd.DataFrame, caption: str = "", most: int = 20) -> str:
    if frame.empty:
        return ""
    head = "".join(f'<th style="{_CELL}">{escape(str(name))}</th>' for name in frame.columns)
    body = "".join(
        "<tr>"
        + "".join(f'<td style="{_CELL}">{escape(cell(value))}</td>' for value in row)
        + "</tr>"
        for row in frame.head(most).astype(object).itertuples(index=False)
    )
    rest = paragraph(f"… and {len(frame) - most} more rows.") if len(frame) > most else ""
    title = paragraph(caption, "font-weight:600") if caption else ""
    return (
        f'{title}<div style="overflow-x:auto"><table '
        'style="border-collapse:collapse;margin:2px 0 6px">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{rest}"
    )


def blocks_html(blocks: Iterable[Block], most: int = 20) -> str:
    return "".join(
        paragraph(one, "opacity:.75") if isinstance(one, str) else table(*one[:2], most)
        for one in blocks
    )


def figures(flows: Mapping[str, Flow]) -> pd.DataFrame:
    return pd.DataFrame(
        {"": name}
        | {title: format(getattr(flow, key), form) for title, (key, form) in _FIGURES.items()}
        for name, flow in flows.items()
    )


def through_time(runs: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "": title,
            "loss_kwh": run.loss_kwh,
            "vmin_pu": run.steps.vmin_pu.min(),
            "vmax_pu": run.steps.vmax_pu.max(),
            "max_loading_pct": run.steps.max_loading_pct.max(),
            "Customers over DRP": int((run.customers.drp_pct > MOST_DRP_PCT).sum()),
            "Customers over DRC": int((run.customers.drc_pct > MOST_DRC_PCT).sum()),
        }
        for title, run in runs.items()
    ).dropna(axis=1, how="all")


def unfed_buses(flow: Flow) -> int:
    return int((flow.buses.phases == "").sum())


def classes(flow: Flow) -> str:
    counts = flow.nodes.prodist.value_counts()
    listed = (f"{counts.get(name, 0)} {name}" for name in ("adequate", "precarious", "critical"))
    if unfed := unfed_buses(flow):
        return f"Buses with no supply: {unfed}. The others' nodes, by class: {', '.join(listed)}."
    return f"Nodes by PRODIST class: {', '.join(listed)}."


def flow_html(flow: Flow) -> str:
    return table(figures({flow.name: flow})) + paragraph(classes(flow)) + blocks_html(flow.notes)


def headline(result: Result) -> str:
    says_so = isinstance(result, Connection | Reinforcement)
    state = "Stopped early. " * result.stopped + "Not feasible. " * (
        not (result.feasible or says_so)
    )
    return state + result.summary


def plan_table(result: Result) -> pd.DataFrame:
    plan = result.plan.drop(columns="kvar_per_phase", errors="ignore")  # which `kvar` repeats
    return plan.rename(columns={"kvar": "kvar_per_phase"}).dropna(axis=1, how="all")


def unmet_limits(result: Result) -> pd.DataFrame:
    violations = result.violations
    return violations[violations.status != "existing"].sort_values("excess", ascending=False)


def affected_customers(run: Simulation) -> pd.DataFrame:
    customers = run.customers.sort_values(["drc_pct", "drp_pct"], ascending=False)
    return customers[customers.drc_pct + customers.drp_pct > 0].iloc[:, :7]


def result_blocks(result: Result) -> list[Block]:
    """Its plan, the limits that it fails, and its notes."""
    tables = [Table(unmet_limits(result), "Limits that the plan does not meet")]
    if isinstance(result, Connection):
        tables.insert(0, Table(result.remedies, "Remedies, each confirmed in OpenDSS"))
    elif isinstance(result, Reinforcement):
        tables = [
            Table(result.uncured, "What is left"),
            Table(result.doubts, "What looks wrong in the data"),
        ]
    notes = dict.fromkeys((*result.notes, *result.after.notes))
    return [Table(plan_table(result), "Plan"), *tables, *notes]


def result_html(result: Result, most: int = 20) -> str:
    return (
        paragraph(headline(result), "font-weight:600")
        + table(figures({"Before": result.before, "After": result.after}))
        + blocks_html(result_blocks(result), most)
    )


def record_html(record: Result | Simulation, most: int = 20) -> str:
    if isinstance(record, Result):
        return result_html(record, most)
    blocks: list[Block] = [*simulation_tables(record), *record.notes]
    return paragraph(record.summary, "font-weight:600") + blocks_html(blocks, most)


def simulation_tables(run: Simulation) -> list[Table]:
    return [
        Table(run.losses, "Losses"),
        Table(affected_customers(run), "Customers with a precarious or a critical voltage"),
    ]
