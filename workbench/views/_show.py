"""What a result's own `plot` and HTML methods call."""

from typing import Any

from workbench.feeder._flow import Flow
from workbench.planning._result import Result
from workbench.studies._compensation import Compensation
from workbench.studies._economics.result import Allocation
from workbench.studies._hosting.capacity import Hosting
from workbench.studies._hosting.map import HostingMap
from workbench.studies._hosting.over_time import HostingOverTime
from workbench.studies._hosting.rooftops import RooftopHosting
from workbench.studies._switching.result import Reconfiguration
from workbench.studies._unbalance.result import Balance
from workbench.studies._uncertainty import Uncertainty
from workbench.views import _compensation, _economics, _hosting, _practice, _switching, _unbalance
from workbench.views._html import flow_html, result_html
from workbench.views._map import draw_map, one_line
from workbench.views._profile import draw_outcome, draw_profile, profile
from workbench.views._report import report
from workbench.views._style import Figure, drawing, figure

__all__ = ["html", "one_line", "plot", "profile", "report"]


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
    Compensation: _compensation.plot,
    Hosting: _hosting.plot,
    Balance: _unbalance.plot,
    Allocation: _economics.plot,
    Reconfiguration: _switching.plot,
    HostingMap: _practice.hosting_map,
    RooftopHosting: _practice.rooftops,
    HostingOverTime: _practice.over_time,
    Uncertainty: _practice.uncertainty,
    Result: _result,
}


def plot(record: Any) -> Figure:
    with drawing:
        return _PLOTS[type(record)](record)


def html(record: Any) -> str:
    return flow_html(record) if isinstance(record, Flow) else result_html(record)
