"""What the economic study can be asked."""

from collections.abc import Sequence
from dataclasses import dataclass

from workbench._errors import one_of, within
from workbench.planning import BankCosts, BankList, GeneticOptions, LoadLevel


@dataclass(frozen=True, kw_only=True)
class AllocationOptions(GeneticOptions):
    """levels: the `wb.LoadLevel`s of a day; by default the model's load all day.
    price_per_kwh, years: what a loss costs, and for how long. The defaults are the 2023 thesis's.
    method: "default"; "thesis" for its three stages, ten runs unless told; or "genetic" for its
        last stage alone, on `buses` and within `kvar_range`.
    banks: your own plan to value instead. start: a plan for the search to start from. Each is a
        result, its plan, or a list of (bus, phases, kvar a phase).
    buses: the candidates, as "675" or "675.A"; by default the medium-voltage ones.
    sizes_kvar: the catalogue, in kvar a phase. costs: a `wb.BankCosts`. Both default to its own.
    connection: "wye" to ground, "delta" between phases, or "auto" by each bus's grounding.
    bank_model: a bank holds its "impedance", as a real one does, or its "power".
    budget, max_banks: caps on the whole plan.
    discount_rate, load_growth: a year, as fractions.
    three_phase: whether three-phase banks may be used beside single units. By default it searches
        with them and without, and keeps the better.
    switched: a bank may be off at some levels. switch_cost: what that adds to its cost.
    voltage_to: "ground" judges phase-to-ground voltages on an ungrounded feeder too.
    kvar_range: the thesis's (Qmin, Qmax), in total kvar; by default its first stage finds them.
    screen_share: its second stage keeps a node that gets a bank in this share of the runs.
    """

    levels: Sequence[LoadLevel] | None = None
    price_per_kwh: float = 0.20
    years: int = 20
    method: str = "default"
    banks: BankList | None = None
    start: BankList | None = None
    buses: Sequence[str] | None = None
    sizes_kvar: Sequence[float] = (50, 100, 150, 200, 250, 300, 350, 400, 500)
    costs: BankCosts | None = None
    connection: str = "auto"
    bank_model: str = "impedance"
    budget: float | None = None
    max_banks: int | None = None
    discount_rate: float = 0.0
    load_growth: float = 0.0
    three_phase: bool | None = None
    switched: bool = False
    switch_cost: float = 0.0
    voltage_to: str = "auto"
    kvar_range: tuple[float, float] | None = None
    screen_share: float = 0.3
    max_loading_pct: float | None = None  # off, unless it or `ampacity_a` is given

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("default", "thesis", "genetic"))
        one_of("bank_model", self.bank_model, ("impedance", "power"))
        one_of("voltage_to", self.voltage_to, ("auto", "ground"))
        within("screen_share", self.screen_share, 0, 1)
        if self.ampacity_a is not None and self.max_loading_pct is None:
            object.__setattr__(self, "max_loading_pct", 100.0)
