"""Works: a new conductor, a larger transformer, a fixed tap and a new regulator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._equipment.branches import LineMatrices, SeriesCapacitor
from workbench.feeder._equipment.settings import Setting, Tap
from workbench.feeder._figures import Figures
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import numbers_of
from workbench.files import Conductor, rated


@dataclass(frozen=True, eq=False)
class Work(Setting):
    """A change to one branch. Its value is the number of a form, and 0 is the branch of today."""

    element: str
    row: int  # in the network's branches
    base_value = 0.0
    rebuilds = True

    def ratings(self) -> np.ndarray | None:
        """[form]: the branch's amperes, if it changes them. Today's is NaN."""
        return None


@dataclass(frozen=True, eq=False)
class NewConductor(Work):
    line: LineMatrices
    conductors: tuple[Conductor, ...]
    today: str  # the properties that rate it

    @property
    def forms(self) -> int:  # type: ignore[override]
        return len(self.conductors) + 1

    @property
    def sets(self) -> str:
        return f"the conductor of {self.element}"

    def ratings(self) -> np.ndarray:
        return np.array([math.nan, *(one.ampacity_a for one in self.conductors)])

    def line_with(self, form: float) -> LineMatrices:
        """The poles and the spacing stay, and so the coupling, unless the catalogue gives that."""
        if not form:
            return self.line
        conductor, old_ohm = self.conductors[int(form) - 1], self.line.z_ohm
        own_ohm, count = conductor.z_ohm_km * self.line.length_km, len(old_ohm)
        is_mutual = ~np.eye(count, dtype=bool)
        if conductor.z0_ohm_km is not None:
            mutual_ohm = is_mutual * (conductor.z0_ohm_km - conductor.z_ohm_km) / 3
            mutual_ohm = mutual_ohm * self.line.length_km
            own_ohm = (conductor.z0_ohm_km + 2 * conductor.z_ohm_km) / 3 * self.line.length_km
        elif count == 1:  # its reactance is mostly that of its return
            mutual_ohm = np.zeros((1, 1), complex)
            own_ohm = complex(own_ohm.real, max(own_ohm.imag, old_ohm[0, 0].imag))
        else:
            # A model that leaves r0 and x0 at their defaults can have a negative coupling.
            mutual_ohm = is_mutual * (old_ohm.real.clip(0) + 1j * old_ohm.imag.clip(0))
            own_ohm += mutual_ohm[is_mutual].mean()
        return replace(self.line, z_ohm=mutual_ohm + own_ohm * np.eye(count))

    def edit_commands(self, name: str, form: float) -> list[str]:
        rating = self.today
        if form:
            amperes = rated(self.conductors[int(form) - 1].ampacity_a)
            rating = f"normamps={amperes!r} emergamps={amperes!r} seasons=1 ratings=[{amperes!r}]"
        return [f'Edit "{self.element}" {self.line_with(form).properties()} {rating}']

    def under(self, other: Any, form: float) -> Any:
        if isinstance(other, SeriesCapacitor) and other.element == self.element:
            return replace(other, line=self.line_with(form))
        return other


def new_conductors(
    dss: Any, network: Network, rows: Sequence[int], conductors: tuple[Conductor, ...]
) -> list[NewConductor]:
    works, names = [], ("normamps", "emergamps", "seasons", "ratings")
    for row in rows:
        line = LineMatrices.read(dss, network, row)
        rating = " ".join(f"{name}={dss.Properties.Value(name)}" for name in names)
        works.append(NewConductor(network.branches.dss[row], row, line, conductors, rating))
    return works


class Nameplate(NamedTuple):
    kvas: tuple[float, ...]  # by winding
    normal_kva: float
    emergency_kva: float
    seasonal_kva: tuple[float, ...]
    taps: tuple[float, ...]

    @classmethod
    def read(cls, dss: Any, element: str) -> "Nameplate":
        dss.Circuit.SetActiveElement(element)
        names = ("kvas", "normhkva", "emerghkva", "ratings", "taps")
        kvas, normal, emergency, seasonal, taps = (
            tuple(numbers_of(dss.Properties.Value(name))) for name in names
        )
        return cls(kvas, normal[0], emergency[0], seasonal, taps)

    @property
    def kva(self) -> float:
        return max(self.kvas)


@dataclass(frozen=True, eq=False)
class LargerTransformer(Work):
    """Every winding and rating grows alike, and the per-unit impedances stay."""

    nameplate: Nameplate
    rating_a: float
    sizes_kva: tuple[float, ...]

    @property
    def forms(self) -> int:  # type: ignore[override]
        return len(self.sizes_kva) + 1

    @property
    def sets(self) -> str:
        return f"the size of {self.element}"

    def ratings(self) -> np.ndarray:
        return self.rating_a * np.array([math.nan, *self.sizes_kva]) / self.nameplate.kva

    def edit_commands(self, name: str, form: float) -> list[str]:
        plate = self.nameplate
        times = self.sizes_kva[int(form) - 1] / plate.kva if form else 1

        def scaled(*kvas: float) -> str:
            return " ".join(f"{times * kva:.12g}" for kva in kvas)

        sizes = f"kvas=[{scaled(*plate.kvas)}] normhkva={scaled(plate.normal_kva)}"
        sizes += f" emerghkva={scaled(plate.emergency_kva)}"
        if len(plate.seasonal_kva) > 1:
            sizes += f" ratings=[{scaled(*plate.seasonal_kva)}]"
        return [f'Edit "{self.element}" {sizes}']


@dataclass(frozen=True, eq=False)
class FixedTap(Work):
    winding: int  # from 1
    taps_pu: tuple[float, ...]  # by form

    @property
    def forms(self) -> int:  # type: ignore[override]
        return len(self.taps_pu)

    @property
    def sets(self) -> str:
        return f"the fixed tap of {self.element}"

    def edit_commands(self, name: str, form: float) -> list[str]:
        return [f'Edit "{self.element}" wdg={self.winding} tap={self.taps_pu[int(form)]!r}']


RELAY_V, BAND_V, STEPS, STEP_PU = 120.0, 2.0, 16, 0.00625
_RATINGS_A = (50, 75, 100, 150, 219, 328, 438, 546, 668, 875, 1093, 1332, 1665)
_SPARE = 1.1  # its rating, over its greatest current


@dataclass(frozen=True, eq=False)
class NewRegulator(Work):
    """Single-phase regulators at the source's end of a line. Its value is their setting in pu.

    Each of `units` is the line's conductor that it regulates, and the one to which its windings
    return: the neutral, the common phase of an open delta, or None for ground.
    """

    name: str  # of the bus between it and the line
    terminal: int  # of the line, from 0
    bus: str  # OpenDSS's name for the bus at that terminal
    numbers: tuple[int, ...]  # of the line's nodes there
    units: tuple[tuple[int, int | None], ...]
    connection: str  # "wye" or "open delta"
    base_v: float  # across a unit
    base_kv: float
    place: tuple[float, float] | None
    rating_a: float = _RATINGS_A[-1]  # until its current is known
    renumbers = True

    @property
    def sets(self) -> str:
        return f"the new regulator of {self.element}"

    @property
    def unit_names(self) -> list[str]:
        return [f"{self.name}_{self.numbers[live]}" for live, _ in self.units]

    def taps(self) -> list[Tap]:
        """What sets the tap from which each unit starts."""
        return [_StartingTap(f"regcontrol.{name}", 0) for name in self.unit_names]

    def rated_for(self, current_a: float) -> Self:
        needed_a = _SPARE * current_a
        rating_a = next((size for size in _RATINGS_A if size >= needed_a), math.ceil(needed_a))
        return replace(self, rating_a=rating_a)

    def edit_commands(self, name: str, pu: float) -> list[str]:
        if not pu:
            return []
        kv, kva = self.base_v / 1000, self.base_v * self.rating_a / 1000
        commands, regulated = [], [live for live, _ in self.units]
        for unit, (live, back) in zip(self.unit_names, self.units, strict=True):
            nodes = f"{self.numbers[live]}.{0 if back is None else self.numbers[back]}"
            commands += [
                f"New Transformer.{unit} phases=1 windings=2 "
                f'wdg=1 bus="{self.bus}.{nodes}" wdg=2 bus={self.name}.{nodes} '
                f"kvs=[{kv:.10g} {kv:.10g}] kvas=[{kva:.10g} {kva:.10g}] normhkva={kva:.10g} "
                "xhl=0.0002 %loadloss=0.00001 ppm=0",
                f"New RegControl.{unit} transformer={unit} winding=2 vreg={RELAY_V * pu:.10g} "
                f"band={BAND_V:g} ptratio={self.base_v / RELAY_V:.10g}",
            ]
        for conductor, number in enumerate(self.numbers):
            if number and conductor not in regulated:
                commands.append(
                    f'New Line.{self.name}_{number} phases=1 bus1="{self.bus}.{number}" '
                    f"bus2={self.name}.{number} r1=1e-6 r0=1e-6 x1=0 x0=0 c1=0 c0=0 normamps=0"
                )
        nodes = ".".join(map(str, self.numbers))
        commands += [
            f'Edit "{self.element}" bus{self.terminal + 1}={self.name}.{nodes}',
            "MakeBusList",
            f"SetkVBase bus={self.name} kvll={self.base_kv:.10g}",
        ]
        if self.place:
            commands.append(f"SetBusXY bus={self.name} x={self.place[0]!r} y={self.place[1]!r}")
        return [*commands, "Init"]  # the nodes have new numbers, so the last voltages are no start


class _StartingTap(Tap):
    """Of a regulator that most plans do not build."""

    def edit_commands(self, name: str, tap: float) -> list[str]:
        return super().edit_commands(name, tap) if tap else []


def new_regulator(dss: Any, network: Network, bus: str) -> NewRegulator:
    """In the line that feeds a bus: in wye where there is a ground, and else in open delta."""
    row = network.records[bus].feeding
    line, near = network.branches.loc[row], network.records[network.records[bus].parent]
    terminal = int(line.from_bus == bus)
    numbers = tuple(number for _, number in line.element.terminals[terminal])
    letters = {number: phase for phase, number in near.served.phases.items()}
    live = [conductor for conductor, number in enumerate(numbers) if number in letters]
    first = letters[numbers[live[0]]]
    if near.served.in_star or len(live) == 1:
        neutral = near.served.returns.get(first, 0)
        back = numbers.index(neutral) if neutral and neutral in numbers else None
        connection, base_v = "wye", 1000 * near.base_kv / math.sqrt(3)
    else:
        back = live.pop(1)
        connection, base_v = "open delta", 1000 * near.base_kv
    dss.Circuit.SetActiveBus(near.dss)
    return NewRegulator(
        element=line.dss,
        row=row,
        name=f"{network.prefix}regulator{row}",
        terminal=terminal,
        bus=near.dss,
        numbers=numbers,
        units=tuple((conductor, back) for conductor in live),
        connection=connection,
        base_v=base_v,
        base_kv=near.stated_kv,
        place=(dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None,
    )


class Ratings:
    """Those that plans' works give to some watched branches."""

    def __init__(self, equipment: Sequence[Equipment], watched: np.ndarray) -> None:
        place = {row: at for at, row in enumerate(watched.tolist())}
        rating = [
            (column, place[piece.row], amperes)
            for column, piece in enumerate(equipment)
            if isinstance(piece, Work) and piece.row in place
            if (amperes := piece.ratings()) is not None
        ]
        self.width = len(watched)
        self.columns = [column for column, _, _ in rating]
        self.places = [at for _, at, _ in rating]
        self.firsts = np.cumsum([0, *(len(amperes) for *_, amperes in rating)])[:-1]
        self.amperes = np.concatenate([[], *(amperes for *_, amperes in rating)])

    def given_to(self, figures: Figures, values: np.ndarray) -> Figures:
        """values: [plan, piece of equipment]; or one plan's, for all the rows."""
        if not self.columns:
            return figures
        rating_a = np.full((len(figures.converged), self.width), np.nan)
        rating_a[:, self.places] = self.amperes[self.firsts + values[:, self.columns].astype(int)]
        return replace(figures, rating_a=rating_a)
