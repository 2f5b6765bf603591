"""The thesis's formulations as a user meets them: alone, or under one of its searches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import eigsh

from workbench._errors import InputError, one_of, within
from workbench._record import Record
from workbench.engine.batch import Graph
from workbench.feeder import Ampacity, Bank, Feeder, Limits, Plan, all_phases, main_limit
from workbench.planning import SwitchingModel
from workbench.search import Progress
from workbench.studies._switching.newton import BASE_MVA, Currents, Minimum
from workbench.studies._switching.options import PENALTY, SwitchingOptions
from workbench.studies._switching.problem import Switchable
from workbench.studies._switching.result import Reconfiguration, state_of
from workbench.studies._switching.thesis import Search
from workbench.studies._switching.voltages import Voltages, WithVoltages

_KW = 1000 * BASE_MVA
_LEAST_KVAR = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class MeshedFlow(Record):
    loss_kw: float
    imbalance_a: float  # the most by which a bus's currents fail Kirchhoff's law
    newton_steps: int
    least_eigenvalue: float  # of the Hessian
    branches: pd.DataFrame

    def __repr__(self) -> str:
        return f"<MeshedFlow: loss {self.loss_kw:.3f} kW, imbalance {self.imbalance_a:.2g} A>"

    _repr_html_ = None  # type: ignore[assignment]


def meshed_currents(
    feeder: Feeder,
    *,
    formulation: int = 2,
    open_branches: Sequence[str] = (),
    penalty: float = PENALTY,
    capacity_penalty: float = PENALTY,
    ampacity_a: Ampacity = None,
) -> MeshedFlow:
    """The currents of least loss with all else closed, by García Cabezas's (2007) Newton method.

    feeder: from `wb.load`. open_branches: those left open.
    ampacity_a: amperes for every line that has no rating, or a dict by branch.
    formulation: 1 gives all loads one power factor; 2 has complex currents.
    penalty: K, on Kirchhoff's current law. capacity_penalty: C, on current past an ampacity.
        Both are in pu of 100 MVA, and 1e6 is enough for her tables.
    """
    one_of("formulation", formulation, (1, 2))
    ties = SwitchingModel(feeder, None, Limits(ampacity_a=ampacity_a))
    graph = ties.equivalent(each_alone=True)
    model: Any = _model(
        graph,
        SwitchingOptions(
            formulation=formulation, penalty=penalty, capacity_penalty=capacity_penalty
        ),
    )
    rows = {graph.network.branch(name) for name in open_branches}
    closed = np.array([rows.isdisjoint(members) for members in graph.members])
    solution, hessian = model.solve(closed), model.hessian(closed)[closed][:, closed]
    table = ties.branches.loc[
        [members[0] for members in graph.members], ["branch", "from_bus", "to_bus"]
    ]
    base_a = _KW / math.sqrt(3) / graph.network.buses.base_kv[table.from_bus].to_numpy()
    small = hessian.shape[0] < 50
    return MeshedFlow(
        _KW * solution.loss,
        float(np.abs(model.imbalance(solution.current)).max() * base_a.min()),
        solution.steps,
        float(
            (np.linalg.eigvalsh(hessian.toarray()) if small else eigsh(hessian, 1, sigma=0)[0])[0]
        ),
        table.assign(
            current_a=np.abs(solution.current) * base_a,
            angle_deg=np.angle(solution.current, deg=True),
        ).reset_index(drop=True),
    )


def _model(graph: Graph, options: SwitchingOptions) -> Currents | Voltages:
    net, penalty = graph.net, within("penalty", options.penalty, 1e-3, 1e12)
    if options.formulation == 3:
        cost = within("capacitor_kw_per_kvar", options.capacitor_kw_per_kvar, 0)
        return Voltages(net, penalty, main_limit("vmin_pu", options.vmin_pu), cost)
    # She penalises any current past an ampacity, whether or not it is so today.
    capacity = within("capacity_penalty", options.capacity_penalty, 0)
    return Currents(net._replace(most_current=graph.rating), options.formulation, penalty, capacity)


def by_thesis(posed: Switchable, progress: Progress) -> tuple[Reconfiguration, np.ndarray]:
    options, graph = posed.options, posed.graph
    method = "branch_and_bound" if options.method == "thesis" else options.method
    one_of("formulation", options.formulation, (1, 2, 3))
    if options.max_operations is not None:
        raise InputError("The thesis's searches cannot cap the operations. Leave method out.")
    if options.formulation == 3 and method == "branch_and_bound":
        raise InputError("Formulation 3 gives no bound to prune by. Use a depth-first method.")
    stopped, limit_s = False, within("time_limit_s", options.time_limit_s, 1e-3)
    search = Search(graph, _model(graph, options), progress)
    try:
        if method == "branch_and_bound":
            search.branch_and_bound(limit_s)
        else:
            search.depth_first(exact=method == "depth_first_b")
    except KeyboardInterrupt:
        if search.best is None:
            raise
        stopped = True
        search.closed, search.best = _least_ac_loss(posed, search.records)
    result = state_of(posed, graph.by_branch(search.closed), _banks(graph, search.best))
    notes = [f"Branch and bound reached its limit of {limit_s:g} s."] * (not search.finished)
    if not posed.exact:
        notes.append("The formulation saw a balanced equivalent, with no regulators.")
    voltages = pd.DataFrame()
    if isinstance(search.best, WithVoltages):
        ac_pu = result.after.buses.set_index("bus").vmin_pu[graph.buses].to_numpy()
        voltages = pd.DataFrame({"bus": graph.buses, "model_pu": search.best.volts, "ac_pu": ac_pu})
        notes.append(
            "Formulation 3 is our reconstruction. Its voltages are up to "
            f"{np.abs(search.best.volts - ac_pu).max():.4f} pu "
            "from the AC solution, and its loss is "
            f"{_KW * search.best.loss:.2f} kW against {result.after.loss_kw:.2f}."
        )
    names = [*graph.names, ""]
    steps = [(names[edge], _KW * solution.loss) for edge, solution in search.path]
    nodes = [
        (up, names[edge], way, _KW * value, fate) for up, edge, way, value, fate in search.nodes
    ]
    return replace(
        result,
        model_loss_kw=_KW * search.best.loss,
        steps=pd.DataFrame(steps, columns=["opened", "model_loss_kw"]),
        tree=pd.DataFrame(nodes, columns=["parent", "branch", "decision", "bound_kw", "fate"]),
        voltages=voltages,
        solver="Newton",
        candidates=search.solves,
        stopped=stopped,
        notes=tuple(notes),
    ), search.closed


def _least_ac_loss(
    posed: Switchable, records: list[tuple[np.ndarray, Minimum]]
) -> tuple[np.ndarray, Minimum]:
    """The formulations know no voltage limit, so their last best state need not be the best."""
    states = posed.graph.by_branch(np.array([closed for closed, _ in records]))
    loss_kw, feasible = posed.measure(states)
    return records[np.lexsort([loss_kw, ~feasible])[0]]


def _banks(graph: Graph, solution: Any) -> Plan:
    plan: Plan = []
    for bus, pu in zip(graph.buses, getattr(solution, "capacitor", ()), strict=False):
        if _KW * pu > _LEAST_KVAR:
            bank = Bank(*all_phases(graph.network, bus), "power")
            plan.append((bank, _KW * pu / len(bank.units())))
    return plan
