"""What every study returns, and the OpenDSS check of a final plan."""

import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from workbench._errors import ConvergenceError, Disagreement
from workbench._kinds import saved_as
from workbench._record import views
from workbench._storage import to_json
from workbench.feeder import Changes, Flow
from workbench.files import PathLike, write_file
from workbench.planning._export import exported

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LIBRARIES = (
    "feeder-workbench",
    "opendssdirect.py",
    "dss-python",
    "numpy",
    "scipy",
    "numba",
    "deap",
    "pyswarms",
)

# What a result says of its search, rather than of its plan.
_RECORDS = (
    *("settings", "seed", "solver", "candidates", "diverged", "stopped", "runs", "history"),
    *("steps", "tree", "reactive_range", "screening"),
)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


@saved_as("Result")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Changes):
    """A study's answer. `before`, `after`, `violations` and `feasible` come from OpenDSS."""

    summary: str  # the answer in a few sentences; with no feasible plan, also what blocks
    plan: pd.DataFrame
    before: Flow
    after: Flow
    feasible: bool
    violations: pd.DataFrame
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    solver: str = "OpenDSS"  # what ranked the candidates: "batch" or "OpenDSS"
    candidates: int = 0  # that the search judged, at each load level
    diverged: int = 0
    stopped: bool = False
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=versions)
    _commands: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        return views().plot(self)

    def explore(self, *, color: str | None = None) -> Any:
        """The live map and voltage profile, as a widget.

        color: to start with: "voltage", "highest", "unbalance", "loading", "current" or "loss";
            or a hosting map's "capacity".
        """
        return views().explore(self, color)

    def to_dss(self) -> str:
        """Commands that, run after the feeder's own model in OpenDSS, give `after`."""
        return "\n".join(self._commands) + "\n"

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Writes one JSON file, from which `open_result` gives the whole result back.

        path: the file. overwrite: whether one that is there may be replaced.
        """
        return write_file(path, to_json(self), overwrite)

    def export(
        self,
        path: PathLike,
        *,
        table: str | None = None,
        overwrite: bool = False,
        title: str | None = None,
        lang: str | None = None,
    ) -> Path:
        """Writes an .xlsx of every table, a .csv of one, an .html report or a .dss script.

        path: the file, whose ending decides. overwrite: whether one that is there may be replaced.
        table: for a .csv; by default `table` if the result has one, and else `plan`.
        title, lang: for an .html, as `wb.report` takes them.
        """
        content = exported(self, Path(path).suffix.lower(), table, title, lang)
        return write_file(path, content, overwrite)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"


Answer = TypeVar("Answer", bound=Result)


def first_confirmed(
    solved: Callable[[Any], Answer], plans: Iterable[Any], nothing: Any, can_redo: bool = False
) -> Answer:
    """The first plan that OpenDSS finds feasible; else the first that it solves; else `nothing`.

    can_redo: the batch solver found the plans feasible, so refusing them all raises Disagreement.
    """
    fallback = None
    for refused, plan in enumerate(plans):
        with suppress(ConvergenceError):
            result = solved(plan)
            if result.feasible:
                note = "The search's best plan breaks a limit in OpenDSS. This is a runner-up."
                return replace(result, notes=(*result.notes, note)) if refused else result
            fallback = fallback or result
    if can_redo:
        raise Disagreement("it refuses the plans that were found feasible")
    return fallback or solved(nothing)


def or_nothing(
    result: Answer,
    nothing: Answer,
    cost: Callable[[Answer], float],
    stopped: bool = False,
    anyway: bool = False,
) -> Answer:
    """A search's result; or, where doing nothing is better, that with the search's records.

    Doing nothing is better if it is feasible and costs less, or if the search was `stopped` with
    no feasible plan. anyway: the caller knows that it is.
    """
    if stopped and not result.feasible:
        why = "The search was stopped before it found a feasible plan, so nothing is done."
    elif nothing.feasible and not result.feasible:
        why = "The search's best plan breaks a limit, unlike doing nothing, so nothing is done."
    elif anyway or (nothing.feasible and cost(result) > cost(nothing)):
        why = "The search's best plan is worse than doing nothing, so nothing is done."
    else:
        return result
    records = {name: getattr(result, name) for name in _RECORDS if hasattr(result, name)}
    note = f"{why} That plan's summary follows. {result.summary}"
    return replace(nothing, **records, notes=(*result.notes, note))


def fields_of(result: Result, kind: type[Result] = Result) -> dict[str, Any]:
    """Those that it has as a `kind`, from which a study makes a result of its own."""
    return {one.name: getattr(result, one.name) for one in fields(kind)}
