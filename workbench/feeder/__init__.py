"""A network held in OpenDSS: load it, check it, edit it, solve it."""

from workbench.feeder._base import Base
from workbench.feeder._checks import joined_sources, loop_closers
from workbench.feeder._equipment.base import Equipment, Plan, changes_in, commands_for, works_first
from workbench.feeder._equipment.branches import (
    LineMatrices,
    SeriesCapacitor,
    Switch,
    Switching,
    series_capacitor,
)
from workbench.feeder._equipment.outputs import outputs_at
from workbench.feeder._equipment.pv import CONTROLS, Plant, Sun
from workbench.feeder._equipment.settings import BankState, LoadScale, LoadSize, Setpoint, Tap
from workbench.feeder._equipment.shunts import Bank, FixedPower, Machine, Shunt, all_phases
from workbench.feeder._equipment.timed import Battery, ShapedBank, ShapedPower
from workbench.feeder._equipment.works import (
    BAND_V,
    RELAY_V,
    STEP_PU,
    STEPS,
    FixedTap,
    LargerTransformer,
    Nameplate,
    NewConductor,
    NewRegulator,
    Ratings,
    Work,
    new_conductors,
    new_regulator,
)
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
    by_place,
    limits_among,
    main_limit,
    stated_limits,
)
from workbench.feeder._limits.standards import (
    CRITICAL_PU,
    LOW_VOLTAGE_KV,
    MAX_UNBALANCE_PCT,
    TOLERANCE_PU,
    VMAX_PU,
    VMIN_PU,
    bands,
    prodist_class,
)
from workbench.feeder._load import feeders, from_dss, from_tables, load, loaded_by, model_of
from workbench.feeder._network import Network
from workbench.feeder._notes import some, unscaled
from workbench.feeder._ports import CONSTANT_POWER, Curve, Inverter, NotCovered, Port
from workbench.feeder._session import Session
from workbench.feeder._survey.controls import Trip
from workbench.feeder._survey.electrical import Electrical, Linear, read_electrical, read_variants
from workbench.feeder._survey.elements import WOUND, Delivery
from workbench.feeder._survey.regulators import Aim, Regulator
from workbench.feeder._time.baseline import Baseline, Step
from workbench.feeder._time.powers import Powers
from workbench.feeder._time.profiles import SPANS_H, STEADY, timeline_of, timeline_on
from workbench.feeder._time.recorder import services_of_loads
from workbench.feeder._time.run import Run, flow_after, steps_to
from workbench.feeder._time.simulation import (
    MOST_DRC_PCT,
    MOST_DRP_PCT,
    Simulation,
    frames_of,
    simulate,
    tables_of,
)
from workbench.feeder._time.timeline import Timeline, clock_at
from workbench.feeder._time.watch import Break, LimitWatch

__all__ = [
    "BAND_V",
    "CONSTANT_POWER",
    "CONTROLS",
    "CRITICAL_PU",
    "LOW_VOLTAGE_KV",
    "MAX_UNBALANCE_PCT",
    "MOST_DRC_PCT",
    "MOST_DRP_PCT",
    "NO_SOLUTION",
    "RELAY_V",
    "SPANS_H",
    "STEADY",
    "STEPS",
    "STEP_PU",
    "TOLERANCE_PU",
    "VMAX_PU",
    "VMIN_PU",
    "WOUND",
    "Aim",
    "Ampacity",
    "Bank",
    "BankState",
    "Base",
    "Baseline",
    "Battery",
    "Bounds",
    "Break",
    "Cause",
    "Changes",
    "Curve",
    "Default",
    "Delivery",
    "Electrical",
    "Equipment",
    "Feeder",
    "Figures",
    "FixedPower",
    "FixedTap",
    "Flow",
    "Inverter",
    "LargerTransformer",
    "Library",
    "LimitWatch",
    "Limits",
    "LineMatrices",
    "Linear",
    "LoadScale",
    "LoadSize",
    "Machine",
    "Meter",
    "Nameplate",
    "Network",
    "NewConductor",
    "NewRegulator",
    "NotCovered",
    "PerLevel",
    "Plan",
    "Plant",
    "Port",
    "Powers",
    "Ratings",
    "Regulator",
    "Run",
    "SeriesCapacitor",
    "Session",
    "Setpoint",
    "ShapedBank",
    "ShapedPower",
    "Shunt",
    "Simulation",
    "Step",
    "Sun",
    "Switch",
    "Switching",
    "Tap",
    "Timeline",
    "Trip",
    "Work",
    "all_phases",
    "bands",
    "base_of",
    "blank_workbook",
    "by_place",
    "changes_in",
    "clock_at",
    "commands_for",
    "feeders",
    "flow_after",
    "frames_of",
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
    "new_conductors",
    "new_regulator",
    "outputs_at",
    "prodist_class",
    "read_electrical",
    "read_variants",
    "series_capacitor",
    "services_of_loads",
    "simulate",
    "some",
    "stated_limits",
    "steps_to",
    "tables_of",
    "timeline_of",
    "timeline_on",
    "unscaled",
    "works_first",
]
