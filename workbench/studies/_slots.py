"""Plans as integer genes: a site and a size for each bank, then each source's set-point."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from workbench.planning._sites import Placed, Sites
from workbench.search._history import Scored, toolbox_of
from workbench.search._operators import Random, tournament

# Chances of each move: a near site, any site, remove, swap, resize, shift kvar, set-point.
_MOVES = np.cumsum([0.42, 0.12, 0.01, 0.20, 0.12, 0.07, 0.06])
_ONE_MORE = 0.35


class Slots:
    """The first slots hold the banks in `stock`, as (kvar, three-phase); `free` more are bought."""

    def __init__(
        self,
        sites: Sites,
        stock: Sequence[tuple[float, bool]],
        free: int,
        sizes_kvar: np.ndarray,
        setpoints: np.ndarray,
        fits: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
        kinds: tuple[bool, bool] = (True, True),
    ) -> None:
        """`setpoints` is [source, choice], own value first. `kinds`: single, three-phase to buy."""
        self.sites, self.sizes, self.setpoints, self.fits = sites, sizes_kvar[1:], setpoints, fits
        triple_from = sites.singles + 1
        stock = [bank for bank in stock if not bank[1] or len(sites) > triple_from]
        bought = (1 if kinds[0] else triple_from, len(sites) if kinds[1] else triple_from)
        spans = [(triple_from, len(sites)) if triple else (1, triple_from) for _, triple in stock]
        spans += [bought] * (free if bought[1] > bought[0] else 0)
        self.first, self.last = np.array(spans or [(0, 1)]).T
        self.count = len(self.first)
        self.bought = np.arange(self.count) >= len(stock)
        self.stock_kvar = np.array([kvar for kvar, _ in stock] + [0.0] * (self.count - len(stock)))
        self._rising = np.argsort(setpoints, axis=1, kind="stable")

    def split(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            genes[:, : self.count],
            genes[:, self.count : 2 * self.count],
            genes[:, 2 * self.count :],
        )

    def decode(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sites and kvar as [plan, slot], and pu as [plan, source]."""
        site, size, level = self.split(genes)
        sources = np.arange(len(self.setpoints))
        kvar = np.where(self.bought, self.sizes[size], self.stock_kvar) * (site > 0)
        return site, kvar, self.setpoints[sources, self._rising[sources, level]]

    def plan(self, genes: np.ndarray) -> tuple[list[Placed], np.ndarray]:
        site, kvar, pu = self.decode(genes[None])
        banks = zip(site[0].tolist(), kvar[0].tolist(), self.bought.tolist(), strict=True)
        return sorted(Placed(*bank) for bank in banks if bank[0]), pu[0]

    def empty(self) -> np.ndarray:
        return np.concatenate([np.zeros(2 * self.count, dtype=int), self._rising.argmin(axis=1)])

    def encode(self, plan: Sequence[Placed]) -> np.ndarray:
        genes = self.empty()
        for slot, bank in enumerate(plan[: self.count]):
            genes[[slot, self.count + slot]] = bank.site, np.abs(self.sizes - bank.kvar).argmin()
        return genes

    def toolbox(
        self, evaluate: Callable[[np.ndarray], Scored] | None, users: Any = None, **own: Any
    ) -> Any:
        operators = {
            name: getattr(self, name)
            for name in ("populate", "mate", "mutate", "repair", "neighbours")
        }
        return toolbox_of(
            users,
            select=tournament,
            **operators | own,
            **({"evaluate": evaluate} if evaluate else {}),
        )

    def populate(self, count: int, rng: Random) -> np.ndarray:
        shape = (count, self.count)
        site = rng.integers(self.first, self.last, shape) * (
            rng.random(shape) < rng.random((count, 1))
        )
        level = rng.integers(self.setpoints.shape[1], size=(count, 1)).repeat(
            len(self.setpoints), axis=1
        )
        genes = np.hstack([site, rng.integers(len(self.sizes), size=shape), level])
        genes[0] = self.empty()
        return genes

    def mate(self, mothers: np.ndarray, fathers: np.ndarray, rng: Random) -> np.ndarray:
        """Uniform crossover of whole banks."""
        coins = rng.random((len(mothers), self.count + 1)) < 0.5
        columns = np.r_[: self.count, : self.count, [self.count] * len(self.setpoints)].astype(int)
        return np.where(coins[:, columns], fathers, mothers)

    def mutate(self, genes: np.ndarray, rate: float, rng: Random) -> np.ndarray:
        """One move for each individual, and now and then a second or third."""
        mutants, rows = genes.copy(), np.arange(len(genes))
        for _ in range(3):
            self._move(*self.split(mutants), rows, rng)
            rows = rows[rng.random(len(rows)) < _ONE_MORE]
        return self._in_range(mutants)

    def _in_range(self, genes: np.ndarray) -> np.ndarray:
        site, size, level = self.split(genes)
        site *= (site >= self.first) & (site < self.last)
        np.clip(size, 0, (len(self.sizes) - 1) * self.bought, out=size)
        np.clip(level, 0, self.setpoints.shape[1] - 1, out=level)
        return genes

    def _move(
        self, site: np.ndarray, size: np.ndarray, level: np.ndarray, rows: np.ndarray, rng: Random
    ) -> None:
        luck = rng.random((5, len(rows)))
        move, step = np.searchsorted(_MOVES, luck[0] * _MOVES[-1]), np.where(luck[1] < 0.5, 1, -1)
        in_use = (rng.random((2, len(rows), self.count)) + (site[rows] > 0)).argmax(axis=2)
        slot, other = in_use[0], (luck[2] * self.count).astype(int)
        if self.setpoints.shape[1] == 1:
            move[move == 6] = 0
        move[(move >= 4) & (move <= 5) & ~self.bought[slot]] = 3
        move[(move != 6) & (site[rows, slot] == 0)] = 1
        slot = np.where((move == 1) & (luck[3] < 0.4), other, slot)  # so that banks get added too
        other = np.where(move == 5, in_use[1], other)
        here, there = site[rows, slot], site[rows, other]
        anywhere = self.first[slot] + (luck[4] * (self.last - self.first)[slot]).astype(int)
        near = self.sites.near[here, (luck[4] ** 2 * self.sites.near.shape[1]).astype(int)]
        site[rows, slot] = np.choose(np.minimum(move, 4), [near, anywhere, 0, there, here])
        site[rows, other] = np.where(move == 3, here, site[rows, other])
        drawn = (luck[2] * 997 % 1 * len(self.sizes)).astype(int)
        resized = np.where(luck[4] < 0.7, size[rows, slot] + step, drawn)
        size[rows, slot] = np.where(
            (move == 4) | (move == 5), resized, np.where(here == 0, drawn, size[rows, slot])
        )
        size[rows, other] -= step * (move == 5) * (other != slot)
        if sources := level.shape[1]:
            moved = (luck[3, :, None] < 0.4) | (
                np.arange(sources) == (luck[4, :, None] * sources).astype(int)
            )
            level[rows] += moved * ((move == 6) * step)[:, None]

    def repair(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """Brings genes into range, then shrinks or drops banks until each plan `fits`."""
        genes = self._in_range(genes.copy())
        site, size, _ = self.split(genes)
        rows = np.arange(len(genes))
        for turn in itertools.count():
            rows = rows[~self.fits(*self.decode(genes[rows])[:2], self.bought)]
            if not len(rows):
                break
            slot = (rng.random((len(rows), self.count)) + (site[rows] > 0)).argmax(axis=1)
            shrink = (size[rows, slot] > 0) & (turn < 2)
            size[rows, slot] -= shrink
            site[rows, slot] *= shrink
        return genes

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        """Every plan that differs in one gene, with one of the empty bought slots for all."""
        spare = [slot for slot in range(self.count) if self.bought[slot] and not genes[slot]][1:]
        changes = [(gene, value) for gene, values in enumerate(self._choices()) for value in values
                   if gene >= 2 * self.count or gene % self.count not in spare]  # fmt: skip
        columns, values = np.array(changes).T
        plans = np.tile(genes, (len(changes), 1))
        plans[np.arange(len(changes)), columns] = values
        return plans

    def _choices(self) -> list[Sequence[int]]:
        sites = [
            [0, *range(max(first, 1), last)]
            for first, last in zip(self.first, self.last, strict=True)
        ]
        sizes = [range(len(self.sizes) if bought else 1) for bought in self.bought]
        return [*sites, *sizes, *[range(self.setpoints.shape[1])] * len(self.setpoints)]

    def everything(self) -> tuple[int, Iterator[np.ndarray]]:
        """How many plans there are, and all of them, in chunks."""
        choices = [np.array(values) for values in self._choices()]
        shape = [len(values) for values in choices]
        total = math.prod(shape)

        def chunks() -> Iterator[np.ndarray]:
            for start in range(0, total, 2048):
                places = np.unravel_index(np.arange(start, min(start + 2048, total)), shape)
                yield np.column_stack(
                    [values[at] for values, at in zip(choices, places, strict=True)]
                )

        return total, chunks()
