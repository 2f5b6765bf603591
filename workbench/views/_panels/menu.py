"""All the panels behind one menu."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ipywidgets as widgets

from workbench._errors import InputError
from workbench.views._language import say
from workbench.views._panels import controls, folder
from workbench.views._panels.compensation import compensation_panel
from workbench.views._panels.day import day_panel
from workbench.views._panels.economics import economics_panel
from workbench.views._panels.flow import flow_panel
from workbench.views._panels.hosting import hosting_panel
from workbench.views._panels.practice import hosting_practice_panel
from workbench.views._panels.problem import problem_panel
from workbench.views._panels.sweep import sweep_panel
from workbench.views._panels.switching import reconfiguration_panel, switching_panel
from workbench.views._panels.unbalance import unbalance_panel
from workbench.views._panels.works import connection_panel, reinforcement_panel

_PANELS: dict[str, Callable[..., Any]] = {
    "Power flow": flow_panel,
    "Shunt and series compensation": compensation_panel,
    "PV hosting capacity": hosting_panel,
    "Capacitors against unbalance": unbalance_panel,
    "Capacitors for net savings": economics_panel,
    "Reconfiguration": reconfiguration_panel,
    "Your own switching": switching_panel,
    "Hosting capacity in practice": hosting_practice_panel,
    "A feeder's day": day_panel,
    "Reinforcement": reinforcement_panel,
    "Request to connect": connection_panel,
    "Your own problem": problem_panel,
    "Sensitivity": sweep_panel,
}


class _Menu(widgets.VBox):  # type: ignore[misc]
    def __repr__(self) -> str:
        return "[Every panel. Run this cell in Jupyter to use them.]"

    def _still(self) -> Any:
        return self.children[-1]._still()


def every_panel() -> Any:
    """A menu of the panels. A feeder that you choose goes with you from one to the next.

    The settings, pins and answers are kept in the folder `panel-work`, and are there next time.
    """
    menu, file = controls.choice("Panel", _PANELS), folder.file_for("settings", "Menu")
    with suppress(InputError):
        if (title := folder.kept(file)) in _PANELS:
            menu.value = title
    made = dict[str, Any]()

    def panel() -> Any:
        if menu.value not in made:
            made[menu.value] = _PANELS[menu.value]()
            made[menu.value]._keep_work()
        return made[menu.value]

    page = _Menu([menu, panel()]).add_class("wb-menu")

    def chosen(change: Any) -> None:
        last = made[change["old"]]._chooser
        page.children = [menu, widgets.HTML(say("Opening…"))]
        chooser = panel()._chooser
        page.children = [menu, panel()]
        if last.changed and chooser.chosen is not last.chosen:
            chooser.choose(last.chosen.name)
        chooser.changed = last.changed
        with suppress(InputError):  # the panel says so itself
            folder.keep(file, menu.value)

    menu.observe(chosen, "value")
    return page
