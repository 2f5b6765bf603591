"""Many plans of capacitors and PV solved at once, for objectives that users write themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, one_of
from workbench.batch._evaluator import Evaluator
from workbench.feeder._equipment.base import Equipment
from workbench.feeder._equipment.pv import Plant
from workbench.feeder._equipment.shunts import Bank, all_phases
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._limits.bounds import Bounds
from workbench.feeder._limits.limits import Limits
from workbench.planning._result import KVAR_COLUMNS, Result, check, named_buses


class Plans:
    """A plan is a row of sizes: kvar a phase at each of `capacitors`, then kW at each of `pv`."""

    def __init__(
        self,
        feeder: Feeder,
        *,
        capacitors: Sequence[str] = (),
        pv: Sequence[str] = (),
        bank_model: str = "impedance",
    ) -> None:
        base = base_of(feeder)
        one_of("bank_model", bank_model, ("impedance", "power"))

        def places(option: str, buses: Any) -> list[tuple[str, str, str]]:
            names = named_buses(base.network, option, buses) if len(buses) else []
            return [all_phases(base.network, bus) for bus in names]

        self._knobs: list[Equipment] = [
            Bank(*place, bank_model) for place in places("capacitors", capacitors)
        ]
        self._knobs += [Plant(*place) for place in places("pv", pv)]
        if not self._knobs:
            raise InputError("There is nothing to size. Name buses for capacitors or for pv.")
        self._feeder = feeder
        self._solve = Evaluator(
            feeder,
            self._knobs,
            ("loss_kva", "source_kva", "voltage_pu", "unbalance_pct"),
            final=True,
        )

    def _rows(self, sizes: Any) -> np.ndarray:
        rows = np.atleast_2d(np.asarray(sizes, dtype=float))
        if rows.shape[1:] != (len(self._knobs),) or not (np.isfinite(rows) & (rows >= 0)).all():
            raise InputError(
                f"A plan needs {len(self._knobs)} sizes, each zero or more. Give a row a plan."
            )
        return rows

    def solve(self, sizes: Any) -> pd.DataFrame:
        """A row of figures for each plan; NaN where it has no solution."""
        with self._solve as solve:
            found = solve(self._rows(sizes))
        columns = {
            "loss_kw": found.loss_kva.real,
            "source_kw": found.source_kva.real,
            "source_kvar": found.source_kva.imag,
            "vmin_pu": found.voltage_pu.min(axis=1),
            "vmax_pu": found.voltage_pu.max(axis=1),
            "max_unbalance_pct": found.unbalance_pct.max(axis=1, initial=0),
        }
        return pd.DataFrame(columns)

    def result(self, sizes: Sequence[float]) -> Result:
        """One plan as OpenDSS solves it, judged by the default limits."""
        base, limits = base_of(self._feeder), Limits()
        plan = list(zip(self._knobs, self._rows(sizes)[0], strict=True))
        outcome = check(self._feeder, Bounds(limits, base.network, base.flow), plan)
        summary = f"The loss goes from {base.flow.loss_kw:.2f} to {outcome.after.loss_kw:.2f} kW."
        summary += outcome.what_got_worse(loss=False)
        return Result(
            **outcome.fields(("bus", "phases", "kvar", "kw", *KVAR_COLUMNS[1:])),
            summary=summary + f" What blocks: {outcome.blocking}." * bool(outcome.blocking),
            feasible=not outcome.blocking,
            settings={"vmin_pu": limits.vmin_pu, "vmax_pu": limits.vmax_pu},
        )
