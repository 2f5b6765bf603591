"""The space of a search: a box of genes, and the genetic operators that suit it.

A whole gene with n choices runs from 0 to n, and is rounded down. A population is an array with a
row for each individual: of integers if every gene is whole. No operator changes its input.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from workbench.search._history import toolbox_of
from workbench.search._operators import Random, tournament

_ONE_MORE = 0.35  # the chance of a second move, and of a third


class Box:
    """Its operators know nothing of what the genes mean. A subclass that does can do better."""

    weight = 1.0  # its share of the moves, beside other boxes

    def __init__(self, low: Any, high: Any, whole: Any = False, groups: Any = None) -> None:
        """Crossover keeps the genes of a group together."""
        self.low, self.high = np.array(low, dtype=float), np.array(high, dtype=float)
        self.whole = np.broadcast_to(whole, self.low.shape)
        self.groups = np.arange(len(self.low)) if groups is None else np.asarray(groups, dtype=int)
        self.dtype: Any = int if self.whole.all() else float
        self._top = self.high - self.whole

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The nearest genes."""
        genes = np.minimum(np.maximum(points, self.low), self._top)
        return (
            genes.astype(int) if self.dtype is int else np.where(self.whole, np.floor(genes), genes)
        )

    def start(self) -> np.ndarray:
        """The genes that change least."""
        return self.inside(self.low)

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = self.inside(rng.uniform(self.low, self.high, (count, len(self.low))))
        genes[0] = self.start()
        return genes

    def guess(self, count: int, rng: Random) -> np.ndarray:
        """Individuals that are likely to be good, for a search that can try only a few."""
        return self.populate(count + 1, rng)[1:]

    def mate(self, mothers: np.ndarray, fathers: np.ndarray, rng: Random) -> np.ndarray:
        coins = rng.random((len(mothers), self.groups.max() + 1)) < 0.5
        return np.where(coins[:, self.groups], fathers, mothers)

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """One change to each individual: mostly a small one."""
        rows, gene = np.arange(len(genes)), rng.integers(len(self.low), size=len(genes))
        span = (self.high - self.low)[gene]
        steps = np.where(
            self.whole[gene], rng.choice([-2, -1, 1, 2], len(rows)), span * nudge(len(rows), rng)
        )
        anywhere = self.low[gene] + span * rng.random(len(rows))
        moved = genes.astype(float)
        moved[rows, gene] = np.where(
            rng.random(len(rows)) < 0.7, moved[rows, gene] + steps, anywhere
        )
        return self.inside(moved)

    def mutate(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        """One move for each individual, and now and then a second or third."""
        mutants, rows = self.move(genes, rng), np.arange(len(genes))
        for _ in range(2):
            if len(rows := rows[rng.random(len(rows)) < _ONE_MORE]):
                mutants[rows] = self.move(mutants[rows], rng)
        return self.with_large_moves(genes, mutants, rng)

    def with_large_moves(self, genes: np.ndarray, mutants: np.ndarray, rng: Random) -> np.ndarray:
        """The mutants, but for a few whose parents make a move that changes many genes at once."""
        return mutants

    def scatter(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        """The mutation of a generational search, in which each gene changes with this chance."""
        drawn = self.inside(rng.uniform(self.low, self.high, genes.shape))
        return np.where(rng.random(genes.shape) < rate, drawn, genes)

    def allows(self, genes: np.ndarray) -> np.ndarray:
        """[individual]: nothing can be seen to be wrong with it without solving anything."""
        return np.ones(len(genes), dtype=bool)

    def repair(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """The nearest individuals that it `allows`."""
        return self.inside(genes)

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        """Every individual that differs from this one in one whole gene."""
        return self.changing(genes, np.flatnonzero(self.whole).tolist())

    def changing(self, genes: np.ndarray, which: Iterable[int]) -> np.ndarray:
        changes = [(at, v) for at in which for v in range(int(self.high[at])) if v != genes[at]]
        columns, values = np.array(changes, dtype=int).reshape(-1, 2).T
        others = np.tile(genes, (len(changes), 1))
        others[np.arange(len(changes)), columns] = values
        return others

    def size(self) -> float:
        """How many different individuals there are."""
        return math.prod(map(int, self.high)) if self.dtype is int else math.inf

    def everything(self) -> Iterator[np.ndarray]:
        """Them all, in chunks."""
        total, shape = int(self.size()), self.high.astype(int)
        for first in range(0, total, 2048):
            yield np.column_stack(
                np.unravel_index(np.arange(first, min(first + 2048, total)), shape)
            )

    def operators(self, users: Any = None, **own: Any) -> Any:
        """A DEAP toolbox of its operators, or those in `own`, or those that the user registered."""
        names = ("populate", "mate", "mutate", "repair")
        usual = {name: getattr(self, name) for name in names} | {"select": tournament}
        return toolbox_of(users, **usual | own)


def nudge(count: int, rng: Random) -> np.ndarray:
    """Steps of every size, from a few thousandths of a range to a third of it."""
    return rng.normal(size=count) * 10 ** rng.uniform(-2.5, -0.5, count)


class Joined(Box):
    """Several boxes side by side, each with its own operators."""

    def __init__(self, parts: Sequence[Box], weights: Sequence[float] | None = None) -> None:
        """weights: each part's share of the moves; by default its own."""
        ends = np.cumsum([len(part.low) for part in parts])
        self.parts = [(p, slice(end - len(p.low), end)) for p, end in zip(parts, ends, strict=True)]
        super().__init__(
            low=np.concatenate([part.low for part in parts]),
            high=np.concatenate([part.high for part in parts]),
            whole=np.concatenate([part.whole for part in parts]),
            groups=np.concatenate([part.groups + own.start for part, own in self.parts]),
        )
        # A part with a single choice gets no moves.
        can_move = np.array([part.size() > 1 for part in parts])
        shares = can_move * (weights or [part.weight for part in parts]) + 1e-12
        self._shares = np.cumsum(shares) / shares.sum()

    def split(self, genes: np.ndarray) -> list[np.ndarray]:
        return [genes[..., own].astype(part.dtype, copy=False) for part, own in self.parts]

    def _each(self, operator: str, genes: np.ndarray, *rest: Any) -> list[np.ndarray]:
        pairs = zip(self.parts, self.split(genes), strict=True)
        return [getattr(part, operator)(own, *rest) for (part, _), own in pairs]

    def start(self) -> np.ndarray:
        return np.concatenate([part.start() for part, _ in self.parts])

    def populate(self, count: int, rng: Random) -> np.ndarray:
        return np.hstack([part.populate(count, rng) for part, _ in self.parts])

    def guess(self, count: int, rng: Random) -> np.ndarray:
        return np.hstack([part.guess(count, rng) for part, _ in self.parts])

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        if len(self.parts) == 1:
            return self.parts[0][0].move(genes, rng)
        moved, chosen = genes.copy(), np.searchsorted(self._shares, rng.random(len(genes)))
        for index, (part, own) in enumerate(self.parts):
            if len(rows := np.flatnonzero(chosen == index)):
                moved[rows, own] = part.move(genes[rows, own].astype(part.dtype, copy=False), rng)
        return moved

    def repair(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        return np.hstack(self._each("repair", genes, rng))

    def with_large_moves(self, genes: np.ndarray, mutants: np.ndarray, rng: Random) -> np.ndarray:
        for part, own in self.parts:
            mutants[:, own] = part.with_large_moves(genes[:, own], mutants[:, own], rng)
        return mutants

    def scatter(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        return np.hstack(self._each("scatter", genes, rate, rng))

    def allows(self, genes: np.ndarray) -> np.ndarray:
        return np.all(self._each("allows", genes), axis=0)

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        tables = []
        for (_, own), found in zip(self.parts, self._each("neighbours", genes), strict=True):
            tables.append(np.tile(genes, (len(found), 1)))
            tables[-1][:, own] = found
        return np.vstack(tables)
