"""A workbench for planning electric distribution feeders, on OpenDSS."""

from workbench._errors import ConvergenceError, InputError
from workbench.feeder._feeder import Feeder
from workbench.feeder._flow import Flow
from workbench.feeder._library import Library, blank_workbook
from workbench.feeder._load import feeders, from_dss, from_tables, load
from workbench.planning._levels import LoadLevel
from workbench.planning._result import Result
from workbench.planning._sites import BankCosts
from workbench.planning._storage import open_result
from workbench.planning._sweep import sweep
from workbench.search._genetic import GeneticSettings
from workbench.search._swarm import SwarmSettings
from workbench.studies._compensation import compensate
from workbench.studies._economics.study import allocate_capacitors, reactive_range, screen_nodes
from workbench.studies._hosting.capacity import hosting_capacity
from workbench.studies._hosting.map import hosting_map
from workbench.studies._hosting.over_time import hosting_over_time
from workbench.studies._hosting.rooftops import hosting_monte_carlo
from workbench.studies._objective import Plans
from workbench.studies._power_summation import power_summation
from workbench.studies._switching.formulations import meshed_currents
from workbench.studies._switching.study import reconfigure
from workbench.studies._unbalance.study import balance_voltages
from workbench.studies._uncertainty import load_uncertainty
from workbench.theses._reproduce import reproduce, thesis_case

__all__ = [
    "BankCosts",
    "ConvergenceError",
    "Feeder",
    "Flow",
    "GeneticSettings",
    "InputError",
    "Library",
    "LoadLevel",
    "Plans",
    "Result",
    "SwarmSettings",
    "allocate_capacitors",
    "balance_voltages",
    "blank_workbook",
    "compensate",
    "feeders",
    "from_dss",
    "from_tables",
    "hosting_capacity",
    "hosting_map",
    "hosting_monte_carlo",
    "hosting_over_time",
    "load",
    "load_uncertainty",
    "meshed_currents",
    "open_result",
    "power_summation",
    "reactive_range",
    "reconfigure",
    "reproduce",
    "screen_nodes",
    "sweep",
    "thesis_case",
]
