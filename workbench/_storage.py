"""Results as JSON. Only the kinds of thing registered in KINDS are ever built from a file."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, MissingFileError
from workbench._kinds import KINDS
from workbench._record import Record
from workbench.files import PathLike

FORMAT, VERSION = "feeder-workbench result", 3  # each adds kinds and fields to the last
_DTYPES = {"bool", "int64", "Int64", "float64"}


def _record(value: Any) -> dict[str, Any] | None:
    """A user's own subclass goes as the nearest kind that is listed, with its name beside it."""
    names = {kind: name for name, kind in KINDS.items()}
    if not (listed := [kind for kind in type(value).__mro__ if kind in names]):
        return None
    parts = {field.name: encoded(getattr(value, field.name)) for field in fields(value)}
    own = {} if listed[0] is type(value) else {"subclass": type(value).__qualname__}
    return {"kind": names[listed[0]], "value": parts, **own}


def _subclassed(kind: type, name: str, parts: dict[str, Any]) -> Any:
    """As the user's class if this program has defined it; else its own fields join `settings`."""
    classes = [kind]
    for one in classes:
        classes += one.__subclasses__()
    for one in reversed(classes):
        if one.__qualname__ == name and {field.name for field in fields(one)} == parts.keys():
            return one(**parts)
    own = {key: parts.pop(key) for key in parts.keys() - {field.name for field in fields(kind)}}
    note = (
        f"Saved as a {name}, which is not defined here. Its own fields are in settings[{name!r}]."
    )
    return kind(
        **parts | {"settings": parts["settings"] | {name: own}, "notes": (*parts["notes"], note)}
    )


def encoded(value: Any) -> Any:
    """What JSON has no form for becomes {"kind": ..., "value": ...}."""
    if isinstance(value, np.generic | np.ndarray):
        return encoded(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return {"kind": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return list(map(encoded, value))
    if isinstance(value, tuple | set | frozenset | range):
        items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        return {"kind": "tuple", "value": list(map(encoded, items))}
    if isinstance(value, Mapping):
        return {"kind": "dict", "value": [[encoded(k), encoded(v)] for k, v in value.items()]}
    if isinstance(value, pd.DataFrame):
        plain = value.index.equals(pd.RangeIndex(len(value)))
        columns = [_column(value[name]) for name in value.columns]
        return {"kind": "table", "value": columns, "index": None if plain else _column(value.index)}
    if is_dataclass(value) and (record := _record(value)):
        return record
    if isinstance(value, datetime):
        return {"kind": "time", "value": value.isoformat()}
    if isinstance(value, Path):
        return str(value)
    raise InputError(
        f"A {type(value).__name__} cannot be stored. Use numbers, text, lists or dicts."
    )


def _column(column: Any) -> dict[str, Any]:
    cells = [None if pd.isna(cell) else encoded(cell) for cell in column.tolist()]
    return {"name": column.name, "type": str(column.dtype), "cells": cells}


def decoded(data: Any) -> Any:
    if isinstance(data, list):
        return list(map(decoded, data))
    if not isinstance(data, dict):
        return data
    kind, value = data["kind"], data["value"]
    if kind == "float":
        return float(value)
    if kind == "time":
        return pd.Timestamp(value)
    if kind == "tuple":
        return tuple(decoded(value))
    if kind == "dict":
        return {decoded(key): decoded(item) for key, item in value}
    if kind == "table":
        table = pd.DataFrame({column["name"]: _series(column) for column in value})
        return table if data["index"] is None else table.set_axis(pd.Index(_series(data["index"])))
    parts = {name: decoded(part) for name, part in value.items()}
    return (
        _subclassed(KINDS[kind], data["subclass"], parts)
        if "subclass" in data
        else KINDS[kind](**parts)
    )


def _series(column: dict[str, Any]) -> pd.Series:
    own = column["type"] if column["type"] in _DTYPES | {"object"} else None
    if re.fullmatch(r"datetime64\[.s\]", column["type"]):
        own = column["type"]
    if column["type"] == "str" and int(pd.__version__.split(".")[0]) > 2:
        own = "str"  # an older pandas would turn a missing cell into "nan"
    cells = [np.nan if cell is None else decoded(cell) for cell in column["cells"]]
    return pd.Series(cells, dtype=own, name=column["name"])


def to_json(result: Any) -> bytes:
    whole = {"format": FORMAT, "version": VERSION, "result": encoded(result)}
    return json.dumps(whole, allow_nan=False, separators=(",", ":")).encode()


def open_result(path: PathLike) -> Any:
    """The result that `save` wrote.

    path: its file.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise MissingFileError(f"There is no file {file}. Name one that result.save() wrote.")
    try:
        whole = json.loads(file.read_bytes())
        version = whole["version"] if whole["format"] == FORMAT else None
        if version in range(1, VERSION + 1) and isinstance(
            result := decoded(whole["result"]), Record
        ):
            return result
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        version = None
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{file.name} is of format {version}, from a later workbench. Upgrade.")
    raise InputError(f"{file.name} is not a saved result, or is damaged. Save the result again.")
