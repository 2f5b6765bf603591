"""What a result's own `plot` and HTML methods call."""

from typing import Any

from workbench.feeder import Flow, Simulation
from workbench.planning import Comparison, Result, Solution, label_of
from workbench.studies import (
    Allocation,
    Balance,
    Compensation,
    Connection,
    Hosting,
    HostingMap,
    HostingOverTime,
    Reconfiguration,
    Reinforcement,
    RooftopHosting,
    Uncertainty,
)
from workbench.views import (
    _compensation,
    _economics,
    _hosting,
    _practice,
    _problem,
    _switching,
    _time,
    _unbalance,
    _works,
)
from workbench.views._html import blocks_html, flow_html, record_html, table
from workbench.views._live.explorer import explore
from workbench.views._map import draw_map, one_line
from workbench.views._profile import draw_outcome, draw_profile, profile
from workbench.views._report import page
from workbench.views._style import Figure, drawing, figure

__all__ = ["explore", "html", "one_line", "page", "plot", "profile"]


def _flow(flow: Flow) -> Figure:
    made, (left, right) = figure(2, wspace=0.06)
    draw_profile(left, flow)
    draw_map(right, flow)
    return made


def _result(result: Result) -> Figure:
    made, (left, right) = figure(2, wspace=0.06)
    draw_outcome(left, result)
    draw_map(right, result.after, plan=result.plan)
    return made


_PLOTS: dict[type, Any] = {
    Flow: _flow,
    Simulation: _time.simulation,
    Compensation: _compensation.plot,
    Hosting: _hosting.plot,
    Balance: _unbalance.plot,
    Allocation: _economics.plot,
    Reconfiguration: _switching.plot,
    HostingMap: _practice.hosting_map,
    RooftopHosting: _practice.rooftops,
    HostingOverTime: _practice.over_time,
    Uncertainty: _practice.uncertainty,
    Reinforcement: _works.reinforcement,
    Connection: _works.connection,
    Solution: _problem.solution,
    Comparison: _problem.comparison,
    Result: _result,
}


def plot(record: Any) -> Figure:
    with drawing:
        return next(_PLOTS[kind] for kind in type(record).__mro__ if kind in _PLOTS)(record)


def html(record: Any) -> str:
    if isinstance(record, Comparison):
        caption = f"{label_of(record.objective)}, over each method's runs"
        return table(record.table.reset_index(), caption) + blocks_html(record.notes)
    return flow_html(record) if isinstance(record, Flow) else record_html(record)
