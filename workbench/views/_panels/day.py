"""The panel of a feeder's day, week or year."""

from typing import Any

from workbench.feeder import Limits, Simulation, frames_of
from workbench.views._html import Table, simulation_tables
from workbench.views._panels import controls, readers
from workbench.views._panels.calls import (
    Call,
    Question,
    Written,
    at_load,
    listed,
    plain,
    reading,
    scaled,
    scaled_code,
)
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel
from workbench.views._panels.shown import Shown, rows_of

_FACTS = ("hours", "loss_kwh", "source_kwh", "load_kwh", "diverged")


def day_panel(feeder: Source = "vila") -> Panel:
    """A day, a week or a year: the losses, each customer's voltage, and a map with a clock.

    feeder: the one that it starts with, or its name or path.
    """
    files = readers.ProfileFiles()
    own = {
        "span": controls.choice("Through", readers.SPANS),
        **files.controls(),
        "load_scale": controls.load_scale(),
        "standard": controls.standard(),
    }

    def plan(asked: Question) -> Call:
        scale = asked["load_scale"]
        options: dict[str, Any] = {"profile": readers.profile_or_span(files, asked)}
        if (name := asked["standard"]) != "prodist":
            options["limits"] = Written(getattr(Limits, name)(), f"wb.Limits.{name}()")
        call = Call(
            f"{scaled_code(asked, scale)}.simulate({listed(options)})",
            lambda progress: scaled(asked, scale).simulate(**plain(options), progress=progress),
            lambda run: at_load(_show, run, scale),
        )
        return reading(call, options)

    def live(asked: Question) -> bool:
        is_one_day = asked["span"] == "day" and not readers.has_files(asked)
        return is_one_day and controls.is_small(asked.feeder)

    extras = Extras(live, visible=lambda asked: {"span": not readers.has_files(asked)})
    return Panel("A feeder's day", feeder, own, plan, extras)


def _show(run: Simulation) -> Shown:
    violations = run.violations.filter(
        ["limit", "where", "value", "bound", "unit", "when", "hours"]
    )
    tables = [
        *simulation_tables(run),
        Table(violations, "Limits that are broken"),
        Table(run.operations, "Operations"),
        Table(run.branches.sort_values("max_loading_pct", ascending=False), "Branches"),
    ]
    return Shown(
        run.summary,
        {"Now": (frames_of(run).flow, None)},
        rows_of({"Now": run}),
        [*tables, *run.notes],
        figure=run.plot,  # type: ignore[arg-type]
        record=run,
        stopped=run.stopped,
        facts={name: getattr(run, name) for name in _FACTS},
    )
