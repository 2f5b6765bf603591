"""How a search's best value changed."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from workbench.search import Step
from workbench.views._style import BLUE, Figure, figure, label, nothing


def draw_convergence(axes: Axes, runs: Iterable[Sequence[float]], x: str, y: str) -> None:
    """One line a run. Values are NaN while a run has no feasible plan."""
    lines = [np.asarray(run, dtype=float) for run in runs]
    label(axes, "Convergence" + f" of {len(lines)} runs" * (len(lines) > 1), x, y)
    if not any(np.isfinite(line).any() for line in lines):
        nothing(axes, "No feasible plan so far")
        return
    for line in lines:
        steps = np.arange(1, len(line) + 1)
        axes.plot(
            steps,
            line,
            "." if len(line) == 1 else "-",
            color=BLUE,
            alpha=max(len(lines) ** -0.5, 0.3),
        )
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def live(step: Step, y: str) -> Figure:
    made, (axes,) = figure(left=0.13)
    draw_convergence(axes, [list(step.history)], "Generation", y)
    return made
