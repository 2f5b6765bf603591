"""The 2023 thesis on capacitors for net savings. Its load levels and price are inferred."""

from typing import Any

from workbench.feeder import Feeder, load
from workbench.planning import LoadLevel, what_blocks
from workbench.search import Progress
from workbench.studies import Allocation, allocate_capacitors, reactive_range
from workbench.theses._ledger import HIGHER, Known, Ledger, parsed_banks, published

_LEVELS = {"light": 12, "medium": 8, "heavy": 4}
# Feeder, load multipliers, buses that are not candidates, and how firmly the multipliers are known.
CASES = {
    "IEEE 13": (
        "economic13",
        (0.60, 1.10, 1.40),
        "650 rg60",
        "well: all but one count of violations match",
    ),
    "IEEE 34": (
        "economic34",
        (0.85, 1.10, 1.20),
        "800 814r 852r",
        "firmly for the heavy level alone",
    ),
    "IEEE 123": (
        "economic123",
        (0.70, 1.25, 1.40),
        "149 150r 160r 25r 610 61s 9r",
        "firmly for the heavy level alone",
    ),
    "IEEE 37": (
        "ieee37",
        (0.85, 1.20, 1.30),
        "799 799r",
        "firmly for the base case, but the plan is not reproduced",
    ),
}
_DELTA = {"A": "CA", "B": "AB", "C": "BC"}  # the one reading that makes its IEEE 37 plan feasible
_TOLERANCES = {
    "_gwh": 0.02,
    "savings": 0.06,
    "net": 0.06,
    "reduction": 0.06,
    "change": 0.06,
    "investment": 1e-4,
}
_CONNECTION = "Unknown: the banks' connection is our inference, and the savings come out higher."
_LATER_RULE = "Probably OpenDSS's later rule for constant-current loads at low voltage."
_NARROWLY = "Narrowly infeasible at heavy load on our model."
_ONE_RUN = "Unknown: each is one genetic run, whose settings and load extremes are not given."
# For rows that start so: the cause, and the least and most times the published that it explains.
_CAUSES = {
    **{
        ("IEEE 37", f"plan_{name}"): (_CONNECTION, 1, 1.3)
        for name in ("energy_reduction", "savings", "net", "loss_change")
    },
    ("IEEE 13", "plan_net"): (_LATER_RULE, 0.92, 1),
    ("IEEE 13", "plan_loss_change"): (_LATER_RULE, 0.85, 1),
    ("IEEE 13", "base_unbalanced_buses_heavy"): ("Unknown: one more bus is past 2 %.", 1, 1.25),
    ("IEEE 123", "base_undervoltage_nodes_medium"): ("Its multiplier is not firm.", 1, 1.15),
    ("IEEE 123", "base_undervoltage_nodes_heavy"): (
        "The public model has two more, on the dummy buses that end its open ties.",
        124 / 126,
        1,
    ),
    ("IEEE 34", "plan_feasible"): (_NARROWLY, 0, 1),
    ("IEEE 123", "plan_feasible"): (_NARROWLY, 0, 1),
    ("IEEE 123", "qmax"): (_ONE_RUN, 0.6, 2.3),
    ("", "qm"): (_ONE_RUN, 0.6, 1.4),
}
_NARROW_PU = 0.002


def case(name: str) -> tuple[Feeder, dict[str, Any]]:
    feeder_name, scales, barred, _ = CASES[name]
    feeder = load(feeder_name)
    levels = [
        LoadLevel(scale, hours, level, taps=8 if name == "IEEE 13" and level != "light" else None)
        for scale, (level, hours) in zip(scales, _LEVELS.items(), strict=True)
    ]
    buses = feeder.solve().buses
    options = {
        "levels": levels,
        "buses": [bus for bus in buses.bus[~buses.is_source] if bus not in barred.split()],
    }
    return feeder, options | {"voltage_to": "ground", "three_phase": False}


def printed_banks(name: str) -> list[tuple[str, str, float]]:
    banks = parsed_banks(published("economic2023_plans").set_index("feeder").banks[name])
    return [
        (bus, _DELTA[phase] if name == "IEEE 37" else phase, kvar) for bus, phase, kvar in banks
    ]


def figures(result: Allocation) -> dict[str, float]:
    """The quantities that the thesis prints about a plan."""
    ours = {
        "base_energy_loss_gwh": result.base_loss_kwh / 1e6,
        "plan_energy_loss_gwh": result.loss_kwh / 1e6,
        "plan_energy_reduction_pct": 100 * (1 - result.loss_kwh / result.base_loss_kwh),
        "plan_savings": result.savings,
        "plan_investment": result.cost,
        "plan_net": result.net_value,
        "plan_feasible": result.feasible,
    }
    for level, before, after in zip(
        _LEVELS, result.before_levels, result.after_levels, strict=True
    ):
        ours[f"base_undervoltage_nodes_{level}"] = (before.nodes.service_pu < 0.93).sum()
        ours[f"base_overvoltage_nodes_{level}"] = (before.nodes.service_pu > 1.05).sum()
        ours[f"base_unbalanced_buses_{level}"] = (before.buses.unbalance_pct > 2).sum()
        ours[f"plan_loss_change_pct_{level}"] = 100 * (after.loss_kw / before.loss_kw - 1)
    return ours


def _cause(name: str, quantity: str, printed: float) -> Known | None:
    for (where, start), (why, *times) in _CAUSES.items():
        if where in ("", name) and quantity.startswith(start):
            low, high = sorted(round(printed * each, 9) for each in times)
            # On our model of IEEE 13, that run finds no plan that mends the heavy level.
            return Known(why, low, high, unsolved=(name, quantity) == ("IEEE 13", "qmin_kvar"))
    return None


def fill(ledger: Ledger, progress: Progress) -> None:
    for name, rows in published("economic2023").groupby("feeder", sort=False):
        feeder, options = case(name)
        options |= {"seed": 1, "progress": False}
        theirs = allocate_capacitors(feeder, banks=printed_banks(name), **options)
        ours = figures(theirs)
        if ledger.searches:
            span = reactive_range(feeder, **options).kvar
            ours |= {"qmin_kvar": span["Qmin"], "qmax_kvar": span["Qmax"]}
        ours["candidate_nodes"] = feeder.solve().nodes.bus.isin(options["buses"]).sum()
        inferred = f"Price and load multipliers {CASES[name][1]} are inferred, {CASES[name][3]}."
        for row in rows[rows.quantity.isin(ours)].itertuples():
            share = next((share for word, share in _TOLERANCES.items() if word in row.quantity), 0)
            cause = _cause(name, row.quantity, float(row.published))
            if cause and row.quantity == "plan_feasible" and not theirs.feasible:
                broken = theirs.violations.query("status != 'existing'")
                narrow = (broken.unit == "pu").all() and broken.excess.max() < _NARROW_PU
                cause = cause._replace(
                    why=" ".join([cause.why, *what_blocks(broken)]), low=not narrow
                )
            item = (name, row.quantity, "value")
            ledger.add(
                item,
                row.published,
                ours[row.quantity],
                share * abs(float(row.published)),
                cause=cause,
                note=inferred,
            )
        net = rows.published[rows.quantity == "plan_net"].item()
        for method in ("default", "thesis")[: ledger.searches + ledger.full]:
            best = allocate_capacitors(feeder, method=method, workers=-1, **options)
            why = "A genetic search does not end in the same place twice."
            cause = Known(why, 0.8 * float(net), float(net)) if method == "thesis" else None
            item = (name, f"net value of our {method} search", "value")
            ledger.add(
                item,
                net,
                best.net_value if best.feasible else float("nan"),
                0.06 * float(net),
                better=HIGHER,
                cause=cause,
                note=inferred,
            )
            if method == "default":
                times = best.net_value / theirs.net_value
                item = (name, "our default search over its plan, both on our model", "times")
                ledger.missing(item, "The one fair ratio: the thesis's own model is lost.", times)
        progress.advance(1 / len(CASES))
