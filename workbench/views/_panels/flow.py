"""The power-flow panel: move the load and a capacitor."""

from typing import Any

import pandas as pd

from workbench.feeder import Bank, Flow, all_phases, base_of, commands_for
from workbench.views._html import figures, flow_html
from workbench.views._map import draw_map
from workbench.views._panels import controls
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Call, Panel
from workbench.views._profile import draw_profile
from workbench.views._style import Figure, figure, wiped


def flow_panel(feeder: Source = "ieee13") -> Panel:
    """Sliders for the load and for one capacitor; the profile and the map follow them.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    own = {
        "load_scale": controls.slider("Load (× nominal)", 1.0, 0.1, 2.0, 0.05),
        "color": controls.choice("Colour the map by", ["voltage", "loading", "current", "loss"]),
        "kvar": controls.slider("Capacitor (kvar a phase)", 0, 0, 1000, 25),
        "bus": controls.choice("Capacitor at bus"),
    }

    made, (left, right) = figure(2, wspace=0.06)  # kept: new axes take long to make

    def refit() -> None:
        sites, buses = (
            base_of(chooser.feeder).network.sites(),
            chooser.feeder.solve().buses.set_index("bus"),
        )
        controls.offer(own["bus"], sites, buses.vmin_pu[sites].idxmin() if sites else None)

    def plan(values: dict[str, Any]) -> Call:
        base, bus, kvar, scale = chooser.feeder, values["bus"], values["kvar"], values["load_scale"]
        added = f".with_capacitor({bus!r}, kvar_per_phase={kvar})" * bool(kvar)

        def run(_: Any) -> Flow:
            if not kvar:
                return base.solve(load_scale=scale)
            # What with_capacitor(...).solve(...) comes to, in one compile rather than four.
            network = base_of(base).network
            bank = commands_for(network, [(Bank(*all_phases(network, bus)), kvar)])
            return base_of(base).solve_with(
                [*bank, "Solve", *base_of(base).load_scale.turn("", scale)], alike=True
            )

        def show(flow: Flow) -> tuple[Figure, str]:
            changed = bool(kvar) or scale != 1
            draw_profile(wiped(left), flow, base.solve() if changed else None)
            banks = pd.DataFrame({"action": "capacitor", "bus": [bus] * bool(kvar)})
            draw_map(wiped(right), flow, values["color"], banks)
            compared = figures({"Base case": base.solve(), "Now": flow})
            return made, compared if changed else flow_html(flow)

        return Call(f"{chooser.code}{added}.solve(load_scale={scale})", run, show)

    return Panel("Power flow", chooser, own, plan, live=True, refit=refit)
