"""The hosting-capacity panel."""

from functools import cache
from typing import Any

from workbench.feeder import Feeder, base_of
from workbench.search import SwarmSettings
from workbench.studies import Hosting, hosting_capacity
from workbench.theses import printed_totals
from workbench.views import _hosting
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, shown

_EXPORT = {
    "none in total": {"allow_export": False},
    "none on any phase": {"allow_export": False, "export_per_phase": True},
    "allowed": {},
}


def hosting_panel(feeder: Source = "magalhaes13") -> Panel:
    """Two PV plants and their feasible region; the swarm flies over it when Run is pressed.

    feeder: the one that it starts with, or its name or path.
    """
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

    def start(feeder: Feeder) -> Values:
        network = base_of(feeder).network
        sites = network.sites()
        trunk = [bus for bus in sites if bus in network.three_phase] or sites or [""]
        return {
            "first": "632" if "632" in sites else trunk[len(trunk) // 2],
            "second": "675" if "675" in sites else trunk[-1],
        }

    def plan(asked: Question) -> Call:
        shared: dict[str, Any] = {
            "buses": [asked["first"], asked["second"]],
            **_EXPORT[asked["export"]],
        }
        shared |= controls.picked(asked, *controls.LIMITS, "power_factor")
        shared |= {
            "ampacity_a": asked["ampacity_a"] or None,
            "region_points": 45 if controls.is_small(asked.feeder) else 15,
        }
        shared |= {"max_kw": asked["max_kw"]} if asked["max_kw"] else {}
        options, chosen = {**shared, "method": asked["method"]}, asked.feeder
        if asked["method"] != "swarm":
            return study_call(hosting_capacity, asked, options, show=_show)
        swarm = SwarmSettings(**controls.picked(asked, "particles", "generations", "c1", "c2"))
        ground = cache(lambda: hosting_capacity(chosen, **shared, progress=False))
        options |= {"swarm": swarm, "seed": asked["seed"]}
        return study_call(
            hosting_capacity,
            asked,
            options,
            show=_show,
            preview=lambda step: _hosting.flight(step, ground()),
            frames=25,
        )

    def live(asked: Question) -> bool:
        return asked["method"] != "swarm" and controls.is_small(asked.feeder)

    extras = Extras(
        live,
        start=start,
        more=more,
        control_of={"allow_export": "export", "export_per_phase": "export"},
        tools=[
            Tool("Click: the first plant", "bus", lambda asked, bus: {"first": bus}),
            Tool("Click: the second plant", "bus", lambda asked, bus: {"second": bus}),
        ],
    )
    return Panel("PV hosting capacity", feeder, own, plan, extras)


def _show(result: Hosting) -> Shown:
    printed = printed_totals(result.before.name, list(result.plan.bus))
    caption = "Magalhães's Tables 4.4 and 4.5 (0.93 to 1.10 pu, no export in total)"
    return shown(result) if printed is None else shown(result, Table(printed, caption))
