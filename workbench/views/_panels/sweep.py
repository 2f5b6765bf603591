"""The sensitivity panel: any study, over one or two of its options and over seeds."""

import ast
import inspect
from functools import cache
from typing import Any

import pandas as pd

from workbench._errors import InputError
from workbench.feeder import Feeder
from workbench.planning import Result, sweep
from workbench.studies import (
    allocate_capacitors,
    balance_voltages,
    compensate,
    hosting_capacity,
    hosting_map,
    hosting_monte_carlo,
    hosting_over_time,
    reconfigure,
)
from workbench.views import _sweep
from workbench.views._html import Table
from workbench.views._language import heading
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown
from workbench.views._panels.calls import Call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel
from workbench.views._style import Figure

# For each study: an option to vary, its values, the figure to plot, and options to hold.
_STARTS: dict[Any, tuple[str, str, str, str]] = {
    compensate: ("target_pu", "0.94 0.95 0.96", "loss_kw", ""),
    balance_voltages: ("budget", "30000 50000 70000", "unbalance_pct", "max_candidates=5000"),
    allocate_capacitors: ("price_per_kwh", "0.1 0.2 0.4", "net_value", "max_candidates=5000"),
    reconfigure: ("max_operations", "2 4 6 8", "loss_kw", ""),
    hosting_capacity: ("vmax_pu", "1.05 1.07 1.1", "total_kw", ""),
    hosting_map: ("vmax_pu", "1.05 1.07 1.1", "median_kw", ""),
    hosting_monte_carlo: ("vmax_pu", "1.05 1.07 1.1", "median_kw", "scenarios=20"),
    hosting_over_time: ("power_factor", "-0.9 -0.95 1", "total_kw", ""),
}
_TITLES = {
    compensate: "Shunt and series compensation",
    balance_voltages: "Capacitors against unbalance",
    allocate_capacitors: "Capacitors for net savings",
    reconfigure: "Reconfiguration",
    hosting_capacity: "PV hosting capacity",
    hosting_map: "Hosting: each bus alone",
    hosting_monte_carlo: "Hosting: random rooftops",
    hosting_over_time: "Hosting: through a day",
}
_MORE_IS_BETTER = (
    "net_value",
    "savings",
    "saved_kw",
    "total_kw",
    "median_kw",
    "least_kw",
    "lowest_pu",
)
_HIDDEN = ("limits", "feeder", "seed", "workers", "progress", "toolbox")


def sweep_panel(feeder: Source = "baranwu33") -> Panel:
    """Varies one or two options of any study, and plots lines, a heat map or a tornado.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    studies = {study.__name__: study for study in _STARTS}
    own = {
        "study": controls.choice("Study", [(_TITLES[one], name) for name, one in studies.items()]),
        "held": controls.text("Options to hold", "", "as in kind='series', at='3'"),
        "first": controls.choice("Vary"),
        "first_values": controls.text("over", ""),
        "second": controls.choice("and vary"),
        "second_values": controls.text("over these", "0.8 1 1.2"),
        "seeds": controls.slider("Seeds for each case", 1, 1, 10, 1),
        "figure": controls.choice("Figure to plot"),
        "plot": controls.choice("Plot", ["lines", "heat map", "tornado"]),
    }
    last: dict[str, Any] = {}  # the last sweep's code, feeder and table: another plot needs no run

    def refit() -> None:
        study = studies[own["study"].value]
        option, values, shown, held = _STARTS[study]
        names = [
            "load_scale",
            *(n for n in inspect.signature(study).parameters if n not in _HIDDEN),
        ]
        controls.offer(own["first"], _headed(names), option)
        controls.offer(own["second"], ["nothing", *_headed(names)], "load_scale")
        controls.offer(own["figure"], _headed([shown]))
        own["first_values"].value, own["held"].value = values, held

    def sweeping(values: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        options = _held(values["held"])
        for axis in ("first", "second"):
            if values[axis] != "nothing":
                options[values[axis]] = list(map(_word, controls.words(values[f"{axis}_values"])))
        if values["seeds"] > 1 and "seed" in inspect.signature(studies[values["study"]]).parameters:
            options["seed"] = list(range(1, values["seeds"] + 1))
        listed = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"wb.sweep(wb.{values['study']}, {chooser.code}{listed})", options

    def known(values: dict[str, Any]) -> bool:
        try:
            return last.get("key") == (sweeping(values)[0], chooser.feeder)
        except InputError:
            return False

    def plan(values: dict[str, Any]) -> Call:
        (code, options), chosen = sweeping(values), chooser.feeder

        def run(progress: Any) -> pd.DataFrame:
            if not known(values):
                last["table"] = sweep(
                    studies[values["study"]], chosen, progress=progress, **options
                )
                last["key"] = None if last["table"].attrs["stopped"] else (code, chosen)
                if last["table"].empty:
                    raise KeyboardInterrupt
                figures = (
                    last["table"]
                    .select_dtypes("number")
                    .columns.difference(list(options), sort=False)
                )
                with panel._quietly():
                    controls.offer(
                        own["figure"],
                        _headed(list(figures) or [values["figure"]]),
                        values["figure"],
                    )
            return last["table"]

        def show(rows: pd.DataFrame) -> Shown:
            return _show(rows, values | {"figure": own["figure"].value}, chosen, options)

        return Call(code, run, show)

    def study_changed(change: Any) -> None:
        with panel._quietly():
            refit()

    own["study"].observe(study_changed, "value")
    panel = Panel("Sensitivity", chooser, own, plan, known, Extras(refit, view="figures"))
    return panel


def _headed(names: list[str]) -> list[tuple[str, str]]:
    return [(heading(name), name) for name in names]


def _word(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _held(text: str) -> dict[str, Any]:
    try:
        call: Any = ast.parse(f"f({text})", mode="eval").body
        if not call.args:
            return {str(pair.arg): ast.literal_eval(pair.value) for pair in call.keywords}
    except (ValueError, SyntaxError, AttributeError):
        pass
    raise InputError(f"Cannot read {text!r}. Write options as in kind='series', vmin_pu=0.9.")


def _show(rows: pd.DataFrame, values: dict[str, Any], feeder: Feeder, options: Any) -> Shown:
    x, y, varied = values["first"], values["figure"], rows.attrs["varied"]
    by = None if values["second"] in ("nothing", x) else values["second"]
    columns = [name for name in dict.fromkeys([*varied, y, "feasible", "error"]) if name in rows]
    if (failed := int((rows.error != "").sum())) == len(rows):
        raise InputError(rows.error.iloc[0].partition(": ")[2])
    scores = rows[y] * (-1 if y in _MORE_IS_BETTER else 1)
    best = int(rows.assign(no=~rows.feasible.eq(True), y=scores).sort_values(["no", "y"]).index[0])

    case = options | {name: rows[name].tolist()[best] for name in varied}
    load_scale = case.pop("load_scale", 1)

    @cache
    def result() -> Result:
        """The best case again, since a sweep keeps figures and no plans."""
        study = next(one for one in _STARTS if one.__name__ == values["study"])
        own = {"seed": 1} if "seed" in inspect.signature(study).parameters else {}
        return study(feeder.scaled(load_scale), **own | case, progress=False)

    def figure() -> Figure:
        if values["plot"] == "tornado":
            return _sweep.sweep_tornado(rows, y)
        if values["plot"] == "heat map" and by:
            return _sweep.sweep_heatmap(rows, x, by, y)
        return _sweep.sweep_lines(rows, x, y, by=by)

    return Shown(
        f"{len(rows)} cases, of which {failed} failed. The plan to download is the marked row's.",
        {"Base case": (feeder.solve(), None)},
        [Table(rows[columns], "Cases", best)],
        figure,
        result,
        facts=options | {y: rows[y].tolist()[best]},
        sheets={"cases": rows},
        load_scale=load_scale,
    )
