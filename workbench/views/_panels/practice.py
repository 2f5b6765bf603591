"""The panel of hosting capacity in practice: the map, rooftops, and a day."""

from typing import Any

from workbench._errors import InputError
from workbench.feeder import base_of
from workbench.studies import furthest, hosting_map, hosting_monte_carlo, hosting_over_time
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel
from workbench.views._panels.profiles import ProfileChooser

_LIVE_NODES = 400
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
    chooser = Chooser(feeder)
    profile = ProfileChooser(lambda: panel.run(), lambda error: chooser.on_error(error))
    chooser.questions.children += (profile.columns,)
    own = {
        "study": controls.choice("Question", _STUDIES),
        "of": controls.choice("Room for", [("PV", "generation"), ("new load", "load")]),
        "inverter": controls.choice("Inverters", _INVERTERS),
        "vmax_pu": controls.limits(vmax_pu=1.06)["vmax_pu"],
        "load_scale": controls.slider("Load (× nominal)", 1.0, 0.1, 1.5, 0.05),
        "change": controls.slider("Most change (%; 0: any)", 0.0, 0.0, 10.0, 0.5),
        "scenarios": controls.slider("Placements", 50, 10, 500, 10),
        "bus": controls.bus("Plant at bus"),
        "profile": profile.text,
        "upload": controls.Held([profile.upload]),
    }
    more = {
        "vmin_pu": controls.limits()["vmin_pu"],
        "max_unbalance_pct": controls.limits()["max_unbalance_pct"],
        "ampacity_a": controls.slider("Line rating (A; 0: none)", 0, 0, 1000, 10),
        "allow_export": controls.tick("Allow reverse flow", True),
        "seed": controls.number("Seed", 1),
    }

    def refit() -> None:
        sites = base_of(chooser.feeder).network.sites()
        own["bus"].value = furthest(chooser.feeder)[0] if sites else ""

    def plan(values: dict[str, Any]) -> Call:
        study, inverter = _STUDIES[values["study"]], _INVERTERS[values["inverter"]]
        options = controls.picked(values, *controls.LIMITS, "allow_export") | inverter
        options["ampacity_a"] = values["ampacity_a"] or None
        if study is hosting_map:
            options["max_voltage_change_pct"] = values["change"] or None
            if values["of"] == "load":
                options = {k: v for k, v in options.items() if k not in inverter} | {"of": "load"}
            if given := profile.read(values["profile"]):
                options["profile"] = given
        elif study is hosting_monte_carlo:
            options |= controls.picked(values, "scenarios", "seed")
            if "control" in options:
                raise InputError("Random rooftops keep a fixed power factor. Choose one.")
        else:
            options |= {"buses": values["bus"], "profile": profile.read(values["profile"])}
        return study_call(study, chooser, options, load_scale=values["load_scale"], show=_show)  # type: ignore[arg-type]

    def live(values: dict[str, Any]) -> bool:
        study = _STUDIES[values["study"]]
        controls.reveal(own, ("change", "of"), study is hosting_map)
        controls.reveal(own, ("scenarios",), study is hosting_monte_carlo)
        controls.reveal(own, ("bus",), study is hosting_over_time)
        controls.reveal(own, ("inverter",), study is not hosting_map or values["of"] != "load")
        controls.reveal(own, ("profile", "upload"), study is not hosting_monte_carlo)
        quick = "control" not in _INVERTERS[values["inverter"]] and not values["profile"].strip()
        return quick and len(chooser.feeder.solve().nodes) < _LIVE_NODES

    def place(bus: str) -> None:
        panel._set(bus=bus, study="one plant, through a day")

    extras = Extras(refit, more, tools=[Tool("Click: a plant, through a day", "bus", place)])
    panel = Panel("Hosting capacity in practice", chooser, own, plan, live, extras)
    panel._answer.color = "capacity"
    return panel


def _show(result: Any) -> Shown:
    if hasattr(result, "table"):
        weakest = None if result.stopped else result.table.capacity_kw.argmin()
        return shown(result, Table(result.table, "Each bus alone", weakest))
    if hasattr(result, "percentiles"):
        return shown(result, Table(result.percentiles.reset_index(), "Capacity, with percentiles"))
    return shown(result, Table(result.hours, "Hour by hour"))
