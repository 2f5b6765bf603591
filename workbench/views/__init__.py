"""Figures and interactive panels. Nothing here computes: each panel calls a study.

What is not in `__all__` is public elsewhere, in `workbench` or `workbench.lessons`.
"""

from workbench.views._display import captioned as captioned
from workbench.views._display import png as png
from workbench.views._display import table_html as table_html
from workbench.views._language import say as say
from workbench.views._ledger import side_by_side
from workbench.views._lessons import beside, node_voltages
from workbench.views._panels.compensation import compensation_panel
from workbench.views._panels.day import day_panel
from workbench.views._panels.economics import economics_panel
from workbench.views._panels.flow import flow_panel
from workbench.views._panels.hosting import hosting_panel
from workbench.views._panels.menu import every_panel
from workbench.views._panels.practice import hosting_practice_panel
from workbench.views._panels.problem import problem_panel
from workbench.views._panels.shelf import panel_feeder
from workbench.views._panels.sweep import sweep_panel
from workbench.views._panels.switching import reconfiguration_panel, switching_panel
from workbench.views._panels.unbalance import unbalance_panel
from workbench.views._panels.works import connection_panel, reinforcement_panel
from workbench.views._profile import profiles
from workbench.views._report import report as report
from workbench.views._sliders import played as played
from workbench.views._sliders import sliders
from workbench.views._sweep import sweep_heatmap, sweep_lines, sweep_tornado
from workbench.views._switching import opening_steps

__all__ = [
    "beside",
    "compensation_panel",
    "connection_panel",
    "day_panel",
    "economics_panel",
    "every_panel",
    "flow_panel",
    "hosting_panel",
    "hosting_practice_panel",
    "node_voltages",
    "opening_steps",
    "panel_feeder",
    "problem_panel",
    "profiles",
    "reconfiguration_panel",
    "reinforcement_panel",
    "side_by_side",
    "sliders",
    "sweep_heatmap",
    "sweep_lines",
    "sweep_panel",
    "sweep_tornado",
    "switching_panel",
    "unbalance_panel",
]
