"""What a feeder that was edited need not read again."""

import re
from typing import NamedTuple

from workbench.feeder._network import Network
from workbench.feeder._opendss.protection import PROTECTION
from workbench.feeder._survey.elements import Delivery

# Commands that change no line but one that they name, and no bus's base voltage.
_CLASSES = (
    "line|load|capacitor|reactor|transformer|generator|pvsystem|storage|vsource|regcontrol"
    "|capcontrol|invcontrol|loadshape|xycurve"
)
_OPTIONS = (
    "loadmult|controlmode|tolerance|maxiterations|maxcontroliter|mode|number|stepsize|hour|sec"
)
_NAMING = re.compile(
    rf'(?:new|edit|open|close|enable|disable) (?:"((?:{_CLASSES})\.[^"*@]+)"'
    rf'|((?:{_CLASSES})\.[^\s"*@,=]+))(?: .*)?'
)
_HARMLESS = re.compile(rf"solve|set(?: (?:{_OPTIONS})=[\w.+-]+)+|batchedit (?:load|pvsystem)\..*")


class Earlier(NamedTuple):
    """The network before some commands, and those of its lines that they leave as they were."""

    network: Network
    lines: dict[str, Delivery]


def earlier_than(commands: tuple[str, ...], network: Network) -> Earlier | None:
    """None, unless it is plain what each command can change."""
    if network.of_kind(*PROTECTION, "swtcontrol"):  # which can open a line in any solve
        return None
    named = set()
    for command in map(str.lower, commands):
        if found := _NAMING.fullmatch(command):
            named.add(found[1] or found[2])
        elif not _HARMLESS.fullmatch(command):
            return None
    lines = (one for one in network.branches.element if one.kind == "line")
    return Earlier(network, {one.dss: one for one in lines if one.dss not in named})
