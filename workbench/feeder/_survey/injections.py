"""The ports of a circuit's loads, generators, PV and storage, and their power at other times.

A power is read from OpenDSS's own solution, so its shapes, curves and growth are not modelled.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.feeder._base import Base
from workbench.feeder._equipment.base import Equipment
from workbench.feeder._opendss.circuit import is_yes, node_volts, run, try_solve
from workbench.feeder._ports import CONSTANT_IMPEDANCE, Law, NotCovered, Port

INJECTING = ("load", "generator", "pvsystem", "storage")
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1)}  # in P and Q, by OpenDSS's model
_A = np.exp(2j * np.pi / 3)
_CUTOFF_WIDTH = 0.02  # pu: a ZIP load fades out over less than this


def unit_ports(dss: Any, name: str) -> list[Port]:
    """Of the active element, if it drew 1 kW and 1 kvar at its rated voltage."""
    element, value = dss.CktElement, dss.Properties.Value
    refs, phases = list(element.NodeRef()), element.NumPhases()
    if element.IsOpen(1, 0):
        raise NotCovered(f"{name}, which has an open conductor")
    if name.startswith("load."):
        dss.Loads.Name(name[5:])
        kv, delta = dss.Loads.kV(), dss.Loads.IsDelta()
        laws, balanced = _load_laws(dss, name), False
    else:
        kv, delta = float(value("kv")), value("conn").lower().startswith(("d", "ll"))
        laws, balanced = _generator_laws(dss, name), phases == 3 and is_yes(dss, "balanced")
        if delta and phases == 1:  # outside its voltage range OpenDSS gives it a third of the rule
            raise NotCovered(f"{name}, a single-phase generator between phases")
    if any(law.vmin > law.vmax for law, _ in laws):
        raise NotCovered(f"{name}, whose vminpu is above its vmaxpu")
    base_v, ports = 1000 * kv / (1 if delta or phases == 1 else math.sqrt(3)), []
    for at in range(phases):
        pair = refs[at], refs[(at + 1) % len(refs)] if delta else refs[phases]
        # A balanced unit follows the positive sequence alone.
        turned = ((refs[(at + n) % 3], _A**n / 3 * (1 - delta / _A)) for n in range(3 * balanced))
        senses = tuple(turned)
        for law, share in laws:
            ports.append(Port(name, pair, base_v, 1000 * share / phases, law, senses))
    return ports


def _load_laws(dss: Any, name: str) -> list[tuple[Law, complex]]:
    """Each with its shares of P and of Q."""
    load, model = dss.Loads, int(dss.Loads.Model())
    limits = float(dss.Properties.Value("vlowpu")), load.Vminpu(), load.Vmaxpu()
    if model == 8:
        *shares, cutoff = load.ZipV()
        least = cutoff and cutoff + _CUTOFF_WIDTH
        parts = zip((2, 1, 0), map(complex, shares[:3], shares[3:]), strict=True)
        return [(Law(n, n, *limits, n, cutoff=least), share) for n, share in parts if share]
    if model == 4:
        return [(Law(load.CVRwatts(), load.CVRvars(), *limits, 0), 1 + 1j)]
    if model not in _EXPONENTS:
        raise NotCovered(f"{name}, of model {model}")
    p, q = _EXPONENTS[model]
    return [(CONSTANT_IMPEDANCE if model == 2 else Law(p, q, *limits, p), 1 + 1j)]


def _generator_laws(dss: Any, name: str) -> list[tuple[Law, complex]]:
    value = dss.Properties.Value
    if (model := int(value("model"))) not in (1, 2):
        raise NotCovered(f"{name}, of model {model}")
    law = Law(0, 0, 0, float(value("vminpu")), float(value("vmaxpu")), 0)
    if name.startswith("pvsystem.") and is_yes(dss, "limitcurrent"):
        law = law._replace(vmax=math.inf, limited=True)
    return [(law if model == 1 else CONSTANT_IMPEDANCE, 1 + 1j)]


def nominal_kva(dss: Any, ports: Sequence[Port], volts: np.ndarray) -> complex | None:
    """What the active element would draw at its rated voltage; None if it has no supply."""
    each = (
        port.times(complex(*port.law.factors(abs(port.sensed_v(volts)) / port.base_v)))
        for port in ports
    )
    unit, drawn = sum(port.va for port in each) / 1000, dss.CktElement.Powers().view(complex).sum()
    if min(abs(unit.real), abs(unit.imag)) < 1e-12:
        return None
    return complex(drawn.real / unit.real, drawn.imag / unit.imag)


class Schedule:
    """The power of each group of elements that move together, as the clock and the sun are set.

    `ports` are by element, to be multiplied by the kW and kvar factors of its `group`.
    """

    def __init__(self, base: Base, pieces: Sequence[Equipment], clocked: bool) -> None:
        self.base, self.pieces, self._known = base, pieces, dict[tuple[float, ...], np.ndarray]()
        network, members = base.network, defaultdict(list)
        names = network.of_kind(*INJECTING[1:]) + clocked * list("load." + network.loads.load)
        self.ports, self.group, self._leaders = {}, {}, []
        with base.solved() as dss:
            volts = node_volts(dss)
            for name in names:
                dss.Circuit.SetActiveElement(name)
                if nominal_kva(dss, ports := unit_ports(dss, name), volts) is not None:
                    key, rating = (
                        _kind_of_load(dss, name) if name[:5] == "load." else (name, 1 + 1j)
                    )
                    members[key].append((name, ports, rating))
        for number, group in enumerate(members.values()):
            self._leaders.append(group[0])
            for name, ports, rating in group:
                self.ports[name], self.group[name] = [port.times(rating) for port in ports], number

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """[plan, group × 2], from the pieces' values. NaN where OpenDSS has no solution."""
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        keys = list(map(tuple, distinct.tolist()))
        if new := [key for key in keys if key not in self._known]:
            with self.base.solved() as dss:
                for count, key in enumerate(new):
                    self._known[key] = self._read(dss, key, first=not count)
        table = np.array([self._known[key] for key in keys]).reshape(len(keys), -1)
        return table[rows.ravel()]

    def _read(self, dss: Any, values: tuple[float, ...], first: bool) -> np.ndarray:
        network, found = self.base.network, np.full((len(self._leaders), 2), np.nan)
        for number, (piece, value) in enumerate(zip(self.pieces, values, strict=True)):
            name = f"{network.prefix}time{number}"
            run(
                dss,
                piece.create(network, name, value) if first else piece.edit_commands(name, value),
            )
        run(dss, ["Set ControlMode=Off"])
        if not try_solve(dss):
            volts = node_volts(dss)
            for row, (name, ports, rating) in zip(found, self._leaders, strict=True):
                dss.Circuit.SetActiveElement(name)
                kva = nominal_kva(dss, ports, volts) or 0j
                row[:] = kva.real / (rating.real or 1), kva.imag / (rating.imag or 1)
        return found


def _kind_of_load(dss: Any, name: str) -> tuple[Any, complex]:
    """What the active load shares with those that move with it, and its rating."""
    value, rating = dss.Properties.Value, complex(dss.Loads.kW(), dss.Loads.kvar())
    key = tuple(value(part) for part in ("daily", "yearly", "duty", "growth", "status"))
    for shape in filter(None, key[:3]):
        dss.LoadShape.Name(shape)
        if dss.LoadShape.UseActual():
            return name, 1 + 1j
    return (*key, not rating.real, not rating.imag), rating
