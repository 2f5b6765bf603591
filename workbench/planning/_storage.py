"""Results as JSON. Only the kinds of thing listed here are ever built from a file."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, MissingFileError
from workbench._record import Record
from workbench.files._writing import PathLike
from workbench.planning._levels import LoadLevel
from workbench.search._genetic import GeneticSettings
from workbench.search._swarm import SwarmSettings

FORMAT, VERSION = "feeder-workbench result", 1
_DTYPES = {"bool", "int64", "Int64", "float64"}


def _kinds() -> dict[str, type]:
    from workbench.planning._sites import BankCosts

    kinds, left = [GeneticSettings, SwarmSettings, LoadLevel, BankCosts], [Record]
    while left:
        left += (more := left.pop().__subclasses__())
        kinds += more
    return {kind.__name__: kind for kind in kinds if kind.__module__.startswith("workbench.")}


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
    if is_dataclass(value) and _kinds().get(type(value).__name__) is type(value):
        parts = {field.name: encoded(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__, "value": parts}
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
    if kind == "tuple":
        return tuple(decoded(value))
    if kind == "dict":
        return {decoded(key): decoded(item) for key, item in value}
    if kind == "table":
        table = pd.DataFrame({column["name"]: _series(column) for column in value})
        return table if data["index"] is None else table.set_axis(pd.Index(_series(data["index"])))
    return _kinds()[kind](**{name: decoded(part) for name, part in value.items()})


def _series(column: dict[str, Any]) -> pd.Series:
    own = column["type"] if column["type"] in _DTYPES | {"object"} else None
    if column["type"] == "str" and int(pd.__version__.split(".")[0]) > 2:
        own = "str"  # an older pandas would turn a missing cell into "nan"
    cells = [np.nan if cell is None else decoded(cell) for cell in column["cells"]]
    return pd.Series(cells, dtype=own, name=column["name"])


def to_json(result: Any) -> bytes:
    whole = {"format": FORMAT, "version": VERSION, "result": encoded(result)}
    return json.dumps(whole, allow_nan=False, separators=(",", ":")).encode()


def open_result(path: PathLike) -> Any:
    """The result that `save` wrote to this file."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise MissingFileError(f"There is no file {file}. Name one that result.save() wrote.")
    try:
        whole = json.loads(file.read_bytes())
        version = whole["version"] if whole["format"] == FORMAT else None
        if version == VERSION and isinstance(result := decoded(whole["result"]), Record):
            return result
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        version = None
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{file.name} is of format {version}, from a later workbench. Upgrade.")
    raise InputError(f"{file.name} is not a saved result, or is damaged. Save the result again.")
