"""A digest of some options, functions included, that changes whenever their answer might."""

import hashlib
import inspect
import marshal
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder import Feeder, Limits, base_of, stated_limits


def fingerprint(value: Any) -> str:
    return hashlib.sha256("\n".join(_parts(value, set())).encode()).hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    yield type(value).__name__
    if inspect.isfunction(value):
        inner = _of_function(value, seen)
    elif isinstance(value, partial):
        inner = [value.func, value.args, value.keywords]
    elif isinstance(value, Limits):
        inner = [vars(value), stated_limits(value)]
    elif isinstance(value, Feeder):
        inner = [base_of(value).model.digest()]
    elif is_dataclass(value) and not isinstance(value, type):
        inner = [vars(value)]
    elif isinstance(value, pd.DataFrame | pd.Series):
        inner = [value.to_csv()]
    elif isinstance(value, np.ndarray):
        inner = value.ravel().tolist()
    elif isinstance(value, Mapping):
        inner = list(value.items())
    elif isinstance(value, list | tuple):
        inner = list(value)
    else:
        yield repr(sorted(value, key=repr) if isinstance(value, set | frozenset) else value)
        return
    yield str(len(inner))
    for one in inner:
        yield from _parts(one, seen)


def _of_function(function: Any, seen: set[int]) -> list[Any]:
    """Its code, and the values that it reads from around it. A package's are left out."""
    if id(function) in seen:
        return [function.__qualname__]
    seen.add(id(function))
    code = _placeless(function.__code__)
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    around = {name: function.__globals__.get(name) for name in sorted(_names(code))}
    # A list is most often a log of the calls, which changes no answer.
    around = {name: value for name, value in around.items() if not isinstance(value, list)}
    if "." in function.__module__:
        around = {}
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__qualname__, marshal.dumps(code, 2), defaults, held, around]


def _placeless(code: CodeType) -> CodeType:
    """A notebook's cell moves whenever it is run again."""
    constants = tuple(_placeless(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename="", co_firstlineno=1, co_consts=constants)


def _names(code: CodeType) -> set[str]:
    inner = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)
