"""All the panels behind one menu."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from workbench.views._language import say
from workbench.views._panels import controls
from workbench.views._panels.compensation import compensation_panel
from workbench.views._panels.economics import economics_panel
from workbench.views._panels.flow import flow_panel
from workbench.views._panels.hosting import hosting_panel
from workbench.views._panels.practice import hosting_practice_panel
from workbench.views._panels.problem import problem_panel
from workbench.views._panels.sweep import sweep_panel
from workbench.views._panels.switching import reconfiguration_panel, switching_panel
from workbench.views._panels.unbalance import unbalance_panel

_PANELS: dict[str, Callable[..., Any]] = {
    "Power flow": flow_panel,
    "Shunt and series compensation": compensation_panel,
    "PV hosting capacity": hosting_panel,
    "Capacitors against unbalance": unbalance_panel,
    "Capacitors for net savings": economics_panel,
    "Reconfiguration": reconfiguration_panel,
    "Your own switching": switching_panel,
    "Hosting capacity in practice": hosting_practice_panel,
    "Your own problem": problem_panel,
    "Sensitivity": sweep_panel,
}


class _Menu(widgets.VBox):  # type: ignore[misc]
    def __repr__(self) -> str:
        return "[Every panel. Run this cell in Jupyter to use them.]"

    def _still(self) -> Any:
        return self.children[-1]._still()


def every_panel() -> Any:
    """A menu of the panels. Each keeps its settings, and a feeder that you choose goes with you."""
    menu = controls.choice("Panel", _PANELS)
    made = {menu.value: _PANELS[menu.value]()}
    page = _Menu([menu, made[menu.value]]).add_class("wb-menu")

    def chosen(change: Any) -> None:
        last = made[change["old"]]._chooser
        page.children = [menu, widgets.HTML(say("Opening…"))]
        if menu.value not in made:
            made[menu.value] = _PANELS[menu.value]()
        chooser = made[menu.value]._chooser
        page.children = [menu, made[menu.value]]
        if last.changed and chooser.menu.value != last.menu.value:
            chooser.choose(last.menu.value)
        chooser.changed = last.changed

    menu.observe(chosen, "value")
    return page
