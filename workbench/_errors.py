"""The errors that users meet, and the checks on options that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any


class InputError(ValueError):
    """A feeder, file or option cannot be used. The message gives the cause and a remedy."""


class MissingFileError(InputError, FileNotFoundError):
    """A file that the user or a model names is not there."""


class Misread(InputError):
    """An option can settle how a file is read. It has the columns, as they were understood."""

    columns: tuple[Any, ...] = ()


class ConvergenceError(RuntimeError):
    """The power flow has no solution that OpenDSS can find."""


class Disagreement(Exception):
    """OpenDSS contradicts the batch solver, so the study has to be done again in OpenDSS."""

    @property
    def note(self) -> str:
        return (
            f"OpenDSS solved every candidate, because it disagrees with the batch solver: {self}."
        )


def nearest(name: object, valid: Iterable[str]) -> str:
    """A sentence that lists the valid names most like `name`."""
    by_folded = {option.casefold(): option for option in valid}
    if not by_folded:
        return "There are none to choose from."
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=5, cutoff=0.3)
    if close:
        return f"Nearest: {', '.join(by_folded[key] for key in close)}."
    return f"Valid names include: {', '.join(list(by_folded.values())[:12])}."


def one_of(option: str, value: object, valid: Iterable[object]) -> None:
    choices = list(valid)
    if value not in choices:
        raise InputError(f"{option}={value!r} is unknown. Use {' or '.join(map(repr, choices))}.")


def within(option: str, value: object, low: float, high: float = math.inf) -> float:
    """`value` as a float, if it is a finite number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
    raise InputError(f"{option}={value!r} cannot be used. Give a number {span}.")


def whole(option: str, value: object, low: int = 1) -> int:
    if within(option, value, low) % 1:
        raise InputError(f"{option}={value!r} cannot be used. Give a whole number.")
    return int(value)  # type: ignore[call-overload]
