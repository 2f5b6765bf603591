"""The voltage of each source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import within
from workbench.feeder import VMAX_PU, VMIN_PU, Setpoint
from workbench.planning._decisions.base import Amounts, Context, Decision, Encoding, named
from workbench.search import Random, nudge


@dataclass(frozen=True)
class SourceVoltage(Decision):
    """The voltage at which each source is set.

    pu: a range (low, high), a list, or a dict that fixes some by their bus. The default of 0.93 to
        1.05 pu is PRODIST's adequate band.
    buses: those of the sources that may be set; by default all.
    """

    pu: Any = (VMIN_PU, VMAX_PU)
    buses: Sequence[str] | None = None

    def _pose(self, context: Context) -> Encoding:
        network, rows = context.network, context.network.sources.itertuples()
        sources = [Setpoint(row.bus, row.dss, float(row.pu)) for row in rows]
        others = dict.fromkeys(network.buses.index, "that bus has no source")
        if not isinstance(self.pu, Mapping):
            buses = named("buses", self.buses, network.source_buses, unusable=others)
            sources = [source for source in sources if source.bus in buses]
            return Setpoints(sources, [Amounts.of("pu", self.pu, 0.5, 1.5)] * len(sources))
        fixed = {
            named("pu", str(bus), network.source_buses, unusable=others)[0]: pu
            for bus, pu in self.pu.items()
        }
        own = [
            [within("pu", fixed[s.bus], 0.5, 1.5) if s.bus in fixed else s.base_value]
            for s in sources
        ]
        return Setpoints(sources, [Amounts.of("pu", pu) for pu in own])


class Setpoints(Encoding):
    """Sources that feed one network pull against each other, so they often move together."""

    weight = 0.064

    def __init__(self, sources: list[Setpoint], amounts: list[Amounts]) -> None:
        low, high, whole = zip(*(one.gene for one in amounts), strict=True)
        super().__init__(low, high, whole, [0] * len(sources))
        self.equipment = self.sources = sources
        self.amounts = amounts

    def values(self, genes: np.ndarray, level: int) -> np.ndarray:
        return np.column_stack(
            [one.at(own) for one, own in zip(self.amounts, genes.T, strict=True)]
        )

    def start(self) -> np.ndarray:
        pairs = zip(self.sources, self.amounts, strict=True)
        own = [
            s.base_value if a.listed is None else np.abs(a.listed - s.base_value).argmin()
            for s, a in pairs
        ]
        return self.inside(np.array(own))

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = super().populate(count, rng)
        genes[1:] = genes[1:, :1]
        return self.inside(genes)

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        (count, sources), luck = genes.shape, rng.random((3, len(genes), 1))
        step = np.where(luck[0] < 0.5, 1, -1)
        if self.dtype is float:
            step = (self.high - self.low) * nudge(count, rng)[:, None]
        moved = (luck[1] < 0.4) | (np.arange(sources) == (luck[2] * sources).astype(int))
        return self.inside(genes + moved * step)
