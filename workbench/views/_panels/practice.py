"""The panel of hosting capacity in practice: the map, rooftops, and a day."""

import math
from typing import Any

from workbench._errors import InputError
from workbench.feeder import Feeder, base_of
from workbench.studies import furthest, hosting_map, hosting_monte_carlo, hosting_over_time
from workbench.views._html import Table
from workbench.views._panels import controls, readers
from workbench.views._panels.calls import Call, Question, Values, Written, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, shown

_STUDIES = {
    "each bus alone": hosting_map,
    "random rooftops": hosting_monte_carlo,
    "one plant, through a day": hosting_over_time,
}
_INVERTERS: dict[str, dict[str, Any]] = {
    "power factor 1": {},
    "0.95 absorbing": {"power_factor": -0.95},
    "0.90 absorbing": {"power_factor": -0.9},
    **{name: {"control": name} for name in ("volt-var", "volt-watt")},
    "volt-var and volt-watt": {"control": "both"},
}


def hosting_practice_panel(feeder: Source = "ieee123") -> Panel:
    """Hosting capacity bus by bus, over random rooftops, or through a day.

    feeder: the one that it starts with, or its name or path.
    """
    files = readers.ProfileFiles()
    own = {
        "study": controls.choice("Question", _STUDIES),
        "of": controls.choice("Room for", [("PV", "generation"), ("new load", "load")]),
        "inverter": controls.choice("Inverters", _INVERTERS),
        "vmax_pu": controls.limits(vmax_pu=1.06)["vmax_pu"],
        "load_scale": controls.slider("Load (× nominal)", 1.0, 0.1, 1.5, 0.05),
        "change": controls.slider("Most change (%; 0: any)", 0.0, 0.0, 10.0, 0.5),
        "scenarios": controls.slider("Placements", 50, 10, 500, 10),
        "bus": controls.bus("Plant at bus"),
        **files.controls(),
    }
    more = {
        "vmin_pu": controls.limits()["vmin_pu"],
        "max_unbalance_pct": controls.limits()["max_unbalance_pct"],
        "ampacity_a": controls.slider("Line rating (A; 0: none)", 0, 0, 1000, 10),
        "follow_to": controls.tick("Follow every criterion to its end"),
        "allow_export": controls.tick("Allow reverse flow", True),
        "seed": controls.number("Seed", 1),
    }

    def start(feeder: Feeder) -> Values:
        return {"bus": furthest(feeder)[0] if base_of(feeder).network.sites() else ""}

    def plan(asked: Question) -> Call:
        study, inverter = _STUDIES[asked["study"]], _INVERTERS[asked["inverter"]]
        options = controls.picked(asked, *controls.LIMITS, "allow_export") | inverter
        options["ampacity_a"] = asked["ampacity_a"] or None
        if study is hosting_map:
            options["max_voltage_change_pct"] = asked["change"] or None
            if asked["follow_to"]:
                options["follow_to"] = Written(math.inf, "float('inf')")
            if asked["of"] == "load":
                options = {k: v for k, v in options.items() if k not in inverter} | {"of": "load"}
            if given := files.read(asked):
                options["profile"] = given
        elif study is hosting_monte_carlo:
            options |= controls.picked(asked, "scenarios", "seed")
            if "control" in options:
                raise InputError("Random rooftops keep a fixed power factor. Choose one.")
        else:
            options |= {"buses": asked["bus"], "profile": files.read(asked)}
        return study_call(study, asked, options, load_scale=asked["load_scale"], show=_show)  # type: ignore[arg-type]

    def live(asked: Question) -> bool:
        quick = "control" not in _INVERTERS[asked["inverter"]] and not readers.has_files(asked)
        return quick and controls.is_small(asked.feeder)

    def is_one_plant(asked: Question) -> bool:
        return _STUDIES[asked["study"]] is hosting_over_time

    extras = Extras(
        live,
        _visible,
        start,
        more,
        control_of={"control": "inverter", "max_voltage_change_pct": "change", "buses": "bus"},
        # On a map of capacities a click only looks.
        tools=[
            Tool("Click: place the plant", "bus", lambda asked, bus: {"bus": bus}, is_one_plant)
        ],
        color="capacity",
    )
    return Panel("Hosting capacity in practice", feeder, own, plan, extras)


def _visible(asked: Question) -> dict[str, bool]:
    study = _STUDIES[asked["study"]]
    return {
        **dict.fromkeys(("change", "of"), study is hosting_map),
        "scenarios": study is hosting_monte_carlo,
        "bus": study is hosting_over_time,
        "inverter": study is not hosting_map or asked["of"] != "load",
        "profile": study is not hosting_monte_carlo,
    }


def _show(result: Any) -> Shown:
    if hasattr(result, "table"):
        weakest = None if result.stopped else result.table.capacity_kw.argmin()
        return shown(result, Table(result.table, "Each bus alone", weakest))
    if hasattr(result, "percentiles"):
        return shown(result, Table(result.percentiles.reset_index(), "Capacity, with percentiles"))
    return shown(result, Table(result.hours, "Hour by hour"))
