"""What a solved circuit is made of: its buses, live phase nodes, branches and sources."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest

PHASES = "ABC"
_SOURCE_MVA, _TRANSFORMER_PU = 200, 0.08


class Place(NamedTuple):
    """Where one unit of new equipment connects."""

    numbers: tuple[int, int]  # of the two nodes at its bus; 0 is ground
    refs: tuple[int, int]
    base_v: float


@dataclass(frozen=True, eq=False)
class Network:
    """A `ref` is OpenDSS's number for a node, 0 being ground; `dss` is its name for a thing."""

    buses: pd.DataFrame  # indexed by name
    nodes: pd.DataFrame  # the live phases
    services: pd.DataFrame  # the pairs of conductors whose voltages are judged
    branches: pd.DataFrame
    sources: pd.DataFrame
    loads: pd.DataFrame
    coils: pd.DataFrame  # each phase of each load, generator, bank and winding
    dead_nodes: tuple[str, ...]
    head: tuple[tuple[str, int], ...]  # for each source, the terminal through which it delivers
    prefix: str  # no element's name starts with it
    elements: tuple[str, ...]  # all but the lines and loads, if they are in service
    locked: tuple[str, ...]  # the branches whose SwtControl is locked
    controls_off: bool
    year: int  # of load growth
    frequency_hz: float  # at which it is solved
    default_hz: float  # at which an element is rated, unless it names its own
    layout: Any = None  # what an edited feeder may reuse: see `read_network`

    @cached_property
    def refs(self) -> dict[tuple[str, str], int]:
        return dict(
            zip(zip(self.nodes.bus, self.nodes.phase, strict=True), self.nodes.ref, strict=True)
        )

    @cached_property
    def three_phase(self) -> list[str]:
        return list(self.buses.index[self.buses.phases.str.startswith(PHASES)])

    @cached_property
    def beyond_sources(self) -> np.ndarray:
        """Which of `three_phase` are no source."""
        return ~self.buses.is_source[self.three_phase].to_numpy(bool)

    @cached_property
    def trios(self) -> np.ndarray:
        refs = [[self.refs[bus, phase] for phase in PHASES] for bus in self.three_phase]
        return np.array(refs, dtype=int).reshape(-1, 3)

    @cached_property
    def records(self) -> dict[str, Any]:
        """`buses` row by row, which is far quicker to look up."""
        return {row.Index: row for row in self.buses.itertuples()}

    @cached_property
    def source_buses(self) -> list[str]:
        return list(dict.fromkeys(self.sources.bus))

    @cached_property
    def branch_table(self) -> pd.DataFrame:
        """What a user's figure may know of the branches."""
        columns = ["kind", "from_bus", "to_bus", "r_ohm", "x_ohm", "rating_a"]
        table = self.branches.set_index("branch")[columns]
        return table.assign(base_kv=table.from_bus.map(self.buses.base_kv))

    @cached_property
    def tree_table(self) -> pd.DataFrame:
        """The same by bus, for the branch that feeds each."""
        fed = self.buses[self.buses.parent.fillna("") != ""]
        table = self.branch_table.reset_index().iloc[fed.feeding].set_axis(fed.index)
        direction = np.where(table.from_bus == fed.parent, 1, -1)
        table = table.assign(parent=fed.parent, direction=direction)
        return table[["parent", "branch", "direction", "r_ohm", "x_ohm", "base_kv"]]

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "records"}
        return kept | {"layout": None}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name in self.elements if name.partition(".")[0] in kinds]

    def place(self, bus: str, phases: str) -> Place:
        """From one phase to its return, or between two phases."""
        record = self.records[bus]
        served, (a, b) = record.served, (phases[0], phases[1:])
        numbers = served.phases[a], served.phases[b] if b else served.returns[a]
        refs = record.node_refs[numbers[0]], record.node_refs.get(numbers[1], 0)
        for service in served.services:
            if {service.a, service.b} == set(refs):
                return Place(numbers, refs, service.base_v)
        return Place(numbers, refs, 1000 * record.base_kv / (1 if b else math.sqrt(3)))

    def bus(self, name: object) -> str:
        """The live bus that a user means."""
        found = _match("bus", name, self.records)
        if not self.records[found].phases:
            raise InputError(f"Bus {found!r} has no voltage. Choose a bus that a source feeds.")
        return found

    def branch(self, name: object) -> int:
        names = list(self.branches.branch)
        by_element = dict(zip(self.branches.dss, names, strict=True))
        return names.index(_match("branch", by_element.get(str(name).lower(), name), names))

    def path_to(self, bus: str) -> list[str]:
        """The buses from the source to this one."""
        path = [bus]
        while parent := self.records[path[-1]].parent:
            path.append(parent)
        return path[::-1]

    def source_ohm(self, bus: str) -> float:
        """A generous guess at the impedance from a phase of a bus to its source."""
        path, per_kv2 = [self.records[one] for one in self.path_to(bus)], 1 / _SOURCE_MVA
        for near, far in itertools.pairwise(path):
            per_kv2 += 1.5 * (far.distance_ohm - near.distance_ohm) / far.base_kv**2
            if not math.isclose(near.base_kv, far.base_kv, rel_tol=0.1):
                rated_mva = math.sqrt(3) * near.base_kv * self.branches.rating_a[far.feeding] / 1000
                per_kv2 += _TRANSFORMER_PU / rated_mva if rated_mva > 0 else 0
        return float(per_kv2 * path[-1].base_kv ** 2)

    def sites(self) -> list[str]:
        """Where equipment goes by default: live medium-voltage buses, other than the sources."""
        buses = self.buses[(self.buses.phases != "") & ~self.buses.is_source]
        medium = buses[(buses.base_kv > 1) & (buses.base_kv < 69)]
        return list((medium if len(medium) else buses).index)

    def loaded_buses(self) -> set[str]:
        """Those with a load or a generator, fed or not."""
        coils = self.coils
        return set(coils.bus[~coils.winding & ~coils.element.str.startswith("capacitor.")])

    def unfed(self) -> list[str]:
        """The loads, generators and banks that lack a supply on some phase."""
        shunts = self.coils[~self.coils.winding]
        return list(dict.fromkeys(shunts.element[~shunts.fed]))


def _match(kind: str, name: object, names: Any) -> str:
    text = str(name).strip()
    if text in names:
        return text
    same = [other for other in names if other.casefold() == text.casefold()]
    if len(same) != 1:
        raise InputError(f"There is no {kind} {text!r}. {nearest(text, names)}")
    return same[0]
