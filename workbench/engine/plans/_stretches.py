"""Runs of spans that are alike, so that one choice of conductor can serve for each."""

from collections import Counter, defaultdict
from collections.abc import Collection

from workbench.feeder import Network


def runs_of(network: Network, rows: Collection[int], most_km: float) -> list[list[int]]:
    """Lines with the same phases and conductor, between two forks of these branches.

    Each run is listed from the source on. Any other branch is a run of its own.
    """
    fed = network.buses[network.buses.feeding.isin(rows)].sort_values("distance_ohm")
    onward = Counter(fed.parent)
    branches = network.branches.loc[sorted(rows)].to_dict("index")
    chain_at, alike = dict[str, str](), defaultdict(list)
    for bus, parent, row in zip(fed.index, fed.parent, fed.feeding, strict=True):
        branch = branches[row]
        is_span = branch["kind"] == "line" and branch["length_km"] > 0
        goes_on = branch["kind"] == "line" and onward[parent] == 1
        chain_at[bus] = chain_at.get(parent, bus) if goes_on else bus
        if is_span:
            ohm_km = round(branch["r_ohm"] / branch["length_km"], 3)
            alike[chain_at[bus], branch["phases"], ohm_km, str(branch["rating_a"])].append(row)

    runs = list[list[int]]()
    for spans in alike.values():
        run_km = 0.0
        for row in spans:
            run_km += branches[row]["length_km"]
            if row == spans[0] or run_km > most_km:
                runs.append([])
                run_km = branches[row]["length_km"]
            runs[-1].append(row)
    joined = {row for run in runs for row in run}
    return sorted([*runs, *([row] for row in branches if row not in joined)], key=min)
