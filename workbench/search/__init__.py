"""Genetic and swarm searches, repeats and progress. Knows no electricity."""

from workbench.search._maximise import maximise
from workbench.search._operators import deap_mate, deap_mutate, deap_select

__all__ = ["deap_mate", "deap_mutate", "deap_select", "maximise"]
