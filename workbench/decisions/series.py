"""The sites and sizes of series capacitors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import whole
from workbench.engine.plans import (
    Amounts,
    Context,
    Decision,
    Encoding,
    Siting,
    named_buses,
    on_lines,
    series_at,
)
from workbench.feeder import Network, SeriesCapacitor


@dataclass(frozen=True)
class SeriesCapacitors(Decision):
    """Series capacitors, each in the line that feeds a bus.

    count: how many.
    ohm: each one's reactance on each phase, as a range (low, high), a list or one size. The
        default of 0 to 5 Ω is about that of a long medium-voltage feeder.
    buses: the far ends of the lines; by default the medium-voltage buses that a line feeds.
    """

    count: int = 1
    ohm: Any = (0, 5)
    buses: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        network = context.network
        given = None if self.buses is None else named_buses(network, "buses", self.buses)
        pieces = series_at(context.feeder, on_lines(network, given))
        return _InLines(network, pieces, whole("count", self.count), Amounts.of("ohm", self.ohm))


class _InLines(Siting):
    name = "series"
    figures = ("total_ohm",)

    def __init__(
        self, network: Network, pieces: list[SeriesCapacitor], count: int, sizes: Amounts
    ) -> None:
        places = [(piece.bus, piece.phases) for piece in pieces]
        super().__init__(network, places, [(1, len(pieces) + 1)] * count, sizes, optional=False)
        self.equipment = pieces

    def decode(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[plan, unit]: the sites, and the ohms."""
        site, size, _ = self.unpack(genes)
        return site, self.sizes.at(size)

    def values(self, decoded: tuple[np.ndarray, np.ndarray], level: int) -> np.ndarray:
        return self.totals(*decoded)

    def figure(self, name: str, decoded: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return decoded[1].sum(axis=1)

    def variables(self, decoded: tuple[np.ndarray, np.ndarray]) -> dict[str, np.ndarray]:
        return self.by_unit(decoded[0], {"ohm": decoded[1]})
