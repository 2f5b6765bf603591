"""Sets load beside weather, by the local clock."""

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._tabular.reading import Reading
from workbench.files._time.series import Series
from workbench.files._time.stamps import hours_of, times_of

Part = tuple[Series, pd.DataFrame]


def _quantities(table: pd.DataFrame) -> set[str]:
    return {name.removesuffix("_kw") for name in table.columns} & {"load", "irradiance"}


def _covering(
    table: pd.DataFrame, hours: np.ndarray, starts: np.ndarray | None = None
) -> np.ndarray:
    """The row whose step holds each hour, or -1."""
    starts = table.hour.to_numpy() if starts is None else starts
    order = np.argsort(starts, kind="stable")
    rows = order[(np.searchsorted(starts[order], hours, side="right") - 1).clip(0)]
    return np.where(
        (starts[rows] <= hours) & (hours < starts[rows] + table.step_h.to_numpy()[rows]), rows, -1
    )


def _of_year(hours: np.ndarray) -> np.ndarray:
    """From New Year, with 29 February as the 28th."""
    times = times_of(hours)
    leap = times.is_leap_year & (times.day_of_year >= 60)
    return np.asarray(24 * (times.day_of_year - 1 - leap) + hours % 24)


def _span(part: Part) -> str:
    series, table = part
    first, last = series.when(table.hour.min()), series.when(table.hour.max())
    return f"{series.origin} runs from {first} to {last}"


def aligned(parts: list[Part], reading: Reading) -> tuple[pd.DataFrame, bool]:
    """One table, and whether it has dates."""
    kinds: dict[frozenset[str], Part] = {}
    for series, table in sorted(parts, key=lambda part: part[1].hour.min()):
        if (kind := frozenset(_quantities(table))) in kinds:  # as two years of one station
            first, before = kinds[kind]
            if (
                table.hour.min() <= before.hour.max()
                or ("load" in table) != ("load" in before)
                or series.stamps.dated != first.stamps.dated
            ):
                raise InputError(
                    f"Both {first.origin} and {series.origin} give the {' and '.join(kind)}, and "
                    "one does not follow the other in the same unit. Keep one."
                )
            series, table = first, pd.concat([before, table], ignore_index=True)
        kinds[kind] = series, table
    if len(kinds) == 1:
        ((series, table),) = kinds.values()
        return table, series.stamps.dated
    if set(kinds) != {frozenset({"load"}), frozenset({"irradiance"})}:
        raise InputError(
            "Two of the files give the same quantity. Leave one out, as in "
            'columns={"irradiance": None}.'
        )
    load, sun = kinds[frozenset({"load"})], kinds[frozenset({"irradiance"})]
    # The one whose dates count comes first.
    lead, other = (load, sun) if load[0].stamps.dated or not sun[0].stamps.dated else (sun, load)
    ours, theirs = lead[1], other[1]
    # The finer step is kept, and a row of the coarser holds through its own.
    count = max(round(ours.step_h.median() / theirs.step_h.median()), 1)
    if count > 1:
        ours = ours.loc[ours.index.repeat(count)].assign(step_h=lambda table: table.step_h / count)
        ours = ours.assign(hour=ours.hour + ours.step_h * np.tile(np.arange(count), len(lead[1])))
    middles = (ours.hour + ours.step_h / 2).to_numpy()
    if not other[0].stamps.dated and theirs.hour.max() - theirs.hour.min() < 24:
        rows = _covering(theirs, middles % 24, theirs.hour.to_numpy() % 24)
        reading.notes += [f"{other[0].origin} is of one day, which stands for every day."] * bool(
            np.ptp(middles) > 24
        )
    elif lead[0].stamps.dated and not other[0].stamps.dated:
        rows = _covering(theirs, middles - hours_of(times_of(ours.hour.to_numpy()[:1]).normalize()))
        reading.doubts.append(
            f"{other[0].origin} has no dates, and was taken to start on the first day of "
            f"{lead[0].origin}. If it does not, give it dates."
        )
    else:
        rows = _covering(theirs, middles)
        if lead[0].stamps.dated and ((rows < 0).all() or other[0].place.typical):
            rows = _covering(theirs, _of_year(middles), _of_year(theirs.hour.to_numpy()))
            said = reading.notes if other[0].place.typical else reading.doubts
            said.append(
                f"{other[0].origin} is not of the load's year, so the same days of the year are "
                "used. For the load's own weather, give a file of its year."
            )
    if (rows < 0).all():
        raise InputError(f"{_span(lead)}, and {_span(other)}. Give files that overlap.")
    if (rows < 0).any():
        reading.doubts.append(
            f"{other[0].origin} does not cover {ours.step_h[rows < 0].sum():,.4g} h of "
            f"{lead[0].origin}, which were left out. {_span(other)}."
        )
    added = {
        name: theirs[name].to_numpy()[rows] for name in theirs.columns.difference(ours.columns)
    }
    return ours.assign(**added)[rows >= 0].reset_index(drop=True), lead[0].stamps.dated
