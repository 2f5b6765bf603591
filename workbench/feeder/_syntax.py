"""OpenDSS's command language, as far as is needed to tell what a line would do."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from workbench.feeder._engine import DSSException, borrow

_VALUE = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+)"""
_TOKEN = re.compile(rf"(?P<comment>!|//)|(?:(?P<key>{_VALUE})\s*=\s*)?(?P<value>{_VALUE})", re.A)
# The classes that have a property which names a library or a file.
_RISKY = (
    *("generator", "pvsystem", "storage", "capcontrol"),
    *("loadshape", "tshape", "priceshape", "growthshape", "xycurve", "spectrum"),
)
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    key: str  # lower case; empty for a value given by position
    value: str  # without its quotes
    text: str


def _unquoted(text: str) -> str:
    return text[1:].removesuffix(_CLOSERS[text[0]]) if text[:1] in _CLOSERS else text


def split(line: str) -> tuple[str, list[Token]]:
    """A line without its comment, and its tokens."""
    tokens: list[Token] = []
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
        found: dict[str, list[str]] = {}
        for kind in _RISKY:
            with suppress(DSSException):  # a control with nothing to control is made all the same
                engine.dss.Text.Command("New Circuit.words" if not found else "")
                engine.dss.Text.Command(f"New {kind}.words")
            found[kind] = [name.lower() for name in engine.dss.Element.AllPropertyNames()]
        return found | {
            "command": [names.Command(i + 1).lower() for i in range(names.NumCommands())],
            "option": [names.Option(i + 1).lower() for i in range(names.NumOptions())],
        }


def spelled_out(word: str, kind: str) -> str:
    """The command or option that OpenDSS takes an abbreviation for; empty if there is none."""
    word, names = word.lower(), _vocabulary()[kind]
    return word if word in names else next((name for name in names if name.startswith(word)), "")


def properties(command: str, tokens: list[Token]) -> Iterator[tuple[Token, set[str]]]:
    """Each value of an edit, with the properties of a risky class that it may be setting.

    A name can be cut short, or left out to mean the one after the last. Where the line does not say
    what it edits, any risky class is possible.
    """
    if tokens[0].key:  # as in Generator.g.kw=5
        target, values = tokens[0].key.rpartition(".")[0], tokens
    else:
        named = command in ("new", "edit", "batchedit") and len(tokens) > 1
        target, values = (tokens[1].value, tokens[2:]) if named else ("", tokens[1:])
    kind = target.lower().partition(".")[0] if "." in target else ""
    places = {own: -1 for own in _RISKY if own.startswith(kind)}
    for token in values:
        names, key = set(), token.key.rsplit(".", 1)[-1]
        for own, place in places.items():
            known = _vocabulary()[own]
            if key:
                name = spelled_out(key, own)
                places[own] = known.index(name) if name else len(known)
            else:
                places[own] = place + 1
            names.update(known[places[own] : places[own] + 1])
        yield token, names
