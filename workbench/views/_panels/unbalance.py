"""The unbalance panel: a search, or banks placed by hand to beat it."""

import re
from dataclasses import replace
from typing import Any

from workbench._errors import InputError
from workbench.decisions import BankCosts, money
from workbench.feeder import Feeder, base_of
from workbench.search import GeneticSettings
from workbench.studies import Balance, balance_voltages
from workbench.views import _unbalance
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Picked, Shown, shown

_METHODS = [
    ("default search", "default"),
    ("thesis: Santos's search", "thesis"),
    ("the whole front", "front"),
    ("my own banks", "hand"),
]


def unbalance_panel(feeder: Source = "santos13") -> Panel:
    """Searches within a budget or a stock, draws the front, or judges banks placed by hand.

    feeder: the one that it starts with, or its name or path.
    """
    own = {
        "method": controls.choice("Method", _METHODS),
        "supply": controls.choice("Banks come from", ["a budget", "stock", "the weights' choice"]),
        "budget": controls.slider("Budget (R$)", 36_500, 0, 200_000, 500),
        "row": controls.slider("Row of the front", 0, 0, 39, 1),
        "single": controls.text("1-phase stock (kvar×count)", "25x3 50x2 100x2 300x2 350x2"),
        "three": controls.text("3-phase stock (kvar×count)", "25x1 50x1 250x1"),
        "bus": controls.bus("My bank: bus"),
        "phases": controls.choice("My bank: phases", ["A", "B", "C", "ABC", "AB", "BC", "CA"]),
        "kvar": controls.slider("My bank: kvar a phase", 300, 25, 500, 25),
        "source_pu": controls.slider("My source voltage (pu)", 1.04, 0.93, 1.05, 0.01),
        "banks": controls.Held(),
    }
    more = {
        **controls.limits(),
        "tolerate_existing": controls.tick("Accept violations that were there"),
        "bank_model": controls.choice("A bank holds its", ["power", "impedance"]),
        "for_unbalance": controls.slider("Weight of unbalance", 1500, 100, 5000, 100),
        "for_cost": controls.slider("Weight of cost", 1000, 0, 5000, 100),
        "max_candidates": controls.slider("Candidates to try", 40_000, 2000, 200_000, 2000),
        **controls.genetic(100, 200),
        "runs": controls.slider("Runs", 1, 1, 10, 1),
        "seed": controls.number("Seed", 1),
    }
    rivals: dict[str, Balance] = {}  # the last search on each feeder, to set banks by hand against

    def start(feeder: Feeder) -> Values:
        sites = base_of(feeder).network.sites() or [""]
        return {"banks": (), "bus": "675" if "675" in sites else sites[-1]}

    def plan(asked: Question) -> Call:
        def show(result: Balance) -> Shown:
            if asked["method"] == "hand":
                usual, versus = shown(result), _versus(result, rivals.get(asked.chosen.digest))
                return replace(usual, headline=versus + usual.headline)
            now = _on_front(result, asked["row"], call.code) if len(result.front) else shown(result)
            rivals[asked.chosen.digest] = now.record  # type: ignore[assignment]
            return now

        title = _unbalance.shown_by(asked["method"])
        call = study_call(
            balance_voltages,
            asked,
            _options(asked),
            show=show,
            preview=lambda step: convergence(step, title),
            look=(asked["row"],) if asked["method"] == "front" else (),
        )
        return call

    def add(asked: Question, bus: str) -> Values:
        bank = bus, asked["phases"], asked["kvar"]
        others = tuple(other for other in asked["banks"] if other[:2] != bank[:2])
        # A second click on the same phases takes the bank away.
        banks = others if bank in asked["banks"] else (*others, bank)
        return {"banks": banks, "method": "hand", "bus": bus}

    extras = Extras(
        live=lambda asked: asked["method"] == "hand",
        visible=_visible,
        start=start,
        more=more,
        buttons={
            "Place my bank": lambda asked: add(asked, asked["bus"].strip()),
            "Take my last bank away": lambda asked: {
                "banks": asked["banks"][:-1],
                "method": "hand",
            },
        },
        tools=[Tool("Click: place my bank", "bus", add)],
    )
    return Panel("Capacitors against unbalance", feeder, own, plan, extras)


def _visible(asked: Question) -> dict[str, bool]:
    by_hand = asked["method"] == "hand"
    return {
        **dict.fromkeys(("bus", "phases", "kvar", "source_pu"), by_hand),
        **dict.fromkeys(("single", "three"), asked["supply"] == "stock"),
        "budget": asked["supply"] == "a budget" and not by_hand,
        "row": asked["method"] == "front",
    }


def _on_front(result: Balance, row: int, code: str) -> Shown:
    row = min(row, len(result.front) - 1)
    front = Table(result.front.rename_axis("row").reset_index(), "The front", row, chooses="row")
    usual = shown(plan := result.pick(row))
    return replace(usual, blocks=[front, *usual.blocks], picked=Picked(plan, f"{code}.pick({row})"))


def _options(asked: Question) -> dict[str, Any]:
    options = controls.picked(asked, *controls.LIMITS, "bank_model", "tolerate_existing")
    if asked["supply"] == "stock":
        options["stock"] = {kind: _stock(asked[kind]) for kind in ("single", "three")}
    if asked["method"] == "hand":
        sources = base_of(asked.feeder).network.sources.bus
        setpoints = dict.fromkeys(sources, asked["source_pu"])
        return options | {"banks": list(asked["banks"]), "setpoints_pu": setpoints}
    if asked["supply"] == "a budget":
        options["budget"] = asked["budget"]
    options["weights"] = (asked["for_unbalance"], asked["for_cost"], 1500, 1000)
    if asked["method"] == "thesis":
        options["genetic"] = GeneticSettings(**controls.picked(asked, *controls.GENETIC))
    else:
        options["max_candidates"] = asked["max_candidates"]
    return options | controls.picked(asked, "method", "runs", "seed")


def _stock(text: str) -> dict[float, int]:
    stock: dict[float, int] = {}
    for word in controls.words(text):
        if not (pair := re.fullmatch(r"(\d+(?:\.\d+)?)(?:[x×*](\d+))?", word.lower())):
            raise InputError(f"{word!r} in the stock is not a size and a count. Write as 50x2.")
        stock[float(pair[1])] = stock.get(float(pair[1]), 0) + int(pair[2] or 1)
    return stock


def _versus(mine: Balance, rival: Balance | None) -> str:
    if rival is None:
        return "Run a search too, and your banks will be set against its plan. "
    theirs = f"The search reached {rival.unbalance_pct:.2f} % for {money(BankCosts(), rival.cost)}"
    better = mine.unbalance_pct < rival.unbalance_pct - 0.005 and mine.cost <= rival.cost
    verdict = "you beat it" if mine.feasible and better else "you have not beaten it yet"
    return f"{theirs}: {verdict}. "
