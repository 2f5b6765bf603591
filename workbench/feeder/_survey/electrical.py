"""A solved circuit as matrices and power injections, for a solver other than OpenDSS's own.

Whatever OpenDSS has worked out is read, not modelled again: admittances come from each element's
matrix, and the power of each load from its solution, shapes and growth included.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import node_volts, run, try_solve
from workbench.feeder._ports import Inverter, NotCovered, Port
from workbench.feeder._survey.controls import SwitchedBank, Trip, read_banks, read_protection
from workbench.feeder._survey.injections import nominal_kva, unit_ports
from workbench.feeder._survey.inverters import read_inverters
from workbench.feeder._survey.properties import MEASURING, check_properties
from workbench.feeder._survey.regulators import Regulator, read_regulators

_CONTROLS = {"regcontrol", "capcontrol", "fuse", "recloser", "relay", "swtcontrol", "invcontrol"}
_DELIVERING = {"line", "transformer", "autotrans", "capacitor", "reactor", "fault"}
_CHECK_SCALE = 0.7
_OPEN_SIEMENS = 1e-10  # OpenDSS leaves less than this across an open switch


@dataclass(frozen=True)
class Linear:
    """An element whose conductors draw `y @ volts[refs] + driven`."""

    refs: np.ndarray
    y: np.ndarray
    driven: np.ndarray  # for a voltage source, at 1 pu
    conductors: int  # per terminal
    phases: int
    lossy: bool  # what it absorbs counts as loss


@dataclass(frozen=True)
class Electrical:
    linear: dict[str, Linear]
    ports: list[Port]
    regulators: list[Regulator]
    banks: list[SwitchedBank]
    inverters: dict[str, tuple[Inverter, list[Port]]]  # with their ports at 1 kW and 1 kvar
    trips: list[Trip]
    volts: np.ndarray  # by ref, in the base case
    lighter: tuple[float, np.ndarray]  # a load scale and the volts at it, with controls off


def read_electrical(feeder: Feeder) -> Electrical:
    """Raises NotCovered, naming the first thing that cannot be put this way."""
    base = base_of(feeder)
    with base.solved() as dss:
        if int(dss.Solution.LoadModel()) != 1:
            raise NotCovered("LoadModel=Admittance")
        if int(dss.Settings.CktModel()) != 0:
            raise NotCovered("CktModel=Positive")
        check_properties(dss, _acting(base.network), base.network.default_hz)
        volts, linear, ports = node_volts(dss), {}, []
        for name in map(str.lower, dss.Circuit.AllElementNames()):
            dss.Circuit.SetActiveElement(name)
            kind = name.split(".")[0]
            if kind in MEASURING or kind in _CONTROLS or not dss.CktElement.Enabled():
                continue
            if kind in _DELIVERING | {"vsource", "isource"}:
                linear[name] = _linear(dss, name, volts)
            elif (kva := nominal_kva(dss, own := unit_ports(dss, name), volts)) is not None:
                ports += [port.times(kva) for port in own]
        regulators, inverters = read_regulators(dss, volts), read_inverters(dss, base.network)
        trips = read_protection(dss, base.network)
        run(dss, ["Set ControlMode=Off", *base.load_scale.edit_commands("", _CHECK_SCALE)])
        lighter = (1.0, volts) if try_solve(dss) else (_CHECK_SCALE, node_volts(dss))
        # Last, since it resets them.
        banks = [] if base.network.controls_off else read_banks(dss, base.network)
    return Electrical(linear, ports, regulators, banks, inverters, trips, volts, lighter)


def _acting(network: Network) -> list[str]:
    """The elements that bear on a power flow."""
    idle = {*MEASURING, *_CONTROLS} if network.controls_off else MEASURING
    others = [name for name in network.elements if name.partition(".")[0] not in idle]
    lines = network.branches.dss[network.branches.kind == "line"]
    return [*others, *lines, *(f"load.{name}" for name in network.loads.load)]


def read_variants(
    feeder: Feeder, pieces: Mapping[str, Sequence[Equipment]]
) -> dict[str, np.ndarray]:
    """By element, [variant, conductor, conductor]: its admittance in each form of its pieces.

    The first piece's form changes the slowest.
    """
    forms = {
        name: list(itertools.product(*(range(piece.forms) for piece in own)))
        for name, own in pieces.items()
    }
    found = {name: list[np.ndarray]() for name in pieces}
    with base_of(feeder).solved() as dss:
        for variant in range(max(map(len, forms.values()))):
            names = [name for name in pieces if variant < len(forms[name])]
            for name in names:
                for piece, form in zip(pieces[name], forms[name][variant], strict=True):
                    run(dss, piece.edit_commands("", form))
            dss.Solution.BuildYMatrix(2, False)
            for name in names:
                dss.Circuit.SetActiveElement(name)
                y = _admittance(dss)
                found[name].append(y * (np.abs(y) > _OPEN_SIEMENS))
    return {name: np.array(each) for name, each in found.items()}


def _admittance(dss: Any) -> np.ndarray:
    y = dss.CktElement.YPrim().view(complex)
    return y.reshape(-1, round(len(y) ** 0.5), order="F")


def _linear(dss: Any, name: str, volts: np.ndarray) -> Linear:
    element, (kind, short) = dss.CktElement, name.split(".", 1)
    refs, y = np.array(element.NodeRef()), _admittance(dss)
    driven = np.zeros(len(refs), dtype=complex)
    if kind in ("vsource", "isource"):
        driven = element.Currents().view(complex) - y @ volts[refs]
    if kind == "vsource":
        dss.Vsources.Name(short)
        driven /= dss.Vsources.PU() or 1.0
    lossy = kind in _DELIVERING and kind != "fault"
    if kind in ("capacitor", "reactor"):
        dss.PDElements.Name(name)
        lossy = not dss.PDElements.IsShunt()
    return Linear(refs, y, driven, element.NumConductors(), element.NumPhases(), lossy)
