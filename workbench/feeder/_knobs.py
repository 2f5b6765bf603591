"""Knobs: the things a plan can set. A plan is one number for each knob of its study.

Each knob writes its own OpenDSS commands: `create` once, then `turn` for each new value.
Only OpenDSS's names for buses and elements go into commands, never a user's text.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.feeder._network import Network

Curve = tuple[tuple[float, float], ...]
# Wide, so that equipment keeps its model at any voltage that a search can reach.
HOLDS_PU = (0.5, 1.5)
CONTROLS = {"volt-var": "mode=voltvar", "volt-watt": "mode=voltwatt", "both": "combimode=vv_vw"}
OTHER_CONTROLS = (
    *("capcontrol", "fuse", "recloser", "relay", "swtcontrol", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol"),
)
# The defaults of IEEE 1547-2018, category B: voltage, against shares of the inverter's rating.
_VOLT_VAR = "npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]"
_VOLT_WATT = "npts=4 xarray=[0.5 1.06 1.1 1.5] yarray=[1 1 0 0]"


@dataclass(frozen=True)
class Shunt:
    """Equipment on some phases of a bus: each phase to its neutral, or between phases."""

    bus: str
    phases: str
    connection: str = "wye"
    rest = 0.0

    def ports(self) -> list[str]:
        """The conductors of each single-phase unit: 'A' is A to neutral, 'AB' is A to B."""
        if self.connection == "wye":
            return list(self.phases)
        return ["AB", "BC", "CA"] if len(self.phases) == 3 else [self.phases]

    def _terminal(self, network: Network, ports: Sequence[str], connection: str = "") -> str:
        """The bus, connection and kV of one element with these units."""
        places = [network.port(self.bus, port) for port in ports]
        numbers = [place.numbers[0] for place in places]
        star = self.connection == "wye" and len(ports) > 1
        numbers += [places[0].numbers[1]] * (star or len(ports) == 1)
        kv = places[0].base_v / 1000 * (math.sqrt(3) if star else 1)
        bus = ".".join([network.records[self.bus].dss, *map(str, numbers)]).removesuffix(".0")
        return f'phases={len(ports)} bus1="{bus}" conn={connection or self.connection} kv={kv:.10g}'


def all_phases(network: Network, bus: str) -> tuple[str, str, str]:
    """A Shunt's bus, phases and connection, to use every phase that a bus has."""
    record = network.records[bus]
    return bus, record.phases[:3], "wye" if record.served.in_star else "delta"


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
        commands, rest = [], ""
        if self.model == "power":
            rest = f" model=1 status=fixed vlowpu=0 vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}"
            if network.year:  # even a fixed load grows
                commands.append(f"New GrowthShape.{name} npts=1 year=[1] mult=[1]")
                rest += f" growth={name}"
        for unit, port in zip(self._units(name), self.ports(), strict=True):
            # A Capacitor in wye knows no neutral but ground.
            between = self.model != "power" and network.port(self.bus, port).numbers[1]
            terminal = self._terminal(network, [port], "delta" if between else "")
            commands.append(f"New {unit} {terminal} {self._size(kvar)}{rest}")
        return commands

    def turn(self, name: str, kvar: float) -> list[str]:
        # Capacitors.kvar() would change the property but not the next solution.
        return [f"Edit {unit} {self._size(kvar)}" for unit in self._units(name)]

    def action(self, kvar: float) -> dict[str, Any]:
        place = {"bus": self.bus, "phases": self.phases, "connection": self.connection}
        sizes = {"kvar": kvar, "kvar_per_phase": kvar, "total_kvar": kvar * len(self.ports())}
        return {"action": "capacitor", **place, **sizes}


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
        return [
            *commands,
            f"New PVSystem.{name} {self._terminal(network, self.ports())} "
            f"{self._size(kw)} irradiance={self.irradiance_kw_m2!r} "
            f"temperature={self.temperature_c!r} %cutin=0 %cutout=0 "
            f"vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}{curves}",
            *(self._inverter(network, name) if self.control else ()),
        ]

    def _inverter(self, network: Network, name: str) -> list[str]:
        woken = []
        if network.controls_off:  # this control must act, and the model's own must not
            woken += [f'Edit "{one}" maxtapchange=0' for one in network.of_kind("regcontrol")]
            woken += [f'Disable "{one}"' for one in network.of_kind(*OTHER_CONTROLS)]
            woken.append("Set ControlMode=Static")
        return [
            *woken,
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
    size = len(branch.element.terminals[0])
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
    """The irradiance, in kW/m², on the plants that a study adds and on those in `others`."""

    prefix: str
    others: tuple[str, ...] = ()
    rest = -1.0

    def create(self, network: Network, name: str, kw_m2: float) -> list[str]:
        flat = [f"New LoadShape.{name} npts=1 interval=1 mult=[1]"] * bool(self.others)
        flat += [f'Edit "{one}" daily={name} yearly={name} duty={name}' for one in self.others]
        return [*flat, *self.turn(name, kw_m2)]

    def turn(self, name: str, kw_m2: float) -> list[str]:
        added = [f"BatchEdit PVSystem.^{self.prefix}"] * bool(self.prefix)
        edits = [*added, *(f'Edit "{one}"' for one in self.others)]
        return [f"{edit} irradiance={kw_m2!r}" for edit in edits]

    def action(self, kw_m2: float) -> dict[str, Any]:
        return {"action": "irradiance", "kw_m2": kw_m2}


@dataclass(frozen=True)
class Clock:
    """The hour at which the model's own shapes are read."""

    mode: str
    rest = -1.0

    def create(self, network: Network, name: str, hour: float) -> list[str]:
        return self.turn(name, hour)

    def turn(self, name: str, hour: float) -> list[str]:
        # Setting the mode resets the other options, and the controls: so it is done every time.
        return [
            f"Set Mode={self.mode}",
            f"Set Number=1 StepSize=0 Hour={int(hour)} Sec={3600 * (hour % 1)!r}",
        ]

    def action(self, hour: float) -> dict[str, Any]:
        return {"action": "hour", "hour": hour}


@dataclass(frozen=True)
class Switch:
    """A branch that is in service: 1 closes both its ends, and 0 opens both.

    In the state that the model gives it, `was_closed`, the conductors in `opened` alone are open.
    """

    element: str
    rest: float
    was_closed: bool = True
    opened: tuple[tuple[int, int], ...] = ()

    def create(self, network: Network, name: str, closed: float) -> list[str]:
        return self.turn(name, closed)

    def turn(self, name: str, closed: float) -> list[str]:
        own = self.opened * (bool(closed) == self.was_closed)
        commands = [
            f'{"Close" if closed or own else "Open"} "{self.element}" {end}' for end in (1, 2)
        ]
        return commands + [f'Open "{self.element}" {end + 1} {at + 1}' for end, at in own]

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
