"""The compensation panel."""

from typing import Any

from workbench.studies import Compensation, compensate
from workbench.theses import printed_sizes
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel

_LIVE_NODES = 400


def compensation_panel(feeder: Source = "pereyra17") -> Panel:
    """Sizes a capacitor as the target moves, with Pereyra Zamora's table beside the result.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    own = {
        "kind": controls.choice("Capacitor", ["shunt", "series"]),
        "method": controls.choice(
            "Method", [("thesis: 1 % steps", "thesis"), ("default: exact size", "default")]
        ),
        "aim": controls.choice(
            "Aim at",
            [("a bus's voltage (pu)", "target_pu"), ("the source's power factor", "target_pf")],
        ),
        "target": controls.slider("Target (pu or p.f.)", 0.95, 0.85, 1.0, 0.001),
        "target_bus": controls.bus("Voltage of bus", "the lowest"),
        "at": controls.bus("Capacitor at bus", "each in turn"),
    }

    def refit() -> None:
        own["target_bus"].value = own["at"].value = ""

    def toggle(name: str, bus: str) -> None:
        panel._set(**{name: "" if own[name].value == bus else bus})

    def plan(values: dict[str, Any]) -> Call:
        own["target_bus"].disabled = values["aim"] == "target_pf"
        options = controls.picked(values, "kind", "method", *controls.LIMITS) | {
            values["aim"]: values["target"]
        }
        options |= {
            name: values[name]
            for name in ("target_bus", "at")
            if values[name] and not own[name].disabled
        }
        return study_call(compensate, chooser, options, show=_show)

    def live(_: Any) -> bool:
        return len(chooser.feeder.solve().nodes) < _LIVE_NODES

    tools = [
        Tool("Click: place the capacitor", "bus", lambda bus: toggle("at", bus)),
        Tool("Click: aim at a bus", "bus", lambda bus: toggle("target_bus", bus)),
    ]
    extras = Extras(refit, controls.limits(), tools=tools)
    panel = Panel("Shunt and series compensation", chooser, own, plan, live, extras)
    return panel


def _show(result: Compensation) -> Shown:
    rows = result.table[["bus", "kvar", "loss_kw", "degree_pct", "relief_kva", "viable", "reason"]]
    caption = "Each bus in turn"
    if printed := printed_sizes(result.before.name, result.settings):
        caption += f", beside Pereyra Zamora's {printed[0]}"
        for place, column in ((2, "kvar"), (4, "loss_kw")):
            rows.insert(place, f"published {column}", rows.bus.map(printed[1][column]))
    rows = rows.rename(columns=lambda name: name.replace("kvar", "total_kvar"))
    winner = list(rows.bus).index(result.bus) if result.bus in set(rows.bus) else None
    return shown(result, Table(rows, caption, winner))
