"""The least capacitor that meets a target, at each of many sites, and OpenDSS's word on one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, Disagreement
from workbench.engine.batch import Evaluator, report
from workbench.engine.capacity._boundary import Surplus, least_sizes
from workbench.engine.capacity._compensators import Compensators
from workbench.engine.capacity._evaluator import Setup
from workbench.engine.plans import LoadCases, VerifiedPlan
from workbench.feeder import Cause, Figures, Flow, base_of
from workbench.search import Progress

_REFUSED = "not confirmed by OpenDSS"
_CHUNK = 256  # plans whose figures are held at once
_ROUNDINGS = (0, 1e-6, 1e-5, 1e-4, 1e-3)  # by which a size may grow, for the solvers' last digits
_FIGURES = [
    *("loss_kw", "loss_kvar", "loss_reduction_pct", "source_kw", "source_kvar", "source_kva"),
    *("source_pf", "relief_kva", "vmin_pu", "vmax_pu", "viable", "reason"),
    *("total_kvar", "kvar_per_phase"),
]


@dataclass(frozen=True)
class Target:
    """A voltage at a bus; or, with no `nodes`, a power factor at the source."""

    text: str
    value: float
    nodes: np.ndarray | None

    def surplus(self, voltage_pu: np.ndarray, source_kva: np.ndarray) -> np.ndarray:
        if self.nodes is not None:
            return voltage_pu[:, self.nodes].min(axis=1) - self.value
        return math.acos(self.value) - np.arctan2(source_kva.imag, np.abs(source_kva.real))

    def surplus_in(self, flow: Flow) -> float:
        source_kva = np.array([complex(flow.source_kw, flow.source_kvar)])
        return float(self.surplus(flow.services.service_pu.to_numpy()[None], source_kva)[0])


class CapacitorSizing:
    def __init__(
        self, setup: Setup, must_clear: Sequence[str], devices: Compensators, target: Target
    ) -> None:
        self.setup, self.devices, self.target = setup, devices, target
        self.cases = LoadCases(setup.feeder, setup.limits, must_clear)
        self.before = base_of(setup.feeder).flow
        self.surplus_today = target.surplus_in(self.before)
        aimed = ["source_kva"] if target.nodes is None else ["voltage_pu"]
        self.solver = Evaluator(setup.feeder, devices.equipment, aimed, solver=setup.solver)

    def sizes(
        self, bar: Progress, search: Callable[[Surplus], np.ndarray] | None = None
    ) -> np.ndarray:
        """At each site, or NaN: the least that meets the target, or what `search` finds."""
        if self.surplus_today >= 0:
            return np.zeros(len(self.devices.equipment))

        def surplus(sites: np.ndarray, sizes: np.ndarray) -> np.ndarray:
            found = []
            for start in range(0, len(sites), _CHUNK):
                part = slice(start, start + _CHUNK)
                readings = self.solver(self._one_each(sites[part], sizes[part]))
                found.append(self.target.surplus(readings.voltage_pu, readings.source_kva))
                bar.advance(len(found[-1]))
            return np.concatenate(found)

        with self.solver:
            if search:
                return search(surplus)
            return least_sizes(surplus, self.surplus_today, self.devices.most)

    def _one_each(self, sites: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Plans that each use one site."""
        plans = np.zeros((len(sites), len(self.devices.equipment)))
        plans[np.arange(len(sites)), sites] = sizes
        return plans

    def table(self, sizes: np.ndarray) -> pd.DataFrame:
        """A row for each site, with what its capacitor does."""
        devices, bounds = self.devices, self.cases.bounds
        rows: list[dict[str, Any]] = [
            {"bus": piece.bus, "viable": False, "reason": "target out of reach"}
            for piece in devices.equipment
        ]
        want = {*bounds.want, "loss_kva", "source_kva"}
        if devices.branches:
            want.add("squared_a2")
        reached, rated = np.flatnonzero(np.isfinite(sizes)), len(bounds.watched)
        watched = [*bounds.watched, *devices.branches]
        feeder, _, solver = self.setup
        with Evaluator(feeder, devices.equipment, want, watched, solver, (), "final") as solve:
            for start in range(0, len(reached), _CHUNK):
                sites = reached[start : start + _CHUNK]
                readings = solve(self._one_each(sites, sizes[sites]))
                judged = readings
                if rated:
                    judged = replace(readings, current_a=readings.current_a[:, :rated])
                causes = bounds.causes(judged)
                for plan in np.flatnonzero(readings.converged).tolist():
                    site = sites[plan]
                    rows[site] |= devices.describe(site, sizes[site], readings.rows([plan]), rated)
                    rows[site] |= _outcome(self.before, causes[plan], judged, plan)
        return pd.DataFrame(rows, columns=["bus", *devices.sizes, "degree_pct", *_FIGURES])

    def choose(
        self, sizes: np.ndarray, table: pd.DataFrame, are_least: bool
    ) -> tuple[int | None, VerifiedPlan]:
        """The viable site of least loss that OpenDSS confirms; or else one that shows why not.

        It marks in `table` those that OpenDSS refuses, and raises Disagreement if it contradicts
        the batch solver. are_least: no smaller size should meet the target.
        """
        site, verified = self._first_confirmed(sizes, table)
        if site is None or self.surplus_today >= 0 or not self.solver.is_batch:
            return site, verified
        if not self.is_met(verified):
            raise Disagreement(f"the capacitor does not give {self.target.text} in OpenDSS")
        if not table.viable[site] and (table.reason == _REFUSED).any():
            raise Disagreement("it confirms none of the viable capacitors")
        with suppress(ConvergenceError):
            if are_least and self.is_met(self._verify(site, 0.99 * sizes[site])):
                raise Disagreement(f"a smaller capacitor gives {self.target.text} in OpenDSS")
        return site, verified

    def is_met(self, verified: VerifiedPlan) -> bool:
        return self.target.surplus_in(verified.after) >= 0

    def _verify(self, site: int, size: float) -> VerifiedPlan:
        return self.cases.verify([(self.devices.equipment[site], size)])

    def _first_confirmed(
        self, sizes: np.ndarray, table: pd.DataFrame
    ) -> tuple[int | None, VerifiedPlan]:
        solved = table.dropna(subset="loss_kw")
        fallback = None
        for site in solved.sort_values(["viable", "loss_kw"], ascending=[False, True]).index:
            if fallback is not None and not table.viable[site]:
                break
            verified = None
            with suppress(ConvergenceError):
                for rounding in _ROUNDINGS:
                    verified = self._verify(site, sizes[site] * (1 + rounding))
                    if self.is_met(verified):
                        break
            if verified and verified.keeps_limits and self.is_met(verified):
                return site, verified
            if table.viable[site]:
                table.loc[site, ["viable", "reason"]] = False, _REFUSED
            if fallback is None and verified:
                fallback = site, verified
        return fallback or (None, self.cases.verify([]))

    def report(self) -> dict[str, Any]:
        return report([self.solver], self.solver.counts, *self.devices.notes)


def _outcome(before: Flow, cause: Cause, readings: Figures, plan: int) -> dict[str, Any]:
    loss, source = readings.loss_kva[plan], readings.source_kva[plan]
    reasons = []
    if source.imag < min(before.source_kvar, 0) - 1e-4 * before.source_kva:
        reasons.append("leading power factor")
    if cause:
        reasons.append(str(cause))
    return {
        "loss_kw": loss.real,
        "loss_kvar": loss.imag,
        "loss_reduction_pct": 100 * (1 - loss.real / before.loss_kw) if before.loss_kw else 0.0,
        "source_kw": source.real,
        "source_kvar": source.imag,
        "source_kva": abs(source),
        "source_pf": abs(source.real) / abs(source) if source else 1.0,
        "relief_kva": before.source_kva - abs(source),
        "vmin_pu": readings.voltage_pu[plan].min(),
        "vmax_pu": readings.voltage_pu[plan].max(),
        "viable": not reasons,
        "reason": "; ".join(reasons),
    }
