"""The names by which saved results know their kinds. A class may move or be renamed; these stay."""

from functools import cache


@cache
def kinds() -> dict[str, type]:
    from workbench.feeder import Flow, Limits
    from workbench.planning import BankCosts, LoadLevel, Result, Solution
    from workbench.search import GeneticSettings, SwarmSettings
    from workbench.studies import (
        Allocation,
        Balance,
        Compensation,
        Hosting,
        HostingMap,
        HostingOverTime,
        Reconfiguration,
        RooftopHosting,
        Uncertainty,
    )

    return {
        "Allocation": Allocation,
        "Balance": Balance,
        "BankCosts": BankCosts,
        "Compensation": Compensation,
        "Flow": Flow,
        "GeneticSettings": GeneticSettings,
        "Hosting": Hosting,
        "HostingMap": HostingMap,
        "HostingOverTime": HostingOverTime,
        "Limits": Limits,
        "LoadLevel": LoadLevel,
        "Reconfiguration": Reconfiguration,
        "Result": Result,
        "RooftopHosting": RooftopHosting,
        "Solution": Solution,
        "SwarmSettings": SwarmSettings,
        "Uncertainty": Uncertainty,
    }
