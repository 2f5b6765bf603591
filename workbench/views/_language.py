"""Labels in the user's language, which `workbench lab --lang` puts in WORKBENCH_LANG.

A line of pt.tsv is an English text, a tab, and its translation. `{}` stands for any text.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path

from workbench._notebooks import LANGUAGE_VARIABLE
from workbench.planning import words_and_unit

_MONEY = ("cost", "savings", "net_value", "present_value", "cumulative")
_ENGLISH = re.compile(r"(?<!\S)(the|of|is|are|and|at|to|has|in|for|with|not|its?|that)(?!\S)")
_SENTENCES = re.compile(r"(?<=[^\s.]{2}[.?])\s+(?=\S)|(?<=[ .\d][\d%A-Z]\.)\s+(?=[A-Z])")


_asked: ContextVar[str | None] = ContextVar("language", default=None)


def language() -> str:
    usual = os.environ.get(LANGUAGE_VARIABLE, "")
    return "pt" if (_asked.get() or usual).lower().startswith("pt") else "en"


@contextmanager
def speaking(lang: str | None) -> Iterator[None]:
    """Another language than the usual one, in this thread alone."""
    token = _asked.set(lang)
    try:
        yield
    finally:
        _asked.reset(token)


@cache
def catalogue() -> dict[str, str]:
    lines = Path(__file__).with_name("pt.tsv").read_text(encoding="utf-8").splitlines()
    return dict(line.split("\t") for line in lines if "\t" in line)


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    """The longest first, since it says the most."""
    texts = sorted((text for text in catalogue() if "{}" in text), key=len, reverse=True)
    return [
        (re.compile(re.escape(t).replace(r"\{\}", r"(.*?[^.])"), re.S), catalogue()[t])
        for t in texts
    ]


def sentences(text: str) -> list[str]:
    return _SENTENCES.split(text)


def say(text: str) -> str:
    """A message is translated whole, sentence by sentence, or else stays as it is."""
    if language() == "en":
        return text
    # To a Brazilian, 1,200 is 1.2.
    return re.sub(r"(?<=\d),(?=\d{3}\b)", "\u202f", translation(text) or text)


@lru_cache(maxsize=4096)
def translation(text: str) -> str | None:
    if not re.search("[a-z]{2}", text):  # as most cells of a table are
        return catalogue().get(text, text)
    if text in catalogue():
        return catalogue()[text]
    parts = [_by_pattern(sentence) for sentence in sentences(text)]
    return None if None in parts else " ".join(filter(None, parts))


def _by_pattern(text: str) -> str | None:
    if text in catalogue():
        return catalogue()[text]
    for pattern, portuguese in _patterns():
        if found := pattern.fullmatch(text):
            slots = [_slot(slot) for slot in found.groups()]
            if None not in slots:
                return portuguese.format(*slots)
    return None


def _slot(text: str) -> str | None:
    """A number or a name stands as it is. English words need a translation."""
    return _by_pattern(text) or (None if _ENGLISH.search(text) else text)


def heading(column: str, currency: str = "R$") -> str:
    """A column's name for a reader who sees no code: loss_kw is 'Loss (kW)'."""
    words, unit = words_and_unit(column)
    if column in _MONEY:
        unit = currency
    return f"{say(words)} ({unit})" if unit else say(words)
