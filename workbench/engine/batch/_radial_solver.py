"""Switching and balanced injections together, on the radial sweeps, behind Solver's interface."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.engine.batch import radial
from workbench.engine.batch._graph import Graph
from workbench.feeder import (
    CONSTANT_POWER,
    Equipment,
    Figures,
    LoadScale,
    Meter,
    NotCovered,
    Shunt,
    Switch,
)


class RadialSolver:
    """For a feeder that its equivalent stands for. Raises NotCovered for other equipment."""

    caveats: Sequence[str] = ()
    sweeps = np.ones(1)  # it has no lanes that wait for a slow plan

    def __init__(self, graph: Graph, equipment: Sequence[Equipment], meter: Meter) -> None:
        if {"branch_a", "branch_kva", "branch_loss_kw"} & set(meter.want):
            raise NotCovered("the flows of every branch")
        network, net, self.holds_pu = meter.network, graph.net, graph.holds_pu
        self.net = net._replace(floor=0 * net.floor, most_current=np.inf + net.most_current)
        self.today = graph.today()  # radial, as the switches of today need not be
        number = {bus: index for index, bus in enumerate(graph.buses)}
        bus_of = dict(zip(network.nodes.ref, network.nodes.bus.map(number), strict=True))
        edge_of = {network.branches.dss[rows[0]]: edge for edge, rows in enumerate(graph.members)}
        self.scale, switches, entries = None, [], [(0j, 0, 0)]
        for index, piece in enumerate(equipment):
            if isinstance(piece, Switch):
                switches += [(index, edge_of[piece.element])] if piece.element in edge_of else []
            elif isinstance(piece, LoadScale):
                self.scale = index
            else:
                ports = piece.ports(network, {}) if isinstance(piece, Shunt) else []
                if len(ports) != 3 or any(port.law != CONSTANT_POWER for port in ports):
                    raise NotCovered("switching beside anything but balanced constant power")
                entries.append((3e-6 * ports[0].va, index, bus_of[ports[0].refs[0]]))
        self.columns, self.edges = np.array(switches, dtype=int).reshape(-1, 2).T
        mva, *places = zip(*entries, strict=True)
        self.added = sparse.csr_array((mva, places), shape=(len(equipment), len(number)))
        loads = network.loads[network.loads.bus.isin(number)]
        drawn = ((loads.kw + 1j * loads.kvar) * loads.factor / 1000).to_numpy(complex)
        self.loads = np.zeros((2, len(number)), dtype=complex)  # fixed, and scaled
        np.add.at(
            self.loads, (loads.scales.to_numpy(int), loads.bus.map(number).to_numpy(int)), drawn
        )
        self.want, self.trios = meter.want, len(network.three_phase)
        self.services = network.services.bus.map(number).to_numpy()
        self.sources = [number[bus] for bus in network.source_buses]
        # A branch that is never in service is no edge: it reads the spare zero at the end.
        self.watched = [edge_of.get(one.dss, -1) for one in meter.watched]
        kv = network.buses.base_kv[graph.buses].to_numpy()[net.ends[:, 0]]
        self.base_a = np.append(1000 / math.sqrt(3) / kv, 0)[self.watched]

    def __call__(self, values: np.ndarray) -> tuple[Figures, np.ndarray]:
        count, net = len(values), self.net
        closed = np.tile(net.start, (count, 1))
        closed[:, self.edges] = values[:, self.columns] > 0
        scale = 1 if self.scale is None else values[:, [self.scale]]
        power = np.ascontiguousarray(self.loads[0] + scale * self.loads[1] + values @ self.added)
        v_pu, current = np.empty(power.shape), np.zeros((count, len(net.z) + 1))
        own = net._replace(load=net.load.copy())
        radial.solve_many(own, radial.solved(net, self.today), closed, power, v_pu, current)
        converged = np.isfinite(v_pu[:, 0])
        for table in (v_pu, current, power):
            table[~converged] = np.nan
        sources = 1000 * power[:, self.sources]
        readers = {
            "voltage_pu": lambda: v_pu[:, self.services],
            "unbalance_pct": lambda: np.repeat(0 * v_pu[:, :1], self.trios, axis=1),
            "current_a": lambda: current[:, self.watched] * self.base_a,
            "loss_kva": lambda: 1000 * (current[:, :-1] ** 2 * net.z).sum(axis=1),
            "source_kva": lambda: sources.sum(axis=1),
            "each_source_kw": lambda: sources.real,
            "phase_kw": lambda: np.repeat(sources.real / 3, 3, axis=1),
        }
        outside = ((v_pu < self.holds_pu[0]) | (v_pu > self.holds_pu[1])).any(axis=1)
        return Figures(converged, **{name: readers[name]() for name in self.want}), np.flatnonzero(
            outside
        )
