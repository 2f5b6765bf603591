"""Units that each take a site and a size, and the moves that suit them."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from workbench.engine.plans._encoding import Amounts, Choice, Encoding
from workbench.feeder import Network
from workbench.search import Random, nudge

NEAR, ANYWHERE, REMOVE, SWAP, RESIZE, SHIFT, EXTRA = range(7)
_CHANCES = (0.42, 0.12, 0.01, 0.20, 0.12, 0.07)  # of each of those moves but the last
_EXTRA, _MOST_EXTRA = 0.06, 1.0  # its chance for each of the extras, and for them all
_NEAR = 36  # sites
_MOST_SITES, _MOST_SIZES = 40, 5  # that a unit is tried at, as a work
_INFORMED = 0.75  # of the guesses


class Siting(Encoding):
    """The genes are each unit's site, then each one's size, and then each of their `extras`.

    Sites count from 1, and 0 is nowhere. Each unit may use those of its own (first, last + 1).
    """

    def __init__(
        self,
        network: Network,
        places: Sequence[tuple[str, str]],
        spans: Sequence[tuple[int, int]],
        sizes: Amounts,
        optional: bool,
        sized: Any = True,
        extras: Sequence[Amounts] = (),
    ) -> None:
        """`places` are each site's bus and phases. A unit that is not `sized` has its size."""
        self.network, self.places, self.sizes, self.extras = network, places, sizes, extras
        self.first, self.last = np.array(spans).T
        self.count, self.optional = len(spans), int(optional)
        self.sized = np.broadcast_to(sized, self.count)
        self._chances = np.cumsum([*_CHANCES, min(_EXTRA * len(extras), _MOST_EXTRA)])
        genes: list[Any] = [(0, last - first + optional, True) for first, last in spans]
        genes += [sizes.gene if own else (0, 1, True) for own in self.sized]
        genes += [extra.gene for extra in extras for _ in spans]
        low, high, whole = zip(*genes, strict=True)
        super().__init__(low, high, whole, groups=np.arange(len(genes)) % self.count)

    def unpack(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies, with a row for each plan: the sites, the size genes and all the extra genes."""
        count = self.count
        code = genes[:, :count].astype(int)
        site = (code + self.first - self.optional) * (code >= self.optional)
        return site, genes[:, count : 2 * count].copy(), genes[:, 2 * count :].copy()

    def split_extras(self, extra: np.ndarray) -> list[np.ndarray]:
        """A [plan, unit] view for each of `extras`."""
        return [extra[:, at : at + self.count] for at in range(0, extra.shape[1], self.count)]

    def pack(self, site: np.ndarray, size: np.ndarray, extra: np.ndarray) -> np.ndarray:
        code = (site - self.first + self.optional) * ((site >= self.first) & (site < self.last))
        return self.inside(np.hstack([code, size, extra]))

    def by_unit(self, site: np.ndarray, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each unit's bus, phases and [plan, unit] values, as "1_bus" and the like."""
        buses, phases = np.array([("", ""), *self.places], dtype=object).T
        tables = {"bus": buses[site], "phases": phases[site], **values}
        return {
            f"{unit + 1}_{name}": table[:, unit]
            for unit in range(self.count)
            for name, table in tables.items()
        }

    def totals(self, site: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """[plan, unit] amounts, added up as [plan, place]."""
        width = len(self.places) + 1
        cells = site + width * np.arange(len(site))[:, None]
        sums = np.bincount(cells.ravel(), amounts.ravel(), len(site) * width)
        return sums.reshape(len(site), width)[:, 1:]

    @cached_property
    def _neighbourhood(self) -> tuple[Any, dict[tuple[str, str], int], np.ndarray]:
        """The feeder's tree, each place's site, and the rows of `near` that are known so far."""
        parents = self.network.buses.parent.items()
        tree = nx.Graph((bus, parent) for bus, parent in parents if parent)
        tree.add_nodes_from(bus for bus, _ in self.places)
        number = {place: site for site, place in enumerate(self.places, 1)}
        return tree, number, np.zeros((len(self.places) + 1, _NEAR), dtype=int)

    def near(self, sites: np.ndarray) -> np.ndarray:
        """[each of `sites`, rank]: the closest other sites on the same phases."""
        tree, number, table = self._neighbourhood
        for site in set(sites[(sites > 0) & (table[sites, 0] == 0)].tolist()):
            bus, phases = self.places[site - 1]
            others = (number.get((other, phases)) for _, other in nx.bfs_edges(tree, bus))
            closest = list(itertools.islice(filter(None, others), _NEAR))
            table[site] = np.resize(closest or [site], _NEAR)
        return table[sites]

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = super().populate(count, rng)
        if self.optional:  # some plans with few units, and some with many
            genes[:, : self.count] *= rng.random((count, self.count)) < rng.random((count, 1))
        return genes

    def guess(self, count: int, rng: Random) -> np.ndarray:
        """Most guesses supply a good part of the load, from where that would save most."""
        site, size, extra = self.unpack(Encoding.populate(self, count + 1, rng)[1:])
        if self.demand <= 0:
            return self.pack(site, size, extra)
        rows = np.flatnonzero(rng.random(count) < _INFORMED)
        savings = _savings(self.network)
        chances = np.array([0, *(savings.get(bus, 0) + 1e-12 for bus, _ in self.places)])
        for unit, (first, last) in enumerate(zip(self.first, self.last, strict=True)):
            if first < last:
                own = chances[first:last]
                site[rows, unit] = first + rng.choice(len(own), len(rows), p=own / own.sum())
        shares = rng.uniform(0.4, 1.1, (len(rows), self.count)) / self.count
        size[rows] = self.sizes.nearest(shares * self.demand)
        return self.pack(site, size, extra)

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        site, size, extra = self.unpack(genes)
        rows = np.arange(len(genes))
        for_move, for_step, for_other, for_instead, for_place, for_draw = rng.random((6, len(rows)))
        move = np.searchsorted(self._chances, for_move * self._chances[-1])
        unit, second_in_use = (rng.random((2, *site.shape)) + (site > 0)).argmax(axis=2)
        other = (for_other * self.count).astype(int)

        # A move that would do nothing gives way to one that does something.
        move[((move == RESIZE) | (move == SHIFT)) & ~self.sized[unit]] = SWAP
        if not self.optional:  # such units are alike, so a swap would only trade their sizes
            move[(move == REMOVE) | ((move == SWAP) & (for_instead < 0.8))] = RESIZE
        move[site[rows, unit] == 0] = ANYWHERE
        unit = np.where((move == ANYWHERE) & (for_instead < 0.4), other, unit)  # to add units too
        other = np.where(move == SHIFT, second_in_use, other)

        here, there = site[rows, unit], site[rows, other]
        anywhere = self.first[unit] + (for_place * (self.last - self.first)[unit]).astype(int)
        near = self.near(here)[rows, (for_place**2 * _NEAR).astype(int)]
        site[rows, unit] = np.choose(np.minimum(move, RESIZE), [near, anywhere, 0, there, here])
        site[rows, other] = np.where(move == SWAP, here, site[rows, other])

        def changed(amounts: Amounts, now: np.ndarray) -> tuple[np.ndarray, ...]:
            """A step, a fresh draw, and the gene after one or the other."""
            low, high, whole = amounts.gene
            if whole:
                step = np.where(for_step < 0.5, 1, -1)
            else:
                step = (high - low) * nudge(len(rows), rng)
            drawn = low + for_draw * (high - low)
            return step, drawn, np.where(for_place < 0.7, now + step, drawn)

        now = size[rows, unit]
        step, drawn, resized = changed(self.sizes, now)
        kept = np.where(here == 0, drawn, now)
        size[rows, unit] = np.where((move == RESIZE) | (move == SHIFT), resized, kept)
        size[rows, other] -= step * (move == SHIFT) * (other != unit)

        which = (for_instead * len(self.extras)).astype(int)
        for number, own in enumerate(self.split_extras(extra)):
            now = own[rows, unit]
            is_moved = (move == EXTRA) & (which == number)
            own[rows, unit] = np.where(is_moved, changed(self.extras[number], now)[2], now)
        return self.pack(site, size, extra)

    def choices(self) -> list[Choice]:
        """A unit's site is worth nothing without its size."""
        start, choices = self.start(), []
        for unit in range(self.count):
            genes = [unit, self.count + unit]
            sites = (
                self.spread(unit, _MOST_SITES)
                if self.optional
                else [0, *self.spread(unit, _MOST_SITES)]
            )
            sizes = (
                self.spread(genes[1], _MOST_SIZES)
                if not self.optional
                else [0, *self.spread(genes[1], _MOST_SIZES)]
            )
            choices.append(
                Choice(genes, np.array([start[genes], *itertools.product(sites, sizes)]))
            )
        return choices

    def neighbours(self, genes: np.ndarray) -> np.ndarray:
        """Of the units that are nowhere and can take any size, one stands for all."""
        spare = np.flatnonzero(self.optional & self.sized & (genes[: self.count] == 0))[1:]
        whole = np.flatnonzero(self.whole)
        return self.changing(genes, whole[~np.isin(whole % self.count, spare)].tolist())


def _savings(network: Network) -> dict[str, float]:
    """By bus, about what a unit of the best size would save there: its drop², over its ohms."""
    buses = network.buses.dropna(subset="distance_ohm").sort_values("distance_ohm")
    rows = [row for row in buses.itertuples() if row.parent]
    carried_kva = np.hypot(buses.load_kw, buses.load_kvar).to_dict()
    for row in reversed(rows):
        carried_kva[row.parent] += carried_kva[row.Index]
    drops, savings = dict.fromkeys(buses.index, 0.0), {}
    for row in rows:
        own_ohm = row.distance_ohm - network.records[row.parent].distance_ohm
        drops[row.Index] = drops[row.parent] + own_ohm * carried_kva[row.Index]
        savings[row.Index] = drops[row.Index] ** 2 / max(row.distance_ohm, 1e-9)
    return savings
