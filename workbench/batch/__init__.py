"""Many plans for one feeder, solved at once."""

from workbench.batch import radial
from workbench.batch._compiled import borrowing, cached
from workbench.batch._evaluator import Evaluator, report
from workbench.batch._graph import Graph, exchanged, read_graph, switches_of
from workbench.batch._switched import Switched
from workbench.batch.radial import Net, State, loop_of, solve_all, solve_feeder

__all__ = [
    "Evaluator",
    "Graph",
    "Net",
    "State",
    "Switched",
    "borrowing",
    "cached",
    "exchanged",
    "loop_of",
    "radial",
    "read_graph",
    "report",
    "solve_all",
    "solve_feeder",
    "switches_of",
]
