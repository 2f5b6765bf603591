"""A problem's decisions as genes, and the evaluation of its plans."""

from workbench.engine.plans._advice import advice_for
from workbench.engine.plans._banks import Banks, GivenLayout
from workbench.engine.plans._cases import LoadCases
from workbench.engine.plans._encoding import (
    Amounts,
    Context,
    Decision,
    Encoding,
    Row,
    as_list,
    choices_of,
    named,
    named_buses,
)
from workbench.engine.plans._evaluator import ProblemEvaluator
from workbench.engine.plans._figures import FIGURES, TIMED_FIGURES, own_figures
from workbench.engine.plans._formulation import Formulation
from workbench.engine.plans._injections import Columns, Formula, Injections, Unit, as_power
from workbench.engine.plans._levels import ALL_DAY, Horizon, LoadLevel, checked_levels
from workbench.engine.plans._openings import Openings
from workbench.engine.plans._schedules import scheduled
from workbench.engine.plans._series import fed_by_lines, on_lines, series_at
from workbench.engine.plans._sites import (
    KVAR_COLUMNS,
    SIZES_KVAR,
    BankCosts,
    BankList,
    Layout,
    Sites,
    bank_cost,
    checked_sizes,
    costs_or,
    listed_banks,
    money,
)
from workbench.engine.plans._siting import Siting
from workbench.engine.plans._state import State
from workbench.engine.plans._steps import Steps, searched_steps, whole_steps
from workbench.engine.plans._stretches import runs_of
from workbench.engine.plans._verified import VerifiedPlan, verified_at_step
from workbench.engine.plans._works import Offer, Offers

__all__ = [
    "ALL_DAY",
    "FIGURES",
    "KVAR_COLUMNS",
    "SIZES_KVAR",
    "TIMED_FIGURES",
    "Amounts",
    "BankCosts",
    "BankList",
    "Banks",
    "Columns",
    "Context",
    "Decision",
    "Encoding",
    "Formula",
    "Formulation",
    "GivenLayout",
    "Horizon",
    "Injections",
    "Layout",
    "LoadCases",
    "LoadLevel",
    "Offer",
    "Offers",
    "Openings",
    "ProblemEvaluator",
    "Row",
    "Sites",
    "Siting",
    "State",
    "Steps",
    "Unit",
    "VerifiedPlan",
    "advice_for",
    "as_list",
    "as_power",
    "bank_cost",
    "checked_levels",
    "checked_sizes",
    "choices_of",
    "costs_or",
    "fed_by_lines",
    "listed_banks",
    "money",
    "named",
    "named_buses",
    "on_lines",
    "own_figures",
    "runs_of",
    "scheduled",
    "searched_steps",
    "series_at",
    "verified_at_step",
    "whole_steps",
]
