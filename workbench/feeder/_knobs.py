"""Knobs: the things a plan can set. A plan is one number for each knob of its study.

Each knob writes its own OpenDSS commands: `create` once, then `turn` for each new value.
Only OpenDSS's names for buses and elements go into commands, never a user's text.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.feeder._network import PHASES, Network

Curve = tuple[tuple[float, float], ...]
# Wide, so that equipment keeps its model at any voltage that a search can reach.
HOLDS_PU = (0.5, 1.5)
CONTROLS = {"volt-var": "mode=voltvar", "volt-watt": "mode=voltwatt", "both": "combimode=vv_vw"}
# The defaults of IEEE 1547-2018, category B: voltage, against shares of the inverter's rating.
_VOLT_VAR = "npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]"
_VOLT_WATT = "npts=4 xarray=[0.5 1.06 1.1 1.5] yarray=[1 1 0.2 0.2]"


@dataclass(frozen=True)
class Shunt:
    """Equipment on some phases of a bus: each phase to ground, or between phases."""

    bus: str
    phases: str
    connection: str = "wye"
    rest = 0.0

    def ports(self) -> list[str]:
        """The conductors of each single-phase unit: 'A' is A to ground, 'AB' is A to B."""
        if self.connection == "wye":
            return list(self.phases)
        return ["AB", "BC", "CA"] if len(self.phases) == 3 else [self.phases]

    def unit_kv(self, network: Network) -> float:
        return network.records[self.bus].base_kv / (math.sqrt(3) if self.connection == "wye" else 1)

    def _terminal(self, network: Network, phases: str) -> str:
        nodes = "".join(f".{PHASES.index(phase) + 1}" for phase in phases)
        return f'bus1="{network.records[self.bus].dss}{nodes}" conn={self.connection}'


def all_phases(network: Network, bus: str) -> tuple[str, str, str]:
    """A Shunt's bus, phases and connection, to use every phase that a bus has."""
    record = network.records[bus]
    return bus, record.phases, "wye" if record.grounded else "delta"


@dataclass(frozen=True)
class Bank(Shunt):
    """A shunt capacitor; its value is kvar per phase."""

    model: str = "impedance"  # or "power"

    def _units(self, name: str) -> list[str]:
        kind = "Load" if self.model == "power" else "Capacitor"
        return [f"{kind}.{name}_{port.lower()}" for port in self.ports()]

    def _size(self, kvar: float) -> str:
        return f"kw=0 kvar={-kvar!r}" if self.model == "power" else f"kvar={kvar!r}"

    def create(self, network: Network, name: str, kvar: float) -> list[str]:
        held = f" model=1 status=fixed vlowpu=0 vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}"
        return [
            f"New {unit} phases=1 {self._terminal(network, port)} kv={self.unit_kv(network):.10g} "
            f"{self._size(kvar)}{held * (self.model == 'power')}"
            for unit, port in zip(self._units(name), self.ports(), strict=True)
        ]

    def turn(self, name: str, kvar: float) -> list[str]:
        # Capacitors.kvar() would change the property but not the next solution.
        return [f"Edit {unit} {self._size(kvar)}" for unit in self._units(name)]

    def action(self, kvar: float) -> dict[str, Any]:
        place = {"bus": self.bus, "phases": self.phases, "connection": self.connection}
        return {"action": "capacitor", **place, "kvar": kvar}


@dataclass(frozen=True)
class Plant(Shunt):
    """A PVSystem whose inverter is rated for its array; its value is Pmpp in kW."""

    power_factor: float = 1.0
    irradiance_kw_m2: float = 1.0
    temperature_c: float = 25.0
    temperature_curve: Curve = ()
    efficiency_curve: Curve = ()
    control: str = ""

    @property
    def traits(self) -> tuple[object, ...]:
        """All that shapes its output, wherever it stands."""
        return tuple(
            value for name, value in vars(self).items() if name not in Shunt.__annotations__
        )

    def _size(self, kw: float) -> str:
        kw = max(kw, 1e-9)  # OpenDSS divides by the rating
        kva = kw / abs(self.power_factor)
        return (
            f"pmpp={kw!r} kva={kva!r} kvarmax={kva!r} kvarmaxabs={kva!r} pf={self.power_factor!r}"
        )

    def create(self, network: Network, name: str, kw: float) -> list[str]:
        commands, curves = [], ""
        for key, curve in (
            ("p-tcurve", self.temperature_curve),
            ("effcurve", self.efficiency_curve),
        ):
            if curve:
                x, y = (" ".join(map(repr, axis)) for axis in zip(*curve, strict=True))
                commands.append(
                    f"New XYCurve.{name}_{key} npts={len(curve)} xarray=[{x}] yarray=[{y}]"
                )
                curves += f" {key}={name}_{key}"
        count = len(self.ports())
        kv = self.unit_kv(network) if count == 1 else network.records[self.bus].base_kv
        return [
            *commands,
            f"New PVSystem.{name} phases={count} {self._terminal(network, self.phases)} "
            f"kv={kv:.10g} {self._size(kw)} irradiance={self.irradiance_kw_m2!r} "
            f"temperature={self.temperature_c!r} %cutin=0 %cutout=0 "
            f"vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}{curves}",
            *(self._inverter(name) if self.control else ()),
        ]

    def _inverter(self, name: str) -> list[str]:
        return [
            f"New XYCurve.{name}_var {_VOLT_VAR}",
            f"New XYCurve.{name}_watt {_VOLT_WATT}",
            f"New InvControl.{name} derlist=[PVSystem.{name}] {CONTROLS[self.control]} "
            f"vvc_curve1={name}_var voltwatt_curve={name}_watt refreactivepower=varmax "
            "voltwattyaxis=pmpppu deltaq_factor=0.12 deltap_factor=0.06 "
            "voltagechangetolerance=1e-5 "
            "varchangetolerance=1e-4 activepchangetolerance=1e-4 eventlog=no",
            "Set MaxControlIter=1000",
        ]

    def turn(self, name: str, kw: float) -> list[str]:
        return [f"Edit PVSystem.{name} {self._size(kw)}"]

    def action(self, kw: float) -> dict[str, Any]:
        return {"action": "pv", "bus": self.bus, "phases": self.phases, "kw": kw}


@dataclass(frozen=True, eq=False)
class SeriesCapacitor:
    """Reactance taken off each phase of the line that feeds `bus`; its value is in ohms."""

    bus: str
    branch: str
    element: str
    phases: str
    length_km: float
    z_ohm: np.ndarray
    c_nf: np.ndarray
    rest = 0.0

    @property
    def line_ohm(self) -> complex:
        """The line's own positive-sequence impedance."""
        live = [index for index, phase in enumerate(self.phases) if phase != "N"]
        z_ohm, count = self.z_ohm[np.ix_(live, live)], len(live)
        mutual = (z_ohm.sum() - z_ohm.trace()) / max(count * (count - 1), 1)
        return complex(z_ohm.trace() / count - mutual)

    def create(self, network: Network, name: str, ohm: float) -> list[str]:
        return self.turn(name, ohm)

    def turn(self, name: str, ohm: float) -> list[str]:
        z_ohm = self.z_ohm - 1j * ohm * np.diag([phase != "N" for phase in self.phases])
        length, units = (self.length_km, "km") if self.length_km > 0 else (1.0, "none")
        r, x, c = (_triangle(matrix / length) for matrix in (z_ohm.real, z_ohm.imag, self.c_nf))
        return [
            f'Edit "{self.element}" rmatrix={r} xmatrix={x} '
            f"cmatrix={c} length={length!r} units={units}"
        ]

    def action(self, ohm: float) -> dict[str, Any]:
        place = {"bus": self.bus, "branch": self.branch, "phases": self.phases}
        return {"action": "series capacitor", **place, "ohm": ohm}


def series_capacitor(dss: Any, network: Network, bus: str) -> SeriesCapacitor:
    """Takes the line's impedance from its admittance matrix, however the model defined it."""
    branch = network.branches.loc[network.records[bus].feeding]
    dss.Circuit.SetActiveElement(branch.dss)
    size = branch.conductors
    y = dss.CktElement.YPrim().view(complex).reshape(2 * size, 2 * size)
    c_nf = 2e9 * (y[:size, :size] + y[:size, size:]).imag / (2 * math.pi * dss.Solution.Frequency())
    z_ohm = np.linalg.inv(-y[:size, size:])
    phases = branch.phases.ljust(size, "N")
    return SeriesCapacitor(
        bus, branch.branch, branch.dss, phases, float(branch.length_km), z_ohm, c_nf
    )


def _triangle(matrix: np.ndarray) -> str:
    rows = (" ".join(map(repr, row[: i + 1])) for i, row in enumerate(matrix.tolist()))
    return f"[{' | '.join(rows)}]"


@dataclass(frozen=True)
class Setpoint:
    """A voltage source's magnitude, in pu."""

    bus: str
    element: str
    rest: float

    def create(self, network: Network, name: str, pu: float) -> list[str]:
        return self.turn(name, pu)

    def turn(self, name: str, pu: float) -> list[str]:
        return [f'Edit "{self.element}" pu={pu!r}']

    def action(self, pu: float) -> dict[str, Any]:
        return {"action": "setpoint", "bus": self.bus, "pu": pu}


@dataclass(frozen=True)
class LoadScale:
    """A factor on every load that the model lets vary, on top of the model's own."""

    own: float
    rest = 1.0

    def create(self, network: Network, name: str, scale: float) -> list[str]:
        return self.turn(name, scale)

    def turn(self, name: str, scale: float) -> list[str]:
        return [f"Set LoadMult={self.own * scale!r}"]

    def action(self, scale: float) -> dict[str, Any]:
        return {"action": "load scale", "scale": scale}


@dataclass(frozen=True)
class LoadSize:
    """A factor on one load."""

    element: str
    kw: float
    kvar: float
    rest = 1.0

    def create(self, network: Network, name: str, scale: float) -> list[str]:
        return self.turn(name, scale)

    def turn(self, name: str, scale: float) -> list[str]:
        return [f'Edit "{self.element}" kw={self.kw * scale!r} kvar={self.kvar * scale!r}']

    def action(self, scale: float) -> dict[str, Any]:
        return {"action": "load size", "scale": scale}


@dataclass(frozen=True)
class Tap:
    """The tap from which a regulator starts, or at which it is held."""

    element: str
    rest: float
    held: bool = False

    def create(self, network: Network, name: str, tap: float) -> list[str]:
        return self.turn(name, tap)

    def turn(self, name: str, tap: float) -> list[str]:
        return [f'Edit "{self.element}" tapnum={round(tap)}{" maxtapchange=0" * self.held}']

    def action(self, tap: float) -> dict[str, Any]:
        return {"action": "tap", "tap": tap}


@dataclass(frozen=True)
class Sun:
    """The irradiance, in kW/m², on the plants that a study adds."""

    prefix: str
    rest = 1.0

    def create(self, network: Network, name: str, kw_m2: float) -> list[str]:
        return self.turn(name, kw_m2)

    def turn(self, name: str, kw_m2: float) -> list[str]:
        return [f"BatchEdit PVSystem.^{self.prefix} irradiance={kw_m2!r}"]

    def action(self, kw_m2: float) -> dict[str, Any]:
        return {"action": "irradiance", "kw_m2": kw_m2}


@dataclass(frozen=True)
class Clock:
    """The hour at which the model's own shapes are read."""

    mode: str
    rest = -1.0

    def create(self, network: Network, name: str, hour: float) -> list[str]:
        # A new mode resets the others.
        return [
            f"Set Mode={self.mode}",
            "Set Number=1 StepSize=0",
            *self.turn(name, hour),
        ]

    def turn(self, name: str, hour: float) -> list[str]:
        return [f"Set Hour={int(hour)} Sec={3600 * (hour % 1)!r}"]

    def action(self, hour: float) -> dict[str, Any]:
        return {"action": "hour", "hour": hour}


@dataclass(frozen=True)
class Switch:
    """A branch that is in service: 1 closes both its ends, and 0 opens both."""

    element: str
    rest: float

    def create(self, network: Network, name: str, closed: float) -> list[str]:
        return self.turn(name, closed)

    def turn(self, name: str, closed: float) -> list[str]:
        return [f'{"Close" if closed else "Open"} "{self.element}" {end}' for end in (1, 2)]

    def action(self, closed: float) -> dict[str, Any]:
        return {"action": "close" if closed else "open"}


Knob = Bank | Plant | SeriesCapacitor | Setpoint | LoadScale | LoadSize | Tap | Sun | Clock | Switch
Plan = list[tuple[Knob, float]]


def commands_for(network: Network, plan: Sequence[tuple[Knob, float]]) -> list[str]:
    return [
        command
        for number, (knob, value) in enumerate(plan, 1)
        for command in knob.create(network, f"{network.prefix}{number}", float(value))
    ]
