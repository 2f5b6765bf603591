"""What each result puts in each section of a report, as HTML in the reader's language."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from numbers import Real
from typing import Any

import pandas as pd

from workbench.feeder import Flow, Simulation, frames_of
from workbench.planning import Result
from workbench.studies import Connection, Reinforcement
from workbench.views._html import (
    Table,
    cell,
    figures,
    headline,
    plan_table,
    simulation_tables,
    through_time,
    unmet_limits,
)
from workbench.views._language import heading, say, sentences
from workbench.views._map import draw_map
from workbench.views._style import Figure, currency_of, figure

Record = Result | Simulation
_MOST_ROWS, _MOST_LISTED = 500, 20  # of a plan; and of a table that only illustrates
_KINDS = {
    "Simulation": "The feeder through time",
    "Reinforcement": "Reinforcement plan",
    "Connection": "Request to connect",
    "Compensation": "Voltage compensation",
    "Hosting": "Hosting capacity",
    "HostingMap": "Hosting capacity, bus by bus",
    "HostingOverTime": "Hosting capacity through time",
    "RooftopHosting": "Hosting capacity of rooftops",
    "Balance": "Capacitors against unbalance",
    "Allocation": "Capacitors for net savings",
    "Reconfiguration": "Reconfiguration",
    "Uncertainty": "A plan under uncertain loads",
    "Result": "Plan",
}
# Columns that hold the user's own names, which are never translated.
_NAMES = {"bus", "branch", "from_bus", "to_bus", "load", "lines", "conductor", "transformer"}
_NAMES |= {"cures", "parent", "regulator", "alternative", "control", "place", "name", "value"}
_NAMES |= {"Feeder"}
_STANDARDS = {"prodist": "PRODIST", "ansi": "ANSI C84.1", "en50160": "EN 50160"}


def kind_of(record: Record) -> str:
    return next(_KINDS[one.__name__] for one in type(record).__mro__ if one.__name__ in _KINDS)


def name_of(record: Record) -> str:
    return record.name if isinstance(record, Simulation) else record.before.name


def readable_table(
    rows: pd.DataFrame, caption: str = "", currency: str = "", most: int = _MOST_ROWS
) -> str:
    if rows.empty:
        return ""
    names = list(map(str, rows.columns))
    is_number = [dtype.kind in "iuf" for dtype in rows.dtypes]
    styles = [' class="n"' * own for own in is_number]

    def text(value: Any, column: str) -> str:
        if column in _NAMES and isinstance(value, str):
            return escape(value)
        if column == "cost" and isinstance(value, float) and (value >= 100 or not value):
            return say(f"{value:,.0f}")
        return escape(say(cell(value)))

    head = "".join(
        f"<th{style}>{escape(heading(name, currency))}</th>"
        for name, style in zip(names, styles, strict=True)
    )
    body = ""
    for row in rows.head(most).astype(object).itertuples(index=False):
        cells = zip(row, names, styles, strict=True)
        tags = (f"<td{style}>{text(value, name)}</td>" for value, name, style in cells)
        body += f"<tr>{''.join(tags)}</tr>"
    rest = _paragraph(f"… and {len(rows) - most} more rows.") if len(rows) > most else ""
    title = f"<p><b>{escape(say(caption))}</b></p>" * bool(caption)
    return (
        f'{title}<div class="rows"><table><thead><tr>{head}</tr></thead>{body}</table></div>{rest}'
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(say(text))}</p>"


def answer(record: Record, said: str = "") -> str:
    """Its first sentence is the answer itself. `said` takes the place of the record's own words."""
    own = headline(record) if isinstance(record, Result) else record.summary
    first, *rest = sentences(said or own)
    return f"<p><b>{escape(say(first))}</b> {escape(' '.join(map(say, rest)))}</p>"


def joint_map(records: Sequence[Record]) -> Iterator[Figure]:
    """One for each feeder, with all that its results would build."""
    for name in dict.fromkeys(map(name_of, records)):
        own = [one for one in records if name_of(one) == name]
        results = [one for one in own if isinstance(one, Result)]
        plans = [plan for one in results for plan in _plans(one) if len(plan)]
        flow = results[0].before if results else frames_of(own[0]).flow  # type: ignore[arg-type]
        made, (axes,) = figure(height_in=4.4, left=0.03)
        plan = pd.concat(plans, ignore_index=True) if plans else None
        draw_map(axes, flow, plan=plan, title="Voltages before any change")
        yield made


def _plans(result: Result) -> list[pd.DataFrame]:
    is_built = isinstance(result, Connection) and list(result.remedies.remedy[:1]) == ["works"]
    return [result.plan, result.works] if is_built else [result.plan]  # type: ignore[attr-defined]


def works_and_prices(record: Record) -> str:
    if isinstance(record, Simulation):
        return ""
    currency = currency_of(record)
    if isinstance(record, Connection):
        remedies = record.remedies.drop(columns="confirmed")
        tables = [
            Table(remedies, "Remedies, each confirmed in OpenDSS"),
            Table(works_table(record.works), "Works"),
        ]
        return "".join(readable_table(*one[:2], currency) for one in tables)
    plan = works_table(record.plan) if isinstance(record, Reinforcement) else plan_table(record)
    html = readable_table(plan, currency=currency)
    if "cost" in plan and len(plan) > 1:
        html += _paragraph(f"In all: {currency} {plan.cost.sum():,.0f}.".replace("  ", " "))
    return html


_WHAT = {
    "conductor": "{length_km:.3g} km of {conductor}",
    "transformer": "from {was_kva:g} to {kva:g} kVA",
    "transformer tap": "from {was_tap_pu:g} to {tap_pu:g} pu",
    "regulator": "{rating_a:g} A, set to {setting_pu:g} pu",
    "capacitor": "{total_kvar:,.0f} kvar",
    "move": "{load} to phase {to_phase}",
}


def works_table(plan: pd.DataFrame) -> pd.DataFrame:
    """One column says what each is, in place of one for each kind's figures."""
    rows = []
    for row in plan.to_dict("records"):
        places = (row.get(name) for name in ("lines", "branch", "bus"))
        where = next(place for place in places if isinstance(place, str))
        rows.append(
            {
                "work": row["action"],
                "place": where,
                "what": _WHAT.get(row["action"], "").format_map(row),
            }
            | {name: row[name] for name in ("cost", "year", "customers") if name in row}
        )
    return pd.DataFrame(rows).rename(
        columns={"year": "needed_by_year", "customers": "customers_cured"}
    )


def before_and_after(record: Record, compared: Sequence[Table] = ()) -> str:
    """compared: in place of the record's own main figures."""
    tables = list(compared or [_main_figures(record)])
    if isinstance(record, Simulation):
        tables += simulation_tables(record)[1:]
    elif isinstance(record, Reinforcement):
        left = record.uncured.sort_values("excess", ascending=False).drop(columns="excess")
        tables += [
            Table(left, "What is left"),
            Table(record.doubts, "What looks wrong in the data"),
        ]
    else:
        left = unmet_limits(record).filter(
            ["limit", "where", "value", "bound", "unit", "when", "level"]
        )
        tables.append(Table(left, "Limits that the plan does not meet"))
    return "".join(
        readable_table(*one[:2], most=_MOST_ROWS if at < len(compared) else _MOST_LISTED)
        for at, one in enumerate(tables)
    )


def _main_figures(record: Record) -> Table:
    if isinstance(record, Simulation):
        return Table(through_time({"Today": record}))
    runs = {
        when: getattr(record, f"{when.lower()}_simulation", None) for when in ("Before", "After")
    }
    flows: Mapping[str, Flow] = {"Before": record.before, "After": record.after}
    return Table(through_time(runs) if all(runs.values()) else figures(flows))


def assumptions(records: Sequence[Record]) -> str:
    notes = []
    for one in records:
        if isinstance(one, Result):
            notes += [*_limits(one.settings), *_growth(one.settings), *one.notes, *one.after.notes]
        else:
            notes += one.notes
    notes.append("The figures before and after are from OpenDSS.")
    items = "".join(f"<li>{escape(say(note))}</li>" for note in dict.fromkeys(notes))
    return f"<ul>{items}</ul>"


def _limits(settings: Mapping[str, Any]) -> Iterator[str]:
    low, high = settings.get("vmin_pu"), settings.get("vmax_pu")
    if isinstance(low, Real) and isinstance(high, Real):
        yield f"Voltages have to stay from {low:g} to {high:g} pu."
    elif isinstance(low, str) and low == high:
        yield f"Voltages have to stay within the band of {_STANDARDS[low]} for their level."
    elif low is not None:
        yield f"The least voltage is {low}, and the most is {high}."
    if isinstance(loading := settings.get("max_loading_pct"), Real):
        yield f"No branch may carry over {loading:g} % of its rating."


def _growth(settings: Mapping[str, Any]) -> Iterator[str]:
    if growth := settings.get("load_growth"):
        yield f"The load grows by {100 * growth:g} % a year, until year {settings['years']}."
    if isinstance(budget := settings.get("budget"), Real):
        yield f"The budget is {budget:,.0f}."
