"""The reconfiguration panels: the searches, and the switches in the user's own hands."""

from functools import cache
from typing import Any

import ipywidgets as widgets
import traitlets

from workbench.feeder import Feeder, Limits
from workbench.planning import Ties
from workbench.studies import Reconfiguration, reconfigure
from workbench.views import _switching
from workbench.views._convergence import live as convergence
from workbench.views._html import figures, paragraph, result_html, table
from workbench.views._panels import controls
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Call, Panel, study_call
from workbench.views._style import Figure

_LIVE_NODES, _MOST_BUTTONS = 420, 200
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

    return Panel("Reconfiguration", chooser, own, plan, live=live, more=more)


def _show(result: Reconfiguration) -> tuple[Figure, str]:
    model = result.model_loss_kw
    own = "" if model is None else paragraph(f"The formulation's own loss is {model:.3f} kW.")
    order = table(result.sequence, "Close, then open")
    return _switching.plot(result), own + result_html(result, plan=False) + order


class _Switches(widgets.Box):  # type: ignore[misc]
    """A button for each switch; `value` names those that are open."""

    value: Any = traitlets.Tuple()

    def __init__(self) -> None:
        super().__init__(layout={"flex_flow": "row wrap", "width": "100%"})
        self._buttons: dict[str, Any] = {}
        self.observe(self._paint, "value")

    def offer(self, names: list[str], opened: list[str]) -> None:
        self._buttons = {
            name: widgets.Button(layout={"width": "auto", "min_width": "66px", "padding": "0 4px"})
            for name in names
        }
        for name, button in self._buttons.items():
            button.on_click(lambda _, name=name: self.flip(name))
        hint = widgets.HTML("Click a switch to open or close it:", layout={"width": "100%"})
        self.children, self.value = [hint, *self._buttons.values()], tuple(opened)
        self._paint()

    def flip(self, name: str) -> None:
        others = tuple(other for other in self.value if other != name)
        self.value = others if name in self.value else (*others, name)

    def _paint(self, change: Any = None) -> None:
        for name, button in self._buttons.items():
            is_open = name in self.value
            button.description = f"{name} open" if is_open else name
            button.button_style = "warning" if is_open else ""


def switching_panel(feeder: Source = "baranwu33") -> Panel:
    """Open and close switches by hand, see loss, loops and unfed buses, and try for the optimum.

    feeder: the one that it starts with, or its name or path.
    """
    chooser, switches = Chooser(feeder), _Switches()
    best = cache(lambda chosen: reconfigure(chosen, seed=1, progress=False))

    def refit() -> None:
        ties = Ties(chooser.feeder, None, Limits())
        branches, operable = ties.branches, ties.branches[ties.operable]
        shown = operable.sort_values("closed", kind="stable").head(_MOST_BUTTONS).sort_index()
        switches.offer(list(shown.branch), list(branches.branch[~branches.closed]))

    def plan(values: dict[str, Any]) -> Call:
        chosen: Feeder = chooser.feeder

        def show(mine: Reconfiguration) -> tuple[Figure, str]:
            rival = best(chosen)
            short_kw = mine.after.loss_kw - rival.after.loss_kw
            verdict = f"Yours loses {short_kw:.2f} kW more than the best found."
            if not mine.feasible or short_kw < 0.005:
                verdict = (
                    "You have matched the best." if mine.feasible else "Yours is not feasible."
                )
            state = f"Loops: {mine.loops}. Unfed buses: {len(mine.unfed_buses)}. {verdict}"
            rows = figures({"Before": mine.before, "Yours": mine.after, "Best found": rival.after})
            return _switching.plot(mine), paragraph(state, "font-weight:600") + paragraph(
                mine.summary
            ) + rows

        return study_call(reconfigure, chooser, {"open_branches": list(values["open"])}, show=show)

    def reveal() -> None:
        switches.value = best(chooser.feeder).open_branches

    buttons = {"Back to the start": refit, "Show me the best": reveal}
    own = {"open": switches}
    return Panel("Your own switching", chooser, own, plan, live=True, refit=refit, buttons=buttons)
