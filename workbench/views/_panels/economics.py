"""The panel of capacitors for net savings."""

from typing import Any

from workbench._errors import InputError
from workbench.planning import LoadLevel
from workbench.search import GeneticSettings
from workbench.studies import Allocation, allocate_capacitors
from workbench.views import _economics
from workbench.views._convergence import live as convergence
from workbench.views._html import Table
from workbench.views._panels import controls
from workbench.views._panels.calls import Call, Question, study_call
from workbench.views._panels.chooser import Source
from workbench.views._panels.frame import Extras, Panel
from workbench.views._panels.shown import Shown, shown


def economics_panel(feeder: Source = "economic123") -> Panel:
    """Load levels, price and horizon in; the banks that pay for themselves out.

    feeder: the one that it starts with, or its name or path.
    """
    methods = [("default search", "default"), ("thesis: three stages", "thesis")]
    own = {
        "scales": controls.text("Load levels (× nominal)", "0.7 1.25 1.4"),
        "hours": controls.text("Hours a day at each (h)", "12 8 4"),
        "price_per_kwh": controls.slider("Price (R$/kWh)", 0.20, 0.02, 1.5, 0.01),
        "years": controls.slider("Horizon (years)", 20, 1, 40, 1),
        "discount": controls.slider("Discount rate (%/year)", 0.0, 0.0, 25.0, 0.5),
        "growth": controls.slider("Load growth (%/year)", 0.0, 0.0, 5.0, 0.1),
        "method": controls.choice("Method", methods),
        "runs": controls.slider("Runs", 1, 1, 10, 1),
    }
    more = {
        **controls.limits(),
        "sizes": controls.text("Sizes (kvar a phase)", "50 100 150 200 250 300 350 400 500"),
        "tolerate_existing": controls.tick("Accept violations that were there"),
        "three_phase": controls.tick("Default: try three-phase banks too"),
        "switched": controls.tick("Default: banks may be switched"),
        "max_candidates": controls.slider("Candidates to try", 30_000, 2000, 200_000, 2000),
        **controls.genetic(60, 200),
        "seed": controls.number("Seed", 1),
    }

    def plan(asked: Question) -> Call:
        scales = controls.numbers(asked["scales"], "The list of load levels")
        hours = controls.numbers(asked["hours"], "The list of hours")
        if len(scales) != len(hours):
            raise InputError(f"{len(scales)} levels have {len(hours)} hours. Give one for each.")
        options = {
            "levels": [LoadLevel(*pair) for pair in zip(scales, hours, strict=True)],
            "discount_rate": round(asked["discount"] / 100, 6),
            "load_growth": round(asked["growth"] / 100, 6),
            "sizes_kvar": controls.numbers(asked["sizes"], "The list of sizes"),
            **controls.picked(asked, "price_per_kwh", "years", "method", "runs", "seed"),
            **controls.picked(asked, *controls.LIMITS, "tolerate_existing"),
        }
        if asked["method"] == "thesis":
            chosen = controls.picked(asked, *controls.GENETIC)
            options["genetic"] = GeneticSettings(
                **chosen, chained=1, kick_after=None, stop_after=50
            )
        else:
            options |= controls.picked(asked, "three_phase", "switched", "max_candidates")
        title = _economics.title_of(asked["method"] == "thesis", "R$")
        return study_call(
            allocate_capacitors,
            asked,
            options,
            show=_show,
            preview=lambda s: convergence(s, title),
            remarks=tuple(
                remark
                for name in ("scales", "hours", "sizes")
                for remark in controls.read_as((own | more)[name].description, asked[name])
            ),
        )

    def ten_runs_for_the_thesis(change: Any) -> None:
        own["runs"].value = 10 if change["new"] == "thesis" else 1

    own["method"].observe(ten_runs_for_the_thesis, "value")
    control_of = {"levels": "scales", "sizes_kvar": "sizes"}
    control_of |= {"discount_rate": "discount", "load_growth": "growth"}
    extras = Extras(more=more, control_of=control_of)
    return Panel("Capacitors for net savings", feeder, own, plan, extras)


def _show(result: Allocation) -> Shown:
    return shown(
        result, Table(result.levels, "At each level"), Table(result.cash_flow, "Cash flow")
    )
