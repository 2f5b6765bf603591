"""How a search's best value changed."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench.search import Step
from workbench.views._style import BLUE, Figure, figure, label, nothing


def draw_convergence(axes: Axes, runs: Iterable[pd.Series], x: str, y: str) -> None:
    """One line a run, each indexed by its steps. It is NaN while a run has no feasible plan."""
    lines = [run.astype(float) for run in runs]
    label(axes, f"Convergence of {len(lines)} runs" if len(lines) > 1 else "Convergence", x, y)
    if not any(np.isfinite(line).any() for line in lines):
        nothing(axes, "No feasible plan so far")
        return
    alpha = max(len(lines) ** -0.5, 0.3)
    for line in lines:
        look = "." if len(line) == 1 else "-"
        axes.step(line.index, line.to_numpy(), look, where="post", color=BLUE, alpha=alpha)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def by_step(values: Sequence[float]) -> pd.Series:
    return pd.Series(list(values), range(1, len(values) + 1), dtype=float)


def runs_of(history: pd.DataFrame, best: str = "best") -> list[pd.Series]:
    """A history may hold only the generations that changed the best."""
    runs = [run for _, run in history.groupby("run")] if "run" in history else [history]
    steps = next((name for name in ("gen", "step") if name in history), None)
    return [run.set_index(steps)[best] if steps else by_step(run[best]) for run in runs]


def live(step: Step, y: str) -> Figure:
    made, (axes,) = figure(left=0.13)
    draw_convergence(axes, [by_step(step.history)], "Generation", y)
    return made
