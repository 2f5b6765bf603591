"""Reads the branches and loads of a compiled circuit into tables."""

import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from workbench.feeder._circuit import each
from workbench.feeder._model import Model

# By OpenDSS's number for each unit: none, mi, kft, km, m, ft, in, cm, mm.
_KM = (math.nan, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
_UNSET_AMPS = (400.0, 600.0)  # the normal and emergency rating of a line that was given none
_BRANCH_COLUMNS = [
    *("branch", "dss", "kind", "from_bus", "to_bus", "buses", "phases", "closed", "switch"),
    *("rating_a", "length_km", "r_ohm", "x_ohm", "crossed", "offset", "conductors"),
]


def read_branches(dss: Any, model: Model, label: Callable[[str], str]) -> pd.DataFrame:
    """Every element between two buses, disabled and opened ones too.

    `offset` is where its conductors start in OpenDSS's list of all currents.
    """
    element, rows, offset = dss.CktElement, [], 0
    rated_400 = any(re.search(r"norma\w*\s*=\s*400\b", line, re.I) for line in model.commands)
    code_units = {code.Name().lower(): int(code.Units()) for code in each(dss.LineCodes)}
    for name in _delivery_elements(dss):
        dss.Circuit.SetActiveElement(name)
        kind, short = name.split(".", 1)
        terminals, phases, conductors = (
            element.BusNames(),
            element.NumPhases(),
            element.NumConductors(),
        )
        start, offset = offset, offset + conductors * element.NumTerminals()
        buses = tuple(map(label, terminals))
        if len(set(buses)) == 1:
            continue
        closed = element.Enabled() and not any(
            all(element.IsOpen(terminal, phase + 1) for phase in range(phases))
            for terminal in (1, 2)
            if element.IsOpen(terminal, 0)
        )
        letters, far_letters = (_letters(terminal, phases) for terminal in terminals[:2])
        rating_a, switch, length_km, z_ohm = element.NormalAmps(), False, 0.0, 0j
        if kind == "line":
            line = dss.Lines
            line.Name(short)
            switch = bool(line.IsSwitch())
            units = int(line.Units()) or code_units.get(line.LineCode().lower(), 0)
            length_km = 0.0 if switch else line.Length() * _KM[units]
            z_ohm = _positive_sequence(line.RMatrix() + 1j * line.XMatrix()) * line.Length()
            unset = (rating_a, element.EmergAmps()) == _UNSET_AMPS and not rated_400
        else:
            unset = kind != "transformer"
        to_bus = next(bus for bus in buses if bus != buses[0])
        rows.append(
            (
                *(model.labels.get(name, short), name, kind, buses[0], to_bus, buses, letters),
                *(closed, switch, math.nan if unset or rating_a <= 0 else rating_a),
                *(length_km, z_ohm.real, z_ohm.imag, letters != far_letters, start, conductors),
            )
        )
    table = pd.DataFrame(rows, columns=_BRANCH_COLUMNS).astype({"closed": bool, "switch": bool})
    shared_name = table.branch.duplicated(keep=False)
    table.loc[shared_name, "branch"] = table.dss[shared_name]
    return table


def _letters(terminal: str, phases: int) -> str:
    nodes = terminal.split(".")[1:] or ["1", "2", "3"]
    return "".join({"1": "A", "2": "B", "3": "C"}.get(node, "N") for node in nodes[:phases])


def _positive_sequence(matrix: Any) -> complex:
    """Self less mutual impedance, from the first row of a line's flattened matrix."""
    return complex(matrix[0] - (matrix[1] if len(matrix) > 1 else 0))


def _delivery_elements(dss: Any) -> list[str]:
    return [name.lower() for name in dss.PDElements.AllNames()] if dss.PDElements.Count() else []


def read_loads(dss: Any, label: Callable[[str], str]) -> pd.DataFrame:
    """Each load as rated, and whether its voltage is outside the range in which its model holds."""
    element, rows = dss.CktElement, []
    for load in each(dss.Loads):
        phases, volts = element.NumPhases(), element.Voltages().view(complex)
        if load.IsDelta():
            across = [volts[i] - volts[(i + 1) % len(volts)] for i in range(phases)]
        else:
            across = [volts[i] - volts[phases] for i in range(phases)]
        base_v = load.kV() * 1000 / (1 if load.IsDelta() or phases == 1 else math.sqrt(3))
        outside = int(load.Model()) != 2 and any(
            not load.Vminpu() <= abs(v) / base_v <= load.Vmaxpu() for v in across if v
        )
        holds_from_pu = load.Vminpu() if int(load.Model()) == 1 else math.inf  # constant power
        bus = label(element.BusNames()[0])
        letters = _letters(element.BusNames()[0], min(len(volts), 3) if phases < 3 else 3)
        if phases < 3 and not load.IsDelta() and "." not in element.BusNames()[0]:
            letters = letters[:phases]
        factor = dss.Solution.LoadMult() if int(load.Status()) == 0 else 1.0
        place = bus, letters.replace("N", ""), load.IsDelta()
        rows.append((load.Name(), *place, load.kW(), load.kvar(), factor, holds_from_pu, outside))
    table = pd.DataFrame(
        rows,
        columns=[
            "load",
            "bus",
            "phases",
            "delta",
            "kw",
            "kvar",
            "factor",
            "holds_from_pu",
            "off_model",
        ],
    )
    return table.astype({"off_model": bool})
