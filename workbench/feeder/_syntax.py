"""OpenDSS's command language, as far as is needed to tell what a line would do."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from workbench.feeder._engine import borrow

_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+)"""
_TOKEN = re.compile(rf"(?P<comment>!|//)|(?:(?P<key>{_VALUE})\s*=\s*)?(?P<value>{_VALUE})", re.A)
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    key: str  # lower case; empty for a value given by position
    value: str  # without its quotes
    text: str


def _unquoted(text: str) -> str:
    return text[1:].removesuffix(_CLOSERS[text[0]]) if text[:1] in _CLOSERS else text


def split(line: str) -> tuple[str, list[Token]]:
    """A line without its comment, and its tokens."""
    tokens = []
    for match in _TOKEN.finditer(line):
        comment, key, value = match.groups("")
        if comment:
            return line[: match.start()].strip(), tokens
        tokens.append(Token(_unquoted(key).lower(), _unquoted(value), match[0]))
    return line.strip(), tokens


def lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor in a block comment."""
    commented = False
    for number, line in enumerate(text.split("\n"), 1):
        commented = commented or line.startswith("/*")
        if commented:
            commented = "*/" not in line
        elif line.strip():
            yield number, line


@cache
def _vocabulary() -> dict[str, list[str]]:
    with borrow() as engine:
        names = engine.dss.Executive
        return {
            "command": [names.Command(i + 1).lower() for i in range(names.NumCommands())],
            "option": [names.Option(i + 1).lower() for i in range(names.NumOptions())],
        }


def spelled_out(word: str, kind: str) -> str:
    """The command or option that OpenDSS takes an abbreviation for; empty if there is none."""
    word, names = word.lower(), _vocabulary()[kind]
    return word if word in names else next((name for name in names if name.startswith(word)), "")
