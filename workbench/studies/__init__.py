"""The planning studies. They know no widgets and no published table."""

from workbench.studies._compensation import Compensation, compensate
from workbench.studies._economics.result import Allocation
from workbench.studies._economics.study import allocate_capacitors, reactive_range, screen_nodes
from workbench.studies._hosting.capacity import Hosting, furthest, hosting_capacity
from workbench.studies._hosting.map import HostingMap, hosting_map
from workbench.studies._hosting.over_time import HostingOverTime, hosting_over_time
from workbench.studies._hosting.rooftops import RooftopHosting, hosting_monte_carlo
from workbench.studies._objective import Plans
from workbench.studies._power_summation import power_summation
from workbench.studies._switching.formulations import meshed_currents
from workbench.studies._switching.result import Reconfiguration
from workbench.studies._switching.study import reconfigure
from workbench.studies._unbalance.result import Balance
from workbench.studies._unbalance.study import balance_voltages
from workbench.studies._uncertainty import Uncertainty, load_uncertainty

__all__ = [
    "Allocation",
    "Balance",
    "Compensation",
    "Hosting",
    "HostingMap",
    "HostingOverTime",
    "Plans",
    "Reconfiguration",
    "RooftopHosting",
    "Uncertainty",
    "allocate_capacitors",
    "balance_voltages",
    "compensate",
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
    "screen_nodes",
]
