"""The panels of works: a feeder's reinforcement, and a request to connect."""

from dataclasses import replace
from typing import Any

from workbench._errors import InputError
from workbench.decisions import Conductors, Regulators, Transformers, TransformerTaps
from workbench.feeder import Feeder, base_of
from workbench.studies import Connection, Reinforcement, connect, furthest, reinforce
from workbench.views._html import Table
from workbench.views._panels import controls, readers
from workbench.views._panels.calls import Call, Question, Values, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel, Tool
from workbench.views._panels.shown import Shown, shown
from workbench.views._report_parts import works_table

WORKS = {
    "conductors": ("New conductors", Conductors()),
    "transformers": ("Larger transformers", Transformers()),
    "taps": ("Transformers' taps", TransformerTaps()),
    "regulators": ("New regulators", Regulators(2)),
}


def work_ticks(ticked: bool) -> dict[str, Any]:
    return {name: controls.tick(label, ticked) for name, (label, _) in WORKS.items()}


def ticked_works(asked: Question) -> list[Any]:
    return [work for name, (_, work) in WORKS.items() if asked[name]]


def _offer(asked: Question) -> dict[str, Any]:
    """With every kind ticked, the study offers those that the price list has."""
    works = ticked_works(asked)
    if not works:
        raise InputError("No kind of work is ticked. Tick at least one.")
    return readers.prices(asked) | ({} if len(works) == len(WORKS) else {"works": works})


def reinforcement_panel(feeder: Source = "vila") -> Panel:
    """The cheapest works that keep a feeder within its limits, today and as its load grows.

    feeder: the one that it starts with, or its name or path.
    """
    files = readers.ProfileFiles()
    own = {
        "growth": controls.slider("Load growth (%/year)", 3.0, 0.0, 10.0, 0.5),
        "years": controls.slider("Horizon (years)", 5, 1, 30, 1),
        "budget": controls.number("Budget (0: none)", 0),
        **work_ticks(True),
        "prices": readers.price_list(),
    }
    more = {
        "span": controls.choice("Through", readers.SPANS),
        **files.controls(),
        "standard": controls.standard(),
        "max_loading_pct": controls.slider("Most loading (%)", 100, 50, 150, 5),
        "price_per_kwh": controls.slider("Price of losses, a kWh (0: none)", 0.0, 0.0, 1.5, 0.01),
        "discount": controls.slider("Discount rate (%/year)", 0.0, 0.0, 25.0, 0.5),
    }

    def plan(asked: Question) -> Call:
        options = {
            "profile": readers.profile_or_span(files, asked),
            "load_growth": round(asked["growth"] / 100, 6),
            **controls.picked(asked, "years", "max_loading_pct"),
            **_offer(asked),
        }
        if asked["standard"] != "prodist":
            options |= dict.fromkeys(controls.LIMITS, asked["standard"])
        if asked["budget"]:
            options["budget"] = asked["budget"]
        if asked["price_per_kwh"]:
            options["price_per_kwh"] = asked["price_per_kwh"]
            options["discount_rate"] = round(asked["discount"] / 100, 6)
        return study_call(reinforce, asked, options, show=_show_works)

    def visible(asked: Question) -> dict[str, Any]:
        return {"span": not readers.has_files(asked), "discount": asked["price_per_kwh"]}

    control_of = {"load_growth": "growth", "discount_rate": "discount"}
    extras = Extras(visible=visible, more=more, control_of=control_of)
    return Panel("Reinforcement", feeder, own, plan, extras)


def _show_works(result: Reinforcement) -> Shown:
    usual = shown(result, Table(result.curve, "Customers cured, against money"))
    return replace(usual, blocks=[Table(works_table(result.plan), "Works"), *usual.blocks[1:]])


def connection_panel(feeder: Source = "vila") -> Panel:
    """Whether a plant or a load can connect at a bus, the most that fits, and the remedies.

    feeder: the one that it starts with, or its name or path.
    """
    files = readers.ProfileFiles()
    factors = [("1", 1.0), ("0.98", 0.98), ("0.95", 0.95), ("0.92", 0.92), ("0.90", 0.9)]
    own = {
        "kind": controls.choice("Request for", [("PV", "pv_kw"), ("new load", "load_kw")]),
        "kw": controls.number("Size (kW)", 60.0),
        "bus": controls.bus("At bus"),
        "power_factor": controls.choice("Power factor, drawing kvar", factors),
        **files.controls(),
    }
    more = {
        **controls.limits(),
        "max_loading_pct": controls.slider("Most loading (%)", 100, 50, 150, 5),
        **work_ticks(True),
        "prices": readers.price_list(),
        "years": controls.slider("Years of lost energy to price", 10, 1, 30, 1),
    }

    def plan(asked: Question) -> Call:
        options = {"bus": asked["bus"].strip(), asked["kind"]: asked["kw"]}
        if (power_factor := asked["power_factor"]) != 1:
            options["power_factor"] = -power_factor if asked["kind"] == "pv_kw" else power_factor
        if profile := files.read(asked):
            options["profile"] = profile
        if asked["max_loading_pct"] != 100:
            options["max_loading_pct"] = asked["max_loading_pct"]
        options |= controls.picked(asked, *controls.LIMITS, "years") | _offer(asked)
        return study_call(connect, asked, options, show=_show_answer)

    def start(feeder: Feeder) -> Values:
        return {"bus": furthest(feeder)[0] if base_of(feeder).network.sites() else ""}

    extras = Extras(
        start=start,
        more=more,
        control_of={"pv_kw": "kw", "load_kw": "kw"},
        tools=[Tool("Click: connect here", "bus", lambda asked, bus: {"bus": bus})],
    )
    return Panel("Request to connect", feeder, own, plan, extras)


def _show_answer(result: Connection) -> Shown:
    usual = shown(result)
    request, remedies, *rest = usual.blocks
    numbered = result.remedies.drop(columns="confirmed")
    numbered.insert(0, "number", range(1, len(numbered) + 1))
    blocks = [
        remedies._replace(rows=numbered),  # type: ignore[union-attr]
        Table(works_table(result.works), "Works"),
        request._replace(caption="The request"),  # type: ignore[union-attr]
    ]
    scripts = {f"Remedy {row + 1}": result.to_dss(remedy=row) for row in range(len(numbered))}
    return replace(usual, blocks=[*blocks, *rest], scripts=scripts)
