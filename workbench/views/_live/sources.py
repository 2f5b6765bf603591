"""The JavaScript and CSS beside this file, joined as they are: there is no build step."""

import re
from pathlib import Path

from workbench.views._language import say

EXPLORER = ("parts", "colouring", "map", "profile", "explorer")
ANSWER = (*EXPLORER, "table", "answer")
UPLOAD = ("parts", "upload")
PATH = ("parts", "path")


def _read(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def script(names: tuple[str, ...]) -> str:
    return "\n".join(_read(f"{name}.js") for name in names)


def module(names: tuple[str, ...]) -> str:
    """For anywidget. The last file has the function that renders."""
    return f"{script(names)}\nexport default {{ render: render{names[-1].title()} }};"


def style() -> str:
    return _read("live.css")


def words() -> dict[str, str]:
    """Each text that the scripts pass to `t`, in the user's language."""
    return {text: say(text) for text in re.findall(r'\bt\("([^"]+)"\)', script(ANSWER))}
