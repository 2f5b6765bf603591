"""Many plans of capacitors and PV solved at once, for objectives that users write themselves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of
from workbench.decisions import KVAR_COLUMNS, Sizes
from workbench.feeder import Bank, Equipment, Feeder, Plant, all_phases, base_of
from workbench.planning import Problem, Result, named_buses

_FIGURES = ["loss_kw", "source_kw", "source_kvar", "vmin_pu", "vmax_pu", "max_unbalance_pct"]


class Plans:
    """A plan is a row of sizes at buses that you choose. `wb.Problem` chooses the buses too.

    feeder: from `wb.load`.
    capacitors: buses, whose sizes come first, in kvar a phase. pv: buses, whose sizes are in kW.
    bank_model: a bank holds its "impedance", as a real one does, or its "power".
    """

    def __init__(
        self,
        feeder: Feeder,
        *,
        capacitors: Sequence[str] = (),
        pv: Sequence[str] = (),
        bank_model: str = "impedance",
    ) -> None:
        network = base_of(feeder).network
        one_of("bank_model", bank_model, ("impedance", "power"))
        equipment = list[Equipment]()
        if len(capacitors):
            buses = named_buses(network, "capacitors", capacitors)
            equipment += [Bank(*all_phases(network, bus), bank_model) for bus in buses]
        if len(pv):
            equipment += [
                Plant(*all_phases(network, bus)) for bus in named_buses(network, "pv", pv)
            ]
        if not equipment:
            raise InputError("There is nothing to size. Name buses for capacitors or for pv.")
        self._problem = Problem(feeder, Sizes(equipment))

    def _rows(self, sizes: Any) -> np.ndarray:
        rows, count = np.atleast_2d(np.asarray(sizes, dtype=float)), len(self._problem.low)
        if rows.shape[1:] != (count,) or not (np.isfinite(rows) & (rows >= 0)).all():
            raise InputError(f"A plan needs {count} sizes, each zero or more. Give a row a plan.")
        return rows

    def solve(self, sizes: Any) -> pd.DataFrame:
        """A row of figures for each plan; NaN where it has no solution.

        sizes: a row for each plan.
        """
        return self._problem.evaluate(self._rows(sizes))[_FIGURES]

    def result(self, sizes: Sequence[float]) -> Result:
        """One plan as OpenDSS solves it, judged by the default limits.

        sizes: its row.
        """
        result = self._problem.result(self._rows(sizes)[0])
        columns = ["action", "bus", "phases", "kvar", "kw", *KVAR_COLUMNS[1:]]
        return replace(result, plan=result.plan.reindex(columns=columns))
