"""The sites and sizes of series capacitors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import InputError, whole
from workbench.feeder import Feeder, Network, SeriesCapacitor, base_of, series_capacitor
from workbench.planning._decisions.base import Amounts, Context, Decision, Encoding
from workbench.planning._decisions.siting import Siting
from workbench.planning._result import named_buses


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


def fed_by_lines(network: Network) -> set[str]:
    lines = network.branches[(network.branches.kind == "line") & ~network.branches.switch]
    return set(network.buses.index[network.buses.feeding.isin(lines.index)])


def on_lines(network: Network, buses: Sequence[str] | None) -> list[str]:
    """These buses, each of which a line must feed; by default all such sites."""
    fed = fed_by_lines(network)
    buses = [bus for bus in network.sites() if bus in fed] if buses is None else buses
    if not buses or not fed.issuperset(buses):
        which = f"bus {min(set(buses) - fed)}" if buses else "any bus"
        raise InputError(
            f"A series capacitor goes in a line, and none feeds {which}. Choose another."
        )
    return list(dict.fromkeys(buses))


def series_at(feeder: Feeder, buses: Iterable[str]) -> list[SeriesCapacitor]:
    base = base_of(feeder)
    with base.solved() as dss:
        return [series_capacitor(dss, base.network, bus) for bus in buses]


class _InLines(Siting):
    figures = ("total_ohm",)

    def __init__(
        self, network: Network, pieces: list[SeriesCapacitor], count: int, sizes: Amounts
    ) -> None:
        places = [(piece.bus, piece.phases) for piece in pieces]
        super().__init__(network, places, [(1, len(pieces) + 1)] * count, sizes, False)
        self.equipment = pieces

    def total_ohm(self, genes: np.ndarray) -> np.ndarray:
        return self.values(genes, 0).sum(axis=1)

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        site, size, _ = self.unpack(genes)
        return self.totals(site, self.sizes.at(size))
