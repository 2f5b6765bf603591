"""Santos's fitness, with his penalties."""

import numpy as np

from workbench.decisions import Layout
from workbench.planning import OwnRun, State
from workbench.search import (
    Scored,
)
from workbench.studies.santos2015.coding import Coding, Design

# Table 2.9: the share of the lowest feasible fitness that each violation leaves.
_SHARES = {
    "unbalance": 0.0,
    **dict.fromkeys(("no better", "cost", "buses", "total_kvar"), 0.4),
    **dict.fromkeys(("overload", "banks", "single_banks", "three_phase_banks"), 0.6),
}
_OTHER_SHARE = 0.7  # his for voltages
_IF_NONE_FEASIBLE = 100.0
_VALID = 1e-9  # among the dead, a valid code is still the better parent


class Fitness:
    """Equation 2.39, and Table 2.9 for plans that break a limit."""

    def __init__(self, coding: Coding, run: OwnRun) -> None:
        self.rules, self.coding, self.run = coding.rules, coding, run
        self.judged = self.diverged = 0  # plans, whether they were solved or remembered

    def solved(self, bits: np.ndarray) -> tuple[np.ndarray, Layout, State]:
        valid, by_unit, banks, pu = self.coding.decode(bits)
        return valid, banks, self.run.states(np.hstack([by_unit, pu]))[0]

    def measure(self, bits: np.ndarray) -> np.ndarray:
        """For each individual: whether it is valid, whether it diverges, its fitness and share."""
        rules = self.rules
        valid, banks, state = self.solved(bits)
        total_pct, cost = state.unbalance_pct, rules.sites.figure("cost", banks)
        error = np.maximum(state.excess("undervoltage"), 0).sum(axis=1)
        for_unbalance, for_cost, if_adequate, if_precarious = rules.options.weights
        fitness = (
            for_unbalance * (1 - total_pct / rules.base_pct)
            + for_cost * (1 - cost / max(self.coding.cost_base, 1e-9))
            + np.where(error > 0, if_precarious, if_adequate) * (1 - error / rules.error_base)
        )

        excesses = self.past_caps(banks) | {"no better": total_pct - rules.base_pct}
        for limit in rules.hard_limits.names:
            excess = rules.hard_limits.excess(state.readings, limit)
            excesses[limit] = excess.max(axis=1, initial=-1)
        share = state.intact.astype(float)
        for name, excess in excesses.items():
            np.minimum(share, _SHARES.get(name, _OTHER_SHARE), out=share, where=excess > 0)

        rows = np.zeros((len(bits), 4))
        rows[valid] = np.column_stack([valid[valid], ~state.readings.converged, fitness, share])
        return rows

    def score(self, rows: np.ndarray) -> Scored:
        is_valid, diverges, fitness, share = rows.T
        self.judged += int(np.count_nonzero(is_valid))
        self.diverged += int(np.count_nonzero(diverges))
        feasible = share == 1
        lowest = fitness[feasible].min() if feasible.any() else _IF_NONE_FEASIBLE
        score = np.where(feasible, fitness, share * lowest + _VALID * is_valid)
        return Scored(score, feasible, score)

    def past_caps(self, banks: Layout) -> dict[str, np.ndarray]:
        sites = self.rules.sites
        return {name: sites.figure(name, banks) - cap for name, cap in self.rules.caps.items()}

    def best_within_limits(self, records: np.ndarray) -> tuple[float, Design] | None:
        """By the default method's objective.

        His fitness accepts precarious voltages and differs between his stages, so it cannot say
        which plan a stopped search should give.
        """
        rules = self.rules
        valid, banks, state = self.solved(records)
        keeps = state.intact & (state.unbalance_pct <= rules.target_pct)
        for excess in self.past_caps(banks).values():
            keeps &= excess <= 0
        for limit in state.limits:
            keeps &= (state.excess(limit) <= 0).all(axis=1)
        if not keeps.any():
            return None
        value = state.unbalance_pct + rules.points_per_cost * rules.sites.figure("cost", banks)
        best = np.where(keeps, value, np.inf).argmin()
        return value[best], self.coding.design(records[valid][best])
