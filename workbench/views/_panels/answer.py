"""The half of a panel that shows a run, pins it, and hands out its files."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import traitlets
from PIL import Image

from workbench._errors import InputError
from workbench.feeder import Flow, Simulation
from workbench.planning import Result
from workbench.views._html import Block, Table
from workbench.views._language import heading, say
from workbench.views._live.explorer import LiveMap
from workbench.views._live.scene import Scene, of_simulation
from workbench.views._live.sources import ANSWER, module
from workbench.views._panels import downloads
from workbench.views._panels.shelf import Shelved
from workbench.views._panels.shown import (
    MOST_PINS,
    Pin,
    Shown,
    alone,
    compared,
    differences,
    facts_of,
)
from workbench.views._style import Figure, drawing

# Columns that hold the user's own names, which are never reworded.
_NAMES = {"bus", "branch", "from_bus", "to_bus", "where", "load", "close", "open", "regulator"}
_NAMES |= {"lines", "conductor", "transformer", "cures", "control", "place", "Feeder"}


class Answer(LiveMap):
    """`plain` rewords a sentence for the panel. Figures are drawn only when they are in view."""

    _esm = module(ANSWER)
    _page = traitlets.Dict().tag(sync=True)
    _pictures: Any = traitlets.List().tag(sync=True)
    _searching = traitlets.Bool().tag(sync=True)
    is_old = traitlets.Bool().tag(sync=True)  # it was made for other settings
    view = traitlets.Unicode("map").tag(sync=True)
    shown: Shown
    chosen: Shelved

    def __init__(self, plain: Callable[[str], str], **traits: Any) -> None:
        super().__init__(**traits)
        self.plain, self.code = plain, ""
        self.tools, self.switches, self.pins = list[Any](), list[str](), list[Pin]()
        self.scene: Scene | None = None
        self.observe(lambda _: self._draw_figures(), "view")

    def offer(self, tools: Sequence[Any]) -> None:
        self.tools = list(tools)
        self._tools = [{"text": say(tool.text), "on": tool.on} for tool in tools]

    def show(self, now: Shown, chosen: Shelved, code: str) -> None:
        self.shown, self.chosen, self.code = now, chosen, code
        self.redraw()

    def clear(self, chosen: Shelved) -> None:
        self.show(alone(chosen.feeder.solve()), chosen, "")

    def redraw(self) -> None:
        now, name = self.shown, self.chosen.name
        strip = compared(now, name, self.pins)
        numbers = {pin.title: pin.number for pin in self.pins}
        blocks = [differences(now, name, self.pins), *now.blocks]
        page = {
            "headline": self.plain(now.headline),
            "strip": self._block(strip) | {"pins": list(map(numbers.get, strip.rows[""]))},
            "blocks": [self._block(one) for one in blocks if isinstance(one, str) or len(one.rows)],
            "code": self.code,
            "pins": len(self.pins),
            "downloads": [[kind, say(title)] for kind, title in downloads.offered(now).items()],
            "has_plan": isinstance(now.record, Result),
        }
        scene, picture = self._map()
        with self.hold_sync():
            # The count makes it new to the browser, where a preview may have covered the same.
            count = {"count": self._page.get("count", 0) + 1}
            self.scene, self._picture, self._page = scene, picture | count, page | count
            self._searching = False
            self._draw_figures()

    def _map(self) -> tuple[Scene | None, dict[str, Any]]:
        now = self.shown
        if isinstance(now.record, Simulation):
            return None, of_simulation(now.record)
        *earlier, last = now.states.items()
        pinned = [(pin.title, pin.state) for pin in self.pins if _alike(pin.state[0], last[1][0])]
        states = dict([*earlier, *pinned, last])
        scene = Scene([flow for flow, _ in states.values()], now.capacity)
        return scene, scene.picture(states, now.limits, self.switches)

    def progress(self, made: Figure) -> None:
        with self.hold_sync():
            self._pictures, self._searching = _cut(made), True

    def _draw_figures(self) -> None:
        if not self._searching:
            with drawing:
                made = self.shown.figure() if self.view == "figures" else None
                self._pictures = [] if made is None else _cut(made)

    def pin(self) -> None:
        now = self.shown
        number = max((pin.number for pin in self.pins), default=0) + 1
        row, state = [*now.rows.values()][-1], [*now.states.values()][-1]
        new = Pin(number, self.code, row, facts_of(now, self.chosen.name), state)
        if any((pin.code, pin.row) == (new.code, new.row) for pin in self.pins):
            return
        if len(self.pins) == MOST_PINS:
            raise InputError(
                f"There is room for {MOST_PINS} pinned runs. Take one away, with the × on its row."
            )
        self.set_pins([*self.pins, new])

    def unpin(self, number: int | None) -> None:
        """None takes them all away."""
        self.set_pins([pin for pin in self.pins if number not in (None, pin.number)])

    def set_pins(self, pins: list[Pin]) -> None:
        self.pins = pins
        self.redraw()

    def chosen_row(self, row: int) -> dict[str, Any]:
        """The control's value that a click on this row stands for."""
        tables = (one for one in self.shown.blocks if isinstance(one, Table) and one.chooses)
        return {table.chooses: int(table.rows.iloc[row, 0]) for table in tables}

    def file(self, kind: str) -> tuple[str, bytes]:
        if kind not in downloads.offered(self.shown):
            raise InputError("This answer has no such file. Choose another.")
        headline = self._page["headline"]
        return downloads.file(kind, self.shown, self.chosen, self.pins, headline, self.code)

    def _block(self, block: Block) -> dict[str, Any]:
        if isinstance(block, str):
            return {"text": self.plain(block)}
        rows = block.rows
        cells = [
            [self._cell(value, name) for value in rows.iloc[:, at].tolist()]
            for at, name in enumerate(rows.columns)
        ]
        return {
            "caption": say(block.caption),
            "columns": [heading(str(name), self.shown.currency) for name in rows.columns],
            "whole": [dtype.kind in "iu" for dtype in rows.dtypes],
            "rows": list(map(list, zip(*cells, strict=True))),
            "winner": None if block.winner is None else int(block.winner),
            "chooses": bool(block.chooses),
        }

    def _cell(self, value: Any, column: str) -> Any:
        if isinstance(value, bool | np.bool_):
            return say("yes" if value else "no")
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if value is None or value is pd.NA:
            return None
        if (
            isinstance(value, int)
            and column not in _NAMES
            and not column.startswith(("Pin", "Now"))
        ):
            return value
        return str(value) if column in _NAMES else self.plain(str(value))


def _alike(one: Flow, other: Flow) -> bool:
    return set(one.branches.branch) == set(other.branches.branch)


def _cut(made: Figure) -> list[dict[str, Any]]:
    """Each chart as a picture of its own, which fits beside the controls."""
    made.set_dpi(144)
    with drawing:
        whole, pictures = Image.open(io.BytesIO(made._repr_png_())), []
        for axes in (axes for axes in made.axes if axes.axison and axes.get_visible()):
            boxes = [one.get_tightbbox() for one in [axes, *axes.child_axes]]
            left, low, right, high = boxes[0].union(boxes).padded(6).extents  # type: ignore[union-attr,arg-type]
            if len(made.axes) == 2 and made.axes[1].get_label() == "<colorbar>":
                return [{"title": axes.get_title("left"), "png": made._repr_png_()}]
            box = max(left, 0), max(whole.height - high, 0), min(right, whole.width)
            part = whole.crop((*box, min(whole.height - low, whole.height)))
            part.save(png := io.BytesIO(), "png", compress_level=2)
            pictures.append({"title": axes.get_title("left"), "png": png.getvalue()})
    # The map's tab has the voltage profile already.
    return sorted(pictures, key=lambda one: one["title"] == say("Voltage with the plan"))
