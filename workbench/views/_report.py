"""Results as one page to read and print. It loads nothing, and runs no script but the map's."""

import base64
import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from PIL import Image

from workbench._errors import InputError, one_of
from workbench.feeder import Simulation
from workbench.files import PathLike, write_file
from workbench.planning import Result
from workbench.views._html import Table
from workbench.views._language import language, say, speaking
from workbench.views._live.scene import of_record
from workbench.views._live.sources import EXPLORER, script, style, words
from workbench.views._report_parts import (
    Record,
    answer,
    assumptions,
    before_and_after,
    joint_map,
    kind_of,
    name_of,
    readable_table,
    works_and_prices,
)
from workbench.views._style import Figure, drawing

_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;max-width:940px;margin:2em auto;padding:0 1em;color:#222}
h1{margin-bottom:0}h2{border-bottom:1px solid #ccc;margin-top:1.6em}h3{margin:1.1em 0 .3em}
p,li{margin:.3em 0}img{max-width:100%}code{overflow-wrap:anywhere}
summary{cursor:pointer;margin:.4em 0}
.rows{overflow-x:auto}.rows table{border-collapse:collapse;margin:.3em 0 .8em;font-size:13px}
.rows th,.rows td{padding:2px 8px;text-align:left;vertical-align:top;overflow-wrap:break-word}
.rows th{border-bottom:1px solid #888;vertical-align:bottom}
.rows .n{text-align:right}.rows td.n{white-space:nowrap}.rows tr:nth-child(even){background:#f4f4f4}
@media print{body{margin:0;font-size:12px}.rows table{font-size:10px}#map,details{display:none}
h2,h3{break-after:avoid}img,tr{break-inside:avoid}.rows{overflow:visible}}
"""
_START = """
const [place, values] = ["map", "values"].map((id) => document.getElementById(id));
renderReport(place, JSON.parse(values.textContent));
"""


class OnScreen(NamedTuple):
    """What a panel shows, which its report repeats."""

    headline: str = ""
    compared: Sequence[Table] = ()
    code: str = ""


def report(
    results: Any,
    path: PathLike,
    *,
    title: str | None = None,
    lang: str | None = None,
    live: bool = False,
    overwrite: bool = False,
) -> Path:
    """Writes one page: the answer, a map, the works, before and after, and the assumptions.

    results: a study's result or a simulation, or a list of them.
    path: an .html file. overwrite: whether one that is there may be replaced.
    title: by default, what kind of study it is.
    lang: "en" or "pt"; by default that of the lessons.
    live: it has the live map too, which can make it much larger.
    """
    records = list(results) if isinstance(results, list | tuple) else [results]
    if not records or not all(isinstance(one, Result | Simulation) for one in records):
        raise InputError("A report needs results. List what studies or feeder.simulate returned.")
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A report is a web page, so {Path(path).name} cannot be one. End it in .html."
        )
    return write_file(path, page(records, title, lang, live).encode(), overwrite)


def page(
    records: Sequence[Record],
    title: str | None = None,
    lang: str | None = None,
    live: bool = True,
    tables: Mapping[str, pd.DataFrame] | None = None,
    figure: Figure | None = None,
    screen: OnScreen | None = None,
) -> str:
    """tables: to fold in. figure: in place of the records' own."""
    one_of("lang", lang, (None, "en", "pt"))
    said, compared, code = screen or OnScreen()
    with speaking(lang), drawing:
        usual = kind_of(records[0]) if len(records) == 1 else "Planning report"
        title = escape(say(usual) if title is None else str(title))
        names = ", ".join(dict.fromkeys(map(name_of, records)))
        pictures = [_picture(figure or one.plot(), kind_of(one)) for one in records]  # type: ignore[arg-type]
        maps = "".join(_picture(one, "Map") for one in joint_map(records))
        folded = {name: rows for name, rows in (tables or {}).items() if name != "summary"}
        sections = {
            "The answer": _each(records, [answer(one, said) for one in records]),
            "Map": maps + '<div id="map"></div>' * live,
            "What to build, and its price": _each(records, list(map(works_and_prices, records))),
            "Before and after": _each(
                records,
                [
                    before_and_after(one, compared) + own
                    for one, own in zip(records, pictures, strict=True)
                ],
            ),
            "Tables": "".join(_folded(name, rows) for name, rows in folded.items()),
            "Assumptions": assumptions(records),
            "To repeat it": f"<p><code>{escape(code)}</code></p>" if code else "",
        }
        body = "".join(f"<h2>{say(name)}</h2>{own}" for name, own in sections.items() if own)
        scripts, allowed = _live_map(records[-1]) if live else ("", "'none'")
        return (
            f'<!doctype html><html lang="{"pt-BR" if language() == "pt" else "en"}">'
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
            f"img-src data:; style-src 'unsafe-inline'; script-src {allowed}\">"
            f"<title>{title}</title><style>{_STYLE}{style() * live}</style>"
            f"<h1>{title}</h1><p>{say('Feeder')}: {escape(names)}</p>{body}{scripts}</html>\n"
        )


def _each(records: Sequence[Record], parts: Sequence[str]) -> str:
    """Of several results, each one's part has its heading."""
    return "".join(
        f"<h3>{escape(say(kind_of(one)))}</h3>" * (len(records) > 1) + part
        for one, part in zip(records, parts, strict=True)
        if part
    )


def _folded(name: str, rows: pd.DataFrame) -> str:
    title = escape(say(name.replace("_", " ").capitalize()))
    return f"<details><summary>{title}</summary>{readable_table(rows)}</details>" * bool(len(rows))


def _picture(made: Figure, what: str) -> str:
    """With 256 colours, at a third of the size."""
    made.set_dpi(130)
    image, png = Image.open(io.BytesIO(made._repr_png_())).convert("RGB"), io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        png, "png", optimize=True
    )
    return f'<img alt="{escape(say(what))}" src="data:image/png;base64,{_base64(png.getvalue())}">'


def _live_map(record: Record) -> tuple[str, str]:
    """Its scripts, and what lets them run."""
    (picture, color), code = of_record(record), script(EXPLORER) + _START
    values = json.dumps({"_picture": picture, "_words": words(), "color": color}, default=_base64)
    values = values.replace("<", r"\u003c")  # so that no name can end the element
    scripts = f'<script type="application/json" id="values">{values}</script>'
    scripts += f'<script type="module">{code}</script>'
    return scripts, f"'sha256-{_base64(hashlib.sha256(code.encode()).digest())}'"


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
