"""What all equipment shares. A plan is one number for each piece of it.

Only OpenDSS's names for buses and elements go into commands, never a user's text.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from workbench.feeder._network import Network
from workbench.feeder._ports import NotCovered, Port


class Equipment:
    """At its `base_value` it leaves the feeder as it is."""

    base_value: float
    each_time = False  # its commands are run for every plan, whether or not its value has changed
    remembers = False  # OpenDSS keeps something of it from one solve to the next
    renumbers = False  # its commands may make OpenDSS number the nodes anew
    rebuilds = False  # it is a work, which may change the ratings and add buses
    forms = 0  # if its value chooses its `element`'s admittance, among so many

    @property
    def sets(self) -> str:
        """The setting of the model that it overwrites, in words; nothing, if it only adds."""
        return ""

    def create(self, network: Network, name: str, value: float) -> list[str]:
        """Commands for its first value. `name` is free for the elements that it adds."""
        return self.edit_commands(name, value)

    def edit_commands(self, name: str, value: float) -> list[str]:
        """Commands for a later value, in the same circuit."""
        raise NotImplementedError

    def under(self, other: Any, value: float) -> Any:
        """Another piece of the same plan, as it has to be once this work is built."""
        return other

    def actions(self, value: float) -> list[dict[str, Any]]:
        """Its rows in a result's plan."""
        return []

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        """For the batch solver: what it draws at a value of 1. `existing` is by element."""
        raise NotCovered(f"equipment of the kind {type(self).__name__}")


Plan = list[tuple[Equipment, float]]


def changes_in(plan: Plan) -> Plan:
    """Without the equipment that it leaves as it is."""
    return [
        (piece, float(value))
        for piece, value in plan
        if value != piece.base_value or piece.each_time
    ]


def works_first(plan: Sequence[tuple[Equipment, float]]) -> Plan:
    """The rest of the plan is built on what they leave."""
    works = [(piece, value) for piece, value in plan if piece.rebuilds]
    rest = [(piece, value) for piece, value in plan if not piece.rebuilds]
    for work, form in works:
        rest = [(work.under(piece, form), value) for piece, value in rest]
    return [*works, *rest]


def commands_for(network: Network, plan: Sequence[tuple[Equipment, float]]) -> list[str]:
    return [
        command
        for number, (one, value) in enumerate(works_first(plan), 1)
        for command in one.create(network, f"{network.prefix}{number}", float(value))
    ]
