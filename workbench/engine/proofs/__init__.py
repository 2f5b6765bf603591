"""A bound on the loss of every radial state, and the states that a proof works on."""

from workbench.engine.proofs._proving import Proof, prove
from workbench.engine.proofs._sequence import sequence
from workbench.engine.proofs._states import (
    Graph,
    Net,
    RadialStates,
    SwitchedFeeder,
    equivalent_of,
    given_state,
    mesh_of,
)

__all__ = [
    "Graph",
    "Net",
    "Proof",
    "RadialStates",
    "SwitchedFeeder",
    "equivalent_of",
    "given_state",
    "mesh_of",
    "prove",
    "sequence",
]
