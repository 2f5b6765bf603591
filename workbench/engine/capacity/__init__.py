"""The greatest size that keeps the limits, or the least that meets a target."""

from workbench.engine.capacity._boundary import Surplus, first_met
from workbench.engine.capacity._compensation import CapacitorSizing, Target
from workbench.engine.capacity._compensators import series, shunt
from workbench.engine.capacity._confirmation import Confirmed, Setup, confirmed
from workbench.engine.capacity._map import BusMap
from workbench.engine.capacity._over_time import capacity_over_time, hour_by_hour
from workbench.engine.capacity._region import Region
from workbench.engine.capacity._rooftops import RooftopScenarios, Scenario
from workbench.engine.capacity._runs import confirmed_limits, confirmed_run
from workbench.engine.capacity._times import ALLOWANCE_PU, Times, times_of
from workbench.engine.capacity._total import Total, find_total, settle_total

__all__ = [
    "ALLOWANCE_PU",
    "BusMap",
    "CapacitorSizing",
    "Confirmed",
    "Region",
    "RooftopScenarios",
    "Scenario",
    "Setup",
    "Surplus",
    "Target",
    "Times",
    "Total",
    "capacity_over_time",
    "confirmed",
    "confirmed_limits",
    "confirmed_run",
    "find_total",
    "first_met",
    "hour_by_hour",
    "series",
    "settle_total",
    "shunt",
    "times_of",
]
