"""The economic study's result: a plan solved in OpenDSS at every level, and its cash flow."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, whole
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.base import commands_for
from workbench.feeder._feeder import base_of
from workbench.feeder._flow import Flow
from workbench.feeder._limits.bounds import blocking
from workbench.feeder._notes import unscaled
from workbench.planning._result import KVAR_COLUMNS, Result, what_got_worse
from workbench.planning._sites import money
from workbench.studies._economics.problem import DAYS_A_YEAR, Problem, Scheduled


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(Result):
    """Money is present value. `before` and `after` are of the heaviest level."""

    net_value: float
    savings: float
    cost: float
    payback_years: float | None
    base_loss_kwh: float  # over the horizon
    loss_kwh: float
    levels: pd.DataFrame
    before_levels: tuple[Flow, ...]
    after_levels: tuple[Flow, ...]
    cash_flow: pd.DataFrame
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    reactive_range: pd.DataFrame = field(default_factory=pd.DataFrame)
    screening: pd.DataFrame = field(default_factory=pd.DataFrame)
    _by_level: tuple[tuple[str, ...], ...] = ()

    def to_dss(self, *, level: int | None = None) -> str:
        """Commands that give `after`, or that row of `levels`: its load, taps and banks."""
        if level is None:
            return super().to_dss()
        if whole("level", level, 0) >= len(self._by_level):
            raise InputError(
                f"level={level} is past the last. Count from 0 to {len(self._by_level) - 1}."
            )
        return "\n".join(self._by_level[int(level)]) + "\n"


def checked(problem: Problem, plan: list[Scheduled]) -> Allocation:
    feeder, network, heavy = problem.feeder, problem.sites.network, problem.level_of(max)
    banks = [(problem.sites.banks[one.bank.site], one.bank.kvar) for one in plan]
    names = [level.name or f"level {index + 1}" for index, level in enumerate(problem.levels)]
    firsts, violations = [], []
    for state in problem.states:
        on = [bank for bank, one in zip(banks, plan, strict=True) if one.on[state.level]]
        commands = commands_for(network, [*on, *state.fixed])
        after = base_of(feeder).solve_with(commands)
        violations.append(
            state.bounds.violations(after).assign(level=names[state.level], year=state.year)
        )
        if state.year == 1:
            firsts.append((state.before, after, base_of(feeder).script_for(commands)))
    befores, afters, scripts = zip(*firsts, strict=True)
    broken = pd.concat(
        [table for table in violations if len(table)] or violations[:1], ignore_index=True
    )
    blocks = [
        f"at {level} in year {year}, {text}"
        for (level, year), rows in broken.groupby(["level", "year"], sort=False)
        if (text := blocking(rows))
    ]
    costs = problem.cost(*problem.arrays(plan))[0]
    if (budget := problem.options["budget"]) is not None and costs.sum() > budget + 1e-6:
        blocks.append(f"{money(problem.costs, costs.sum() - budget)} past budget={budget:g}")
    table = pd.DataFrame(
        [bank.actions(kvar)[0] for bank, kvar in banks],
        columns=["action", "bus", "phases", "connection", *KVAR_COLUMNS],
    )
    table = table.astype(dict.fromkeys(KVAR_COLUMNS, float))
    table.insert(table.columns.get_loc("kvar") + 1, "cost", costs)
    if problem.options["switched"]:
        table["on_at"] = [
            ", ".join(name for name, on in zip(names, one.on, strict=True) if on) for one in plan
        ]
    cash = _cash_flow(problem, plan, befores, afters, float(costs.sum()))
    net, payback = float(cash.cumulative.iloc[-1]), _payback(cash)
    return Allocation(
        summary=_summary(
            problem,
            len(plan),
            float(costs.sum()),
            net,
            payback,
            blocks,
            "remains" in set(broken.status),
            [what_got_worse(*pair) for pair in zip(befores, afters, strict=True)],
        ),
        notes=tuple(map(str, unscaled(network))) * any(s.fixed[-1][1] != 1 for s in problem.states),
        plan=table,
        before=befores[heavy],
        after=afters[heavy],
        feasible=not blocks,
        violations=broken,
        net_value=net,
        savings=net + float(costs.sum()),
        cost=float(costs.sum()),
        payback_years=payback,
        base_loss_kwh=float(cash.base_loss_kwh.sum()),
        loss_kwh=float(cash.loss_kwh.sum()),
        levels=pd.DataFrame(
            [
                (
                    name,
                    level.scale,
                    level.hours,
                    was.loss_kw,
                    now.loss_kw,
                    was.vmin_pu,
                    now.vmin_pu,
                    now.vmax_pu,
                    now.max_unbalance_pct,
                )
                for name, level, was, now in zip(
                    names, problem.levels, befores, afters, strict=True
                )
            ],
            columns=[
                "level",
                "scale",
                "hours",
                "base_loss_kw",
                "loss_kw",
                "base_vmin_pu",
                "vmin_pu",
                "vmax_pu",
                "max_unbalance_pct",
            ],
        ),
        before_levels=befores,
        after_levels=afters,
        cash_flow=cash,
        _commands=scripts[heavy],
        _changes=tuple(
            commands_for(
                network, [bank for bank, one in zip(banks, plan, strict=True) if one.on[heavy]]
            )
        ),
        _by_level=scripts,
    )


def _cash_flow(
    problem: Problem, plan: list[Scheduled], befores: Any, afters: Any, cost: float
) -> pd.DataFrame:
    kwh = np.zeros((2, len(problem.years)))
    for state in (state for state in problem.states if state.year == 1):
        level = problem.levels[state.level]
        kw = np.array([[befores[state.level].loss_kw], [afters[state.level].loss_kw]])
        if problem.growth[-1] != 1:  # every year is solved, though the search made do with three
            equipment = [state.fixed[-1][0], *(problem.sites.banks[one.bank.site] for one in plan)]
            sizes = np.array([one.bank.kvar * one.on[state.level] for one in plan])
            with Evaluator(
                problem.feeder, equipment, ["loss_kva"], solver="opendss", fixed=state.fixed[:-1]
            ) as solve:
                plans = [
                    [scale, *(sizes * used)]
                    for used in (0, 1)
                    for scale in level.scale * problem.growth
                ]
                kw = solve(np.array(plans)).loss_kva.real.reshape(2, -1)
        kwh += kw * level.hours * DAYS_A_YEAR
    if not np.isfinite(kwh).all():
        raise ConvergenceError(
            "The power flow has no solution in some year. Lower load_growth or years."
        )
    saved = (kwh[0] - kwh[1]) * problem.price
    columns = {"base_loss_kwh": [0, *kwh[0]], "loss_kwh": [0, *kwh[1]], "cash": [-cost, *saved]}
    table = pd.DataFrame(
        {
            "year": [0, *problem.years],
            **columns,
            "present_value": [-cost, *(saved * problem.discount)],
        }
    )
    return table.assign(cumulative=table.present_value.cumsum())


def _payback(cash: pd.DataFrame) -> float | None:
    if cash.cumulative.iloc[-1] < 0:
        return None
    owing = np.flatnonzero(cash.cumulative < 0)
    return (
        float(owing[-1] - cash.cumulative[owing[-1]] / cash.present_value[owing[-1] + 1])
        if len(owing)
        else 0.0
    )


def _summary(
    problem: Problem,
    count: int,
    cost: float,
    net: float,
    payback: float | None,
    blocks: list[str],
    were_there: bool,
    worse: list[str],
) -> str:
    paid = (
        "they never pay for themselves" if payback is None else f"payback takes {payback:.1f} years"
    )
    text = (
        f"With {count} bank{'s' * (count != 1)} "
        f"costing {money(problem.costs, cost)}, saved losses are worth "
        f"{money(problem.costs, net + cost)}: "
        f"the net value is {money(problem.costs, net)}, and {paid}."
    )
    for level, own in zip(problem.levels, worse, strict=True):
        text += own.replace(
            "worse:", f"worse at {level.scale:g} times the load:" if len(worse) > 1 else "worse:"
        )
    if not count:
        text = (
            "No bank is placed."
            if blocks
            else "No bank pays for itself, and none is needed to keep the limits."
        )
    if blocks:
        text += (
            f" What blocks: {'; '.join(blocks[:3])}."
            + " tolerate_existing=True accepts what was broken already." * were_there
        )
    return text
