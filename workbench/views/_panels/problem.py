"""The panel that poses a Problem."""

from dataclasses import replace
from typing import Any

from workbench._errors import InputError
from workbench.decisions import PV, Batteries, Capacitors, Generators, PhaseMoves, Switches
from workbench.feeder import Limits
from workbench.planning import Problem, Solution
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._language import heading
from workbench.views._panels import controls, readers
from workbench.views._panels.calls import Call, Question, Values, listed, plain, reading, written
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, shown
from workbench.views._panels.works import ticked_works, work_ticks

_GOALS = {
    "least loss": {"minimise": "loss_kw"},
    "least unbalance": {"minimise": "unbalance_pct"},
    "flattest voltage": {"minimise": "voltage_deviation_pu"},
    "highest lowest voltage": {"maximise": "vmin_pu"},
    "most generation": {"maximise": "total_kw"},
    "lowest peak": {"minimise": "peak_kw"},
    "cheapest cure": {"minimise": "cost"},
}
_EVERY_LIMIT = ["undervoltage", "overvoltage", "unbalance", "overload"]


def problem_panel(feeder: Source = "baranwu33") -> Panel:
    """Any mix of generators, PV, batteries, banks, switching and works, at an instant or over time.

    feeder: the one that it starts with, or its name or path.
    """
    files = readers.ProfileFiles()
    own = {
        "goal": controls.choice("Aim at", _GOALS),
        "span": controls.choice("Through", [("one instant", ""), *readers.SPANS]),
        "generators": controls.slider("Generators", 3, 0, 6, 1),
        "kw": controls.slider("Each, at most (kW)", 4000, 100, 10_000, 100),
        "plants": controls.slider("PV plants", 0, 0, 4, 1),
        "pv_kw": controls.slider("Each plant, at most (kW)", 4000, 100, 10_000, 100),
        "batteries": controls.slider("Batteries", 0, 0, 3, 1),
        "battery_kw": controls.slider("Each battery (kW)", 1000, 50, 5000, 50),
        "kwh": controls.slider("Each battery (kWh)", 4000, 100, 20_000, 100),
        "banks": controls.slider("Capacitor banks", 0, 0, 6, 1),
        "total_kvar": controls.slider("Each, at most (kvar)", 4000, 100, 10_000, 100),
        "moves": controls.slider("Loads that change phase", 0, 0, 10, 1),
        "switching": controls.tick("Work the switches"),
        **work_ticks(False),
        "budget": controls.number("Budget for works (0: none)", 0),
        "prices": readers.price_list(),
        "buses": controls.bus("Only at these buses", "any; or click them on the map", several=True),
        **files.controls(),
    }
    more = {
        **controls.limits(),
        "method": controls.choice("Method", [("hybrid search", "hybrid"), ("swarm", "swarm")]),
        "evaluations": controls.slider("Candidates (0: as needed)", 0, 0, 200_000, 1000),
        "runs": controls.slider("Runs", 1, 1, 10, 1),
        "seed": controls.number("Seed", 1),
    }

    def plan(asked: Question) -> Call:
        profile = readers.profile_or_span(files, asked)
        decisions, goal = _decisions(asked), _goal(asked)
        posed: dict[str, Any] = {
            **goal,
            "limits": Limits(**controls.picked(asked, *controls.LIMITS)),
        }
        if profile:
            posed["profile"] = profile
        if asked["goal"] == "cheapest cure":
            posed["must_clear"] = _EVERY_LIMIT
        if asked["budget"] and ticked_works(asked):
            posed["at_most"] = {"cost": asked["budget"]}
        search = controls.picked(asked, "method", "runs", "seed")
        search |= {"evaluations": asked["evaluations"]} if asked["evaluations"] else {}

        def run(progress: Any) -> Solution:
            problem = Problem(asked.feeder, decisions, **plain(posed))
            return problem.solve(**search, progress=progress)

        arguments = listed(posed, asked.chosen.code, written(decisions))
        code = f"wb.Problem({arguments}).solve({listed(search)})"
        call = Call(code, run, _show, lambda step: convergence(step, heading(*goal.values())))
        return reading(call, posed | readers.prices(asked))

    def allow(asked: Question, bus: str) -> Values:
        return {
            "buses": controls.bus_text(controls.flipped(controls.bus_list(asked["buses"]), bus))
        }

    extras = Extras(
        visible=_visible,
        start=lambda feeder: {"buses": ""},
        more=more,
        tools=[Tool("Click: allow a bus", "bus", allow)],
    )
    return Panel("Your own problem", feeder, own, plan, extras)


def _is_timed(asked: Question) -> bool:
    return bool(asked["span"]) or readers.has_files(asked)


def _visible(asked: Question) -> dict[str, Any]:
    return {
        "span": not readers.has_files(asked),
        "kw": asked["generators"],
        "pv_kw": asked["plants"],
        "total_kvar": asked["banks"],
        **dict.fromkeys(("battery_kw", "kwh"), asked["batteries"]),
        **dict.fromkeys(("budget", "prices"), ticked_works(asked)),
    }


def _goal(asked: Question) -> dict[str, str]:
    goal = asked["goal"]
    if goal == "most generation" and not (asked["generators"] or asked["plants"]):
        raise InputError("There are no generators to size. Add one, or choose another aim.")
    if goal == "cheapest cure" and not ticked_works(asked):
        raise InputError("Only works have a price here. Tick one, or choose another aim.")
    if goal == "lowest peak" and not _is_timed(asked):
        raise InputError("A peak needs a span of time. Choose one under “Through”.")
    return {"minimise": "loss_kwh"} if goal == "least loss" and _is_timed(asked) else _GOALS[goal]


def _decisions(asked: Question) -> list[Any]:
    if (asked["plants"] or asked["batteries"]) and not _is_timed(asked):
        raise InputError("PV and batteries need a span of time. Choose one under “Through”.")
    buses, found = controls.bus_list(asked["buses"]) or None, list[Any]()
    if asked["generators"]:
        found.append(Generators(asked["generators"], kw=(0, asked["kw"]), buses=buses))
    if asked["plants"]:
        found.append(PV(asked["plants"], kw=(0, asked["pv_kw"]), buses=buses))
    if count := asked["batteries"]:
        found.append(Batteries(count, kw=asked["battery_kw"], kwh=asked["kwh"], buses=buses))
    if asked["banks"]:
        found.append(Capacitors(asked["banks"], (0, asked["total_kvar"]), buses=buses))
    if asked["moves"]:
        found.append(PhaseMoves(asked["moves"]))
    if asked["switching"]:
        found.append(Switches())
    found += [_priced(work, asked) for work in ticked_works(asked)]
    if not found:
        raise InputError("There is nothing to decide. Add a generator, a bank or switching.")
    return found


def _priced(work: Any, asked: Question) -> Any:
    path = plain(readers.prices(asked)).get("prices")
    return replace(work, **{"catalogue" if hasattr(work, "catalogue") else "cost": path})


def _show(result: Solution) -> Shown:
    runs = result.runs.drop(columns="x") if len(result.runs) > 1 else result.runs[:0]
    return shown(result, Table(result.schedule.reset_index(), "Schedule"), Table(runs, "Runs"))
