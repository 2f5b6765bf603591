"""The planning studies, a file each. A thesis's own algorithm stands beside its study."""

from workbench.studies.compensation import Compensation, compensate
from workbench.studies.connection import Connection, connect
from workbench.studies.garcia2007.formulations import meshed_currents
from workbench.studies.hosting import Hosting, furthest, hosting_capacity
from workbench.studies.hosting_by_bus import HostingMap, hosting_map
from workbench.studies.hosting_by_hour import HostingOverTime, hosting_over_time
from workbench.studies.net_savings import (
    Allocation,
    allocate_capacitors,
    reactive_range,
    screen_nodes,
)
from workbench.studies.pereyra1998 import power_summation
from workbench.studies.plans import Plans
from workbench.studies.reconfiguration import Reconfiguration, reconfigure
from workbench.studies.reinforcement import Reinforcement, reinforce
from workbench.studies.rooftops import RooftopHosting, hosting_monte_carlo
from workbench.studies.unbalance import Balance, balance_voltages
from workbench.studies.uncertainty import Uncertainty, load_uncertainty

__all__ = [
    "Allocation",
    "Balance",
    "Compensation",
    "Connection",
    "Hosting",
    "HostingMap",
    "HostingOverTime",
    "Plans",
    "Reconfiguration",
    "Reinforcement",
    "RooftopHosting",
    "Uncertainty",
    "allocate_capacitors",
    "balance_voltages",
    "compensate",
    "connect",
    "furthest",
    "hosting_capacity",
    "hosting_map",
    "hosting_monte_carlo",
    "hosting_over_time",
    "load_uncertainty",
    "meshed_currents",
    "power_summation",
    "reactive_range",
    "reconfigure",
    "reinforce",
    "screen_nodes",
]
