"""Genetic and swarm searches, repeats and progress. Knows no electricity."""

from workbench._progress import Progress as Progress
from workbench._progress import Step as Step
from workbench._progress import Watcher as Watcher
from workbench.search._annealing import anneal as anneal
from workbench.search._box import Box as Box
from workbench.search._box import Joined as Joined
from workbench.search._box import nudge as nudge
from workbench.search._budget import INFEASIBLE as INFEASIBLE
from workbench.search._budget import EvaluationBudget as EvaluationBudget
from workbench.search._budget import Front as Front
from workbench.search._budget import Outcome as Outcome
from workbench.search._budget import Spent as Spent
from workbench.search._front import FrontSearch as FrontSearch
from workbench.search._genetic import GeneticSettings as GeneticSettings
from workbench.search._genetic import evolve as evolve
from workbench.search._genetic import evolve_together as evolve_together
from workbench.search._history import GeneticRun as GeneticRun
from workbench.search._history import Scored as Scored
from workbench.search._history import logbooks as logbooks
from workbench.search._history import toolbox_of as toolbox_of
from workbench.search._hybrid import Hybrid as Hybrid
from workbench.search._maximise import maximise
from workbench.search._methods import Advice as Advice
from workbench.search._methods import Exhaustive as Exhaustive
from workbench.search._methods import Generational as Generational
from workbench.search._methods import SearchMethod as SearchMethod
from workbench.search._methods import Swarm as Swarm
from workbench.search._methods import Task as Task
from workbench.search._operators import Random as Random
from workbench.search._operators import deap_mate, deap_mutate, deap_select
from workbench.search._operators import flip_bits as flip_bits
from workbench.search._operators import lent_random_state as lent_random_state
from workbench.search._operators import redraw as redraw
from workbench.search._operators import roulette_tournament as roulette_tournament
from workbench.search._operators import tournament as tournament
from workbench.search._operators import uniform_crossover as uniform_crossover
from workbench.search._pareto import hypervolume as hypervolume
from workbench.search._pareto import undominated as undominated
from workbench.search._repeat import chosen_seed as chosen_seed
from workbench.search._repeat import repeat as repeat
from workbench.search._repeat import repeat_together as repeat_together
from workbench.search._swarm import SwarmRun as SwarmRun
from workbench.search._swarm import SwarmSettings as SwarmSettings
from workbench.search._swarm import run_swarm as run_swarm
from workbench.search._textbook import GA as GA
from workbench.search._textbook import PSO as PSO
from workbench.search._toolbox import stock_toolbox as stock_toolbox

__all__ = [
    "deap_mate",
    "deap_mutate",
    "deap_select",
    "maximise",
]  # public; the rest is for the other folders
