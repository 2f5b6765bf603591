"""What every decision shares.

A Decision is what a user writes. Posed on a feeder it becomes an Encoding: a box of genes, and the
value that those genes give each piece of its equipment.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest, within
from workbench.engine.plans._levels import LoadLevel
from workbench.engine.plans._steps import Steps
from workbench.engine.switching import SwitchingModel
from workbench.feeder import Equipment, Feeder, Limits, Network, Plan, base_of, changes_in
from workbench.files import Events
from workbench.search import Box, Joined

Row = dict[str, Any]  # of a result's plan
_MOST_OPTIONS = 300


class Context(NamedTuple):
    """What a decision is posed in."""

    feeder: Feeder
    limits: Limits
    must_clear: tuple[str, ...]
    levels: Sequence[LoadLevel]
    at_most: Mapping[str, float]
    alone: bool  # it is the only decision, at the model's own load, with the usual figures
    steps: Steps | None = None  # if plans are judged over time
    # Runs of branches, by their rows: if given, works are offered only where they can help.
    helpful: Sequence[Sequence[int]] | None = None

    @property
    def network(self) -> Network:
        return base_of(self.feeder).network

    def steps_for(self, what: str) -> Steps:
        if self.steps is None:
            raise InputError(f'{what} works over time. Give the problem a profile, such as "day".')
        return self.steps


class Choice(NamedTuple):
    """Some genes that make one work. Its first option builds nothing."""

    genes: list[int]
    options: np.ndarray  # [option, gene]
    row: int = -1  # of the one branch that it changes


def choices_of(box: Joined) -> list[Choice]:
    return [
        choice._replace(genes=[own.start + gene for gene in choice.genes])
        for encoding, own in box.parts
        for choice in encoding.choices()  # type: ignore[attr-defined]
    ]


class Encoding(Box):
    """By default each gene is the value of one piece of equipment.

    A batch of genes is decoded once, and the other methods take what `decode` gave.
    """

    name = "size"  # what the plan's own values are called
    equipment: Sequence[Equipment] = ()
    figures: tuple[str, ...] = ()  # its own, which need no power flow
    by_level = False  # its values depend on the load level
    switching: SwitchingModel | None = None  # the feeder made ready, if it switches
    demand = 0.0  # the feeder's, in the unit of its sizes, if they supply it: for first guesses
    notes: tuple[str, ...] = ()  # on what it assumes
    edits: Sequence[tuple[str, ...]] = ()  # OpenDSS commands, for each value of its one gene
    charged: tuple[str, float] | None = None  # a figure that counts its actions, and their price

    def charge(self, count: str, price: float, notes: tuple[str, ...]) -> None:
        """Gives it the figure `cost`, and each of its rows that price."""
        self.charged = count, price
        self.figures, self.notes = (*self.figures, "cost"), (*self.notes, *notes)

    def priced_figure(self, name: str, decoded: Any) -> np.ndarray:
        if name == "cost" and self.charged:
            count, price = self.charged
            return price * self.figure(count, decoded)
        return self.figure(name, decoded)

    def priced_rows(self, decoded: Any, level: int) -> list[Row]:
        price = {"cost": self.charged[1]} if self.charged else {}
        return [row | price for row in self.rows(decoded, level)]

    def decode(self, genes: np.ndarray) -> Any:
        return genes

    def values(self, decoded: Any, level: int) -> np.ndarray:
        """[plan, piece of equipment]."""
        return decoded

    def figure(self, name: str, decoded: Any) -> np.ndarray:
        """[plan]: one of its `figures`."""
        raise NotImplementedError

    def variables(self, decoded: Any) -> dict[str, np.ndarray]:
        """[plan], by name: what it has chosen, for a user's figure to read."""
        return {str(number): own for number, own in enumerate(self.values(decoded, 0).T, 1)}

    def plan(self, decoded: Any, level: int) -> Plan:
        """The first plan's equipment, as it would be built."""
        return list(zip(self.equipment, self.values(decoded, level)[0].tolist(), strict=True))

    def rows(self, decoded: Any, level: int) -> list[Row]:
        """The first plan's rows in a result. `level` is the heaviest."""
        return rows_of(self.plan(decoded, level))

    def values_over_time(self, decoded: Any) -> np.ndarray:
        """[plan, step, piece of equipment]; with one step, if they never change."""
        return self.values(decoded, 0)[:, None]

    def plan_over_time(self, decoded: Any) -> Plan:
        """The first plan's equipment, each piece with its shape. It is run on `solved_on`."""
        return self.plan(decoded, 0)

    def events(self, decoded: Any) -> Events:
        """What the first plan does through the day that no shape can hold."""
        return ()

    def schedule(self, decoded: Any) -> list[tuple[str, np.ndarray]]:
        """What the first plan does at each step, or at each load level, with a name for each."""
        return []

    def rated(self, decoded: Any, current_a: pd.Series) -> Any:
        """The first plan, with what it builds rated for these greatest currents, by branch."""
        return decoded

    def choices(self) -> list[Choice]:
        """Its genes as works, each of which a search may change on its own."""
        start = self.start()
        return [
            Choice([gene], np.array([start[gene], *self.spread(gene, _MOST_OPTIONS)])[:, None])
            for gene in range(len(start))
        ]

    def spread(self, gene: int, most: int) -> np.ndarray:
        """Up to so many of a gene's values, but for that with which it starts."""
        if not self.whole[gene]:
            return np.linspace(self.low[gene], self.high[gene], min(most, 8) + 1)[1:]
        values = np.setdiff1d(np.arange(self.high[gene]), self.start()[gene])
        return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values)), dtype=int))]

    def from_plan(self, plan: pd.DataFrame) -> np.ndarray:
        """The genes that come nearest to a result's plan, if it can tell."""
        return self.start()


class Decision:
    """Something that a `wb.Problem` may choose."""

    _first = False  # it changes the feeder on which the others are posed

    def _pose(self, context: Context) -> Encoding:
        raise NotImplementedError


def rows_of(plan: Plan) -> list[Row]:
    return [row for piece, value in changes_in(plan) for row in piece.actions(value)]


class Amounts(NamedTuple):
    """What a size may be: any from `low` to `high`, or one of those `listed`."""

    low: float
    high: float
    listed: np.ndarray | None = None

    @classmethod
    def of(cls, option: str, given: Any, least: float = 0, most: float = math.inf) -> "Amounts":
        """A tuple of two is a range, and anything else a list or a single value.

        Where no size may be negative, a 0 in a list means no unit, and is left out.
        """
        if isinstance(given, Amounts):
            return given
        values = [within(option, value, least, most) for value in as_list(given)]
        is_range = isinstance(given, tuple) and len(values) == 2
        if is_range and values[0] < values[1]:
            return cls(values[0], values[1])
        listed = np.unique([value for value in values if value or least < 0])
        if not len(listed) or (is_range and values[0] > values[1]):
            raise InputError(
                f"{option}={given!r} is empty. Give a range as (low, high), or a list of values."
            )
        return cls(listed[0], listed[-1], listed)

    @property
    def gene(self) -> tuple[float, float, bool]:
        """Its low, high, and whether it is whole."""
        return (self.low, self.high, False) if self.listed is None else (0, len(self.listed), True)

    def nearest(self, amounts: np.ndarray) -> np.ndarray:
        """The genes that come nearest to these."""
        if self.listed is None:
            return np.clip(amounts, self.low, self.high)
        return np.abs(amounts[..., None] - self.listed).argmin(axis=-1)

    def at(self, genes: np.ndarray) -> np.ndarray:
        return genes if self.listed is None else self.listed[genes.astype(int, copy=False)]


def daily_changes(by_hour: np.ndarray) -> np.ndarray:
    """[plan], from [plan, hour, piece]: how far they move in a day, midnight included."""
    by_hour = by_hour.astype(float)
    return np.abs(by_hour - np.roll(by_hour, 1, axis=1)).sum(axis=(1, 2))


def as_list(given: Any) -> list[Any]:
    """One thing or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(given) if several else [given]


def named_buses(network: Network, option: str, names: Any) -> list[str]:
    """One bus or several, as the feeder spells them."""
    buses = [network.bus(name) for name in as_list(names)]
    if not buses:
        raise InputError(f"{option} is empty. Name at least one bus, or leave the option out.")
    return buses


def named(
    option: str,
    given: Any,
    usable: Iterable[str],
    kind: str = "",
    unusable: Mapping[str, str] | None = None,
) -> list[str]:
    """The names that a user gave, as `usable` spells them; all of those, if none were given.

    A name may start with OpenDSS's class, `kind`. `unusable` has the reasons against other names.
    """
    by_folded = {name.casefold(): name for name in usable}
    reasons = {name.casefold(): reason for name, reason in (unusable or {}).items()}
    names = list(by_folded) if given is None else as_list(given)
    if not names:
        raise InputError(f"{option} is empty, or the feeder has none. Leave this decision out.")
    found = []
    for name in names:
        key = str(name).casefold()
        if key not in by_folded:
            key = key.removeprefix(f"{kind}.")
        if key not in by_folded:
            reason = reasons.get(key, "the feeder has none of that name")
            hint = nearest(name, by_folded.values())
            raise InputError(f"{option} names {name!r}, which cannot be used: {reason}. {hint}")
        found.append(by_folded[key])
    return list(dict.fromkeys(found))
