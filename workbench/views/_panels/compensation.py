"""The compensation panel."""

from typing import Any

from workbench.feeder import base_of
from workbench.studies import Compensation, compensate
from workbench.theses import printed_sizes
from workbench.views._html import result_html, table
from workbench.views._panels import controls
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Call, Panel, study_call
from workbench.views._style import Figure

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
        "target_bus": controls.choice("Voltage of bus"),
        "at": controls.choice("Capacitor at bus"),
    }

    def refit() -> None:
        sites = base_of(chooser.feeder).network.sites()
        controls.offer(own["target_bus"], [("the lowest", ""), *((bus, bus) for bus in sites)])
        controls.offer(own["at"], [("each in turn", ""), *((bus, bus) for bus in sites)])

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

    return Panel(
        "Shunt and series compensation",
        chooser,
        own,
        plan,
        live=live,
        refit=refit,
        more=controls.limits(),
    )


def _show(result: Compensation) -> tuple[Figure, str]:
    rows = result.table[["bus", "kvar", "loss_kw", "degree_pct", "relief_kva", "viable", "reason"]]
    caption = "Each bus in turn"
    if printed := printed_sizes(result.before.name, result.settings):
        caption += f", beside Pereyra Zamora's {printed[0]}"
        for place, column in ((2, "kvar"), (4, "loss_kw")):
            rows.insert(place, f"published {column}", rows.bus.map(printed[1][column]))
    return result.plot(), result_html(result) + table(rows, caption)  # type: ignore[return-value]
