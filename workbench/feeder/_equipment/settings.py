"""Settings of what the model has already: its sources, loads, regulators and banks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._network import Network
from workbench.feeder._ports import Port


class Setting(Equipment):
    """The batch solver knows it by its kind, and so needs no ports."""

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        return []


@dataclass(frozen=True)
class Setpoint(Setting):
    """A voltage source's magnitude, in pu."""

    bus: str
    element: str
    base_value: float

    @property
    def sets(self) -> str:
        return f"the voltage of {self.element}"

    def edit_commands(self, name: str, pu: float) -> list[str]:
        return [f'Edit "{self.element}" pu={pu!r}']

    def actions(self, pu: float) -> list[dict[str, Any]]:
        return [{"action": "setpoint", "bus": self.bus, "pu": pu}]


@dataclass(frozen=True)
class LoadScale(Setting):
    """A factor on every load that the model lets vary, on top of the model's own."""

    own: float
    base_value = 1.0

    def edit_commands(self, name: str, scale: float) -> list[str]:
        return [f"Set LoadMult={self.own * scale!r}"]


@dataclass(frozen=True)
class LoadSize(Setting):
    """A factor on one load."""

    element: str
    kw: float
    kvar: float
    base_value = 1.0

    def edit_commands(self, name: str, scale: float) -> list[str]:
        return [f'Edit "{self.element}" kw={self.kw * scale!r} kvar={self.kvar * scale!r}']


@dataclass(frozen=True)
class Tap(Setting):
    """The tap from which a regulator starts, or at which it is held."""

    element: str
    base_value: float
    held: bool = False
    each_time = True  # the regulator may have moved since

    @property
    def sets(self) -> str:
        return f"the tap of {self.element}"

    def edit_commands(self, name: str, tap: float) -> list[str]:
        return [f'Edit "{self.element}" tapnum={round(tap)}{" maxtapchange=0" * self.held}']

    def actions(self, tap: float) -> list[dict[str, Any]]:
        return [{"action": "tap", "regulator": self.element.partition(".")[2], "tap": round(tap)}]


@dataclass(frozen=True)
class BankState(Setting):
    """How many steps of a controlled bank are closed, before its control acts."""

    element: str
    steps: int
    seen: tuple[float, ...] = ()  # the values that it takes with no plan
    base_value = -1.0
    each_time = True  # its control may have switched it since

    def edit_commands(self, name: str, closed: float) -> list[str]:
        states = " ".join("1" if step < closed else "0" for step in range(self.steps))
        element = f'"{self.element}"'
        return [f"{'Close' if closed else 'Open'} {element} 1", f"Edit {element} states=[{states}]"]
