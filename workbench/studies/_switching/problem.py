"""Switching for the least loss, posed as a Problem."""

from typing import cast

import numpy as np

from workbench._errors import whole
from workbench.feeder import Feeder
from workbench.planning import Openings, Problem, Switches, workings_of
from workbench.studies._switching.options import SwitchingOptions


class Switchable:
    def __init__(self, feeder: Feeder, options: SwitchingOptions) -> None:
        most = options.max_operations
        problem = Problem(
            feeder,
            Switches(options.switches),
            limits=options.only_limits(),
            at_most={} if most is None else {"operations": whole("max_operations", most, 0)},
            must_clear=options.must_clear(feeder, "undervoltage"),
            solver=options.solver,
        )
        self.options, self.workings = options, workings_of(problem).wanting("loss_kw")
        self.openings = cast(Openings, self.workings.choices[0])
        self.ties, self.graph = self.openings.ties, self.openings.graph
        self.exact = options.solver != "opendss" and self.ties.exact

    def measure(self, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of flags by branch: the loss in kW, and whether it keeps the limits."""
        with self.workings.fresh() as workings:
            (figures,) = workings.solve(closed[:, self.ties.operable])
        return figures.loss_kva.real, workings.bounds.worst(figures) <= 0
