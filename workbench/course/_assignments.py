"""Each assignment draws a case, judges an answer in OpenDSS, and has the package's own answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of, whole, within
from workbench.decisions import Batteries, Capacitors, Conductors, TransformerTaps
from workbench.feeder import Feeder, Limits, from_tables, load
from workbench.planning import LoadLevel, Problem, what_if
from workbench.studies import (
    allocate_capacitors,
    compensate,
    hosting_capacity,
    reconfigure,
    reinforce,
)

Random = np.random.Generator
Drawn = tuple[Feeder, dict[str, Any]]


class Verdict(NamedTuple):
    feasible: bool
    value: float


@dataclass(frozen=True)
class Case:
    """One student's. `given` has the figures that the assignment states."""

    assignment: str
    student: int
    feeder: Feeder
    given: dict[str, Any]

    def judge(self, answer: Any) -> Verdict:
        """Whether an answer keeps the limits, and its figure, both from OpenDSS."""
        is_feasible, value = ASSIGNMENTS[self.assignment].judge(self, answer)
        return Verdict(bool(is_feasible), float(value))


class Assignment(NamedTuple):
    draw: Callable[[Random], Drawn]
    judge: Callable[[Case, Any], tuple[Any, Any]]
    reference: Callable[[Case], float]  # the figure of the package's own search
    figure: str
    more_is_better: bool = True


def case(assignment: str, student: int) -> Case:
    """The same number always gives the same case."""
    one_of("assignment", assignment, ASSIGNMENTS)
    student = whole("student", student, 0)
    feeder, given = ASSIGNMENTS[assignment].draw(np.random.default_rng(student))
    return Case(assignment, student, feeder, given)


def _with_drawn_loads(name: str, rng: Random, low: float, high: float) -> Feeder:
    tables = load(name).tables()
    buses, base_kv = tables["buses"], tables["network"].base_kv_ll[0]
    factors = rng.uniform(low, high, len(buses))
    buses = buses.assign(kw=buses.kw * factors, kvar=buses.kvar * factors)
    return from_tables(buses, tables["branches"], base_kv_ll=base_kv, name="Your feeder")


def _numbers(answer: Any, count: int) -> np.ndarray:
    numbers = np.asarray(answer, dtype=float)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise InputError(f"The answer must be a list of {count} numbers.")
    return numbers


def _draw_compensation(rng: Random) -> Drawn:
    feeder = _with_drawn_loads("pereyra17", rng, 0.9, 1.3)
    return feeder, {"bus": str(rng.integers(8, 15)), "target_pu": 0.95}


def _judge_compensation(case: Case, total_kvar: Any) -> tuple[bool, float]:
    total_kvar = within("The answer", total_kvar, 0)
    helped = case.feeder.with_capacitor(case.given["bus"], total_kvar=total_kvar, model="power")
    return helped.solve().vmin_pu >= case.given["target_pu"] - 1e-5, total_kvar


def _best_compensation(case: Case) -> float:
    given = case.given
    return compensate(case.feeder, at=given["bus"], target_pu=given["target_pu"]).total_kvar


def _draw_hosting(rng: Random) -> Drawn:
    buses = [str(rng.integers(10, 19)), str(rng.integers(28, 34))]
    return _with_drawn_loads("baranwu33", rng, 0.2, 0.5), {"buses": buses}


def _judge_hosting(case: Case, answer: Any) -> tuple[bool, float]:
    sizes_kw = _numbers(answer, 2)
    plants = dict(zip(case.given["buses"], sizes_kw, strict=True))
    return what_if(case.feeder, pv_kw=plants).feasible, sizes_kw.sum()


def _best_hosting(case: Case) -> float:
    return hosting_capacity(case.feeder, buses=case.given["buses"], progress=False).total_kw


def _draw_unbalance(rng: Random) -> Drawn:
    bus, phase, kw = rng.choice(["633", "671", "675"]), rng.integers(1, 4), rng.integers(150, 350)
    workshop = f"New Load.workshop bus1={bus}.{phase} phases=1 kv=2.4 kw={kw} pf=0.85"
    feeder = load("santos13").scaled(rng.uniform(0.4, 0.55)).edit(workshop)
    banks = Capacitors(3, kvar_per_phase=[50, 100, 150, 200, 300], phases="single")
    return feeder, {"problem": Problem(feeder, banks, minimise="unbalance_pct")}


def _judge_unbalance(case: Case, answer: Any) -> tuple[bool, float]:
    problem = case.given["problem"]
    result = problem.result(_numbers(answer, len(problem.low)))
    return result.feasible, result.figures["unbalance_pct"]


def _best_unbalance(case: Case) -> float:
    found = case.given["problem"].solve(seed=1, evaluations=10_000, progress=False)
    return found.figures["unbalance_pct"]


def _draw_savings(rng: Random) -> Drawn:
    terms = {
        "price_per_kwh": round(rng.uniform(0.25, 0.6), 2),
        "discount_rate": round(rng.uniform(0.06, 0.14), 2),
        "years": int(rng.integers(10, 21)),
        "levels": [LoadLevel(0.5, 12), LoadLevel(0.8, 8), LoadLevel(1.0, 4)],
        "vmin_pu": 0.88,
    }
    return _with_drawn_loads("baranwu33", rng, 0.6, 1.3), terms


def _judge_savings(case: Case, answer: Any) -> tuple[bool, float]:
    banks = [(str(bus), "ABC", float(kvar)) for bus, kvar in answer]
    if len(banks) > 3 or any(kvar not in range(50, 501, 50) for _, _, kvar in banks):
        raise InputError("The answer must have up to three banks, each of 50 to 500 kvar a phase.")
    result = allocate_capacitors(case.feeder, banks=banks, **case.given)
    return result.feasible, result.net_value


def _best_savings(case: Case) -> float:
    options: dict[str, Any] = {"three_phase": True, "max_banks": 3, **case.given}
    options["sizes_kvar"] = range(50, 501, 50)
    options |= {"seed": 1, "max_candidates": 10_000, "progress": False}
    return allocate_capacitors(case.feeder, **options).net_value


def _draw_reconfiguration(rng: Random) -> Drawn:
    return _with_drawn_loads("baranwu33", rng, 0.3, 1.6), {"vmin_pu": 0.88}


def _judge_reconfiguration(case: Case, answer: Any) -> tuple[bool, float]:
    opened = {str(branch) for branch in answer}
    result = reconfigure(case.feeder, open_branches=sorted(opened), **case.given)
    is_radial = len(opened) == 5  # with every bus fed, which `feasible` asks
    return result.feasible and is_radial, result.before.loss_kw - result.after.loss_kw


def _best_reconfiguration(case: Case) -> float:
    result = reconfigure(case.feeder, seed=1, progress=False, **case.given)
    return result.before.loss_kw - result.after.loss_kw


def _draw_time(rng: Random) -> Drawn:
    peak_hour, hours = int(rng.integers(17, 22)), np.arange(24)
    corners = [0, 4, 9, peak_hour - 4, peak_hour, 23]
    shape = np.interp(hours, corners, [0.4, 0.3, rng.uniform(0.5, 0.7), 0.55, 1, 0.45])
    battery = {"bus": str(rng.integers(3, 7)), "kw": 800, "kwh": 100 * int(rng.integers(12, 21))}
    given = battery | {"efficiency": 0.9, "profile": pd.DataFrame({"hour": hours, "load": shape})}
    return _with_drawn_loads("baranwu33", rng, 0.6, 1.1), given


def _judge_time(case: Case, answer: Any) -> tuple[bool, float]:
    given, dispatch_kw = case.given, _numbers(answer, 24)
    one_way = given["efficiency"] ** 0.5
    gains_kwh = np.where(dispatch_kw > 0, -dispatch_kw / one_way, -dispatch_kw * one_way)
    charge_kwh, slack_kwh = np.cumsum([0, *gains_kwh]), 0.002 * given["kwh"]
    is_feasible = (
        np.abs(dispatch_kw).max() <= given["kw"] + 1e-6
        and np.ptp(charge_kwh) <= given["kwh"] + slack_kwh
        and abs(charge_kwh[-1]) <= slack_kwh
    )
    source_kw = []
    for kw, load_scale in zip(dispatch_kw, given["profile"].load, strict=True):
        battery = f"New Generator.battery bus1={given['bus']} kv=12.66 kw={kw:.6f} pf=1 vminpu=0.5"
        source_kw.append(case.feeder.edit(battery).solve(load_scale=load_scale).source_kw)
    return is_feasible, case.feeder.solve().source_kw - max(source_kw)


def _best_time(case: Case) -> float:
    given = case.given
    battery = Batteries(1, given["kw"], given["kwh"], given["efficiency"], buses=[given["bus"]])
    problem = Problem(case.feeder, battery, profile=given["profile"], minimise="peak_kw")
    found = problem.solve(seed=1, evaluations=6000, progress=False)
    return case.feeder.solve().source_kw - found.figures["peak_kw"]


def _draw_works(rng: Random) -> Drawn:
    cables = {
        "conductor": ["70 mm2", "120 mm2"],
        "r_ohm_km": [0.57, 0.32],
        "x_ohm_km": [0.10, 0.09],
        "ampacity_a": [155, 230],
        "cost_km": [1000 * rng.integers(12, 19), 1000 * rng.integers(22, 30)],
    }
    given = {
        "cables": pd.DataFrame(cables).set_index("conductor"),
        "lengths_km": {"school": 0.1, "ford": 0.16, "clinic": 0.18, "orchard": 0.22, "farm": 0.25},
        "transformers": ["river", "hill"],
        "taps_pu": [0.975, 0.95],
        "tap_cost": 600,
        "vmin_pu": round(rng.uniform(0.915, 0.94), 3),
    }
    return load("vila").scaled(round(rng.uniform(0.9, 1.04), 2)), given


def with_works(case: Case, answer: Any) -> tuple[Feeder, float]:
    """The village with some works built, and their cost.

    answer: a cable for each line that it names, and a tap for each transformer.
    """
    given, commands, cost = case.given, [], 0.0
    for name, choice in dict(answer).items():
        if name in given["transformers"]:
            one_of(f"The tap of {name}", choice, given["taps_pu"])
            commands.append(f"Edit Transformer.{name} wdg=1 tap={choice}")
            cost += given["tap_cost"]
        else:
            one_of("A line", name, given["lengths_km"])
            one_of(f"The cable of {name}", choice, list(given["cables"].index))
            cable, length_km = given["cables"].loc[choice], given["lengths_km"][name]
            r, x = cable.r_ohm_km, cable.x_ohm_km
            commands.append(
                f"Edit Line.{name} r1={r} x1={x} r0={r} x0={x} c1=0 c0=0 length={length_km} "
                f"units=km normamps={cable.ampacity_a}"
            )
            cost += 3 * length_km * cable.cost_km
    return case.feeder.edit("\n".join(commands)) if commands else case.feeder, cost


def _judge_works(case: Case, answer: Any) -> tuple[bool, float]:
    built, cost = with_works(case, answer)
    steps = built.simulate("day", progress=False).steps
    is_high_enough = steps.vmin_pu.min() >= case.given["vmin_pu"] - 1e-5
    return is_high_enough and steps.vmax_pu.max() <= 1.05 + 1e-5, cost


def _best_works(case: Case) -> float:
    given = case.given
    works = [
        Conductors(given["cables"].reset_index(), list(given["lengths_km"])),
        TransformerTaps(given["taps_pu"], given["tap_cost"], given["transformers"]),
    ]
    limits = Limits(vmin_pu=given["vmin_pu"], vmax_pu=1.05)
    return reinforce(case.feeder, works=works, limits=limits, progress=False).cost


ASSIGNMENTS = {
    "compensation": Assignment(
        _draw_compensation, _judge_compensation, _best_compensation, "kvar", more_is_better=False
    ),
    "hosting": Assignment(_draw_hosting, _judge_hosting, _best_hosting, "kW hosted"),
    "unbalance": Assignment(
        _draw_unbalance, _judge_unbalance, _best_unbalance, "% of unbalance", more_is_better=False
    ),
    "savings": Assignment(_draw_savings, _judge_savings, _best_savings, "R$ of net value"),
    "reconfiguration": Assignment(
        _draw_reconfiguration, _judge_reconfiguration, _best_reconfiguration, "kW saved"
    ),
    "time": Assignment(_draw_time, _judge_time, _best_time, "kW off the peak"),
    "works": Assignment(_draw_works, _judge_works, _best_works, "R$", more_is_better=False),
}
