"""The panel that poses a Problem."""

from typing import Any

from workbench._errors import InputError
from workbench.decisions import Capacitors, Generators, PhaseMoves, Switches
from workbench.feeder import Limits
from workbench.planning import Problem, Solution
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._language import heading
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, listed, written
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel, Values

_GOALS = {
    "least loss": {"minimise": "loss_kw"},
    "least unbalance": {"minimise": "unbalance_pct"},
    "flattest voltage": {"minimise": "voltage_deviation_pu"},
    "highest lowest voltage": {"maximise": "vmin_pu"},
    "most generation": {"maximise": "total_kw"},
}


def problem_panel(feeder: Source = "baranwu33") -> Panel:
    """Any mix of generators, banks, switching and phase moves, for an objective of your choice.

    feeder: the one that it starts with, or its name or path.
    """
    chooser = Chooser(feeder)
    own = {
        "goal": controls.choice("Aim at", _GOALS),
        "generators": controls.slider("Generators", 3, 0, 6, 1),
        "kw": controls.slider("Each, at most (kW)", 4000, 100, 10_000, 100),
        "banks": controls.slider("Capacitor banks", 0, 0, 6, 1),
        "total_kvar": controls.slider("Each, at most (kvar)", 4000, 100, 10_000, 100),
        "moves": controls.slider("Loads that change phase", 0, 0, 10, 1),
        "switching": controls.tick("Work the switches"),
        "buses": controls.text("Only at these buses", "", "any; or click them on the map"),
    }
    more = {
        **controls.limits(),
        "method": controls.choice("Method", [("hybrid search", "hybrid"), ("swarm", "swarm")]),
        "evaluations": controls.slider("Candidates (0: as needed)", 0, 0, 200_000, 1000),
        "runs": controls.slider("Runs", 1, 1, 10, 1),
        "seed": controls.number("Seed", 1),
    }

    def plan(values: Values) -> Call:
        chosen, decisions, goal = chooser.feeder, _decisions(values), _GOALS[values["goal"]]
        posed: dict[str, Any] = {
            **goal,
            "limits": Limits(**controls.picked(values, *controls.LIMITS)),
        }
        search = controls.picked(values, "method", "runs", "seed")
        search |= {"evaluations": values["evaluations"]} if values["evaluations"] else {}
        problem = f"wb.Problem({listed(posed, chooser.code, written(decisions))})"
        return Call(
            f"{problem}.solve({listed(search)})",
            lambda progress: Problem(chosen, decisions, **posed).solve(**search, progress=progress),
            _show,
            lambda step: convergence(step, heading(*goal.values())),
        )

    def allow(bus: str) -> None:
        panel._set(buses="; ".join(controls.flipped(_buses(own["buses"].value), bus)))

    def live(values: Values) -> bool:
        controls.reveal(own, ("kw",), values["generators"])
        controls.reveal(own, ("total_kvar",), values["banks"])
        return False

    def refit() -> None:
        own["buses"].value = ""

    extras = Extras(refit, more, tools=[Tool("Click: allow a bus", "bus", allow)])
    panel = Panel("Your own problem", chooser, own, plan, live, extras)
    return panel


def _buses(typed: str) -> list[str]:
    parts = typed.split(";") if ";" in typed else typed.replace(",", " ").split()
    return [part.strip() for part in parts if part.strip()]


def _decisions(values: Values) -> list[Any]:
    buses, found = _buses(values["buses"]) or None, list[Any]()
    if values["generators"]:
        found.append(Generators(values["generators"], kw=(0, values["kw"]), buses=buses))
    elif values["goal"] == "most generation":
        raise InputError("There are no generators to size. Add one, or choose another aim.")
    if values["banks"]:
        found.append(Capacitors(values["banks"], (0, values["total_kvar"]), buses=buses))
    found += [PhaseMoves(values["moves"])] * bool(values["moves"])
    found += [Switches()] * values["switching"]
    if not found:
        raise InputError("There is nothing to decide. Add a generator, a bank or switching.")
    return found


def _show(result: Solution) -> Shown:
    return shown(result, Table(result.runs if len(result.runs) > 1 else result.runs[:0], "Runs"))
