"""The lines in which a series capacitor can stand."""

from collections.abc import Iterable, Sequence

from workbench._errors import InputError
from workbench.feeder import Feeder, Network, SeriesCapacitor, base_of, series_capacitor


def fed_by_lines(network: Network) -> set[str]:
    lines = network.branches[(network.branches.kind == "line") & ~network.branches.switch]
    return set(network.buses.index[network.buses.feeding.isin(lines.index)])


def on_lines(network: Network, buses: Sequence[str] | None) -> list[str]:
    """These buses, each of which a line must feed; by default all such sites."""
    fed = fed_by_lines(network)
    buses = [bus for bus in network.sites() if bus in fed] if buses is None else buses
    if not buses or not fed.issuperset(buses):
        which = f"bus {min(set(buses) - fed)}" if buses else "any bus"
        raise InputError(
            f"A series capacitor goes in a line, and none feeds {which}. Choose another."
        )
    return list(dict.fromkeys(buses))


def series_at(feeder: Feeder, buses: Iterable[str]) -> list[SeriesCapacitor]:
    base = base_of(feeder)
    with base.solved() as dss:
        return [series_capacitor(dss, base.network, bus) for bus in buses]
