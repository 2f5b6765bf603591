"""The hosting-capacity panel."""

from functools import cache
from typing import Any

from workbench.feeder import base_of
from workbench.search import SwarmSettings
from workbench.studies import Hosting, hosting_capacity
from workbench.theses import printed_totals
from workbench.views import _hosting
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel

_LIVE_NODES = 400
_EXPORT = {
    "none in total": {"allow_export": False},
    "none on any phase": {"allow_export": False, "export_per_phase": True},
    "allowed": {},
}


def hosting_panel(feeder: Source = "magalhaes13") -> Panel:
    """Two PV plants and their feasible region; the swarm flies over it when Run is pressed.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    methods = [
        ("default: the optimum", "default"),
        ("thesis: incremental", "incremental"),
        ("thesis: swarm", "swarm"),
    ]
    own = {
        "first": controls.bus("First plant at bus"),
        "second": controls.bus("Second plant at bus"),
        "method": controls.choice("Method", methods),
        "export": controls.choice("Reverse flow", _EXPORT),
        **controls.limits(vmax_pu=1.10),
        "power_factor": controls.choice(
            "Power factor",
            [
                ("1", 1.0),
                ("0.95 absorbing", -0.95),
                ("0.90 absorbing", -0.9),
                ("0.95 supplying", 0.95),
            ],
        ),
    }
    more = {
        "ampacity_a": controls.slider("Line rating (A; 0: none)", 0, 0, 1000, 10),
        "max_kw": controls.number("The search's cap (kW; 0: usual)", 0),
        "particles": controls.slider("Particles", 50, 5, 200, 5),
        "generations": controls.slider("Generations", 50, 10, 500, 10),
        "c1": controls.slider("Own pull, c1", 2.0, 0.0, 4.0, 0.1),
        "c2": controls.slider("Swarm's pull, c2", 2.0, 0.0, 4.0, 0.1),
        "seed": controls.number("Seed", 1),
    }

    def refit() -> None:
        network = base_of(chooser.feeder).network
        sites = network.sites()
        trunk = [bus for bus in sites if bus in network.three_phase] or sites or [""]
        own["first"].value = "632" if "632" in sites else trunk[len(trunk) // 2]
        own["second"].value = "675" if "675" in sites else trunk[-1]

    def small() -> bool:
        return len(chooser.feeder.solve().nodes) < _LIVE_NODES

    def plan(values: dict[str, Any]) -> Call:
        shared: dict[str, Any] = {
            "buses": [values["first"], values["second"]],
            **_EXPORT[values["export"]],
        }
        shared |= controls.picked(values, *controls.LIMITS, "power_factor")
        shared |= {
            "ampacity_a": values["ampacity_a"] or None,
            "region_points": 45 if small() else 15,
        }
        shared |= {"max_kw": values["max_kw"]} if values["max_kw"] else {}
        options, chosen = {**shared, "method": values["method"]}, chooser.feeder
        if values["method"] != "swarm":
            return study_call(hosting_capacity, chooser, options, show=_show)
        swarm = SwarmSettings(**controls.picked(values, "particles", "generations", "c1", "c2"))
        ground = cache(lambda: hosting_capacity(chosen, **shared, progress=False))
        options |= {"swarm": swarm, "seed": values["seed"]}
        return study_call(
            hosting_capacity,
            chooser,
            options,
            show=_show,
            preview=lambda step: _hosting.flight(step, ground()),
            frames=25,
        )

    def live(values: dict[str, Any]) -> bool:
        return values["method"] != "swarm" and small()

    tools = [
        Tool("Click: the first plant", "bus", lambda bus: panel._set(first=bus)),
        Tool("Click: the second plant", "bus", lambda bus: panel._set(second=bus)),
    ]
    panel = Panel("PV hosting capacity", chooser, own, plan, live, Extras(refit, more, tools=tools))
    return panel


def _show(result: Hosting) -> Shown:
    printed = printed_totals(result.before.name, list(result.plan.bus))
    caption = "Magalhães's Tables 4.4 and 4.5 (0.93 to 1.10 pu, no export in total)"
    return shown(result) if printed is None else shown(result, Table(printed, caption))
