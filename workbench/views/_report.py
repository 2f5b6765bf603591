"""A result as one HTML file, which loads nothing and runs no script but the map's."""

import base64
import hashlib
import json
from collections.abc import Mapping
from html import escape

import pandas as pd

from workbench.feeder import Simulation
from workbench.planning import Result
from workbench.views._html import record_html, table
from workbench.views._live.scene import of_record
from workbench.views._live.sources import EXPLORER, script, style, words
from workbench.views._style import Figure

_MOST_ROWS = 500
_STYLE = (
    "body{font:15px system-ui,sans-serif;max-width:980px;margin:2em auto;padding:0 1em;color:#222}"
    "img{max-width:100%}tr:nth-child(even){background:#f4f4f4}summary{cursor:pointer;margin:.4em 0}"
)
_START = """
const [place, values] = ["map", "values"].map((id) => document.getElementById(id));
renderReport(place, JSON.parse(values.textContent));
"""


def report(
    result: Result | Simulation, tables: Mapping[str, pd.DataFrame], figure: Figure | None = None
) -> str:
    name = result.name if isinstance(result, Simulation) else result.before.name
    title, code = escape(f"{type(result).__name__} of {name}"), script(EXPLORER)
    picture = _base64((figure or result.plot())._repr_png_())  # type: ignore[attr-defined]
    folded = "".join(
        f"<details><summary>{escape(name)}</summary>{table(rows, most=_MOST_ROWS)}</details>"
        for name, rows in tables.items()
    )
    live, color = of_record(result)
    values = json.dumps({"_picture": live, "_words": words(), "color": color}, default=_base64)
    values = values.replace("<", r"\u003c")  # so that no name can end the element
    allowed = _base64(hashlib.sha256((code + _START).encode()).digest())
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        f"style-src 'unsafe-inline'; script-src 'sha256-{allowed}'\">"
        f"<title>{title}</title><style>{_STYLE}{style()}</style>"
        f'<h1>{title}</h1>{record_html(result, _MOST_ROWS)}<div id="map"></div>'
        f'<img alt="Figures of the result" src="data:image/png;base64,{picture}">{folded}'
        f'<script type="application/json" id="values">{values}</script>'
        f'<script type="module">{code}{_START}</script></html>\n'
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
