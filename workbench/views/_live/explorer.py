"""The live map as a widget."""

from typing import Any

import traitlets
from anywidget import AnyWidget

from workbench._errors import InputError, one_of
from workbench.feeder import Flow, Simulation
from workbench.planning import Result
from workbench.views._live.scene import of_record
from workbench.views._live.sources import EXPLORER, module, style, words

COLOURINGS = ("voltage", "highest", "unbalance", "loading", "current", "loss", "capacity")
THROUGH_TIME = ("voltage", "highest", "loading", "drp", "drc")


class LiveMap(AnyWidget):
    """`picked` is the name of the bus or branch that is lit, and `color` what the colours show."""

    _esm, _css = module(EXPLORER), style()
    _picture = traitlets.Dict().tag(sync=True)
    _words = traitlets.Dict().tag(sync=True)
    _tools: Any = traitlets.List().tag(sync=True)  # what a click can do, in a panel
    color = traitlets.Unicode("voltage").tag(sync=True)
    picked = traitlets.Unicode().tag(sync=True)

    def __init__(self, **traits: Any) -> None:
        super().__init__(_words=words(), **traits)

    def __repr__(self) -> str:
        return "[A live map. Run this cell in Jupyter to use it.]"


def explore(record: Flow | Result | Simulation, color: str | None) -> LiveMap:
    is_run = isinstance(record, Simulation)
    one_of("color", color, (None, *(THROUGH_TIME if is_run else COLOURINGS)))
    picture, usual = of_record(record)
    if color == "capacity" != usual:
        raise InputError("There are no capacities to show. Explore what wb.hosting_map gives.")
    made = LiveMap(_picture=picture, color=color or usual)
    made._still = record.plot  # for a page that runs no widgets
    return made
