"""What every decision shares.

A Decision is what a user writes. Posed on a feeder it becomes a Encoding: a box of genes, and the
value that those genes give each piece of its equipment.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench._errors import InputError, nearest, within
from workbench.feeder import Equipment, Feeder, Limits, Network, Plan, base_of
from workbench.planning._levels import LoadLevel
from workbench.planning._ties import SwitchingModel
from workbench.search import Box


class Context(NamedTuple):
    """What a decision is posed in."""

    feeder: Feeder
    limits: Limits
    must_clear: tuple[str, ...]
    levels: Sequence[LoadLevel]
    at_most: Mapping[str, float]
    alone: bool  # it is the only decision, at the model's own load

    @property
    def network(self) -> Network:
        return base_of(self.feeder).network


class Encoding(Box):
    """By default each gene is the value of one piece of equipment."""

    equipment: Sequence[Equipment]
    figures: tuple[str, ...] = ()  # its own, each a method of the genes
    by_level = False  # its values depend on the load level
    ties: SwitchingModel | None = None  # the feeder made ready, if it switches

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        """[plan, piece of equipment]."""
        return genes

    def figure(self, name: str, genes: np.ndarray) -> np.ndarray:
        return getattr(self, name)(genes)

    def plan(self, genes: np.ndarray, level: int) -> Plan:
        """One individual's equipment, as it would be built."""
        return list(zip(self.equipment, self.values(genes[None], level)[0].tolist(), strict=True))


class Decision:
    """Something that a `wb.Problem` may choose."""

    _first = False  # it changes the feeder on which the others are posed

    def _pose(self, context: Context) -> Encoding:
        raise NotImplementedError


@dataclass(frozen=True)
class Sizes(Decision):
    """The size of each of some equipment that has its place already, from 0 to `most`."""

    equipment: Sequence[Equipment]
    most: Any = np.inf

    def _pose(self, context: Context) -> Encoding:
        choice = Encoding(np.zeros(len(self.equipment)), np.full(len(self.equipment), self.most))
        choice.equipment = self.equipment
        return choice


class Amounts(NamedTuple):
    """What a size may be: any from `low` to `high`, or one of those `listed`."""

    low: float
    high: float
    listed: np.ndarray | None = None

    @classmethod
    def of(cls, option: str, given: Any, least: float = 0, most: float = math.inf) -> "Amounts":
        """A tuple of two is a range, and anything else a list or a single value."""
        several = isinstance(given, Iterable) and not isinstance(given, str)
        values = [within(option, value, least, most) for value in (given if several else [given])]
        if (ranged := isinstance(given, tuple) and len(values) == 2) and values[0] < values[1]:
            return cls(values[0], values[1])
        if not any(values) or (ranged and values[0] > values[1]):
            raise InputError(
                f"{option}={given!r} is empty. Give a range as (low, high), or a list of values."
            )
        listed = np.unique([value for value in values if value or least < 0])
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
    names = list(by_folded) if given is None else [given] if isinstance(given, str) else list(given)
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
