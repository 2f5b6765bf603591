"""The sensitivity panel: any study, over one or two of its options and over seeds."""

import ast
import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, NamedTuple

import pandas as pd

from workbench._errors import InputError
from workbench.feeder import Feeder
from workbench.planning import Result, sweep
from workbench.search import Step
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
from workbench.views._language import heading
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, listed
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel
from workbench.views._panels.sweep_answer import NOT_RUN, show_sweep


class _Start(NamedTuple):
    title: str
    option: str  # to vary
    values: str
    figure: str  # to plot
    held: str = ""


_SHORT, _HIGHEST = "max_candidates=5000", ("vmax_pu", "1.05 1.07 1.1")
_STARTS: dict[Any, _Start] = {
    compensate: _Start("Shunt and series compensation", "target_pu", "0.94 0.95 0.96", "loss_kw"),
    balance_voltages: _Start(
        "Capacitors against unbalance", "budget", "30000 50000 70000", "unbalance_pct", _SHORT
    ),
    allocate_capacitors: _Start(
        "Capacitors for net savings", "price_per_kwh", "0.1 0.2 0.4", "net_value", _SHORT
    ),
    reconfigure: _Start("Reconfiguration", "max_operations", "2 4 6 8", "loss_kw"),
    hosting_capacity: _Start("PV hosting capacity", *_HIGHEST, "total_kw"),
    hosting_map: _Start("Hosting: each bus alone", *_HIGHEST, "median_kw"),
    hosting_monte_carlo: _Start("Hosting: random rooftops", *_HIGHEST, "median_kw", "scenarios=20"),
    hosting_over_time: _Start("Hosting: through a day", "power_factor", "-0.9 -0.95 1", "total_kw"),
}
_STUDIES = {study.__name__: study for study in _STARTS}
# Options whose value is no single number or word, or that the panel sets itself.
_HIDDEN = {"feeder", "limits", "seed", "workers", "progress", "toolbox", "genetic", "swarm"}
_HIDDEN |= {"buses", "banks", "start", "stock", "costs", "weights", "sizes_kvar", "setpoints_pu"}
_HIDDEN |= {"switches", "open_branches", "kvar_range", "temperature_curve", "efficiency_curve"}
_FLOW_FIGURES = ("loss_kw", "saved_kw", "source_kw", "lowest_pu", "highest_pu")
_LISTS = {"first": "over", "second": "over these"}


def sweep_panel(feeder: Source = "baranwu33") -> Panel:
    """Varies one or two options of any study, and plots lines, a heat map or a tornado.

    feeder: the one that it starts with, or its name or path.
    """
    own = {
        "study": controls.choice("Study", [(s.title, one.__name__) for one, s in _STARTS.items()]),
        "held": controls.text("Options to hold", "", "as in kind='series', at='3'"),
        "first": controls.choice("Vary"),
        "first_values": controls.text(_LISTS["first"], ""),
        "second": controls.choice("and vary"),
        "second_values": controls.text(_LISTS["second"], "0.8 1 1.2"),
        "seeds": controls.slider("Seeds for each case", 1, 1, 10, 1),
        "figure": controls.choice("Figure to plot"),
        "plot": controls.choice("Plot", ["lines", "heat map", "tornado"]),
        "case": controls.number("Case to keep (0: at today's load)", 0),
    }

    def suit_the_study() -> None:
        study = _STUDIES[own["study"].value]
        start, options = _STARTS[study], _headed(_options_of(study))
        controls.offer(own["first"], options, start.option)
        controls.offer(own["second"], ["nothing", *options], "load_scale")
        controls.offer(own["figure"], _headed(_figures_of(study)), start.figure)
        own["first_values"].value, own["held"].value = start.values, start.held
        own["second_values"].value, own["case"].value = "0.8 1 1.2", 0

    def study_changed(change: Any) -> None:
        with panel._quietly():
            suit_the_study()

    def visible(asked: Question) -> dict[str, Any]:
        takes_seed = "seed" in inspect.signature(_STUDIES[asked["study"]]).parameters
        return {"second_values": asked["second"] != "nothing", "seeds": takes_seed}

    suit_the_study()
    own["study"].observe(study_changed, "value")  # before the panel's own observer
    panel = Panel("Sensitivity", feeder, own, _plan, Extras(visible=visible, view="figures"))
    return panel


def _options_of(study: Any) -> list[str]:
    hidden = _HIDDEN | ({"levels"} if study is allocate_capacitors else set())
    return ["load_scale", *(n for n in inspect.signature(study).parameters if n not in hidden)]


def _figures_of(study: Any) -> list[str]:
    kind = inspect.signature(study).return_annotation
    own = [one.name for one in fields(kind) if one.type in (float, int, float | None)]
    return list(dict.fromkeys([*_FLOW_FIGURES, "highest_unbalance_pct", *own]))


def _headed(names: list[str]) -> list[tuple[str, str]]:
    return [(heading(name), name) for name in names]


def _plan(asked: Question) -> Call:
    study, held = _STUDIES[asked["study"]], _held(asked["held"])
    varied, remarks = dict[str, list[Any]](), list[str]()
    for axis, label in _LISTS.items():
        name, typed = asked[axis], asked[f"{axis}_values"]
        if name == "nothing":
            continue
        if name in varied or name in held:
            raise InputError(f"“{heading(name)}” is chosen twice. Vary it once, or hold it.")
        varied[name] = list(dict.fromkeys(map(_word, controls.words(typed))))
        if not varied[name]:
            raise InputError(f"“{heading(name)}” has no values. List them, parted by spaces.")
        remarks += controls.read_as(label, typed)
    if asked["seeds"] > 1 and "seed" in inspect.signature(study).parameters:
        if "seed" in held:
            raise InputError(f"“{heading('seed')}” is chosen twice. Vary it once, or hold it.")
        varied["seed"] = list(range(1, asked["seeds"] + 1))
    if not 0 <= asked["case"] <= (count := math.prod(map(len, varied.values()))):
        raise InputError(f"There is no case {asked['case']}. Keep one from 1 to {count}.")

    code = f"wb.sweep({listed(held | varied, f'wb.{study.__name__}', asked.chosen.code)})"
    return Call(
        code,
        lambda progress: _swept(study, asked.feeder, held, varied, progress),
        lambda found: show_sweep(found, asked, code, held.get("load_scale", 1)),
        look=(asked["figure"], asked["plot"], asked["case"]),
        remarks=tuple(remarks),
    )


def _swept(
    study: Any,
    feeder: Feeder,
    held: dict[str, Any],
    varied: dict[str, list[Any]],
    progress: Callable[[Step], None],
) -> dict[str, Any]:
    """The sweep's table, with a row for each case that was not run too, and each case's result."""
    cases, results = list(itertools.product(*varied.values())), list[Result | None]()

    def within_a_case(step: Step) -> None:
        progress(Step(len(results) - 1 + step.done / step.total, len(cases)))

    @wraps(study)
    def keeping(feeder: Feeder, **options: Any) -> Any:
        results.append(None)  # which stays if the case fails
        results[-1] = study(feeder, **options | {"progress": within_a_case})
        return results[-1]

    options: dict[str, Any] = {**held, **varied}
    table = sweep(keeping, feeder, workers=1, progress=progress, **options)
    if table.attrs["varied"] != list(varied):
        raise InputError("“Options to hold” has a list to vary. Choose it under “Vary” instead.")
    if table.empty:
        raise KeyboardInterrupt
    if len(results) < len(table):  # a load scale was refused before the study began
        raise InputError(next(filter(None, table.error)).partition(": ")[2])
    missing = pd.DataFrame(cases[len(table) :], columns=list(varied)).assign(error=NOT_RUN)
    return {"table": table, "missing": missing, "varied": list(varied), "results": results}


def _word(text: str) -> Any:
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return value if isinstance(value, int | float | str | None) else text


def _held(text: str) -> dict[str, Any]:
    try:
        call: Any = ast.parse(f"f({text})", mode="eval").body
        if not call.args:
            return {str(pair.arg): ast.literal_eval(pair.value) for pair in call.keywords}
    except (ValueError, SyntaxError, AttributeError):
        pass
    raise InputError(f"Cannot read {text!r}. Write each option as in the empty box's example.")
