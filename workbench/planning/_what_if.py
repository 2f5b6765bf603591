"""A plan made by hand: solved by OpenDSS, or previewed while a slider moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from threading import Lock

import numpy as np

from workbench._errors import InputError, within
from workbench.engine.batch import Evaluator
from workbench.engine.plans import LoadCases
from workbench.engine.switching import SwitchingModel
from workbench.feeder import (
    Bank,
    Feeder,
    Figures,
    Limits,
    Network,
    Plan,
    Plant,
    all_phases,
    base_of,
    guarded,
)
from workbench.planning._options import PlanOptions, checked_power_factor, study
from workbench.planning._result import Result
from workbench.planning._sentences import explained, load_sentence, loss_sentence, plan_sentences

Amounts = Mapping[str, float] | None
_AT_ONCE = 16  # plans that the batch solver takes in the time of one


@dataclass(frozen=True, kw_only=True)
class WhatIfOptions(PlanOptions):
    """kvar_per_phase: by bus, a capacitor bank on all its phases.
    pv_kw: by bus, a PV plant in full sun.
    power_factor: of those plants; negative absorbs reactive power.
    open_branches: all that are open, the others being closed; by default as in the model.
    commands: any OpenDSS commands, one to a line. They run first, so the rest can use a new bus.
    load_scale: a factor on every load, both before the plan and after.
    """

    kvar_per_phase: Amounts = None
    pv_kw: Amounts = None
    power_factor: float = 1.0
    open_branches: Sequence[str] | None = None
    commands: str | Sequence[str] | None = None
    load_scale: float = 1.0


@study(WhatIfOptions)
def what_if(feeder: Feeder, options: WhatIfOptions) -> Result:
    """A plan of your own, solved by OpenDSS and judged against the limits."""
    scale, limits = within("load_scale", options.load_scale, 0), options.only_limits()
    edits = guarded(feeder, options.commands, "commands") if options.commands else ()
    ready, plan = feeder, Plan()
    if options.open_branches is not None:
        switching = SwitchingModel(feeder, None, limits)
        ready = switching.ready
        plan += switching.plan(switching.all_but(options.open_branches))

    load = [(base_of(ready).load_scale, scale)] if scale != 1 else []
    must_clear = options.must_clear(ready)
    cases = LoadCases(feeder, limits, must_clear, fixed=load, beyond_today=scale > 1, ready=ready)
    cases = cases.edited(edits)
    verified = cases.verify(plan + _placed(cases.judged_on.network, options))

    answer = [loss_sentence(verified.before, verified.after)]
    if scale != 1:
        answer.append(load_sentence(scale))
    if edits:
        answer.append("The plan runs your commands.")
    if verified.rows or not edits:
        answer += plan_sentences(verified.rows)
    verified.rows[:0] = [{"action": "command", "command": command} for command in edits]
    result = Result(**verified.fields(), summary="", settings=options.settings())
    return explained(result, answer, worse="all but the loss")


def _placed(network: Network, options: WhatIfOptions) -> Plan:
    power_factor = checked_power_factor(options.power_factor)
    plan = Plan()
    for option in ("kvar_per_phase", "pv_kw"):
        sizes = getattr(options, option)
        if not isinstance(sizes, Mapping | None):
            raise InputError(f'{option}={sizes!r} cannot be used. Give it by bus: {{"675": 100}}.')
        for bus, size in (sizes or {}).items():
            place = all_phases(network, network.bus(bus))
            piece = Plant(*place, power_factor) if option == "pv_kw" else Bank(*place)
            plan.append((piece, within(option, size, 0)))
    return plan


def switch_names(feeder: Feeder) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The branches that `open_branches` can name, and those that are open today."""
    switching = SwitchingModel(feeder, None, Limits())
    names = switching.branches.branch
    return tuple(names[switching.operable]), tuple(names[~switching.was_closed])


class Preview:
    """Figures for other sizes of a plan's banks and plants, and other loads, with no compile.

    A point is those sizes, and then the load scale. `rated` are the branches in `current_a`.
    """

    def __init__(self, feeder: Feeder, banks: Sequence[str], plants: Sequence[str]) -> None:
        base = base_of(feeder)
        sizes = WhatIfOptions(
            kvar_per_phase=dict.fromkeys(banks, 0), pv_kw=dict.fromkeys(plants, 0)
        )
        equipment = [*(piece for piece, _ in _placed(base.network, sizes)), base.load_scale]
        self.rated = np.flatnonzero(base.network.branches.rating_a.notna())
        want = ("voltage_pu", "unbalance_pct", "current_a", "loss_kva")
        self._solve = Evaluator(feeder, equipment, want, self.rated)
        self._known, self._lock = dict[tuple[float, ...], Figures](), Lock()

    def __call__(self, point: Sequence[float], steps: Mapping[int, float]) -> Figures:
        """One row. `steps` say where the next points may lie, by variable: they are solved too."""
        with self._lock:
            if (key := _key(point)) not in self._known:
                ways = np.eye(len(key))[list(steps)] * np.array(list(steps.values()))[:, None]
                near = (_key(key + n * s * way) for n in range(16) for way in ways for s in (1, -1))
                new = [p for p in dict.fromkeys(near) if min(p) >= 0 and p not in self._known]
                points = new[: _AT_ONCE if self._solve.is_batch else 1]
                found = self._solve(np.array(points))
                self._known = dict(list(self._known.items())[-3 * _AT_ONCE :])
                self._known |= {own: found.rows([row]) for row, own in enumerate(points)}
            return self._known[key]

    def close(self) -> None:
        with self._lock:
            self._solve.__exit__()


def _key(point: Sequence[float] | np.ndarray) -> tuple[float, ...]:
    return tuple(np.round(point, 9).tolist())
