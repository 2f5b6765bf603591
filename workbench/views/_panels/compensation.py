"""The compensation panel."""

from functools import partial

from workbench.studies import Compensation, compensate
from workbench.theses import printed_sizes
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, shown


def compensation_panel(feeder: Source = "pereyra17") -> Panel:
    """Sizes a capacitor as the target moves, with Pereyra Zamora's table beside the result.

    feeder: the one that it starts with, or its name or path.
    """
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

    def plan(asked: Question) -> Call:
        options = controls.picked(asked, "kind", "method", *controls.LIMITS)
        options[asked["aim"]] = asked["target"]
        for name in ("target_bus", "at") if asked["aim"] == "target_pu" else ("at",):
            if bus := asked[name].strip():
                options[name] = bus
        return study_call(compensate, asked, options, show=_show)

    def toggle(name: str, asked: Question, bus: str) -> Values:
        return {name: "" if asked[name] == bus else bus}

    def aims_at_a_bus(asked: Question) -> bool:
        return bool(asked["aim"] == "target_pu")

    extras = Extras(
        live=lambda asked: controls.is_small(asked.feeder),
        visible=lambda asked: {"target_bus": aims_at_a_bus(asked)},
        start=lambda feeder: {"target_bus": "", "at": ""},
        more=controls.limits(),
        control_of={"target_pu": "target", "target_pf": "target"},
        tools=[
            Tool("Click: place the capacitor", "bus", partial(toggle, "at")),
            Tool("Click: aim at a bus", "bus", partial(toggle, "target_bus"), aims_at_a_bus),
        ],
    )
    return Panel("Shunt and series compensation", feeder, own, plan, extras)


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
