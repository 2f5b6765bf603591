"""Banks, generators and loads that a plan connects to a bus."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._network import Network
from workbench.feeder._ports import CONSTANT_IMPEDANCE, CONSTANT_POWER, HOLDS_PU, Law, Port


def _held(network: Network, name: str) -> tuple[list[str], str]:
    """What keeps a new Load at its power: commands to run first, and its properties."""
    rest = f" model=1 status=fixed vlowpu=0 vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}"
    if not network.year:
        return [], rest
    # Even a fixed load grows.
    return [f"New GrowthShape.{name} npts=1 year=[1] mult=[1]"], f"{rest} growth={name}"


@dataclass(frozen=True)
class Shunt(Equipment):
    """Equipment on some phases of a bus: each phase to its neutral, or between phases."""

    bus: str
    phases: str
    connection: str = "wye"
    base_value = 0.0

    def units(self) -> list[str]:
        """The conductors of each single-phase unit: 'A' is A to neutral, 'AB' is A to B."""
        if self.connection == "wye":
            return list(self.phases)
        return ["AB", "BC", "CA"] if len(self.phases) == 3 else [self.phases]

    def _terminal(self, network: Network, units: Sequence[str], connection: str = "") -> str:
        """The bus, connection and kV of one element with these units."""
        places = [network.place(self.bus, phases) for phases in units]
        numbers = [place.numbers[0] for place in places]
        star = self.connection == "wye" and len(units) > 1
        numbers += [places[0].numbers[1]] * (star or len(units) == 1)
        kv = places[0].base_v / 1000 * (math.sqrt(3) if star else 1)
        bus = ".".join([network.records[self.bus].dss, *map(str, numbers)]).removesuffix(".0")
        text = f'phases={len(units)} bus1="{bus}" conn={connection or self.connection} kv={kv:.10g}'
        if network.frequency_hz != network.default_hz:
            text += f" basefreq={network.frequency_hz!r}"
        return text

    def _ports(self, network: Network, kva: complex, law: Law) -> list[Port]:
        """Its units, each drawing `kva`."""
        places = (network.place(self.bus, phases) for phases in self.units())
        return [Port("", place.refs, place.base_v, 1000 * kva, law) for place in places]


def all_phases(network: Network, bus: str) -> tuple[str, str, str]:
    """A Shunt's bus, phases and connection, to use every phase that a bus has."""
    record = network.records[bus]
    return bus, record.phases[:3], "wye" if record.served.in_star else "delta"


@dataclass(frozen=True)
class Bank(Shunt):
    """A shunt capacitor; its value is kvar per phase."""

    model: str = "impedance"  # or "power"

    def _elements(self, name: str) -> list[str]:
        kind = "Load" if self.model == "power" else "Capacitor"
        return [f"{kind}.{name}_{phases.lower()}" for phases in self.units()]

    def _size(self, kvar: float) -> str:
        return f"kw=0 kvar={-kvar!r}" if self.model == "power" else f"kvar={kvar!r}"

    def create(self, network: Network, name: str, kvar: float) -> list[str]:
        commands, rest = _held(network, name) if self.model == "power" else ([], "")
        for unit, phases in zip(self._elements(name), self.units(), strict=True):
            # A Capacitor in wye knows no neutral but ground.
            between = self.model != "power" and network.place(self.bus, phases).numbers[1]
            terminal = self._terminal(network, [phases], "delta" if between else "")
            commands.append(f"New {unit} {terminal} {self._size(kvar)}{rest}")
        return commands

    def edit_commands(self, name: str, kvar: float) -> list[str]:
        # Capacitors.kvar() would change the property but not the next solution.
        return [f"Edit {unit} {self._size(kvar)}" for unit in self._elements(name)]

    def actions(self, kvar: float) -> list[dict[str, Any]]:
        place = {"bus": self.bus, "phases": self.phases, "connection": self.connection}
        sizes = {"kvar": kvar, "kvar_per_phase": kvar, "total_kvar": kvar * len(self.units())}
        return [{"action": "capacitor", **place, **sizes}]

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        return self._ports(
            network, -1j, CONSTANT_POWER if self.model == "power" else CONSTANT_IMPEDANCE
        )


@dataclass(frozen=True)
class Machine(Shunt):
    """A generator or a load, at constant power; its value is its total kW."""

    kind: str = "generator"  # or "load"
    kvar_per_kw: float = 0.0  # supplied by a generator, drawn by a load

    def create(self, network: Network, name: str, kw: float) -> list[str]:
        terminal = self._terminal(network, self.units())
        return _new_machine(network, self.kind, name, terminal, kw, kw * self.kvar_per_kw)

    def edit_commands(self, name: str, kw: float) -> list[str]:
        return [f"Edit {self.kind.title()}.{name} kw={kw!r} kvar={kw * self.kvar_per_kw!r}"]

    def actions(self, kw: float) -> list[dict[str, Any]]:
        power_factor = math.copysign(1 / math.hypot(1, self.kvar_per_kw), self.kvar_per_kw)
        size = {"kw": kw, "total_kvar": kw * self.kvar_per_kw, "power_factor": power_factor}
        return [{"action": self.kind, "bus": self.bus, "phases": self.phases, **size}]

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        kva = complex(1, self.kvar_per_kw) / len(self.units())
        return self._ports(network, kva if self.kind == "load" else -kva, CONSTANT_POWER)


@dataclass(frozen=True)
class FixedPower(Shunt):
    """What a finished plan supplies at a bus: a generator if it gives kW, and else a load."""

    kw: float = 0.0
    kvar: float = 0.0

    def create(self, network: Network, name: str, value: float) -> list[str]:
        terminal = self._terminal(network, self.units())
        if self.kw > 0:
            return _new_machine(network, "generator", name, terminal, self.kw, self.kvar)
        return _new_machine(network, "load", name, terminal, 0 - self.kw, 0 - self.kvar)


def _new_machine(
    network: Network, kind: str, name: str, terminal: str, kw: float, kvar: float
) -> list[str]:
    size = f"kw={kw!r} kvar={kvar!r}"
    if kind == "generator":
        held = f"model=1 status=fixed vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}"
        return [f"New Generator.{name} {terminal} {size} {held}"]
    first, held = _held(network, name)
    return [*first, f"New Load.{name} {terminal} {size}{held}"]
