"""The package's sentences for someone who has controls, and no code."""

import inspect
import re
from collections.abc import Mapping
from functools import cache

import workbench
from workbench.views._language import heading, say, sentences

_MENTION = re.compile(r"""(?<![\w.'"/])([a-z][a-z0-9_]*)(=(?:"[^"]*"|'[^']*'|[\w.()+-]*[\w)])?)?""")
_CALL = re.compile(r"\b(wb|feeder|result)\.\w+|\b[a-z_]+\(\)")
_ADVICE = re.compile(
    r"(Add|Confirm|For|If one matters|Give|Get|Leave|Lower|Name|Pass|Raise|See|Set|Use)\b|[a-z_]+="
)


@cache
def _options() -> set[str]:
    calls = (getattr(workbench, name) for name in workbench.__all__)
    usable = (call for call in calls if inspect.isfunction(call) or call is workbench.Problem)
    return {name for call in usable for name in inspect.signature(call).parameters}


def for_a_panel(text: str, labels: Mapping[str, str]) -> str:
    """An option is called by its control's label. Advice that no control can follow is left out."""

    def is_option(found: re.Match[str]) -> bool:
        return found[1] in _options() and bool(found[2] or "_" in found[1])

    def plain(found: re.Match[str]) -> str:
        if not is_option(found):
            return found[0]
        value = (found[2] or "")[1:].strip("\"'")
        name = f"“{labels[found[1]]}”" if found[1] in labels else heading(found[1])
        return name + f" = {value}" * (value not in ("", "True"))

    def can_be_followed(advice: str) -> bool:
        options = (found[1] for found in _MENTION.finditer(advice) if is_option(found))
        return not _CALL.search(advice) and all(option in labels for option in options)

    kept = list[str]()
    for sentence in sentences(text):
        fact, *rest = sentence.split("; ")
        if rest and _ADVICE.match(rest[-1]) and not can_be_followed(rest[-1]):
            sentence = "; ".join([fact, *rest[:-1]]) + "."
        if not (kept and _ADVICE.match(sentence)) or can_be_followed(sentence):
            kept.append(sentence)
    return _MENTION.sub(plain, say(" ".join(kept)))
