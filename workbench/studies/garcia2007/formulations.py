"""The thesis's formulations as a user meets them: alone, or under one of its searches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import eigsh

from workbench._errors import InputError, one_of, within
from workbench._record import Record
from workbench.engine.proofs import Graph, RadialStates, equivalent_of
from workbench.feeder import Ampacity, Bank, Feeder, Flow, Limits, Plan, all_phases, main_limit
from workbench.search import Progress
from workbench.studies.garcia2007.newton import BASE_MVA, Currents, Minimum
from workbench.studies.garcia2007.searches import Search
from workbench.studies.garcia2007.voltages import Voltages, WithVoltages

if TYPE_CHECKING:
    from workbench.studies.reconfiguration import SwitchingOptions

PENALTY = 1e6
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
    graph = equivalent_of(feeder, Limits(ampacity_a=ampacity_a))
    model = _currents(graph, formulation, penalty, capacity_penalty)
    rows = {graph.network.branch(name) for name in open_branches}
    closed = np.array([rows.isdisjoint(members) for members in graph.members])
    solution = model.solve(closed)

    hessian = model.hessian(closed)[closed][:, closed]
    if hessian.shape[0] < 50:
        least_eigenvalue = np.linalg.eigvalsh(hessian.toarray())[0]
    else:
        least_eigenvalue = eigsh(hessian, 1, sigma=0)[0][0]
    branches = graph.network.branches.loc[[members[0] for members in graph.members]]
    base_a = _KW / math.sqrt(3) / graph.network.buses.base_kv[branches.from_bus].to_numpy()
    table = branches[["branch", "from_bus", "to_bus"]].assign(
        current_a=np.abs(solution.current) * base_a, angle_deg=np.angle(solution.current, deg=True)
    )
    return MeshedFlow(
        loss_kw=_KW * solution.loss,
        imbalance_a=float(np.abs(model.imbalance(solution.current)).max() * base_a.min()),
        newton_steps=solution.steps,
        least_eigenvalue=float(least_eigenvalue),
        branches=table.reset_index(drop=True),
    )


def _currents(graph: Graph, formulation: int, penalty: float, capacity_penalty: float) -> Currents:
    # She penalises any current past an ampacity, whether or not it is so today.
    net = graph.net._replace(most_current=graph.rating)
    penalty = within("penalty", penalty, 1e-3, 1e12)
    return Currents(net, formulation, penalty, within("capacity_penalty", capacity_penalty, 0))


def _model(graph: Graph, options: "SwitchingOptions") -> Currents | Voltages:
    if options.formulation != 3:
        return _currents(graph, options.formulation, options.penalty, options.capacity_penalty)
    penalty = within("penalty", options.penalty, 1e-3, 1e12)
    cost = within("capacitor_kw_per_kvar", options.capacitor_kw_per_kvar, 0)
    return Voltages(graph.net, penalty, main_limit("vmin_pu", options.vmin_pu), cost)


@dataclass(frozen=True)
class Searched:
    closed: np.ndarray  # by edge
    banks: Plan
    search: Search
    stopped: bool
    notes: list[str]

    def fields(self, after: Flow) -> dict[str, Any]:
        """Those of a result that tell of the search. `after` is its plan's flow in OpenDSS."""
        search, graph, notes = self.search, self.search.graph, list(self.notes)
        assert search.best is not None
        model_kw, voltages = _KW * search.best.loss, pd.DataFrame()
        if isinstance(search.best, WithVoltages):
            model_pu = search.best.volts
            ac_pu = after.buses.set_index("bus").vmin_pu[graph.buses].to_numpy()
            voltages = pd.DataFrame({"bus": graph.buses, "model_pu": model_pu, "ac_pu": ac_pu})
            notes.append(
                "Formulation 3 is our reconstruction. Its voltages are up to "
                f"{np.abs(model_pu - ac_pu).max():.4f} pu from the AC solution, and its loss is "
                f"{model_kw:.2f} kW against {after.loss_kw:.2f}."
            )
        names = [*graph.names, ""]
        steps = [(names[edge], _KW * solution.loss) for edge, solution in search.path]
        nodes = [
            (parent, names[edge], decision, _KW * bound, fate)
            for parent, edge, decision, bound, fate in search.nodes
        ]
        return {
            "model_loss_kw": model_kw,
            "steps": pd.DataFrame(steps, columns=["opened", "model_loss_kw"]),
            "tree": pd.DataFrame(
                nodes, columns=["parent", "branch", "decision", "bound_kw", "fate"]
            ),
            "voltages": voltages,
            "solver": "Newton",
            "candidates": search.solves,
            "stopped": self.stopped,
            "notes": tuple(notes),
        }


def by_thesis(states: RadialStates, options: "SwitchingOptions", progress: Progress) -> Searched:
    method = "branch_and_bound" if options.method == "thesis" else options.method
    one_of("formulation", options.formulation, (1, 2, 3))
    if options.max_operations is not None:
        raise InputError("The thesis's searches cannot cap the operations. Leave method out.")
    if options.formulation == 3 and method == "branch_and_bound":
        raise InputError("Formulation 3 gives no bound to prune by. Use a depth-first method.")
    limit_s = within("time_limit_s", options.time_limit_s, 1e-3)

    search, stopped = Search(states.graph, _model(states.graph, options), progress), False
    try:
        if method == "branch_and_bound":
            search.branch_and_bound(limit_s)
        else:
            search.depth_first(exact=method == "depth_first_b")
    except KeyboardInterrupt:
        if search.best is None:
            raise
        stopped = True
        search.closed, search.best = _least_ac_loss(states, search.records)

    notes = []
    if not search.finished:
        notes.append(f"Branch and bound reached its limit of {limit_s:g} s.")
    if not states.is_exact:
        notes.append("The formulation saw a balanced equivalent, with no regulators.")
    return Searched(search.closed, _banks(states.graph, search.best), search, stopped, notes)


def _least_ac_loss(
    states: RadialStates, records: list[tuple[np.ndarray, Minimum]]
) -> tuple[np.ndarray, Minimum]:
    """The formulations know no voltage limit, so their last best state need not be the best."""
    by_branch = states.graph.by_branch(np.array([closed for closed, _ in records]))
    loss_kw, feasible = states.losses(by_branch)
    return records[np.lexsort([loss_kw, ~feasible])[0]]


def _banks(graph: Graph, solution: Any) -> Plan:
    plan: Plan = []
    for bus, pu in zip(graph.buses, getattr(solution, "capacitor", ()), strict=False):
        if _KW * pu > _LEAST_KVAR:
            bank = Bank(*all_phases(graph.network, bus), "power")
            plan.append((bank, _KW * pu / len(bank.units())))
    return plan
