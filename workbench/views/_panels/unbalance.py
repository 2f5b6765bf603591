"""The unbalance panel: a search, or banks placed by hand to beat it."""

import re
from dataclasses import replace
from typing import Any

from workbench._errors import InputError
from workbench.decisions import BankCosts, money
from workbench.feeder import base_of
from workbench.search import GeneticSettings
from workbench.studies import Balance, balance_voltages
from workbench.views import _unbalance
from workbench.views._convergence import live as convergence
from workbench.views._panels import controls
from workbench.views._panels.answer import Shown, Tool, shown
from workbench.views._panels.calls import Call, study_call
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.frame import Extras, Panel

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
    chooser = Chooser(feeder)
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
    searched: dict[str, Balance] = {}  # the last search on this feeder, under its code

    def refit() -> None:
        searched.clear()
        sites = base_of(chooser.feeder).network.sites() or [""]
        own["banks"].value, own["bus"].value = (), "675" if "675" in sites else sites[-1]

    def show(result: Balance) -> Shown:
        rival, usual = next(iter(searched.values()), None), shown(result)
        versus = _versus(result, rival) if result.settings["banks"] is not None else ""
        return replace(usual, headline=versus + usual.headline)

    def search(values: dict[str, Any]) -> Call:
        options = _options(values, chooser)
        title = _unbalance.shown_by(values["method"])
        return study_call(
            balance_voltages, chooser, options, show=show, preview=lambda s: convergence(s, title)
        )

    def plan(values: dict[str, Any]) -> Call:
        call = search(values)
        if values["method"] == "hand":
            return call
        picking = values["method"] == "front"

        def run(progress: Any) -> Balance:
            result = searched.get(call.code)
            if result is None or result.stopped or not picking:
                result = call.run(progress)
                searched.clear()
                searched[call.code] = result
            rows = len(result.front)
            return result.pick(min(values["row"], rows - 1)) if rows else result

        def code(result: Balance) -> str:
            rows = len(result.front)
            return call.code + f".pick({min(values['row'], rows - 1)})" * bool(rows)

        return replace(call, run=run, code_of=code)

    def live(values: dict[str, Any]) -> bool:
        hand, method = values["method"] == "hand", values["method"]
        controls.reveal(own, ("bus", "phases", "kvar", "source_pu"), hand)
        controls.reveal(own, ("single", "three"), values["supply"] == "stock")
        controls.reveal(own, ("budget",), values["supply"] == "a budget" and not hand)
        controls.reveal(own, ("row",), method == "front")
        try:
            return hand or (method == "front" and search(values).code in searched)
        except InputError:
            return False

    def add(bus: str) -> None:
        bank = bus, own["phases"].value, own["kvar"].value
        others = tuple(other for other in own["banks"].value if other[:2] != bank[:2])
        # A second click on the same phases takes the bank away.
        banks = others if bank in own["banks"].value else (*others, bank)
        panel._set(banks=banks, method="hand", bus=bus)

    buttons = {
        "Place my bank": lambda: add(own["bus"].value),
        "Take my last bank away": lambda: panel._set(banks=own["banks"].value[:-1], method="hand"),
    }
    extras = Extras(refit, more, buttons, [Tool("Click: place my bank", "bus", add)])
    panel: Panel = Panel("Capacitors against unbalance", chooser, own, plan, live, extras)
    return panel


def _options(values: dict[str, Any], chooser: Chooser) -> dict[str, Any]:
    options = controls.picked(values, *controls.LIMITS, "bank_model", "tolerate_existing")
    if values["supply"] == "stock":
        options["stock"] = {kind: _stock(values[kind]) for kind in ("single", "three")}
    if values["method"] == "hand":
        sources = base_of(chooser.feeder).network.sources.bus
        setpoints = dict.fromkeys(sources, values["source_pu"])
        return options | {"banks": list(values["banks"]), "setpoints_pu": setpoints}
    if values["supply"] == "a budget":
        options["budget"] = values["budget"]
    options["weights"] = (values["for_unbalance"], values["for_cost"], 1500, 1000)
    if values["method"] == "thesis":
        options["genetic"] = GeneticSettings(**controls.picked(values, *controls.GENETIC))
    else:
        options["max_candidates"] = values["max_candidates"]
    return options | controls.picked(values, "method", "runs", "seed")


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
