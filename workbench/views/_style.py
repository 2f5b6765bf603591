"""What all figures share. They are built outside pyplot, so none shows twice or piles up."""

import io
from threading import RLock
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import EngFormatter

from workbench.views._language import say

# Okabe and Ito's palette, which needs no full colour vision.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
GREY, INK = "#9a9a9a", "#222222"
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = "os^DvP*"
WIDTH_IN, _DPI = 9.6, 96

drawing = RLock()  # matplotlib shares its fonts between threads


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, whether or not pyplot has set Jupyter up."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with drawing:
            # A canvas that lasts keeps the sizes of its texts from one drawing to the next.
            canvas = (
                self.canvas if isinstance(self.canvas, FigureCanvasAgg) else FigureCanvasAgg(self)
            )
            canvas.print_png(picture, pil_kwargs={"compress_level": 2})
        return picture.getvalue()

    def savefig(self, fname: Any, **options: Any) -> None:
        """For print, unless told otherwise: at 300 dpi, trimmed, and with TrueType in a PDF."""
        for_print: dict[str, Any] = {"dpi": 300, "bbox_inches": "tight"}
        with drawing, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **for_print | options)


def figure(
    columns: int = 1, rows: int = 1, *, height_in: float = 3.7, **grid: Any
) -> tuple[Figure, Any]:
    """A figure and its axes in reading order. Fixed margins: a layout engine doubles the time."""
    width_in = WIDTH_IN if columns > 1 else 7.6
    made = Figure(figsize=(width_in, height_in * rows), dpi=_DPI, facecolor="white")
    made.set_layout_engine("none")
    margins = {
        "left": 0.8 / width_in,
        "right": 1 - 0.25 / width_in,
        "bottom": 0.6 / height_in / rows,
        "top": 1 - 0.35 / height_in / rows,
        "wspace": 0.12 * columns,
        "hspace": 1.0 / (height_in - 1),
    }
    axes = made.subplots(rows, columns, squeeze=False, gridspec_kw=margins | grid).ravel()
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=9)
    return made, list(axes)


def label(axes: Axes, title: str, x: str = "", y: str = "") -> None:
    axes.set_title(say(title), fontsize=11, loc="left", y=1.0, parse_math=False)
    axes.set_xlabel(say(x), parse_math=False)
    axes.set_ylabel(say(y), parse_math=False)


def legend(axes: Axes, **options: Any) -> None:
    if options.get("handles") or axes.get_legend_handles_labels()[0]:
        made = axes.legend(**{"fontsize": 8.5, "framealpha": 0.85, "edgecolor": "none"} | options)
        for text in made.get_texts():
            text.set(text=say(text.get_text()), parse_math=False)


def name_ticks(axes: Axes, names: list[str], most: int = 18) -> None:
    """Names under positions 0, 1, 2…, thinned so that they can be read."""
    places = range(0, len(names), -(-len(names) // most) or 1)
    shown = [
        names[place] if len(names[place]) < 12 else "…" + names[place][-9:] for place in places
    ]
    upright = sum(map(len, shown)) > 34
    axes.set_xticks(
        places, shown, rotation=90 * upright, fontsize=8 if upright else 9, parse_math=False
    )


def currency_of(result: Any) -> str:
    """Prices of works are in whatever the user's table has."""
    if "works" in result.settings or "decisions" in result.settings:
        return ""
    return getattr(result.settings.get("costs"), "currency", "R$")


def money_ticks(axis: Axis) -> None:
    axis.set_major_formatter(EngFormatter(sep=""))


def nothing(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, say(why), ha="center", va="center", color=INK, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
