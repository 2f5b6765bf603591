"""The sentences on a table of violations."""

import pandas as pd

_NAMED = 4  # places; of more, the worst stands for all


def blocking(violations: pd.DataFrame) -> str:
    """Which limits a plan fails, where and by how much; empty if it fails none."""
    sentences = []
    for name, rows in violations[violations.status != "existing"].groupby("limit", sort=False):
        worst = rows.loc[rows.excess.idxmax()]
        if name == "protection":
            sentences.append(f"{worst['where']} operates")
            continue
        others = f", and at {len(rows) - 1} more" if len(rows) > 1 else ""
        sentences.append(
            f"{name} at {worst['where']}: {worst.value:.5g} {worst.unit}, which is "
            f"{worst.excess:.3g} past the limit of {worst.bound:g}{others}"
        )
    return "; ".join(sentences)


def tolerated(violations: pd.DataFrame) -> str:
    """A sentence, after a space, for each limit that is broken and does not count; or nothing."""
    text = ""
    for name, rows in violations[violations.status == "existing"].groupby("limit", sort=False):
        rows = rows.sort_values("excess", ascending=False, kind="stable").drop_duplicates("where")
        worst = f"{rows.value.iloc[0]:.5g} {rows.unit.iloc[0]}"
        if len(rows) <= _NAMED:
            places = ", ".join(rows["where"])
            text += f" Today's {name} is tolerated at {places}, where it reaches {worst}."
        else:
            text += (
                f" Today's {name} is tolerated at {len(rows)} places, and reaches {worst} at "
                f"{rows['where'].iloc[0]}."
            )
    return text
