"""Each thesis as a set of cases for a study, and its ledger against the published values."""

from workbench.theses._economic2023 import printed_banks
from workbench.theses._ledger import SEPARATOR
from workbench.theses._magalhaes2022 import printed_totals
from workbench.theses._pereyra1998 import printed_sizes
from workbench.theses._reproduce import THESES, reproduce, thesis_case, thesis_table

__all__ = [
    "SEPARATOR",
    "THESES",
    "printed_banks",
    "printed_sizes",
    "printed_totals",
    "reproduce",
    "thesis_case",
    "thesis_table",
]
