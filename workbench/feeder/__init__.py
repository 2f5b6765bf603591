"""A network held in OpenDSS: load it, check it, edit it, solve it."""

from workbench.feeder._base import Base
from workbench.feeder._checks import joined_sources, loop_closers
from workbench.feeder._equipment.base import Equipment, Plan, commands_for
from workbench.feeder._equipment.branches import (
    SeriesCapacitor,
    Switch,
    Switching,
    series_capacitor,
)
from workbench.feeder._equipment.outputs import outputs_at
from workbench.feeder._equipment.pv import CONTROLS, Plant, Sun
from workbench.feeder._equipment.settings import Clock, LoadScale, LoadSize, Setpoint, Tap
from workbench.feeder._equipment.shunts import Bank, FixedPower, Machine, Shunt, all_phases
from workbench.feeder._feeder import Changes, Feeder, base_of, guarded
from workbench.feeder._figures import Figures, Meter
from workbench.feeder._flow import Flow
from workbench.feeder._library import Library, blank_workbook
from workbench.feeder._limits.bounds import NO_SOLUTION, Bounds, Cause
from workbench.feeder._limits.limits import (
    Ampacity,
    Default,
    Limits,
    PerLevel,
    limits_among,
    main_limit,
    stated_limits,
)
from workbench.feeder._limits.standards import (
    CRITICAL_PU,
    MAX_UNBALANCE_PCT,
    VMAX_PU,
    VMIN_PU,
    prodist_class,
)
from workbench.feeder._load import feeders, from_dss, from_tables, load, loaded_by, model_of
from workbench.feeder._network import Network
from workbench.feeder._notes import some, unscaled
from workbench.feeder._ports import CONSTANT_POWER, Curve, Inverter, NotCovered, Port
from workbench.feeder._session import Session
from workbench.feeder._survey.controls import Trip
from workbench.feeder._survey.electrical import Electrical, read_electrical, read_switched
from workbench.feeder._survey.elements import WOUND, Delivery
from workbench.feeder._survey.injections import Schedule
from workbench.feeder._survey.shapes import MODES, own_shapes

__all__ = [
    "CONSTANT_POWER",
    "CONTROLS",
    "CRITICAL_PU",
    "MAX_UNBALANCE_PCT",
    "MODES",
    "NO_SOLUTION",
    "VMAX_PU",
    "VMIN_PU",
    "WOUND",
    "Ampacity",
    "Bank",
    "Base",
    "Bounds",
    "Cause",
    "Changes",
    "Clock",
    "Curve",
    "Default",
    "Delivery",
    "Electrical",
    "Equipment",
    "Feeder",
    "Figures",
    "FixedPower",
    "Flow",
    "Inverter",
    "Library",
    "Limits",
    "LoadScale",
    "LoadSize",
    "Machine",
    "Meter",
    "Network",
    "NotCovered",
    "PerLevel",
    "Plan",
    "Plant",
    "Port",
    "Schedule",
    "SeriesCapacitor",
    "Session",
    "Setpoint",
    "Shunt",
    "Sun",
    "Switch",
    "Switching",
    "Tap",
    "Trip",
    "all_phases",
    "base_of",
    "blank_workbook",
    "commands_for",
    "feeders",
    "from_dss",
    "from_tables",
    "guarded",
    "joined_sources",
    "limits_among",
    "load",
    "loaded_by",
    "loop_closers",
    "main_limit",
    "model_of",
    "outputs_at",
    "own_shapes",
    "prodist_class",
    "read_electrical",
    "read_switched",
    "series_capacitor",
    "some",
    "stated_limits",
    "unscaled",
]
