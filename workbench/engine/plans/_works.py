"""The genes of works: each chooses the form in which some branches are rebuilt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.engine.plans._encoding import Choice, Encoding, Row
from workbench.feeder import Work


class Offer(NamedTuple):
    """What may be built at one place. Form 0 is that of today, and has no row."""

    name: str
    works: Sequence[Work]  # which all take the same form
    rows: Sequence[Row]  # of a plan, for each form from 1 on; each has its cost
    is_better: Sequence[bool] = ()  # likewise: it could cure something. By default all could


class Offers(Encoding):
    figures = ("cost",)

    def __init__(self, name: str, offers: Sequence[Offer], keep: bool = True) -> None:
        """keep: a plan may leave a place as it is. Otherwise gene 0 is the first form."""
        self.first = 0 if keep else 1
        counts = np.array([len(offer.rows) + 1 for offer in offers], dtype=int)
        super().__init__(np.zeros(len(offers)), counts - self.first, whole=True)
        self.name, self.offers, self.weight = name, offers, len(offers) / 2
        self.equipment = [work for offer in offers for work in offer.works]
        self.gene_of = np.repeat(np.arange(len(offers)), [len(offer.works) for offer in offers])
        self.costs = np.zeros((len(offers), counts.max(initial=1)))
        for costs, offer in zip(self.costs, offers, strict=True):
            costs[1 : len(offer.rows) + 1] = [row["cost"] for row in offer.rows]

    def populate(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Some plans build little, and some a lot."""
        genes = super().populate(count, rng)
        if self.first:
            return genes
        return genes * (rng.random(genes.shape) < rng.random((count, 1)) ** 2)

    def decode(self, genes: np.ndarray) -> np.ndarray:
        """[plan, offer]: the forms."""
        return genes + self.first

    def values(self, decoded: np.ndarray, level: int) -> np.ndarray:
        return decoded[:, self.gene_of]

    def figure(self, name: str, decoded: np.ndarray) -> np.ndarray:
        return self.costs[np.arange(len(self.offers)), decoded].sum(axis=1)

    def variables(self, decoded: np.ndarray) -> dict[str, np.ndarray]:
        return {offer.name: forms for offer, forms in zip(self.offers, decoded.T, strict=True)}

    def rows(self, decoded: np.ndarray, level: int) -> list[Row]:
        chosen = zip(self.offers, decoded[0], strict=True)
        return [dict(offer.rows[form - 1]) for offer, form in chosen if form]

    def choices(self) -> list[Choice]:
        choices = []
        for gene, offer in enumerate(self.offers):
            forms = np.flatnonzero([True, *(offer.is_better or [True] * len(offer.rows))])
            choices.append(Choice([gene], forms[:, None], offer.works[0].row))
        return choices
