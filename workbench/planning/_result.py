"""What every study returns, and the OpenDSS check of a final plan."""

import platform
from collections.abc import Callable, Iterable, KeysView, Mapping, Sequence, ValuesView
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError
from workbench._record import views
from workbench.feeder._equipment.base import Plan, commands_for
from workbench.feeder._feeder import Changes, Feeder, base_of
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import Bounds, blocking
from workbench.feeder._network import Network
from workbench.files._writing import PathLike, write_file
from workbench.planning._export import exported
from workbench.planning._storage import to_json
from workbench.search._history import GeneticRun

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Changes):
    """A study's answer. `before`, `after`, `violations` and `feasible` come from OpenDSS."""

    summary: str  # the answer in a sentence; with no feasible plan, what blocks
    plan: pd.DataFrame
    before: Flow
    after: Flow
    feasible: bool
    violations: pd.DataFrame
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    solver: str = "OpenDSS"  # what ranked the candidates: "batch" or "OpenDSS"
    candidates: int = 0  # power flows solved in the search
    diverged: int = 0
    stopped: bool = False
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=versions)
    _commands: tuple[str, ...] = ()

    def plot(self) -> "Figure":
        return views().plot(self)

    def to_dss(self) -> str:
        """Commands that, run after the feeder's own model in OpenDSS, give `after`."""
        return "\n".join(self._commands) + "\n"

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Writes one JSON file, from which `open_result` gives the whole result back."""
        return write_file(path, to_json(self), overwrite)

    def export(self, path: PathLike, *, table: str | None = None, overwrite: bool = False) -> Path:
        """Writes an .xlsx of every table, a .csv of one, an .html report or a .dss script."""
        return write_file(path, exported(self, Path(path).suffix.lower(), table), overwrite)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"


KVAR_COLUMNS = ("kvar", "kvar_per_phase", "total_kvar")  # of a plan; the first two are the same
Answer = TypeVar("Answer", bound=Result)


@dataclass(frozen=True)
class Checked:
    """A plan as a freshly compiled OpenDSS solves it."""

    feeder: Feeder
    actions: list[dict[str, Any]]
    commands: list[str]
    after: Flow
    violations: pd.DataFrame

    @property
    def blocking(self) -> str:
        return blocking(self.violations)

    def what_got_worse(self, loss: bool = True) -> str:
        return what_got_worse(base_of(self.feeder).flow, self.after, loss)

    def fields(self, columns: Sequence[str]) -> dict[str, Any]:
        return {
            "plan": pd.DataFrame(self.actions, columns=["action", *columns]),
            "before": base_of(self.feeder).flow,
            "after": self.after,
            "violations": self.violations,
            "_commands": base_of(self.feeder).script_for(self.commands),
            "_changes": tuple(self.commands),
        }


def check(feeder: Feeder, bounds: Bounds, plan: Plan) -> Checked:
    plan = [(piece, float(value)) for piece, value in plan if value != piece.rest]
    commands = commands_for(base_of(feeder).network, plan)
    after = base_of(feeder).solve_with(commands) if commands else base_of(feeder).flow
    actions = [piece.actions(value)[0] for piece, value in plan]
    return Checked(feeder, actions, commands, after, bounds.violations(after))


def first_confirmed(solved: Callable[[Any], Answer], plans: Iterable[Any], nothing: Any) -> Answer:
    """The first plan that OpenDSS finds feasible; else the first that it solves; else `nothing`."""
    fallback = None
    for plan in plans:
        with suppress(ConvergenceError):
            if (result := solved(plan)).feasible:
                return result
            fallback = fallback or result
    return fallback or solved(nothing)


def or_nothing(result: Answer, nothing: Answer, cost: Callable[[Answer], float]) -> Answer:
    """A search's result; or, where doing nothing is feasible and better, that with its records."""
    if not nothing.feasible or (result.feasible and cost(result) <= cost(nothing)):
        return result
    records = {name: getattr(result, name) for name in _RECORDS if hasattr(result, name)}
    why = "is worse than" if result.feasible else "breaks a limit, unlike"
    note = (
        f"The search's best plan {why} doing nothing, so nothing is done. It was: {result.summary}"
    )
    return replace(nothing, **records, notes=(*result.notes, note))


def what_got_worse(before: Flow, after: Flow, loss: bool = True) -> str:
    """A sentence, after a space, on each figure that a plan makes worse; else nothing."""
    loadings = [flow.branches.loading_pct.max() for flow in (before, after)]
    changes: tuple[tuple[Any, ...], ...] = (
        (
            "the loss rises",
            before.loss_kw,
            after.loss_kw * loss,
            max(0.002 * before.loss_kw, 0.005),
            2,
            "kW",
        ),
        ("the lowest voltage falls", -before.vmin_pu, -after.vmin_pu, 5e-4, 3, "pu"),
        (
            "the highest voltage rises",
            before.vmax_pu,
            after.vmax_pu * (after.vmax_pu > 1.001),
            5e-4,
            3,
            "pu",
        ),
        (
            "the greatest unbalance rises",
            before.max_unbalance_pct,
            after.max_unbalance_pct,
            0.01,
            2,
            "%",
        ),
        ("the greatest loading rises", *loadings, 1, 0, "%"),
    )
    worse = [
        f"{what} from {abs(was):,.{digits}f} to {abs(now):,.{digits}f} {unit}"
        for what, was, now, least, digits, unit in changes
        if now > was + least
    ]
    return f" What gets worse: {'; '.join(worse)}." * bool(worse)


def settings_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A study's `locals()` on entry, less what does not shape the answer."""
    left_out = ("feeder", "progress", "workers", "toolbox")
    return {name: _plain(value) for name, value in arguments.items() if name not in left_out}


def _plain(value: Any) -> Any:
    """A copy, so that the user's later edits to a list do not reach the result."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        return value.copy()
    several = isinstance(value, list | tuple | range | set | frozenset | KeysView | ValuesView)
    return [_plain(item) for item in value] if several else value


def logbooks(runs: Sequence[GeneticRun]) -> pd.DataFrame:
    """DEAP's logbook of each run in one table, with the best value so far."""
    tables = [
        pd.DataFrame(list(run.logbook)).assign(best=run.history[: len(run.logbook)]) for run in runs
    ]
    return (
        pd.concat(tables, keys=range(1, len(runs) + 1), names=["run"])
        .reset_index(0)
        .reset_index(drop=True)
    )


def named_buses(network: Network, option: str, names: Any) -> list[str]:
    """One bus or several, as the feeder spells them."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    buses = [network.bus(name) for name in (names if several else [names])]
    if not buses:
        raise InputError(f"{option} is empty. Name at least one bus, or leave the option out.")
    return buses
