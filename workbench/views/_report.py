"""A result as one HTML file, which loads nothing and runs nothing."""

import base64
from html import escape

import pandas as pd

from workbench.planning import Result
from workbench.views._html import result_html, table

_MOST_ROWS = 500
_STYLE = (
    "body{font:15px system-ui,sans-serif;max-width:980px;margin:2em auto;padding:0 1em;color:#222}"
    "img{max-width:100%}tr:nth-child(even){background:#f4f4f4}summary{cursor:pointer;margin:.4em 0}"
)


def report(result: Result, tables: dict[str, pd.DataFrame]) -> str:
    title = escape(f"{type(result).__name__} of {result.before.name}")
    picture = base64.b64encode(result.plot()._repr_png_()).decode()  # type: ignore[attr-defined]
    folded = "".join(
        f"<details><summary>{escape(name)}</summary>{table(rows, most=_MOST_ROWS)}</details>"
        for name, rows in tables.items()
    )
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{title}</title><style>{_STYLE}</style><h1>"
        f"{title}</h1>{result_html(result, _MOST_ROWS)}"
        f'<img alt="Figures of the result" src="data:image/png;base64,{picture}">{folded}</html>\n'
    )
