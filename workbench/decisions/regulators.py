"""The sites and settings of new voltage regulators."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, whole, within
from workbench.decisions.prices import price_of
from workbench.engine.plans import Context, Decision, Encoding, Row, as_list, named
from workbench.feeder import (
    BAND_V,
    LOW_VOLTAGE_KV,
    RELAY_V,
    NewRegulator,
    Plan,
    base_of,
    main_limit,
    new_regulator,
)

_KIND = (
    "A new regulator has 32 steps over ±10 %, a band of 2 V in 120, and no loss. Each phase has "
    "its own control, with no line-drop compensation."
)


@dataclass(frozen=True)
class Regulators(Decision):
    """New step-voltage regulators, each at the source's end of a line. Its figure is `cost`.

    They are in wye where there is a ground, and else in open delta. Each is rated for its current.

    count: the most to build.
    cost: of each bank: a number, or a table of prices. By default ours, which is indicative.
    lines: where they may go; by default the medium-voltage lines that feed a bus.
    pu: the settings on offer. One whose band would pass a voltage limit is left out.
    """

    count: int = 1
    cost: Any = None
    lines: Sequence[str] | None = None
    _: KW_ONLY
    pu: Any = (1.0, 1.02, 1.04)

    def _pose(self, context: Context) -> Encoding:
        network, buses = context.network, self._fed_buses(context)
        with base_of(context.feeder).solved() as dss:
            sites = [new_regulator(dss, network, bus) for bus in buses]
        prices = {
            is_high: price_of(self.cost, *["regulator above 15 kV"] * is_high, "regulator")
            for is_high in {site.base_kv > 15 for site in sites}
        }
        costs = [prices[site.base_kv > 15][0] for site in sites]
        encoding = _Sited(
            context, sites, costs, self._settings(context), whole("count", self.count)
        )
        encoding.notes = (_KIND, *(note for _, notes in prices.values() for note in notes))
        return encoding

    def _fed_buses(self, context: Context) -> list[str]:
        network, fed, usual = context.network, {}, []
        reasons = dict.fromkeys(network.branches.branch, "it is no line that feeds a bus")
        branches = list(network.branches.itertuples())
        for bus, record in network.records.items():
            line = branches[record.feeding]
            if record.parent and record.phases and line.kind == "line" and not line.element.opened:
                fed[line.branch] = bus
                usual += [line] * bool(LOW_VOLTAGE_KV < record.base_kv < 69 and not line.switch)
        if self.lines is None and context.helpful is not None:
            firsts = {run[0] for run in context.helpful}
            return [fed[line.branch] for line in usual if line.Index in firsts]
        names = [line.branch for line in usual] if self.lines is None else self.lines
        return [fed[name] for name in named("lines", names, fed, "line", reasons)]

    def _settings(self, context: Context) -> list[float]:
        limits, half_band_pu = context.limits, BAND_V / RELAY_V / 2
        low_pu = main_limit("vmin_pu", limits.vmin_pu) + half_band_pu
        high_pu = main_limit("vmax_pu", limits.vmax_pu) - half_band_pu
        given = sorted({within("pu", pu, 0.9, 1.1) for pu in as_list(self.pu)})
        settings = [pu for pu in given if low_pu <= pu <= high_pu]
        if not settings:
            raise InputError(
                f"pu={self.pu!r} has no setting whose band keeps the limits. Give one from "
                f"{low_pu:.3f} to {high_pu:.3f}."
            )
        return settings


class _Built(NamedTuple):
    pu: np.ndarray  # [plan, site]: the setting, or 0
    current_a: pd.Series | None = None  # by branch, once OpenDSS has solved the first plan


class _Sited(Encoding):
    """Each gene is a site and a setting, from 1, or 0. Of two at a site, the last counts."""

    name = "regulator"
    figures = ("cost",)

    def __init__(
        self,
        context: Context,
        sites: list[NewRegulator],
        costs: list[float],
        settings_pu: list[float],
        count: int,
    ) -> None:
        super().__init__([0] * count, [len(sites) * len(settings_pu) + 1] * count, whole=True)
        self.equipment = self.sites = sites
        self.costs, self.settings_pu = np.array(costs), np.array(settings_pu)
        self.lines = context.network.branches.loc[[site.row for site in sites]]
        self.most_loading = (context.limits.max_loading_pct or 100) / 100

    def decode(self, genes: np.ndarray) -> _Built:
        site, setting = np.divmod(genes - 1, len(self.settings_pu))
        pu = np.zeros((len(genes), len(self.sites) + 1))  # a gene of 0 goes to the spare last one
        np.put_along_axis(pu, site, self.settings_pu[setting], axis=1)
        return _Built(pu[:, :-1])

    def values(self, decoded: _Built, level: int) -> np.ndarray:
        return decoded.pu

    def figure(self, name: str, decoded: _Built) -> np.ndarray:
        return (decoded.pu > 0) @ self.costs

    def variables(self, decoded: _Built) -> dict[str, np.ndarray]:
        return {f"{name}_pu": pu for name, pu in zip(self.lines.branch, decoded.pu.T, strict=True)}

    def rated(self, decoded: _Built, current_a: pd.Series) -> _Built:
        return _Built(decoded.pu, current_a) if decoded.pu.any() else decoded

    def _rated_site(self, decoded: _Built, at: int) -> NewRegulator:
        if decoded.current_a is None:
            return self.sites[at]
        current_a = decoded.current_a[self.lines.branch.iloc[at]]
        return self.sites[at].rated_for(current_a / min(self.most_loading, 1))

    def plan(self, decoded: _Built, level: int) -> Plan:
        pu = decoded.pu[0]
        return [
            (self._rated_site(decoded, at), float(pu[at])) for at in np.flatnonzero(pu).tolist()
        ]

    def rows(self, decoded: _Built, level: int) -> list[Row]:
        rows = []
        for at in np.flatnonzero(decoded.pu[0]).tolist():
            site, line = self._rated_site(decoded, at), self.lines.iloc[at]
            near, far = (line.to_bus, line.from_bus) if site.terminal else line.buses
            rows.append(
                {
                    "action": "regulator",
                    "branch": line.branch,
                    "from_bus": near,
                    "to_bus": far,
                    "connection": site.connection,
                    "setting_pu": float(decoded.pu[0, at]),
                    "rating_a": float(site.rating_a),
                    "cost": float(self.costs[at]),
                }
            )
        return rows
