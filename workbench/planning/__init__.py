"""Problems, their decisions and their results."""

from workbench.planning._checked import VerifiedPlan
from workbench.planning._compare import Comparison, compare
from workbench.planning._decisions.base import Sizes
from workbench.planning._decisions.capacitors import Banks, Capacitors
from workbench.planning._decisions.machines import Generators, Loads
from workbench.planning._decisions.phase_moves import PhaseMoves
from workbench.planning._decisions.series import SeriesCapacitors, fed_by_lines, on_lines, series_at
from workbench.planning._decisions.source_voltage import Setpoints, SourceVoltage
from workbench.planning._decisions.switches import Openings, Switches
from workbench.planning._decisions.taps import Taps
from workbench.planning._export import scalars, tables
from workbench.planning._figures import summed_unbalance_pct
from workbench.planning._levels import LoadLevel, checked_levels
from workbench.planning._options import (
    GeneticOptions,
    Options,
    PlanOptions,
    RandomOptions,
    options_from,
    study,
)
from workbench.planning._problem import Problem, sized, workings_of
from workbench.planning._result import (
    KVAR_COLUMNS,
    Result,
    confirmed_front,
    first_confirmed,
    logbooks,
    named_buses,
    or_nothing,
)
from workbench.planning._sites import (
    SIZES_KVAR,
    BankCosts,
    BankList,
    Layout,
    Placed,
    Sites,
    bank_cost,
    checked_sizes,
    costs_or,
    listed_banks,
    money,
)
from workbench.planning._solution import Solution, described, level_scripts, with_front
from workbench.planning._storage import open_result, to_json
from workbench.planning._sweep import sweep
from workbench.planning._ties import SwitchingModel
from workbench.planning._what_if import Preview, what_if
from workbench.planning._workings import Workings

__all__ = [
    "KVAR_COLUMNS",
    "SIZES_KVAR",
    "BankCosts",
    "BankList",
    "Banks",
    "Capacitors",
    "Comparison",
    "Generators",
    "GeneticOptions",
    "Layout",
    "LoadLevel",
    "Loads",
    "Openings",
    "Options",
    "PhaseMoves",
    "Placed",
    "PlanOptions",
    "Preview",
    "Problem",
    "RandomOptions",
    "Result",
    "SeriesCapacitors",
    "Setpoints",
    "Sites",
    "Sizes",
    "Solution",
    "SourceVoltage",
    "Switches",
    "SwitchingModel",
    "Taps",
    "VerifiedPlan",
    "Workings",
    "bank_cost",
    "checked_levels",
    "checked_sizes",
    "compare",
    "confirmed_front",
    "costs_or",
    "described",
    "fed_by_lines",
    "first_confirmed",
    "level_scripts",
    "listed_banks",
    "logbooks",
    "money",
    "named_buses",
    "on_lines",
    "open_result",
    "options_from",
    "or_nothing",
    "scalars",
    "series_at",
    "sized",
    "study",
    "summed_unbalance_pct",
    "sweep",
    "tables",
    "to_json",
    "what_if",
    "with_front",
    "workings_of",
]
