"""The figures of merit of many solved plans, and how one plan's are read from OpenDSS."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from workbench.feeder._circuit import each, volts
from workbench.feeder._network import Network

_A = np.exp(2j * np.pi / 3)
_SEQUENCES = np.array([[1, 1], [_A, _A**2], [_A**2, _A]])  # positive and negative


_unasked = partial(np.empty, 0)


@dataclass(frozen=True, eq=False)
class Figures:
    """One row per plan. What was not asked for is empty; a plan that diverged has NaN."""

    converged: np.ndarray
    # [plan, node]: the voltage by which each node is judged
    voltage_pu: np.ndarray = field(default_factory=_unasked)
    unbalance_pct: np.ndarray = field(default_factory=_unasked)  # [plan, three-phase bus]
    negative_pct: np.ndarray = field(default_factory=_unasked)  # the same, as the complex V2/V1
    # [plan, watched branch, phase conductor], at the from end
    current_a: np.ndarray = field(default_factory=_unasked)
    loss_kva: np.ndarray = field(default_factory=_unasked)  # [plan], complex
    source_kva: np.ndarray = field(default_factory=_unasked)  # [plan], complex
    # [plan, phase]: what the substation delivers
    phase_kw: np.ndarray = field(default_factory=_unasked)
    taps: np.ndarray = field(default_factory=_unasked)  # [plan, regulator]
    plant_kw: np.ndarray = field(default_factory=_unasked)  # [plan]: of added PV; OpenDSS alone

    def rows(self, plans: Any) -> "Figures":
        return Figures(**{name: all_[plans] for name, all_ in vars(self).items() if len(all_)})


class Meter:
    """Reads the wanted figures of the plan that OpenDSS has just solved."""

    def __init__(self, network: Network, want: Collection[str], watched: np.ndarray) -> None:
        self.network, self.want = network, tuple(want)
        nodes, branches = network.nodes, network.branches.iloc[watched]
        self.refs, self.others = nodes.ref.to_numpy(), nodes.other_ref.to_numpy()
        self.base_v, self.sources = nodes.service_base_v.to_numpy(), list(network.sources.dss)
        self.watched = list(branches.dss)
        self.exists = np.arange(3) < np.array([len(p) for p in branches.phases], dtype=int)[:, None]
        self.conductors = (branches.offset.to_numpy(int)[:, None] + np.arange(3)) * self.exists

    def read(self, dss: Any) -> dict[str, Any]:
        node_v = volts(dss)
        return {name: getattr(self, name)(dss, node_v) for name in self.want}

    def voltage_pu(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        return np.abs(node_v[self.refs] - node_v[self.others]) / self.base_v

    def unbalance_pct(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        sequences = np.abs(node_v[self.network.trios] @ _SEQUENCES)
        # The larger is the forward one, also where a transformer reverses the rotation.
        return 100 * sequences.min(axis=1) / np.maximum(sequences.max(axis=1), 1e-30)

    def negative_pct(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        positive, negative = (node_v[self.network.trios] @ _SEQUENCES).T
        return 100 * negative / np.where(positive == 0, 1, positive)

    def current_a(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        if not self.exists.size:
            return np.zeros((0, 3))
        return np.abs(dss.PDElements.AllCurrents().view(complex)[self.conductors]) * self.exists

    def loss_kva(self, dss: Any, node_v: np.ndarray) -> complex:
        return complex(*dss.Circuit.Losses()) / 1000

    def source_kva(self, dss: Any, node_v: np.ndarray) -> complex:
        return sum(_delivered(dss, source, 0)[1].sum() for source in self.sources)

    def phase_kw(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        total = np.zeros(3)
        for element, terminal in self.network.head:
            for node, kva in zip(*_delivered(dss, element, terminal), strict=True):
                if 1 <= node <= 3:
                    total[node - 1] += kva.real
        return total

    def plant_kw(self, dss: Any, node_v: np.ndarray) -> float:
        added = (pv for pv in each(dss.PVsystems) if pv.Name().startswith(self.network.prefix))
        return float(sum(-dss.CktElement.Powers()[::2].sum() for _ in added))

    def taps(self, dss: Any, node_v: np.ndarray) -> np.ndarray:
        return np.array([control.TapNumber() for control in each(dss.RegControls)], dtype=float)


def _delivered(dss: Any, name: str, terminal: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of an element's terminal, and the kVA that it gives to each."""
    dss.Circuit.SetActiveElement(name)
    shape = (-1, dss.CktElement.NumConductors())
    nodes, kva = dss.CktElement.NodeOrder(), dss.CktElement.Powers().view(complex)
    return nodes.reshape(shape)[terminal], -kva.reshape(shape)[terminal]
