"""What the hosting studies say of the limits that bind."""

from collections.abc import Collection

import pandas as pd

from workbench.feeder import Cause


def worst_old_violation(violations: pd.DataFrame, causes: Collection[Cause]) -> list[str]:
    """Among those that limit a capacity."""
    limiting = set(causes)
    pairs = zip(violations.limit, violations["where"], strict=True)
    rows = violations[[Cause(*pair) in limiting for pair in pairs]]
    if rows.empty:
        cause = next(iter(causes))
        return [f"One of them is {cause.limit} at {cause.where}."]
    worst = rows.loc[(rows.excess / rows.bound.abs().clip(lower=1e-9)).idxmax()]
    value = f"{worst.value:.5g} {worst.unit}"
    return [f"The worst of them is {worst.limit} at {worst['where']}, of {value}."]


def what_limits(limits: pd.Series) -> list[str]:
    counts = limits.value_counts()
    if len(counts) == 1:
        return [f"The limit is always {counts.index[0]}."]
    listed = "; ".join(f"{limit} ({count})" for limit, count in counts.items())
    return [f"The limits that bind, and how often, are: {listed}."]


def what_stops(limit: str, where: str) -> str:
    if limit == "convergence":
        return "With more, the power flow has no solution."
    return f"The limit that binds is {limit} at {where}."
