"""A study's options as one frozen object, which its callers still give as keywords."""

import functools
import inspect
from collections.abc import Callable, KeysView, Mapping, ValuesView
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd

from workbench._errors import Disagreement, InputError, nearest, whole, within
from workbench.feeder import Bounds, Default, Feeder, Limits, base_of, limits_among, stated_limits
from workbench.search import GeneticSettings, Watcher, chosen_seed

_NOT_SETTINGS = ("limits", "progress", "workers", "toolbox")


@dataclass(frozen=True, kw_only=True)
class Options(Limits):
    """limits: a `wb.Limits`, for those of the limits below that are not given one by one.
    solver: "auto" is the batch solver wherever it applies; or insist on "batch" or "opendss".
    progress: True, False, or a function that gets each step. By default a bar shows after 2 s.
    """

    limits: Limits | None = None
    solver: str = "auto"
    progress: Watcher = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "progress": False}  # a worker has nobody to tell

    def only_limits(self, **changes: Any) -> Limits:
        return limits_among(vars(self) | changes)

    def settings(self) -> dict[str, Any]:
        """What shapes the answer, for a result to keep."""
        return {name: plain(v) for name, v in vars(self).items() if name not in _NOT_SETTINGS}


@dataclass(frozen=True, kw_only=True)
class PlanOptions(Options):
    """tolerate_existing: a limit that the feeder breaks today need only get no worse, even one
    that you state or that the study is meant to mend.
    """

    tolerate_existing: bool = False

    def must_clear(self, feeder: Feeder, *to_mend: str) -> tuple[str, ...]:
        """The limits that the user states, and those that the study is meant `to_mend`.

        Of these, a default that is broken at low voltage alone is beyond the study's reach.
        """
        if self.tolerate_existing:
            return ()
        base = base_of(feeder)
        today = Bounds(self.only_limits(), base.network, base.flow)
        mendable = [name for name in to_mend if not today.broken_at_low_voltage_alone(name)]
        return (*stated_limits(self), *mendable)


@dataclass(frozen=True, kw_only=True)
class RandomOptions(Options):
    """seed: decides every run. By default one is drawn, and recorded.
    workers: processes, through joblib; -1 is every core. By default there is one.
    """

    seed: int | None = None
    workers: int | None = None

    def seeded(self) -> tuple[Self, int]:
        seed = chosen_seed(self.seed)
        return replace(self, seed=seed), seed


@dataclass(frozen=True, kw_only=True)
class GeneticOptions(RandomOptions, PlanOptions):
    """runs: independent runs; by default one, or as many as the thesis made for its method.
    max_candidates: the most plans that a run tries; by default as the feeder's size allows.
    genetic: a `wb.GeneticSettings` for a generational method; by default the method's own.
    toolbox: a DEAP toolbox whose "select", "mate" or "mutate" replaces the method's own.
    """

    runs: int | None = None
    max_candidates: int | None = None
    genetic: GeneticSettings | None = None
    toolbox: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_candidates is not None:
            object.__setattr__(self, "max_candidates", whole("max_candidates", self.max_candidates))
        if not isinstance(self.genetic, GeneticSettings | None):
            raise InputError(
                f"genetic={self.genetic!r} cannot be used. Give wb.GeneticSettings(...)."
            )

    def runs_or(self, usual: int) -> int:
        return usual if self.runs is None else whole("runs", self.runs)

    def solve(
        self, problem: Any, method: Any, progress: Watcher, share: int = 1, **more: Any
    ) -> Any:
        """A Problem's solution with these options, and one in `share` of their candidates."""
        solution = problem.solve(
            method=method,
            evaluations=self.max_candidates and max(self.max_candidates // share, 1),
            seed=self.seed,
            runs=self.runs_or(1),
            workers=self.workers,
            progress=progress,
            **more,
        )
        notes = (
            note.replace("Raise evaluations=", "Raise max_candidates=") for note in solution.notes
        )
        return replace(solution, notes=tuple(notes))


class UnknownOption(InputError, TypeError):
    """A TypeError too, as Python's own for a wrong keyword is."""


Keywords = ParamSpec("Keywords")
Own = TypeVar("Own", bound=Options)
Found = TypeVar("Found")


def checked_power_factor(given: object) -> float:
    power_factor = within("power_factor", given, -1, 1)
    if abs(power_factor) < 0.1:
        raise InputError(f"power_factor={power_factor:g} leaves no active power. Give 0.1 to 1.")
    return power_factor


def options_from(kind: Callable[..., Own], given: Mapping[str, Any]) -> Own:
    known = inspect.signature(kind).parameters
    for name in given.keys() - known.keys():
        raise UnknownOption(f"There is no option {name!r}. {nearest(name, known)}")
    if not isinstance(limits := given.get("limits"), Limits | None):
        raise InputError(f"limits={limits!r} cannot be used. Give wb.Limits(...).")
    return kind(**(vars(limits) if limits else {}) | dict(given))


def study(
    kind: Callable[Keywords, Own], *by_place: str
) -> Callable[[Callable[[Feeder, Own], Found]], Callable[Concatenate[Feeder, Keywords], Found]]:
    """Makes a function of (feeder, options) take the options' fields, and show them in `help`.

    If the function raises Disagreement, it is run again with OpenDSS for its solver.
    by_place: the options that may follow the feeder without their names.
    """

    def decorate(function: Callable[[Feeder, Own], Found]) -> Any:
        @functools.wraps(function)
        def with_keywords(feeder: Feeder, *placed: Any, **given: Any) -> Found:
            if len(placed) > len(by_place):
                raise UnknownOption(
                    f"{function.__name__} takes its options by name, as in name=value."
                )
            options = options_from(kind, dict(zip(by_place, placed, strict=False)) | given)
            try:
                return function(feeder, options)
            except Disagreement as disagreement:
                result: Any = function(feeder, replace(options, solver="opendss"))
                settings = result.settings | {"solver": options.solver}
                return replace(result, settings=settings, notes=(*result.notes, disagreement.note))

        classes, own = inspect.getmro(kind)[:-1], inspect.signature(function)  # type: ignore[arg-type]
        takes = inspect.signature(kind).parameters
        order = [name for one in classes for name in vars(one).get("__annotations__", ())]
        keywords = [takes[name] for name in dict.fromkeys([*by_place, *order])]
        for at in range(len(by_place)):
            keywords[at] = keywords[at].replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD)
        with_keywords.__signature__ = own.replace(parameters=[own.parameters["feeder"], *keywords])  # type: ignore[attr-defined]
        texts = [inspect.cleandoc(one.__doc__ or "") for one in classes]
        arguments = "\n".join(text.rpartition("\n\n")[2] for text in texts)
        summary = inspect.cleandoc(function.__doc__ or "")
        with_keywords.__doc__ = f"{summary}\n\nfeeder: from `wb.load`.\n{arguments}"
        return with_keywords

    return decorate


def plain(value: Any) -> Any:
    """A copy, so that the user's later edits to a list do not reach the result."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    if isinstance(value, Default):
        return float(value)
    if isinstance(value, pd.DataFrame):
        return value.copy()
    several = isinstance(value, list | tuple | range | set | frozenset | KeysView | ValuesView)
    return [plain(item) for item in value] if several else value
