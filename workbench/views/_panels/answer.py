"""The half of a panel that shows a run, pins it, and hands out its files."""

import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import traitlets
from PIL import Image

from workbench._errors import InputError
from workbench.feeder import Flow
from workbench.files import workbook
from workbench.planning import Result, scalars, tables, to_json
from workbench.views._html import Block, Table, figures, headline, result_blocks
from workbench.views._language import heading, say
from workbench.views._live.explorer import LiveMap
from workbench.views._live.scene import Scene, State, capacity_of
from workbench.views._live.sources import ANSWER, module
from workbench.views._report import page as report_page
from workbench.views._style import Figure, currency_of, drawing

_MOST_PINS = 3
_NAMES = ("bus", "branch", "from_bus", "to_bus", "where", "load", "close", "open", "regulator")


@dataclass(frozen=True)
class Shown:
    """What a panel shows of a run. `result` gives what is downloaded and carried on."""

    headline: str
    states: Mapping[str, State]  # on the map; the last is the answer
    blocks: Sequence[Block] = ()
    figure: Callable[[], Figure | None] = lambda: None
    result: Callable[[], Result] | None = None
    limits: Mapping[str, Any] = field(default_factory=dict)
    capacity: pd.DataFrame | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)  # to compare pinned runs by
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # beside the result's own
    currency: str = "R$"
    load_scale: float = 1.0  # by which the feeder was scaled for `result`


def shown(result: Result, *more: Block) -> Shown:
    settings = {k: v for k, v in result.settings.items() if not isinstance(v, pd.DataFrame)}
    plan, *rest = result_blocks(result)
    return Shown(
        headline(result),
        {"Before": (result.before, None), "After": (result.after, result.plan)},
        [plan, *more, *rest],
        result.plot,  # type: ignore[arg-type]
        lambda: result,
        settings,
        capacity_of(result),
        scalars(result) | settings,
        currency=currency_of(result),
    )


class Tool(NamedTuple):
    """What a click on the map can do."""

    text: str
    on: str  # "bus" or "switch"
    act: Callable[[str], None]


class Answer(LiveMap):
    """`plain` rewords a sentence for the panel. Figures are drawn only when they are in view."""

    _esm = module(ANSWER)
    _page = traitlets.Dict().tag(sync=True)
    _pictures: Any = traitlets.List().tag(sync=True)
    _searching = traitlets.Bool().tag(sync=True)
    view = traitlets.Unicode("map").tag(sync=True)

    def __init__(self, plain: Callable[[str], str], tools: Sequence[Tool], view: str) -> None:
        super().__init__(view=view)
        self.plain, self.tools, self.switches = plain, tools, list[str]()
        self.shown, self.code, self.pins = Shown("", {}), "", list[Shown]()
        self.scene: Scene | None = None
        self.observe(lambda _: self._draw_figures(), "view")

    def show(self, now: Shown, code: str = "") -> None:
        self.shown, self.code = now, code
        pinned = {f"Pinned {n}": [*pin.states.values()][-1] for n, pin in enumerate(self.pins, 1)}
        *earlier, last = now.states.items()
        states = dict([*earlier, *pinned.items(), last])
        alike = {t: s for t, s in states.items() if t not in pinned or _alike(s[0], last[1][0])}
        scene = Scene([flow for flow, _ in alike.values()], now.capacity)
        tools = [{"text": say(tool.text), "on": tool.on} for tool in self.tools]
        picture = scene.picture(alike, now.limits, self.switches) | {"tools": tools}
        strip = Table(figures({title: flow for title, (flow, _) in states.items()}))
        blocks = [*self._compared(), *now.blocks]
        page = {
            "headline": self.plain(now.headline),
            "strip": self._block(strip),
            "blocks": [self._block(one) for one in blocks if isinstance(one, str) or len(one.rows)],
            "code": code,
            "pins": len(self.pins),
        }
        with self.hold_sync():
            # The count makes it new to the browser, where a preview may have covered the same.
            count = {"count": self._page.get("count", 0) + 1}
            self.scene, self._picture, self._page = scene, picture | count, page | count
            self._searching = False
            self._draw_figures()

    def progress(self, made: Figure) -> None:
        with self.hold_sync():
            self._pictures, self._searching = _cut(made), True

    def _draw_figures(self) -> None:
        if not self._searching:
            with drawing:
                made = self.shown.figure() if self.view == "figures" else None
                self._pictures = [] if made is None else _cut(made)

    def pin(self, keep: bool) -> None:
        others = [pin for pin in self.pins if pin is not self.shown]
        self.pins = [*others, self.shown][-_MOST_PINS:] if keep else []
        self.show(self.shown, self.code)

    def _compared(self) -> list[Table]:
        runs = {f"Pinned {n}": pin for n, pin in enumerate(self.pins, 1)}
        runs |= {"Now": self.shown} if self.code else {}
        facts = {
            title: {"feeder": [*run.states.values()][-1][0].name, **run.facts}
            for title, run in runs.items()
        }
        rows = [
            {"": heading(name, self.shown.currency)}
            | {t: own.get(name) for t, own in facts.items()}
            for name in dict.fromkeys(name for own in facts.values() for name in own)
            if name != "summary" and len({repr(own.get(name)) for own in facts.values()}) > 1
        ]
        return [Table(pd.DataFrame(rows, dtype=object), "What differs between the runs")]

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

    def file(self, kind: str, first: Sequence[str]) -> tuple[str, bytes]:
        """A name and the content, by the ending: html, xlsx, dss or json.

        `first` are the commands that lead from the user's model to the feeder that was studied.
        """
        if self.shown.result is None:
            raise InputError("There is no answer to download. Press Run.")
        result, sheets = self.shown.result(), self.shown.sheets
        if kind == "html":
            with drawing:
                figure = self.shown.figure() if sheets else None
                content = report_page(
                    [result], tables={**sheets, **tables(result)}, figure=figure
                ).encode()
        elif kind == "xlsx":
            content = workbook({**sheets, **tables(result)})
        elif kind == "dss":
            content = "\n".join([*first, result.to_dss()]).encode()
        else:
            content = to_json(result)
        stem = re.sub(r"[^\w-]+", "_", f"{result.before.name} {type(result).__name__.lower()}")
        return f"{stem.strip('_')}.{kind}", content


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
