"""Changes to a branch: a series capacitor in it, and its switch."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._equipment.settings import Setting
from workbench.feeder._network import Network


@dataclass(frozen=True, eq=False)
class LineMatrices:
    """Of a whole line, by conductor."""

    z_ohm: np.ndarray
    c_nf: np.ndarray
    length_km: float
    frequency_hz: float

    @classmethod
    def read(cls, dss: Any, network: Network, row: int) -> "LineMatrices":
        """From its admittance, however the model defined it. The line has to be closed."""
        line, hertz = network.branches.element[row], network.frequency_hz
        dss.Circuit.SetActiveElement(line.dss)
        size = len(line.terminals[0])
        y = dss.CktElement.YPrim().view(complex).reshape(2 * size, 2 * size)
        c_nf = 2e9 * (y[:size, :size] + y[:size, size:]).imag / (2 * math.pi * hertz)
        return cls(np.linalg.inv(-y[:size, size:]), c_nf, float(line.length_km), hertz)

    def properties(self) -> str:
        length, units = (self.length_km, "km") if self.length_km > 0 else (1.0, "none")
        matrices = self.z_ohm.real, self.z_ohm.imag, self.c_nf
        r, x, c = (_triangle(matrix / length) for matrix in matrices)
        return (
            f"rmatrix={r} xmatrix={x} cmatrix={c} length={length!r} units={units} "
            f"basefreq={self.frequency_hz!r}"
        )


def _triangle(matrix: np.ndarray) -> str:
    rows = (" ".join(map(repr, row[: i + 1])) for i, row in enumerate(matrix.tolist()))
    return f"[{' | '.join(rows)}]"


@dataclass(frozen=True, eq=False)
class SeriesCapacitor(Setting):
    """Reactance taken off each phase of the line that feeds `bus`; its value is in ohms."""

    bus: str
    branch: str
    element: str
    phases: str
    line: LineMatrices
    base_value = 0.0

    @property
    def sets(self) -> str:
        return f"the series capacitor of {self.element}"

    @property
    def line_ohm(self) -> complex:
        """The line's own positive-sequence impedance."""
        live = [index for index, phase in enumerate(self.phases) if phase != "N"]
        z_ohm, count = self.line.z_ohm[np.ix_(live, live)], len(live)
        mutual = (z_ohm.sum() - z_ohm.trace()) / max(count * (count - 1), 1)
        return complex(z_ohm.trace() / count - mutual)

    def edit_commands(self, name: str, ohm: float) -> list[str]:
        z_ohm = self.line.z_ohm - 1j * ohm * np.diag([phase != "N" for phase in self.phases])
        return [f'Edit "{self.element}" {replace(self.line, z_ohm=z_ohm).properties()}']

    def actions(self, ohm: float) -> list[dict[str, Any]]:
        place = {"bus": self.bus, "branch": self.branch, "phases": self.phases}
        return [{"action": "series capacitor", **place, "ohm": ohm}]


def series_capacitor(dss: Any, network: Network, bus: str) -> SeriesCapacitor:
    row = network.records[bus].feeding
    branch, line = network.branches.loc[row], LineMatrices.read(dss, network, row)
    phases = branch.phases.ljust(len(line.z_ohm), "N")
    return SeriesCapacitor(bus, branch.branch, branch.dss, phases, line)


@dataclass(frozen=True)
class Switch(Setting):
    """A branch that is in service: 1 closes both its ends, and 0 opens both.

    In the state that the model gives it, `was_closed`, the conductors in `opened` alone are open.
    """

    element: str
    base_value: float
    was_closed: bool = True
    opened: tuple[tuple[int, int], ...] = ()
    forms = 2

    def edit_commands(self, name: str, closed: float) -> list[str]:
        own = self.opened * (bool(closed) == self.was_closed)
        commands = [
            f'{"Close" if closed or own else "Open"} "{self.element}" {end}' for end in (1, 2)
        ]
        return commands + [f'Open "{self.element}" {end + 1} {at + 1}' for end, at in own]


@dataclass(frozen=True)
class Switching(Equipment):
    """All of a plan's operations, which are carried out together."""

    commands: tuple[str, ...]
    operations: tuple[tuple[str, str, str, str], ...]
    base_value = 0.0

    def edit_commands(self, name: str, value: float) -> list[str]:
        return list(self.commands)

    def actions(self, value: float) -> list[dict[str, Any]]:
        columns = ("action", "branch", "from_bus", "to_bus")
        return [dict(zip(columns, row, strict=True)) for row in self.operations]
