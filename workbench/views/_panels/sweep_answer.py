"""What the sensitivity panel shows: what the sweep found, its cases, and the one that is kept."""

from dataclasses import replace
from typing import Any

import pandas as pd

from workbench._errors import InputError
from workbench.views import _sweep
from workbench.views._html import Table, cell
from workbench.views._language import heading
from workbench.views._panels.calls import Question, at_load
from workbench.views._panels.shown import Picked, Shown, alone, shown
from workbench.views._style import Figure

NOT_RUN = "The sweep was stopped before this case."


def show_sweep(found: dict[str, Any], asked: Question, code: str, held_scale: float) -> Shown:
    table, varied, figure = found["table"], found["varied"], asked["figure"]
    is_stopped = not found["missing"].empty
    table.attrs = {"varied": varied, "stopped": is_stopped}
    rows = pd.concat([table, found["missing"]], ignore_index=True) if is_stopped else table.copy()
    rows["error"] = rows.error.str.replace(r"^\w+Error: ", "", regex=True)
    if (rows.error != "").all():
        raise InputError(rows.error.iloc[0])
    rows.attrs = table.attrs
    rows.insert(0, "case", range(1, len(rows) + 1))

    row = asked["case"] - 1 if asked["case"] else _at_todays_load(rows)
    load_scale = float(rows.load_scale[row]) if "load_scale" in rows else held_scale
    if rows.error[row]:
        kept = alone(asked.feeder.solve())
        on_the_case = f"Case {row + 1} has no answer, so choose another to download."
    else:
        kept = at_load(shown, found["results"][row], load_scale)
        on_the_case = f"The map and the plan are of case {row + 1}: click a row for another."
    columns = [
        name for name in dict.fromkeys(["case", *varied, figure, "feasible"]) if name in rows
    ]
    columns += ["error"] * bool(rows.error.any())
    cases = Table(rows[columns], "Cases", row, chooses="case")
    return replace(
        kept,
        headline=" ".join([*_findings(rows, figure), *_counts(rows), on_the_case]),
        blocks=[cases, kept.headline, *kept.blocks],
        figure=lambda: _plotted(rows, asked),
        picked=Picked(table, code),
        stopped=is_stopped,
        facts={**kept.facts, "case": row + 1},
        sheets={"cases": rows},
    )


def _at_todays_load(rows: pd.DataFrame) -> int:
    """The first answered case that is nearest to it, a feasible one if there is any."""
    answered = rows[rows.error == ""]
    distance = (answered.load_scale - 1).abs() if "load_scale" in rows else 0
    order = answered.assign(distance=distance, infeasible=answered.feasible.eq(False))
    return int(order.sort_values(["distance", "infeasible"], kind="stable").index[0])


def _findings(rows: pd.DataFrame, figure: str) -> list[str]:
    feasible = rows[rows.feasible.eq(True)]
    values = pd.to_numeric(feasible.get(figure, pd.Series()), errors="coerce").dropna()
    name = heading(figure)
    if values.empty:
        return [f"No feasible case has a value of “{name}”."]
    low, high = cell(float(values.min())), cell(float(values.max()))
    if low == high:
        return [f"“{name}” is {low} in every feasible case."]
    sentences = [
        f"Among the feasible cases, “{name}” runs from {low}, in case {values.idxmin() + 1}, to "
        f"{high}, in case {values.idxmax() + 1}."
    ]
    if len(rows.attrs["varied"]) > 1:
        swings = {option: _swing(values, feasible, option) for option in rows.attrs["varied"]}
        sentences.append(f"“{heading(max(swings, key=lambda one: swings[one]))}” moves it most.")
    return sentences


def _swing(values: pd.Series, rows: pd.DataFrame, option: str) -> float:
    """The mean range of the values as this option varies, and the others stay."""
    others = [rows[name].map(str) for name in rows.attrs["varied"] if name != option]
    groups = values.groupby(others)
    ranges = (groups.max() - groups.min())[groups.size() > 1]
    return float(ranges.mean()) if len(ranges) else 0.0


def _counts(rows: pd.DataFrame) -> list[str]:
    infeasible, missing = int(rows.feasible.eq(False).sum()), int((rows.error != "").sum())
    if not (infeasible or missing):
        return [f"All {len(rows)} cases are feasible."] * (len(rows) > 1)
    return [f"Of the {len(rows)} cases, not feasible: {infeasible}; with no answer: {missing}."]


def _plotted(rows: pd.DataFrame, asked: Question) -> Figure | None:
    x, y = asked["first"], asked["figure"]
    by = None if asked["second"] == "nothing" else asked["second"]
    if y not in rows or rows[y].isna().all():
        return None
    if asked["plot"] == "tornado":
        return _sweep.sweep_tornado(rows, y)
    if asked["plot"] == "heat map" and by:
        return _sweep.sweep_heatmap(rows, x, by, y)
    return _sweep.sweep_lines(rows, x, y, by=by)
