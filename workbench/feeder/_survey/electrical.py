"""A solved circuit as matrices and power injections, for a solver other than OpenDSS's own.

Whatever OpenDSS has worked out is read, not modelled again: admittances come from each element's
matrix, and the power of each load from its solution, shapes and growth included.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._opendss.circuit import node_volts, run, try_solve
from workbench.feeder._ports import CONSTANT_IMPEDANCE, Law, NotCovered, Port
from workbench.feeder._survey.controls import Regulator, Trip, read_regulators, read_trips

_MEASURING = {"monitor", "energymeter", "sensor"}
_CONTROLS = {"regcontrol", "capcontrol", "fuse", "recloser", "relay", "swtcontrol", "invcontrol"}
_DELIVERING = {"line", "transformer", "autotrans", "capacitor", "reactor", "fault"}
_EXPONENTS = {
    1: (0, 0),
    2: (2, 2),
    3: (0, 2),
    5: (1, 1),
}  # of voltage in P and Q, by OpenDSS's load model
_CHECK_SCALE = 0.7


@dataclass(frozen=True)
class Linear:
    """An element whose conductors draw `y @ volts[refs] + driven`."""

    refs: np.ndarray
    y: np.ndarray
    driven: np.ndarray  # for a voltage source, at 1 pu
    conductors: int  # per terminal
    lossy: bool  # what it absorbs counts as loss


@dataclass(frozen=True)
class Electrical:
    linear: dict[str, Linear]
    ports: list[Port]
    regulators: list[Regulator]
    trips: list[Trip]
    volts: np.ndarray  # by ref, in the base case
    lighter: tuple[float, np.ndarray]  # a load scale and the volts at it, with controls off


def read_electrical(feeder: Feeder) -> Electrical:
    """Raises NotCovered, naming the first thing that cannot be put this way."""
    with base_of(feeder).solved() as dss:
        if int(dss.Solution.LoadModel()) != 1:
            raise NotCovered("LoadModel=Admittance")
        volts, linear, ports = node_volts(dss), {}, []
        for name in map(str.lower, dss.Circuit.AllElementNames()):
            dss.Circuit.SetActiveElement(name)
            kind = name.split(".")[0]
            if kind in _MEASURING | _CONTROLS or not dss.CktElement.Enabled():
                continue
            if kind in _DELIVERING | {"vsource", "isource"}:
                linear[name] = _linear(dss, name, volts)
            elif kind in ("load", "generator", "pvsystem"):
                ports += _ports(dss, name, volts)
            else:
                raise NotCovered(name)
        regulators, trips = read_regulators(dss), read_trips(dss)
        scaled = base_of(feeder).load_scale.turn("", _CHECK_SCALE)
        run(dss, ["Set ControlMode=Off", *scaled])
        lighter = (1.0, volts) if try_solve(dss) else (_CHECK_SCALE, node_volts(dss))
    return Electrical(linear, ports, regulators, trips, volts, lighter)


def _linear(dss: Any, name: str, volts: np.ndarray) -> Linear:
    element, (kind, short) = dss.CktElement, name.split(".", 1)
    refs = np.array(element.NodeRef())
    y = element.YPrim().view(complex).reshape(len(refs), len(refs), order="F")
    driven = np.zeros(len(refs), dtype=complex)
    if kind in ("vsource", "isource"):
        driven = element.Currents().view(complex) - y @ volts[refs]
    if kind == "vsource":
        dss.Vsources.Name(short)
        driven /= dss.Vsources.PU() or 1.0
    lossy = kind in _DELIVERING
    if kind in ("capacitor", "reactor", "fault"):
        dss.PDElements.Name(name)
        lossy = not dss.PDElements.IsShunt()
    return Linear(refs, y, driven, element.NumConductors(), lossy)


def _ports(dss: Any, name: str, volts: np.ndarray) -> list[Port]:
    element, (kind, short) = dss.CktElement, name.split(".", 1)
    refs, phases = list(element.NodeRef()), element.NumPhases()
    drawn = 1000 * element.Powers().view(complex).sum()
    if element.IsOpen(1, 0):
        raise NotCovered(f"{name}, which has an open conductor")
    if kind == "load":
        load = dss.Loads
        load.Name(short)
        model, kv, delta, scales = (
            int(load.Model()),
            load.kV(),
            load.IsDelta(),
            int(load.Status()) == 0,
        )
        exponents = (load.CVRwatts(), load.CVRvars()) if model == 4 else _EXPONENTS.get(model)
        limits = (float(dss.Properties.Value("vlowpu")), load.Vminpu(), load.Vmaxpu())
    else:
        value = dss.Properties.Value
        model, kv, scales = int(value("model")), float(value("kv")), False
        delta = value("conn").lower().startswith(("d", "ll"))
        exponents = _EXPONENTS[model] if model in (1, 2) else None
        limits = (0.0, float(value("vminpu")), float(value("vmaxpu")))
        if kind == "pvsystem" and any(
            value(key)[:1] in "YyTt" for key in ("balanced", "limitcurrent")
        ):
            raise NotCovered(f"{name}, which limits or balances its current")
        if delta and phases == 1:  # outside its voltage range OpenDSS gives it a third of the rule
            raise NotCovered(f"{name}, a single-phase generator between phases")
    if exponents is None:
        raise NotCovered(f"{name}, of model {model}")
    law = Law(exponents[0], exponents[1], *limits, 0 if model == 4 else exponents[0])
    if model == 2:
        law = CONSTANT_IMPEDANCE
    base_v = 1000 * kv / (1 if delta or phases == 1 else math.sqrt(3))
    pairs = [(refs[i], refs[(i + 1) % len(refs)] if delta else refs[phases]) for i in range(phases)]
    p, q = np.sum([law.factors(abs(volts[a] - volts[b]) / base_v) for a, b in pairs], axis=0)
    if min(p, q) < 1e-12:  # it has no supply
        return []
    va = complex(drawn.real / p, drawn.imag / q)
    return [Port(name, pair, base_v, va, law, scales) for pair in pairs]
