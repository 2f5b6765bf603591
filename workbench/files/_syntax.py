"""OpenDSS's command language, cut into tokens as its own parser cuts it."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from workbench.files._vocabulary import CLASSES_WITH_FILES, WORDS, spelled_out

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_WORD = re.compile(rf"({_QUOTED}|(?:[^ \t,=!/]|/(?!/))*)([ \t]*)([,=]?)[ \t]*")


class Token(NamedTuple):
    """Both parts are as written, quotes and all. `name` is empty for a value given by position."""

    name: str
    written: str

    @property
    def key(self) -> str:
        return _unquoted(self.name).lower()

    @property
    def value(self) -> str:
        return _unquoted(self.written)

    def __str__(self) -> str:
        return f"{self.name}={self.written}" if self.name else self.written


def _unquoted(text: str) -> str:
    return text[1:-1] if text[:1] in _CLOSERS else text


def quoted(value: str) -> str:
    """`value`, written so that OpenDSS reads it as one token."""
    if re.fullmatch(r"[\w.@-]+", value):
        return value
    return next((f"{a}{value}{b}" for a, b in _CLOSERS.items() if b not in value), '""')


def split(line: str) -> list[Token]:
    """The tokens of a line, without its comment. Written out again, they read the same."""
    line, at, name, tokens = line.strip(" \t"), 0, None, list[Token]()
    while at < len(line) and not line.startswith(("!", "//"), at):
        match = _WORD.match(line, at)
        assert match  # it can match nothing at all
        (word, space, delimiter), at = match.groups(), match.end()
        if space and name is not None and word[:1] in _CLOSERS:  # a comma then ends an empty value
            delimiter, at = "", match.end(2)
        if word[:1] in _CLOSERS and (len(word) == 1 or word[-1] != _CLOSERS[word[0]]):
            word += _CLOSERS[word[0]]
        if delimiter == "=" and name is None:
            name = word
        else:
            tokens.append(Token(name or "", word or '""'))
            name = None
    return [*tokens, Token(name, '""')] if name else tokens


def lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor in a block comment."""
    commented = False
    for number, line in enumerate(re.split(r"\r\n?|\n", text.replace("\0", "")), 1):
        commented = commented or line.startswith("/*")
        if commented:
            commented = "*/" not in line
        elif line.strip():
            yield number, line.strip()


def substituted(value: str, variables: Mapping[str, str]) -> str:
    """A value that starts with a variable, as in @bus.1.2, with the variable's own in its place."""
    if not value.startswith("@"):
        return value
    name = value.partition("^" if "^" in value else ".")[0]
    return variables.get(name.lower(), name) + value[len(name) :]


def in_turn(tokens: list[Token], kind: str) -> list[str]:
    """What each token sets. A name can be cut short, or left out to mean the one after the last."""
    known, place, names = WORDS[kind], -1, []
    for token in tokens:
        name = spelled_out(token.key, kind) if token.key else ""
        place = known.index(name) if name else len(known) if token.key else place + 1
        names.append(known[place] if place < len(known) else "")
    return names


def file_properties(kind: str | None, tokens: list[Token]) -> list[set[str]]:
    """What each token may set, in a class that can name files. None stands for any class."""
    kinds = [own for own in CLASSES_WITH_FILES if kind in (own, None)]
    each = [in_turn(tokens, own) for own in kinds]
    return [{names[place] for names in each} for place in range(len(tokens))]
