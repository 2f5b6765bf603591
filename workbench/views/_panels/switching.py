"""The reconfiguration panels: the searches, and the switches in the user's own hands."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from workbench.feeder import Feeder
from workbench.planning import switch_names
from workbench.studies import Reconfiguration, reconfigure
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel

_LIVE_NODES = 420
_METHODS = [
    ("default search", "default"),
    ("genetic search", "genetic"),
    ("thesis: depth first, A", "depth_first_a"),
    ("thesis: depth first, B", "depth_first_b"),
    ("thesis: branch and bound", "branch_and_bound"),
]


def reconfiguration_panel(feeder: Source = "baranwu33") -> Panel:
    """Each method on any feeder, with the penalty K and the cap on operations on sliders.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    formulations = [("2: complex currents", 2), ("1: one power factor", 1), ("3: with voltages", 3)]
    own = {
        "method": controls.choice("Method", _METHODS),
        "vmin_pu": controls.limits()["vmin_pu"],
        "operations": controls.slider("Most operations (0: any)", 0, 0, 30, 2),
        "formulation": controls.choice("Formulation", formulations),
        "power": controls.slider("Penalty K (power of 10)", 6.0, 0.0, 9.0, 0.5),
    }
    more = {
        "tolerate_existing": controls.tick("Accept violations that were there"),
        "time_limit_s": controls.slider("Branch and bound (s)", 20, 1, 120, 1),
        "prove_s": controls.slider("Time for a proof (s)", 0, 0, 120, 5),
        "seed": controls.number("Seed", 1),
    }

    def plan(values: dict[str, Any]) -> Call:
        options = controls.picked(values, "method", "vmin_pu", "tolerate_existing", "prove_s")
        if values["method"] in ("default", "genetic"):
            options |= {"max_operations": values["operations"] or None, "seed": values["seed"]}
        else:
            options |= controls.picked(values, "formulation", "time_limit_s")
            options["penalty"] = 10 ** values["power"]
        return study_call(
            reconfigure, chooser, options, show=_show, preview=lambda s: convergence(s, "Loss (kW)")
        )

    def live(values: dict[str, Any]) -> bool:
        ours = values["method"] in ("default", "genetic")
        controls.reveal(own, ("formulation", "power"), not ours)
        controls.reveal(own, ("operations",), ours)
        quick = values["method"] in ("default", "depth_first_a") and not values["prove_s"]
        return quick and len(chooser.feeder.solve().nodes) < _LIVE_NODES

    return Panel("Reconfiguration", chooser, own, plan, live, Extras(more=more))


def _show(result: Reconfiguration) -> Shown:
    model_kw = result.model_loss_kw
    own = [] if model_kw is None else [f"The formulation's own loss is {model_kw:.3f} kW."]
    return shown(result, Table(result.sequence, "Close, then open"), *own)


@lru_cache(maxsize=8)
def switches_of(feeder: Feeder) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that can be operated, and the branches that are open."""
    return switch_names(feeder)


def switching_panel(feeder: Source = "baranwu33") -> Panel:
    """Open and close switches by hand, see loss, loops and unfed buses, and try for the optimum.

    feeder: the one that it starts with, or its name or path.
    """
    chooser, switches = Chooser(feeder), controls.Held()
    best = lru_cache(4)(lambda chosen: reconfigure(chosen, seed=1, progress=False))

    def refit() -> None:
        switches.value = switches_of(chooser.feeder)[1]

    def plan(values: dict[str, Any]) -> Call:
        chosen: Feeder = chooser.feeder

        def show(mine: Reconfiguration) -> Shown:
            rival, usual = best(chosen), shown(mine)
            short_kw = mine.after.loss_kw - rival.after.loss_kw
            verdict = f"Yours loses {short_kw:.2f} kW more than the best found."
            if not mine.feasible or short_kw < 0.005:
                verdict = (
                    "You have matched the best." if mine.feasible else "Yours is not feasible."
                )
            state = f"Loops: {mine.loops}. Unfed buses: {len(mine.unfed_buses)}. {verdict}"
            states = {"Before": (mine.before, None), "Best found": (rival.after, rival.plan)}
            states["Yours"] = mine.after, mine.plan
            return replace(usual, headline=f"{state} {mine.summary}", states=states)

        return study_call(reconfigure, chooser, {"open_branches": list(values["open"])}, show=show)

    def flip(name: str) -> None:
        panel._set(open=controls.flipped(switches.value, name))

    def reveal() -> None:
        switches.value = best(chooser.feeder).open_branches

    extras = Extras(
        refit,
        buttons={"Back to the start": refit, "Show me the best": reveal},
        tools=[Tool("Click: work a switch", "switch", flip)],
        switches=lambda: switches_of(chooser.feeder)[0],
    )
    panel = Panel("Your own switching", chooser, {"open": switches}, plan, lambda _: True, extras)
    return panel
