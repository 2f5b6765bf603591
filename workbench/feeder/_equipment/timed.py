"""What a finished plan adds that follows a shape of its own through time.

Each `shape` is the properties of a LoadShape, as `Timeline.shape` writes them.
"""

from dataclasses import dataclass

from workbench.feeder._equipment.shunts import Bank, Shunt
from workbench.feeder._network import Network
from workbench.feeder._ports import HOLDS_PU

_HOLDS = f"vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}"


def _following(name: str) -> str:
    return f"daily={name} yearly={name}"


@dataclass(frozen=True)
class ShapedPower(Shunt):
    """Its shape is in kW and kvar: those that a generator supplies, or that a load draws."""

    shape: str = ""
    kind: str = "generator"  # or "load"

    def create(self, network: Network, name: str, value: float) -> list[str]:
        terminal = self._terminal(network, self.units())
        law = f"model=1 {_HOLDS}" + " vlowpu=0" * (self.kind == "load")
        return [
            f"New LoadShape.{name} {self.shape}",
            f"New {self.kind.title()}.{name} {terminal} kw=0 kvar=0 {law} {_following(name)}",
        ]


@dataclass(frozen=True)
class ShapedBank(Bank):
    """A bank on a time switch. It is written as loads, which act even where controls are off."""

    shape: str = ""  # of the kvar that each unit draws

    def create(self, network: Network, name: str, kvar: float) -> list[str]:
        law = f"model={1 if self.model == 'power' else 2} vlowpu=0 {_HOLDS}"
        commands = [f"New LoadShape.{name} {self.shape}"]
        for phases in self.units():
            terminal = self._terminal(network, [phases])
            commands.append(
                f"New Load.{name}_{phases.lower()} {terminal} kw=0 kvar={-kvar!r} {law} "
                + _following(name)
            )
        return commands


@dataclass(frozen=True)
class Battery(Shunt):
    """OpenDSS's Storage; its value is its kW. Its shape is the share of that which it supplies."""

    kwh: float = 0.0
    start_kwh: float = 0.0
    efficiency: float = 1.0  # of the round trip
    shape: str = ""

    def create(self, network: Network, name: str, kw: float) -> list[str]:
        one_way_pct = 100 * self.efficiency**0.5
        return [
            f"New LoadShape.{name} {self.shape}",
            f"New Storage.{name} {self._terminal(network, self.units())} kva={kw!r} "
            f"kwrated={kw!r} kwhrated={self.kwh!r} kwhstored={self.start_kwh!r} %reserve=0 pf=1 "
            f"%effcharge={one_way_pct!r} %effdischarge={one_way_pct!r} %idlingkw=0 %cutin=0 "
            f"%cutout=0 {_HOLDS} dispmode=follow {_following(name)}",
        ]
