"""Many plans for one feeder, solved at once."""

from workbench.engine.batch import radial
from workbench.engine.batch._compiled import borrowing, cached
from workbench.engine.batch._evaluator import Evaluator, report
from workbench.engine.batch._graph import Graph, exchanged, read_graph, switches_of
from workbench.engine.batch._switched import Switched
from workbench.engine.batch.radial import Net, State, loop_of, solve_all, solve_feeder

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
