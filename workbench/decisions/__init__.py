"""What a Problem may choose, a file each. Generators and Loads are examples of an Injection."""

from workbench.decisions.alternatives import Alternatives
from workbench.decisions.batteries import Batteries
from workbench.decisions.capacitors import Capacitors, GivenBanks, listed_stock, sites_of
from workbench.decisions.conductors import Conductors
from workbench.decisions.injection import Injection
from workbench.decisions.machines import Generators, Loads, kvar_per_kw
from workbench.decisions.phase_moves import PhaseMoves
from workbench.decisions.prices import INDICATIVE, catalogue_of, price_of
from workbench.decisions.pv import PV
from workbench.decisions.regulators import Regulators
from workbench.decisions.series import SeriesCapacitors
from workbench.decisions.sizes import Sizes
from workbench.decisions.source_voltage import SourceVoltage
from workbench.decisions.switches import Switches
from workbench.decisions.taps import Taps
from workbench.decisions.transformers import Transformers, TransformerTaps
from workbench.engine.plans import (
    KVAR_COLUMNS,
    SIZES_KVAR,
    BankCosts,
    BankList,
    Layout,
    Sites,
    bank_cost,
    checked_sizes,
    costs_or,
    listed_banks,
    money,
)

__all__ = [
    "INDICATIVE",
    "KVAR_COLUMNS",
    "PV",
    "SIZES_KVAR",
    "Alternatives",
    "BankCosts",
    "BankList",
    "Batteries",
    "Capacitors",
    "Conductors",
    "Generators",
    "GivenBanks",
    "Injection",
    "Layout",
    "Loads",
    "PhaseMoves",
    "Regulators",
    "SeriesCapacitors",
    "Sites",
    "Sizes",
    "SourceVoltage",
    "Switches",
    "Taps",
    "TransformerTaps",
    "Transformers",
    "bank_cost",
    "catalogue_of",
    "checked_sizes",
    "costs_or",
    "kvar_per_kw",
    "listed_banks",
    "listed_stock",
    "money",
    "price_of",
    "sites_of",
]
