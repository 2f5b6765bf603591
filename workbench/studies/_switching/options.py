"""What the reconfiguration study can be asked."""

from collections.abc import Sequence
from dataclasses import dataclass

from workbench._errors import one_of, within
from workbench.planning import GeneticOptions

PENALTY = 1e6
THESIS_METHODS = ("thesis", "depth_first_a", "depth_first_b", "branch_and_bound")


@dataclass(frozen=True, kw_only=True)
class SwitchingOptions(GeneticOptions):
    """method: "default"; "genetic"; or García Cabezas's (2007) "depth_first_a", "depth_first_b" and
        "branch_and_bound" (also "thesis").
    switches: the branches that may be operated; by default those that the model marks or has open.
    open_branches: your own state to check instead: these open, and all else closed.
    max_operations: each closing and each opening is one.
    prove_s: seconds to spend on the conic bound, if the quick one leaves a gap.
    formulation, penalty, capacity_penalty: of her methods, as `meshed_currents` takes them; and 3
        is our reconstruction of the one with voltages and capacitors.
    capacitor_kw_per_kvar: in Formulation 3, the loss that a kvar costs as much as; 0.2 is ours.
    time_limit_s: on her branch and bound.
    """

    method: str = "default"
    switches: Sequence[str] | None = None
    open_branches: Sequence[str] | None = None
    max_operations: int | None = None
    prove_s: float = 0.0
    formulation: int = 2
    penalty: float = PENALTY
    capacity_penalty: float = PENALTY
    capacitor_kw_per_kvar: float = 0.2
    time_limit_s: float = 60.0
    runs: int | None = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "genetic", *THESIS_METHODS))
        one_of("solver", self.solver, ("auto", "opendss"))
        within("prove_s", self.prove_s, 0)
