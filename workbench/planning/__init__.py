"""Problems and their results: the public face of the engine."""

from workbench._storage import open_result, to_json
from workbench.engine.plans import Horizon, LoadLevel, State, checked_levels, named_buses
from workbench.engine.works import Conditions, FoundWorks, customers_at, is_unbelievable
from workbench.planning._compare import Comparison, compare
from workbench.planning._export import scalars, tables
from workbench.planning._labels import label_of, words_and_unit
from workbench.planning._options import (
    GeneticOptions,
    Options,
    PlanOptions,
    RandomOptions,
    checked_power_factor,
    options_from,
    study,
)
from workbench.planning._problem import LIMITS, OwnRun, Problem, checked_decisions, evaluator_of
from workbench.planning._request import Remedied, Request
from workbench.planning._result import Result, fields_of, first_confirmed, or_nothing
from workbench.planning._sentences import (
    caps_passed,
    cut_short,
    described,
    explained,
    load_sentence,
    loss_sentence,
    plan_sentences,
    what_blocks,
)
from workbench.planning._solution import Solution, after_script, level_feeders, with_front
from workbench.planning._sweep import sweep
from workbench.planning._what_if import Preview, switch_names, what_if
from workbench.planning._works import ConfirmedWorks, WorksProblem

__all__ = [
    "LIMITS",
    "Comparison",
    "Conditions",
    "ConfirmedWorks",
    "FoundWorks",
    "GeneticOptions",
    "Horizon",
    "LoadLevel",
    "Options",
    "OwnRun",
    "PlanOptions",
    "Preview",
    "Problem",
    "RandomOptions",
    "Remedied",
    "Request",
    "Result",
    "Solution",
    "State",
    "WorksProblem",
    "after_script",
    "caps_passed",
    "checked_decisions",
    "checked_levels",
    "checked_power_factor",
    "compare",
    "customers_at",
    "cut_short",
    "described",
    "evaluator_of",
    "explained",
    "fields_of",
    "first_confirmed",
    "is_unbelievable",
    "label_of",
    "level_feeders",
    "load_sentence",
    "loss_sentence",
    "named_buses",
    "open_result",
    "options_from",
    "or_nothing",
    "plan_sentences",
    "scalars",
    "study",
    "sweep",
    "switch_names",
    "tables",
    "to_json",
    "what_blocks",
    "what_if",
    "with_front",
    "words_and_unit",
]
