"""Santos's three rules for buying fewer banks that inject the same (section 2.3.2.3)."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

from workbench.planning import BankCosts, Placed, Sites, bank_cost

Sizes = tuple[float, ...]
_MOST_IN_A_MERGE = 6


@lru_cache(maxsize=65536)
def _fewest(banks: Sizes, sizes: Sizes) -> Sizes:
    """Rule 1: the same total in fewer banks."""
    for count in range(1, min(len(banks), _MOST_IN_A_MERGE + 1)):
        for chosen in combinations_with_replacement(sizes, count):
            if abs(sum(chosen) - sum(banks)) < 1e-6:
                return chosen
    return banks


@lru_cache(maxsize=65536)
def _at_one_bus(places: tuple[Sizes, ...], sizes: Sizes, costs: BankCosts) -> tuple[Sizes, ...]:
    """`places` holds the sizes on each of three phases, and then the three-phase ones."""

    def price(options: Sequence[Sequence[float]]) -> float:
        return sum(
            bank_cost(costs, kvar, place == 3)
            for place, banks in enumerate(options)
            for kvar in banks
        )

    *phases, triples = (list(_fewest(banks, sizes)) for banks in places)
    for kvar in list(phases[0]):  # rule 2: three equal units are one three-phase bank
        if all(kvar in phase for phase in phases) and bank_cost(costs, kvar, True) < 3 * bank_cost(
            costs, kvar, False
        ):
            triples.append(kvar)
            for phase in phases:
                phase.remove(kvar)
    best = (*(tuple(sorted(phase)) for phase in phases), _fewest(tuple(sorted(triples)), sizes))
    for kvar in best[3]:  # rule 3: split a three-phase bank if a unit beside it then merges away
        if any(kvar + single in sizes for phase in best[:3] for single in phase):
            rest = list(best[3])
            rest.remove(kvar)
            split = (
                *(_fewest(tuple(sorted((*phase, kvar))), sizes) for phase in best[:3]),
                tuple(rest),
            )
            best = min(best, split, key=price)
    return best


def merged(plan: Sequence[Placed], sites: Sites, sizes: Sizes, costs: BankCosts) -> list[Placed]:
    by_bus = defaultdict(list)
    for bank in plan:
        by_bus[sites.banks[bank.site].bus].append(bank)
    result = []
    for bus, banks in by_bus.items():
        if len(banks) == 1:
            result += banks
            continue
        places = [*sites.at_bus[bus], 0, 0, 0][:4]
        now = tuple(tuple(sorted(b.kvar for b in banks if b.site == site)) for site in places)
        for site, kvars in zip(places, _at_one_bus(now, sizes, costs), strict=True):
            result += [Placed(site, kvar) for kvar in kvars]
    return sorted(result)
