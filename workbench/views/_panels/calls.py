"""One run of a panel, with the line of Python that repeats it."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any

from workbench.search import Step
from workbench.views._panels.answer import Shown, shown
from workbench.views._panels.chooser import Chooser
from workbench.views._style import Figure


@dataclass(frozen=True)
class Call:
    """Its Python, how to make it, and how to show what it returns."""

    code: str
    run: Callable[[Callable[[Step], None]], Any]
    show: Callable[[Any], Shown] = shown
    preview: Callable[[Step], Figure] | None = None
    frames: int = 0  # previews to draw even if the run is quick enough to need none
    code_of: Callable[[Any], str] | None = None  # where the code depends on the answer


@dataclass(frozen=True)
class Written:
    """An option's value, with the Python that gives it."""

    value: Any
    code: str


def study_call(
    study: Callable[..., Any],
    chooser: Chooser,
    options: Mapping[str, Any],
    load_scale: float = 1,
    show: Callable[[Any], Shown] = shown,
    **rest: Any,
) -> Call:
    """The code and the run are made from the same options, so that they cannot disagree."""
    feeder, scaled = chooser.feeder, f".scaled({load_scale})" * (load_scale != 1)

    def run(progress: Callable[[Step], None]) -> Any:
        given = {k: v.value if isinstance(v, Written) else v for k, v in options.items()}
        return study(feeder.scaled(load_scale) if scaled else feeder, **given, progress=progress)

    code = f"wb.{study.__name__}({listed(options, chooser.code + scaled)})"
    return Call(code, run, lambda result: replace(show(result), load_scale=load_scale), **rest)


def listed(options: Mapping[str, Any], *first: str) -> str:
    return ", ".join([*first, *(f"{name}={written(value)}" for name, value in options.items())])


def written(value: Any) -> str:
    if isinstance(value, Written):
        return value.code
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    if not is_dataclass(value):
        return repr(value)
    given = {
        one.name: getattr(value, one.name)
        for one in fields(value)
        if one.default is MISSING or getattr(value, one.name) != one.default
    }
    return f"wb.{type(value).__name__}({listed(given)})"
