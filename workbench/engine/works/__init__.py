"""The cheapest works that keep a feeder within its limits through time."""

from workbench.engine.works._conditions import Conditions, Runs, Verdict
from workbench.engine.works._finding import FoundWorks, find_works
from workbench.engine.works._places import customers_at, is_unbelievable

__all__ = [
    "Conditions",
    "FoundWorks",
    "Runs",
    "Verdict",
    "customers_at",
    "find_works",
    "is_unbelievable",
]
