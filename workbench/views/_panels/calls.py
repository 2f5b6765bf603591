"""What a panel is asked, and the call that answers it, with its line of Python."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any

from workbench.feeder import Feeder
from workbench.planning import load_sentence
from workbench.search import Step
from workbench.views._panels.shelf import Shelved
from workbench.views._panels.shown import Shown, shown
from workbench.views._style import Figure

Values = dict[str, Any]


@dataclass(frozen=True)
class Question:
    """All that an answer may depend on: the feeder, and each control's value by its name.

    A plan that is made by hand is among the values.
    """

    chosen: Shelved
    values: Mapping[str, Any]

    @property
    def feeder(self) -> Feeder:
        return self.chosen.feeder

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass(frozen=True)
class Call:
    """Its Python, how to make it, and how to show what it returns."""

    code: str
    run: Callable[[Callable[[Step], None]], Any]
    show: Callable[[Any], Shown] = shown
    preview: Callable[[Step], Figure] | None = None
    frames: int = 0  # previews to draw even if the run is quick enough to need none
    look: tuple[Any, ...] = ()  # the values that only choose what is shown of the run
    files: tuple[Any, ...] = ()  # what tells whether the files that it reads have changed
    remarks: tuple[str, ...] = ()  # on how the question was read


@dataclass(frozen=True)
class Written:
    """An option's value, with the Python that gives it. The rest is as in a `Call`."""

    value: Any
    code: str
    files: tuple[Any, ...] = ()
    remarks: tuple[str, ...] = ()


def study_call(
    study: Callable[..., Any],
    asked: Question,
    options: Mapping[str, Any],
    load_scale: float = 1,
    show: Callable[[Any], Shown] = shown,
    **rest: Any,
) -> Call:
    """The code and the run are made from the same options, so that they cannot disagree."""

    def run(progress: Callable[[Step], None]) -> Any:
        return study(scaled(asked, load_scale), **plain(options), progress=progress)

    code = f"wb.{study.__name__}({listed(options, scaled_code(asked, load_scale))})"
    call = Call(code, run, lambda result: at_load(show, result, load_scale), **rest)
    return reading(call, options)


def scaled(asked: Question, load_scale: float) -> Feeder:
    return asked.feeder if load_scale == 1 else asked.feeder.scaled(load_scale)


def scaled_code(asked: Question, load_scale: float) -> str:
    return asked.chosen.code + f".scaled({load_scale})" * (load_scale != 1)


def at_load(show: Callable[[Any], Shown], record: Any, load_scale: float) -> Shown:
    """A study of a scaled feeder does not know its scale, so the screen and the files are told."""
    if load_scale == 1:
        return show(record)
    usual = show(replace(record, summary=f"{record.summary} {load_sentence(load_scale)}"))
    rows = {
        title: row | {"Load (× nominal)": f"{load_scale:g}"} for title, row in usual.rows.items()
    }
    facts = {**usual.facts, "load_scale": load_scale}
    return replace(usual, rows=rows, facts=facts, load_scale=load_scale)


def plain(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: one.value if isinstance(one, Written) else one for name, one in options.items()}


def reading(call: Call, options: Mapping[str, Any]) -> Call:
    """The call, with the files and the remarks of its options."""
    own = [one for one in options.values() if isinstance(one, Written)]
    return replace(
        call,
        files=(*call.files, *(file for one in own for file in one.files)),
        remarks=(*call.remarks, *(remark for one in own for remark in one.remarks)),
    )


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
