"""Any study over a grid or a sample of its options."""

import hashlib
import inspect
import itertools
import json
import pickle
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from workbench._errors import InputError, nearest, whole
from workbench._record import Record
from workbench._storage import decoded, encoded
from workbench.feeder import Base, Feeder, Limits, base_of
from workbench.files import PathLike, write_file
from workbench.planning._export import scalars
from workbench.planning._fingerprint import fingerprint
from workbench.planning._problem import Problem
from workbench.planning._result import versions
from workbench.search import Progress, Watcher

# Options whose one value is itself a list, with how deep that is. They vary if given one deeper.
_LISTS = dict.fromkeys(("buses", "levels", "sizes_kvar", "switches", "open_branches"), 1)
_LISTS |= dict.fromkeys(("weights", "setpoints_pu", "kvar_range", "decisions", "must_clear"), 1)
_LISTS |= dict.fromkeys(("banks", "start", "temperature_curve", "efficiency_curve"), 2)
_SEQUENCES = (list, tuple, range, np.ndarray, pd.Series, pd.Index)


def sweep(
    study: Callable[..., Any] | Problem,
    feeder: Feeder | None = None,
    *,
    samples: int | None = None,
    sample_seed: int = 0,
    cache: PathLike | None = None,
    workers: int | None = None,
    progress: Watcher = None,
    **options: Any,
) -> pd.DataFrame:
    """Runs `study` for every combination of the options that are lists. One row a case.

    Besides the study's own options, `load_scale` scales every load. Without `seed`, it is 1.
    study: one of the workbench's; a `wb.Problem`; or any function of a feeder that gives a result,
        dict or number.
    feeder: from `wb.load`; a problem has its own.
    options: a list varies, and anything else is fixed. A problem takes those of `wb.Problem`, of
        its `solve` and of `wb.Limits`.
    samples: instead of the grid, a Latin hypercube of this many cases. A (low, high) tuple is then
        a range, and each case is run for every seed.
    cache: a folder that keeps each finished case, so that a sweep resumes where it was cut off.
    sample_seed: decides the hypercube.
    workers: processes, through joblib; -1 is every core. By default there is one.
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    A case that fails is a row with its `error`. An interrupt returns the rows so far.
    """
    if isinstance(study, Problem):
        feeder, study = feeder or study._feeder, _as_study(study)
    base = base_of(feeder)  # type: ignore[arg-type]
    takes = _parameters(study, options)
    axes = {name: value for name, value in options.items() if _varies(name, value, takes)}
    fixed = {name: value for name, value in options.items() if name not in axes}
    fixed |= {"seed": 1} if "seed" in takes and "seed" not in options else {}
    cases = (
        _grid(axes) if samples is None else _sample(axes, whole("samples", samples), sample_seed)
    )
    files = [None if cache is None else _file(cache, study, base, fixed | case) for case in cases]
    rows = {index: row for index, file in enumerate(files) if (row := _kept(file)) is not None}
    if workers not in (None, -1):
        whole("workers", workers)
    # As bytes, which go with each task: a cluster would keep an object on one worker, and lose it.
    model, quiet = (
        pickle.dumps(base.model),
        {"progress": False} if "progress" in takes else {},
    )
    jobs = (
        delayed(_run)(index, study, model, fixed | case | quiet)
        for index, case in enumerate(cases)
        if index not in rows
    )
    results = Parallel(workers, return_as="generator_unordered", batch_size=1)(list(jobs))
    try:
        with suppress(KeyboardInterrupt), Progress(progress, "Sweeping", len(cases)) as bar:
            bar.advance(len(rows))
            for index, row in results:
                if row.pop("stopped", False):
                    break
                rows[index] = row
                if (file := files[index]) and not row["error"]:
                    write_file(file, json.dumps(encoded(row)).encode(), overwrite=True)
                bar.advance()
    finally:
        with warnings.catch_warnings(action="ignore"):  # that unfinished cases are dropped
            results.close()
    table = pd.DataFrame([_row(cases[index], rows[index]) for index in sorted(rows)])
    last = [name for name in ("summary", "error") if name in table]
    table = table.reindex(columns=[*dict.fromkeys([*axes, *table.columns.drop(last)]), *last])
    table.attrs = {"varied": list(axes), "stopped": len(rows) < len(cases)}
    return table


def _as_study(problem: Problem) -> Callable[..., Any]:
    """A function of a feeder, with the options of `Problem`, of its `solve` and of `Limits`."""
    given = problem._given

    def solved(feeder: Feeder, **options: Any) -> Any:
        posed = given | {name: options.pop(name) for name in given if name in options}
        if changed := {name: options.pop(name) for name in vars(Limits()) if name in options}:
            posed["limits"] = replace(posed["limits"] or Limits(), **changed)
        return Problem(feeder, **posed).solve(**options)

    names = [*given, *vars(Limits()), *inspect.signature(problem.solve).parameters]
    takes = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    solved.__signature__ = inspect.Signature(takes)  # type: ignore[attr-defined]
    return solved


def _parameters(study: Any, options: Mapping[str, Any]) -> Mapping[str, inspect.Parameter]:
    if not callable(study):
        raise InputError(f"Cannot sweep {study!r}. Give the study itself, such as wb.compensate.")
    takes = inspect.signature(study).parameters
    if not any(one.kind == one.VAR_KEYWORD for one in takes.values()):
        for name in options.keys() - {*takes, "load_scale"}:
            raise InputError(
                f"The study has no option {name!r}. {nearest(name, [*takes, 'load_scale'])}"
            )
    return takes


def _varies(name: str, value: Any, takes: Mapping[str, inspect.Parameter]) -> bool:
    def depth(one: Any) -> int:
        return 1 + max(map(depth, one), default=0) if isinstance(one, _SEQUENCES) else 0

    counted = name in takes and isinstance(takes[name].default, int)  # as Monte Carlo's `levels`
    return depth(value) > (0 if counted else _LISTS.get(name, 0))


def _values(name: str, given: Any) -> list[Any]:
    if not len(given):
        raise InputError(f"{name} is empty. List at least one value.")
    return given.tolist() if hasattr(given, "tolist") else list(given)


def _grid(axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = (_values(name, given) for name, given in axes.items())
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*lists)]


def _sample(axes: Mapping[str, Any], count: int, seed: int) -> list[dict[str, Any]]:
    rng, columns = np.random.default_rng(whole("sample_seed", seed, 0)), {}
    for name, given in axes.items():
        if name == "seed":
            continue
        shares, values = (rng.permutation(count) + rng.random(count)) / count, _values(name, given)
        if isinstance(given, tuple) and len(given) == 2 and all(isinstance(v, Real) for v in given):
            counted = all(isinstance(v, int) for v in given)
            drawn = given[0] + shares * (given[1] - given[0] + counted)
            columns[name] = (np.floor(drawn).astype(int) if counted else drawn).tolist()
        else:
            columns[name] = [values[int(share * len(values))] for share in shares]
    seeds = _grid({name: axes[name] for name in axes.keys() & {"seed"}})
    return [
        {n: column[at] for n, column in columns.items()} | s for at in range(count) for s in seeds
    ]


def _file(cache: PathLike, study: Any, base: Base, options: dict[str, Any]) -> Path:
    """Named for all that decides a row: the study, the feeder, the options and the versions."""
    if not inspect.isfunction(study := inspect.unwrap(study)):
        raise InputError("Only a plain function's cases can be kept. Wrap the study in one.")
    what = [fingerprint((study, sorted(options.items()))), base.model.digest(), versions()]
    what.append(_own_code())
    named = [v for v in options.values() if isinstance(v, str | Path) and Path(v).suffix]
    read = [hashlib.sha256(Path(v).read_bytes()).hexdigest() for v in named if Path(v).is_file()]
    try:
        (folder := Path(cache).expanduser()).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {cache}: {error.strerror}. Name a folder.") from None
    return folder / f"{hashlib.sha256(json.dumps([what, read]).encode()).hexdigest()[:32]}.json"


@lru_cache(maxsize=1)
def _own_code() -> str:
    """A digest of the package, whose answers may change between two releases' numbers too."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _kept(file: Path | None) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged case is run again
        return dict(decoded(json.loads(file.read_bytes()))) if file else None
    return None


@lru_cache(maxsize=4)
def _feeder(model: bytes, load_scale: float) -> Feeder:
    if load_scale == 1:
        return Feeder(pickle.loads(model))  # our own bytes, made by `sweep`
    return _feeder(model, 1).scaled(load_scale)


def _run(
    index: int, study: Any, model: bytes, options: dict[str, Any]
) -> tuple[int, dict[str, Any]]:
    try:
        feeder = _feeder(model, options.pop("load_scale", 1))
        found = study(feeder, **options)
        row = scalars(found) if isinstance(found, Record) else found
        row = dict(row) if isinstance(row, Mapping) else {"value": float(row)}
        return index, row | {"error": ""}
    except Exception as error:
        return index, {"error": f"{type(error).__name__}: {error}"}


def _row(case: dict[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    shown = {n: v if v is None or isinstance(v, Real | str) else repr(v) for n, v in case.items()}
    kept = {n: v for n, v in found.items() if n != "seed" or n not in case}
    return shown | {f"result_{n}" if n in case else n: v for n, v in kept.items()}
