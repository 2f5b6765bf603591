"""The reconfiguration panels: the searches, and the switches in the user's own hands."""

from dataclasses import replace
from functools import lru_cache

from workbench.feeder import Feeder
from workbench.planning import switch_names
from workbench.studies import Reconfiguration, reconfigure
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, rows_of, shown

_METHODS = [
    ("default search", "default"),
    ("genetic search", "genetic"),
    ("thesis: depth first, A", "depth_first_a"),
    ("thesis: depth first, B", "depth_first_b"),
    ("thesis: branch and bound", "branch_and_bound"),
]


WORK_A_SWITCH = Tool(
    "Click: work a switch",
    "switch",
    lambda asked, name: {"open": controls.flipped(asked["open"], name)},
)


def reconfiguration_panel(feeder: Source = "baranwu33") -> Panel:
    """Each method on any feeder, with the penalty K and the cap on operations on sliders.

    feeder: the one that it starts with, or its name or path.
    """
    formulations = [("2: complex currents", 2), ("1: one power factor", 1), ("3: with voltages", 3)]
    own = {
        "method": controls.choice("Method", _METHODS),
        "vmin_pu": controls.limits()["vmin_pu"],
        "operations": controls.slider("Most operations (0: any)", 0, 0, 30, 2),
        "formulation": controls.choice("Formulation", formulations),
        "power": controls.slider("Penalty K (power of 10)", 6.0, 0.0, 9.0, 0.5),
    }
    more = {
        "tolerate_existing": controls.tick("Accept violations that were there"),
        "time_limit_s": controls.slider("Branch and bound (s)", 20, 1, 120, 1),
        "prove_s": controls.slider("Time for a proof (s)", 0, 0, 120, 5),
        "seed": controls.number("Seed", 1),
    }

    def plan(asked: Question) -> Call:
        options = controls.picked(asked, "method", "vmin_pu", "tolerate_existing", "prove_s")
        if asked["method"] in ("default", "genetic"):
            options |= {"max_operations": asked["operations"] or None, "seed": asked["seed"]}
        else:
            options |= controls.picked(asked, "formulation", "time_limit_s")
            options["penalty"] = 10 ** asked["power"]
        return study_call(
            reconfigure, asked, options, show=_show, preview=lambda s: convergence(s, "Loss (kW)")
        )

    def visible(asked: Question) -> dict[str, bool]:
        is_ours = asked["method"] in ("default", "genetic")
        return {"formulation": not is_ours, "power": not is_ours, "operations": is_ours}

    def live(asked: Question) -> bool:
        quick = asked["method"] in ("default", "depth_first_a") and not asked["prove_s"]
        return quick and controls.is_small(asked.feeder)

    control_of = {"max_operations": "operations", "penalty": "power"}
    extras = Extras(live, visible, more=more, control_of=control_of)
    return Panel("Reconfiguration", feeder, own, plan, extras)


def _show(result: Reconfiguration) -> Shown:
    model_kw = result.model_loss_kw
    own = [] if model_kw is None else [f"The formulation's own loss is {model_kw:.3f} kW."]
    return shown(result, Table(result.sequence, "Close, then open"), *own)


@lru_cache(maxsize=8)
def switches_of(feeder: Feeder) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that can be operated, and the branches that are open."""
    return switch_names(feeder)


def switching_panel(feeder: Source = "baranwu33") -> Panel:
    """Open and close switches by hand, see loss, loops and unfed buses, and try for the optimum.

    feeder: the one that it starts with, or its name or path.
    """
    best = lru_cache(4)(lambda chosen: reconfigure(chosen, seed=1, progress=False))

    def start(feeder: Feeder) -> Values:
        return {"open": switches_of(feeder)[1]}

    def plan(asked: Question) -> Call:
        options = {"open_branches": list(asked["open"])}
        return study_call(
            reconfigure, asked, options, show=lambda mine: _beside(mine, best(asked.feeder))
        )

    extras = Extras(
        live=lambda asked: True,
        start=start,
        buttons={
            "Back to the start": lambda asked: start(asked.feeder),
            "Show me the best": lambda asked: {"open": tuple(best(asked.feeder).open_branches)},
        },
        tools=[WORK_A_SWITCH],
        switches=lambda feeder: switches_of(feeder)[0],
    )
    return Panel("Your own switching", feeder, {"open": controls.Held()}, plan, extras)


def _beside(mine: Reconfiguration, rival: Reconfiguration) -> Shown:
    short_kw = mine.after.loss_kw - rival.after.loss_kw
    verdict = f"Yours loses {short_kw:.2f} kW more than the best found."
    if not mine.feasible or short_kw < 0.005:
        verdict = "You have matched the best." if mine.feasible else "Yours is not feasible."
    state = f"Loops: {mine.loops}. Unfed buses: {len(mine.unfed_buses)}. {verdict}"
    states = {"Before": (mine.before, None), "Best found": (rival.after, rival.plan)}
    states["Yours"] = mine.after, mine.plan
    rows = rows_of({title: flow for title, (flow, _) in states.items()})
    return replace(shown(mine), headline=f"{state} {mine.summary}", states=states, rows=rows)
