"""What the unbalance study can be asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench._errors import InputError, one_of, whole, within
from workbench.feeder import CRITICAL_PU
from workbench.planning import SIZES_KVAR, BankCosts, BankList, GeneticOptions, SourceVoltage

SETPOINTS_PU = tuple(percent / 100 for percent in range(93, 106))
# Each cap's option, and the figure that it caps.
CAPS = {"budget": "cost", "max_kvar": "total_kvar", "max_banks": "banks", "max_buses": "buses"}
CAPS |= {"max_single_banks": "single_banks", "max_three_phase_banks": "three_phase_banks"}


@dataclass(frozen=True, kw_only=True)
class BalanceOptions(GeneticOptions):
    """budget: the most to spend, in the currency of `costs`.
    stock: banks already owned, as {"single": {kvar: count}, "three": {kvar a phase: count}}.
    target_pct: the summed unbalance to reach.
    method: "default"; "thesis" (Santos, 2015; ten runs unless told); "front" for the whole
        trade-off between cost and unbalance; "exhaustive" for small cases.
    banks: your own plan to check instead, as (bus, phases, kvar a phase).
    buses: where banks may go, as "675" or "675.A"; by default at medium voltage.
    sizes_kvar: the catalogue, in kvar a phase. costs: a `wb.BankCosts`. Both default to Santos's.
    setpoints_pu: the values that sources may take, a dict that fixes them, or None to leave them.
        The default is his 0.93 to 1.05 pu.
    bank_model: a bank holds its "impedance", as a real one does, or its "power".
    max_kvar, max_banks, max_single_banks, max_three_phase_banks, max_buses: caps on the whole plan.
    weights: of unbalance, of cost, and of voltage when all are adequate and when some are not.
        The defaults are those of his equation 2.39.
    critical_pu: below it, the thesis's method penalises a plan. 0.90 pu is PRODIST's.
    margin_pct, margin_cost, stages: its choice among runs, in points of unbalance and as a share
        of cost, and whether a second stage moves the banks. The defaults are his.
    """

    budget: float | None = None
    stock: Mapping[str, Mapping[float, int]] | None = None
    target_pct: float | None = None
    method: str = "default"
    banks: BankList | None = None
    buses: Sequence[str] | None = None
    sizes_kvar: Sequence[float] = SIZES_KVAR
    setpoints_pu: Sequence[float] | Mapping[str, float] | None = SETPOINTS_PU
    bank_model: str = "impedance"
    costs: BankCosts | None = None
    max_kvar: float | None = None
    max_banks: int | None = None
    max_single_banks: int | None = None
    max_three_phase_banks: int | None = None
    max_buses: int | None = None
    weights: Sequence[float] = (1500, 1000, 1500, 1000)
    critical_pu: float = CRITICAL_PU
    margin_pct: float = 0.5
    margin_cost: float = 0.10
    stages: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "thesis", "front", "exhaustive"))
        one_of("stages", self.stages, (1, 2))
        one_of("bank_model", self.bank_model, ("impedance", "power"))
        if np.shape(self.weights) != (4,):
            raise InputError(
                "weights needs four numbers: unbalance, cost, all adequate, some precarious."
            )
        within("the weight of unbalance", self.weights[0], 1e-9)
        for weight in self.weights:
            within("weights", weight, 0)

    def caps(self) -> dict[str, float]:
        """By the figure that each caps."""
        return {
            figure: (within if option in ("budget", "max_kvar") else whole)(option, cap, 0)
            for option, figure in CAPS.items()
            if (cap := getattr(self, option)) is not None
        }

    def setpoints(self) -> SourceVoltage:
        if isinstance(self.setpoints_pu, Mapping | None):
            return SourceVoltage(self.setpoints_pu or {})
        if not (given := np.atleast_1d(self.setpoints_pu).tolist()):
            raise InputError(
                "setpoints_pu is empty. List some, or give None to leave the sources alone."
            )
        return SourceVoltage([round(within("setpoints_pu", pu, 0.5, 1.5), 9) for pu in given])
