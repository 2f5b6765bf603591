"""A workbench for planning electric distribution feeders, on OpenDSS.

A folder is imported when one of its names is first used: solving a feeder needs no optimiser.
"""

import concurrent.futures.process  # neither can be imported once the main thread has ended
import concurrent.futures.thread  # noqa: F401
import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from workbench._dss_library import load_library
from workbench._errors import ConvergenceError, InputError

# pyswarms sets up logging whenever it makes an object, and writes report.log, unless this is set.
os.environ.setdefault("LOG_CFG", str(Path(__file__).with_name("_quiet.yaml")))
load_library()
_FOLDERS = ("files", "feeder", "search", "planning", "decisions", "studies", "theses", "views")

if TYPE_CHECKING:
    from workbench.decisions import (
        PV,
        Alternatives,
        BankCosts,
        Batteries,
        Capacitors,
        Conductors,
        Generators,
        Injection,
        Loads,
        PhaseMoves,
        Regulators,
        SeriesCapacitors,
        SourceVoltage,
        Switches,
        Taps,
        Transformers,
        TransformerTaps,
    )
    from workbench.feeder import (
        Feeder,
        Flow,
        Library,
        Limits,
        Simulation,
        blank_workbook,
        feeders,
        from_dss,
        from_tables,
        load,
    )
    from workbench.files import read_profile
    from workbench.planning import (
        LoadLevel,
        Problem,
        Result,
        compare,
        open_result,
        sweep,
        what_if,
    )
    from workbench.search import GA, PSO, GeneticSettings, SwarmSettings
    from workbench.studies import (
        Plans,
        allocate_capacitors,
        balance_voltages,
        compensate,
        connect,
        hosting_capacity,
        hosting_map,
        hosting_monte_carlo,
        hosting_over_time,
        load_uncertainty,
        meshed_currents,
        power_summation,
        reactive_range,
        reconfigure,
        reinforce,
        screen_nodes,
    )
    from workbench.theses import reproduce, thesis_case, thesis_table
    from workbench.views import report
else:

    def __getattr__(name: str) -> object:
        if name in (*_FOLDERS, "engine"):
            return importlib.import_module(f"workbench.{name}")
        if name == "open_result":  # each study names its own kind of result
            __getattr__("studies")
        for folder in map(__getattr__, _FOLDERS if name in __all__ else ()):
            if hasattr(folder, name):
                return globals().setdefault(name, getattr(folder, name))
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "GA",
    "PSO",
    "PV",
    "Alternatives",
    "BankCosts",
    "Batteries",
    "Capacitors",
    "Conductors",
    "ConvergenceError",
    "Feeder",
    "Flow",
    "Generators",
    "GeneticSettings",
    "Injection",
    "InputError",
    "Library",
    "Limits",
    "LoadLevel",
    "Loads",
    "PhaseMoves",
    "Plans",
    "Problem",
    "Regulators",
    "Result",
    "SeriesCapacitors",
    "Simulation",
    "SourceVoltage",
    "SwarmSettings",
    "Switches",
    "Taps",
    "TransformerTaps",
    "Transformers",
    "allocate_capacitors",
    "balance_voltages",
    "blank_workbook",
    "compare",
    "compensate",
    "connect",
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
    "read_profile",
    "reconfigure",
    "reinforce",
    "report",
    "reproduce",
    "screen_nodes",
    "sweep",
    "thesis_case",
    "thesis_table",
    "what_if",
]
