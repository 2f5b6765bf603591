"""The voltage of each source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._errors import within
from workbench.engine.plans import Amounts, Context, Decision, Encoding, named
from workbench.feeder import VMAX_PU, VMIN_PU, Setpoint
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
        network = context.network
        sources = [
            Setpoint(row.bus, row.dss, float(row.pu)) for row in network.sources.itertuples()
        ]
        others = dict.fromkeys(network.buses.index, "that bus has no source")
        if not isinstance(self.pu, Mapping):
            buses = named("buses", self.buses, network.source_buses, unusable=others)
            sources = [source for source in sources if source.bus in buses]
            return _Setpoints(sources, [Amounts.of("pu", self.pu, 0.5, 1.5)] * len(sources))

        fixed = {}
        for name, pu in self.pu.items():
            (bus,) = named("pu", str(name), network.source_buses, unusable=others)
            fixed[bus] = within("pu", pu, 0.5, 1.5)
        amounts = [Amounts.of("pu", fixed.get(one.bus, one.base_value)) for one in sources]
        return _Setpoints(sources, amounts)


class _Setpoints(Encoding):
    """Sources that feed one network pull against each other, so they often move together."""

    name = "source_pu"
    weight = 0.064

    def __init__(self, sources: list[Setpoint], amounts: list[Amounts]) -> None:
        low, high, whole = zip(*(one.gene for one in amounts), strict=True)
        super().__init__(low, high, whole, groups=[0] * len(sources))
        self.equipment = sources
        self.amounts = amounts

    def decode(self, genes: np.ndarray) -> np.ndarray:
        pairs = zip(self.amounts, genes.T, strict=True)
        return np.column_stack([amounts.at(own) for amounts, own in pairs])

    def start(self) -> np.ndarray:
        pairs = zip(self.amounts, self.equipment, strict=True)
        nearest = [amounts.nearest(np.array(source.base_value)) for amounts, source in pairs]
        return self.inside(np.array(nearest))

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = super().populate(count, rng)
        genes[1:] = genes[1:, :1]
        return self.inside(genes)

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        count, sources = genes.shape
        for_sign, for_all, for_source = rng.random((3, count, 1))
        step = np.where(for_sign < 0.5, 1, -1)
        if self.dtype is float:
            step = (self.high - self.low) * nudge(count, rng)[:, None]
        is_drawn = np.arange(sources) == (for_source * sources).astype(int)
        moves = is_drawn | (for_all < 0.4)
        return self.inside(genes + moves * step)
