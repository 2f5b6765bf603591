"""Anybody's figure or table, as a lesson shows it: in words, and in the reader's language."""

import html
import io
import re
import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from workbench.feeder import feeders
from workbench.views._language import heading, say
from workbench.views._style import drawing

_COLUMN_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_CAPTION = "caption"
# Columns of the user's own words.
_NAMES = ("bus", "from_bus", "to_bus", "branch", "load", "transformer", "where", "cures", "feeder")
_NAMES_IN_FILES = ("table", "heading")


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with drawing:
        _translate(figure)
        figure.savefig(picture, format="png", dpi=figure.dpi, bbox_inches="tight")
    return picture.getvalue()


def _translate(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            names = [tick.get_text() for tick in axis.get_ticklabels()]
            if names != (said := [_lines_said(name) for name in names]):
                axis.set_ticks(axis.get_ticklocs(), said)
    for text in figure.findobj(Text):
        if text.get_gid() != _CAPTION:
            text.set_text(_lines_said(text.get_text()))


def _lines_said(text: str) -> str:
    return "\n".join(map(say, text.split("\n")))


def table_html(table: pd.DataFrame) -> str:
    """loss_kw becomes 'Loss (kW)'. The names of buses and the like stay as they are."""
    shown = table.astype(object)
    for at, column in enumerate(table.columns):
        if column not in (*_NAMES, *_NAMES_IN_FILES):
            shown.isetitem(at, table.iloc[:, at].map(_cell))
    if table.index.name not in _NAMES:
        shown = shown.rename(index=_in_words)
    shown = shown.rename(columns=_in_words).rename_axis(index=_in_words, columns=_in_words)
    return str(shown.infer_objects()._repr_html_())


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return say("yes" if value else "no")
    return say(value) if isinstance(value, str) else value


def _in_words(name: Any) -> Any:
    if not isinstance(name, str):
        return name
    return heading(name, "") if _COLUMN_NAME.fullmatch(name) else say(name)


def captioned(shown: Any, number: str, caption: str) -> Any:
    """A figure, axes, table or result under a thesis's number, such as "Figure 3.8"."""
    from IPython.display import HTML
    from matplotlib import pyplot

    if hasattr(shown, "_repr_html_") and not isinstance(shown, Figure):
        body = table_html(shown) if isinstance(shown, pd.DataFrame) else shown._repr_html_()
        title = f"<b>{html.escape(say(number))}.</b> {html.escape(say(caption))}"
        return HTML(f"<p>{title}</p>{body}")
    figure = shown.figure
    for axes in figure.axes:
        if set(axes.get_title("left").split()) & set(
            feeders()
        ):  # a name for code, and the caption says more
            axes.set_title("", loc="left")
    pyplot.close(figure)  # or pyplot would show it too
    lines = textwrap.fill(f"{say(number)}. {say(caption)}", int(12.5 * figure.get_figwidth()))
    figure.draw_without_rendering()
    bottom = min(figure.get_tightbbox().y0 / figure.get_figheight(), 0)
    figure.text(0.01, bottom - 0.01, lines, va="top", size=10, parse_math=False, gid=_CAPTION)
    return figure
