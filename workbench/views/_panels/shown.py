"""What a panel shows of a run, and the rows in which runs are compared on screen and in files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from workbench.feeder import Flow, Simulation
from workbench.planning import Result, scalars
from workbench.views._html import (
    Block,
    Table,
    cell,
    figures,
    headline,
    result_blocks,
    through_time,
    unfed_buses,
)
from workbench.views._language import heading
from workbench.views._live.scene import State, capacity_of
from workbench.views._style import Figure, currency_of

MOST_PINS = 3
Row = dict[str, str]  # a run's main figures, by their headings
_USUAL = {"Load (× nominal)": "1", "Unfed buses": "0"}  # shown only if some row has another value


class Picked(NamedTuple):
    """A part of what a run returned, with the Python that gives it."""

    value: Any
    code: str


@dataclass(frozen=True)
class Shown:
    headline: str
    states: Mapping[str, State]  # on the map; the last is the answer
    rows: Mapping[str, Row]  # under the map; the last is the answer
    blocks: Sequence[Block] = ()
    figure: Callable[[], Figure | None] = lambda: None
    record: Result | Simulation | None = None  # that is downloaded, and carried on
    picked: Picked | None = None  # the panel's `result`, if that is not all that the run returned
    stopped: bool = False
    limits: Mapping[str, Any] = field(default_factory=dict)
    capacity: pd.DataFrame | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)  # to compare pinned runs by
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # beside the record's own
    scripts: Mapping[str, str] = field(default_factory=dict)  # more .dss files, by their titles
    currency: str = "R$"
    load_scale: float = 1.0  # by which the feeder was scaled for `record`


def rows_of(runs: Mapping[str, Flow | Simulation]) -> dict[str, Row]:
    rows = {}
    for title, run in runs.items():
        if isinstance(run, Simulation):
            (row,) = through_time({title: run}).drop(columns="").to_dict("records")
            rows[title] = {name: cell(value) for name, value in row.items()}
        else:
            (row,) = figures({title: run}).drop(columns="").to_dict("records")
            rows[title] = row | {"Unfed buses": str(unfed_buses(run))}
    return rows


def alone(flow: Flow) -> Shown:
    """A feeder about which nothing has been answered."""
    return Shown("", {"Base case": (flow, None)}, rows_of({"Base case": flow}))


def shown(result: Result, *more: Block) -> Shown:
    settings = {k: v for k, v in result.settings.items() if not isinstance(v, pd.DataFrame)}
    runs = {
        "Before": getattr(result, "before_simulation", None) or result.before,
        "After": getattr(result, "after_simulation", None) or result.after,
    }
    plan, *rest = result_blocks(result)
    return Shown(
        headline(result),
        {"Before": (result.before, None), "After": (result.after, result.plan)},
        rows_of(runs),
        [plan, *more, *rest],
        figure=result.plot,  # type: ignore[arg-type]
        record=result,
        stopped=result.stopped,
        limits=settings,
        capacity=capacity_of(result),
        facts=scalars(result) | settings,
        currency=currency_of(result),
    )


class Pin(NamedTuple):
    """A run that is kept, to stand beside the next."""

    number: int
    code: str
    row: Row
    facts: dict[str, Any]
    state: State

    @property
    def title(self) -> str:
        return f"Pinned {self.number}"


def facts_of(now: Shown, feeder: str) -> dict[str, Any]:
    """Each as a number or a text."""
    facts = {"feeder": feeder, **now.facts}
    facts.pop("summary", None)
    return {
        name: value if isinstance(value, bool | int | float | str | None) else str(value)
        for name, value in facts.items()
    }


def compared(now: Shown, feeder: str, pins: Sequence[Pin]) -> Table:
    """The main figures: those before the plan, those of each pinned run, and the answer's."""
    *earlier, last = ((title, {"Feeder": feeder} | row) for title, row in now.rows.items())
    pinned = [(pin.title, {"Feeder": pin.facts["feeder"]} | pin.row) for pin in pins]
    table = pd.DataFrame({"": title} | _USUAL | row for title, row in [*earlier, *pinned, last])
    usual = _USUAL | {"Feeder": feeder}
    table = table.drop(columns=[name for name in usual if (table[name] == usual[name]).all()])
    return Table(table.fillna(""))


def differences(now: Shown, feeder: str, pins: Sequence[Pin]) -> Table:
    facts = {pin.title: pin.facts for pin in pins}
    if now.headline:
        facts["Now"] = facts_of(now, feeder)
    rows = [
        {"": heading(name, now.currency)} | {title: own.get(name) for title, own in facts.items()}
        for name in dict.fromkeys(name for own in facts.values() for name in own)
        if len({repr(own.get(name)) for own in facts.values()}) > 1
    ]
    return Table(pd.DataFrame(rows, dtype=object), "What differs between the runs")
