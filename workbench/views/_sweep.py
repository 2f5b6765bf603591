"""Figures of a sweep's table. Where rows differ only in their seed, the spread is shown too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Rectangle

from workbench._errors import InputError, nearest
from workbench.views._language import heading, say
from workbench.views._style import (
    BLUE,
    GREY,
    INK,
    MARKERS,
    ORANGE,
    SERIES,
    Figure,
    figure,
    label,
    legend,
    name_ticks,
)

_MOST_CELLS = 12  # a side of a heat map


def _rows(table: pd.DataFrame, value: str, *options: str | None) -> pd.DataFrame:
    for name in filter(None, (value, *options)):
        if name not in table:
            raise InputError(f"The sweep has no column {name!r}. {nearest(name, table.columns)}")
    rows = table.assign(**{value: pd.to_numeric(table[value], errors="coerce").astype(float)})
    if (rows := rows.dropna(subset=value)).empty:
        raise InputError(f"No case has a number under {value!r}. See the table's column 'error'.")
    return rows


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)[:18]


def sweep_lines(table: pd.DataFrame, x: str, y: str, *, by: str | None = None) -> Figure:
    """The median of `y` against `x`, a line for each `by`, in a band from least to most.

    table: from `wb.sweep`. x, by: its options. y: one of its figures.
    """
    rows = _rows(table, y, x, by)
    made, (axes,) = figure(left=0.13)
    names = (
        None if pd.api.types.is_numeric_dtype(rows[x]) else list(dict.fromkeys(rows[x].map(str)))
    )
    rows = rows.assign(_x=rows[x].map(str).map(names.index) if names else rows[x])
    for index, (name, own) in enumerate(rows.groupby(by, dropna=False) if by else [("", rows)]):
        spread, color = (
            own.groupby("_x")[y].agg(["min", "median", "max"]),
            SERIES[index % len(SERIES)],
        )
        text = f"{heading(by)} = {_text(name)}" if by else None
        axes.plot(spread["median"], marker=MARKERS[index % len(MARKERS)], color=color, label=text)
        axes.fill_between(spread.index, spread["min"], spread["max"], color=color, alpha=0.15, lw=0)
        axes.plot(own["_x"], own[y], ".", color=color, alpha=0.4)
    if "feasible" in rows and (failed := rows.feasible.eq(False)).any():
        axes.plot(rows["_x"][failed], rows[y][failed], "x", ms=10, color=INK, label="not feasible")
    if names:
        name_ticks(axes, names)
    axes.ticklabel_format(axis="y", useOffset=False)
    label(axes, f"{heading(y)} against {heading(x)}", heading(x), heading(y))
    legend(axes)
    return made


def sweep_heatmap(table: pd.DataFrame, x: str, y: str, value: str) -> Figure:
    """The median of `value` for each pair of `x` and `y`. Sampled options are binned.

    A cell is hatched if any of its cases is not feasible, or has no answer.

    table: from `wb.sweep`. x, y: two of its options. value: one of its figures.
    """
    _rows(table, value, x, y)  # which refuses a column that is not there
    rows = table.assign(**{value: pd.to_numeric(table[value], errors="coerce").astype(float)})

    def binned(column: pd.Series) -> pd.Series:
        many = column.nunique() > _MOST_CELLS and pd.api.types.is_numeric_dtype(column)
        return (
            column.groupby(pd.qcut(column, 5, labels=False, duplicates="drop")).transform("mean")
            if many
            else column
        )

    by_cell = [binned(rows[y]), binned(rows[x])]
    grid = rows.groupby(by_cell, dropna=False)[value].median().unstack()
    marks = pd.DataFrame({"cases": 1, "missing": rows[value].isna()})
    marks["infeasible"] = rows.feasible.eq(False) if "feasible" in rows else False
    counts = marks.groupby(by_cell, dropna=False).sum()
    cases, missing, infeasible = (counts[name].unstack(fill_value=0).to_numpy() for name in marks)
    made, (axes,) = figure(left=0.15, right=0.93)
    drawn = axes.imshow(grid, cmap="viridis", aspect="auto", origin="lower")
    made.colorbar(drawn).set_label(heading(value), parse_math=False)
    for (row, column), cell in np.ndenumerate(grid.to_numpy()):
        at = row, column
        lines = [] if np.isnan(cell) else [f"{cell:,.0f}" if abs(cell) > 999 else f"{cell:.4g}"]
        for count, what in ((infeasible[at], "not feasible"), (missing[at], "no answer")):
            if count:
                lines.append(say(what) + f" ({count}/{cases[at]})" * bool(count < cases[at]))
        look: dict[str, Any] = {"color": "white" if drawn.norm(cell) < 0.55 else INK}
        if infeasible[at] or missing[at]:
            corner = column - 0.5, row - 0.5
            axes.add_patch(Rectangle(corner, 1, 1, fill=False, hatch="//", edgecolor=GREY, lw=0))
            look = {"color": INK, "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 2}}
        text = "\n".join(lines) or say("no answer")
        axes.text(column, row, text, ha="center", va="center", size=8, **look)
    axes.set_xticks(range(grid.shape[1]), map(_text, grid.columns), parse_math=False)
    axes.set_yticks(range(len(grid)), map(_text, grid.index), parse_math=False)
    label(axes, *map(heading, (value, x, y)))
    return made


def sweep_tornado(
    table: pd.DataFrame, value: str, *, options: Sequence[str] | None = None
) -> Figure:
    """For each option, the mean of `value` at its low end and its high end, widest swing first.

    A sampled option's ends are its lowest and highest quarters. Seeds and text have no order, so
    theirs are the values that give the least and the most.

    table: from `wb.sweep`. value: one of its figures. options: by default all that vary.
    """
    if not (options := options or table.attrs.get("varied")):
        raise InputError("Nothing is known to vary. Name the columns that do, with options=.")
    rows, bars = _rows(table, value, *options), []
    for name in options:
        column = rows[name]
        if name == "seed" or not pd.api.types.is_numeric_dtype(column):
            means = rows.groupby(column.map(str))[value].mean()
            ends = [(means.idxmin(), means.min()), (means.idxmax(), means.max())]
        else:
            share = 0.25 * (column.nunique() > 6)
            picks = column <= column.quantile(share), column >= column.quantile(1 - share)
            ends = [(column[pick].mean(), rows[value][pick].mean()) for pick in picks]
        bars.append((abs(ends[1][1] - ends[0][1]), name, ends))
    made, (axes,) = figure(height_in=1.6 + 0.6 * len(bars), left=0.24)
    middle, bars = rows[value].mean(), sorted(bars)
    for place, (_, _, ends) in enumerate(bars):
        for (setting, mean), color, shift in zip(ends, (BLUE, ORANGE), (-0.17, 0.17), strict=True):
            bar = axes.barh(place + shift, mean - middle, 0.34, left=middle, color=color)
            axes.bar_label(bar, [f"= {_text(setting)}"], padding=3, size=8, parse_math=False)
    axes.axvline(middle, color=INK, lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.locator_params(axis="x", nbins=6)
    axes.set_yticks(range(len(bars)), [heading(name) for _, name, _ in bars], parse_math=False)
    label(axes, f"What moves {heading(value)} most", f"Mean {heading(value)}")
    return made
