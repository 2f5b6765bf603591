"""All the panels behind one menu."""

from collections.abc import Callable
from functools import cache
from typing import Any

import ipywidgets as widgets

from workbench.views._panels import controls
from workbench.views._panels.compensation import compensation_panel
from workbench.views._panels.economics import economics_panel
from workbench.views._panels.flow import flow_panel
from workbench.views._panels.hosting import hosting_panel
from workbench.views._panels.practice import hosting_practice_panel
from workbench.views._panels.sweep import sweep_panel
from workbench.views._panels.switching import reconfiguration_panel, switching_panel
from workbench.views._panels.unbalance import unbalance_panel

_PANELS: dict[str, Callable[[], Any]] = {
    "Power flow": flow_panel,
    "Shunt and series compensation": compensation_panel,
    "PV hosting capacity": hosting_panel,
    "Capacitors against unbalance": unbalance_panel,
    "Capacitors for net savings": economics_panel,
    "Reconfiguration": reconfiguration_panel,
    "Your own switching": switching_panel,
    "Hosting capacity in practice": hosting_practice_panel,
    "Sensitivity": sweep_panel,
}


class _Menu(widgets.VBox):  # type: ignore[misc]
    def __repr__(self) -> str:
        return "[Every panel. Run this cell in Jupyter to use them.]"


def every_panel() -> Any:
    """A menu of the panels. Each is made when first chosen, and keeps its settings."""
    menu, made = controls.choice("Panel", _PANELS), cache(lambda title: _PANELS[title]())
    page = _Menu([menu, made(menu.value)])

    def chosen(change: Any) -> None:
        page.children = [menu, widgets.HTML("Opening…")]
        page.children = [menu, made(menu.value)]

    menu.observe(chosen, "value")
    return page
