"""One labelled view of many solved plans, whichever solver solved them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest
from workbench.engine.plans._cases import LoadCase
from workbench.engine.plans._encoding import Encoding
from workbench.feeder import Figures, Flow


class Candidates:
    """Some plans' genes, which each encoding has decoded once."""

    def __init__(self, encodings: Sequence[Encoding], genes: Sequence[np.ndarray]) -> None:
        self.count = len(genes[0])
        self.parts = [(one, one.decode(own)) for one, own in zip(encodings, genes, strict=True)]
        self._figures: dict[str, np.ndarray] = {}

    def values(self, level: int) -> np.ndarray:
        """[plan, piece of equipment]."""
        parts = [encoding.values(decoded, level) for encoding, decoded in self.parts]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def values_over_time(self) -> np.ndarray:
        """[plan, step, piece of equipment]; with one step, if none of them changes."""
        parts = [encoding.values_over_time(decoded) for encoding, decoded in self.parts]
        steps = max(part.shape[1] for part in parts)
        parts = [np.broadcast_to(part, (self.count, steps, part.shape[2])) for part in parts]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def in_building_order(self) -> list[tuple[Encoding, Any]]:
        """Switching goes first, since it may feed a bus that is used next."""
        return sorted(self.parts, key=lambda part: not part[0].switching)

    def has(self, figure: str) -> bool:
        return any(figure in encoding.figures for encoding, _ in self.parts)

    def figure(self, name: str) -> np.ndarray:
        """[plan]. What several decisions have, such as a cost, is added up."""
        if name not in self._figures:
            parts = [(one, own) for one, own in self.parts if name in one.figures]
            each = [one.priced_figure(name, own) for one, own in parts]
            self._figures[name] = sum(each[1:], each[0])
        return self._figures[name]

    def variables(self) -> pd.DataFrame:
        columns, uses = {}, Counter[str]()
        for encoding, decoded in self.parts:
            uses[encoding.name] += 1
            name = encoding.name + (str(uses[encoding.name]) if uses[encoding.name] > 1 else "")
            for variable, values in encoding.variables(decoded).items():
                columns[f"{name}_{variable}" if variable else name] = values
        return pd.DataFrame(columns)


class State:
    """Solved plans at one load level. Each table has a row for each plan.

    voltage_pu: by node, as "18.A"; or as "701.AB" where loads lie between phases.
    bus_voltage_pu: the lowest of each bus. bus_unbalance_pct: of each three-phase bus.
    kw, kvar: by branch, what enters it at its `from_bus`. current_a: of its most loaded conductor.
    values: what each plan has chosen, as "generator_1_bus" and "generator_1_kw".
    branches, tree: the network, the same for every plan.
    level, year, before: the `wb.LoadLevel`, its year from 1, and its flow with no plan.

    With a profile, the rows hold each plan's steps in turn, and `steps` has each row's `hour`,
    `load`, `irradiance` and `price_per_kwh`.

    Every figure of the problem is an array too, as in `state.loss_kw` and `state.cost`.
    A plan with no solution has NaN, and so has a bus that switching leaves without supply.
    """

    def __init__(
        self,
        case: LoadCase,
        candidates: Candidates,
        readings: Figures,
        figures: Mapping[str, Any],
        solve_for: Callable[[str], Figures] | None = None,
    ) -> None:
        """solve_for: solves the plans again, for a reading that `readings` lack."""
        self.case = case
        self.candidates = candidates
        self.readings = readings
        self.level, self.year, self.before = case.level, case.year, case.before
        self._rows_each = len(case.span.steps) if case.span else 1  # of a plan
        self.used = set[str]()  # the readings that have been asked for
        self._definitions = figures
        self._figures: dict[str, np.ndarray] = {}
        self._solve_for = solve_for

    def __len__(self) -> int:
        return self.candidates.count * self._rows_each

    def __repr__(self) -> str:
        if self.case.span:
            return f"<State of {self.candidates.count} plans, at {self._rows_each} steps each>"
        return f"<State of {len(self)} plans, at {self.level.scale:g} times the load>"

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or not (name in self._definitions or self.candidates.has(name)):
            known = [*self._definitions, *_TABLES] if name[0] != "_" else ()
            raise AttributeError(f"A state has no {name!r}. {nearest(name, known)}")
        return self.figure(name).copy()

    def figure(self, name: str) -> np.ndarray:
        if name not in self._definitions:
            return self.candidates.figure(name).repeat(self._rows_each)
        if name not in self._figures:
            self._figures[name] = self._definitions[name].of_state(self)
        return self._figures[name]

    def read(self, name: str) -> np.ndarray:
        """One of the solver's own arrays, with no labels."""
        self.used.add(name)
        if getattr(self.readings, name).shape == (0,) and self._solve_for:
            self.readings = self._solve_for(name)
        return getattr(self.readings, name)

    @property
    def is_live(self) -> Any:
        """[plan, node], or True for all."""
        return ~self.readings.dead if len(self.readings.dead) else True

    @property
    def intact(self) -> np.ndarray:
        """[plan]: it has a solution, and sets off no protection."""
        return self.readings.intact

    @property
    def limits(self) -> list[str]:
        return self.case.bounds.names

    def excess(self, limit: str) -> np.ndarray:
        """[plan, place]: how far past a limit, in its own unit; negative within it."""
        return self.case.bounds.excess(self.readings, limit)

    @property
    def worst_excess(self) -> np.ndarray:
        """[plan]: over every limit, on one scale. A plan is within them at 0 or less."""
        return self.case.bounds.worst(self.readings)

    @property
    def voltage_pu(self) -> pd.DataFrame:
        voltage_pu = np.where(self.is_live, self.read("voltage_pu"), np.nan)
        return pd.DataFrame(voltage_pu, columns=_nodes(self.case))

    @property
    def bus_voltage_pu(self) -> pd.DataFrame:
        buses = self.case.network.services.bus.to_numpy()
        return self.voltage_pu.T.groupby(buses, sort=False).min().T

    @property
    def bus_unbalance_pct(self) -> pd.DataFrame:
        buses = self.case.network.three_phase
        return pd.DataFrame(self.read("unbalance_pct"), columns=buses, copy=True)

    @property
    def current_a(self) -> pd.DataFrame:
        return self._by_branch(self.read("branch_a"))

    @property
    def kw(self) -> pd.DataFrame:
        return self._by_branch(self.read("branch_kva").real)

    @property
    def kvar(self) -> pd.DataFrame:
        return self._by_branch(self.read("branch_kva").imag)

    def _by_branch(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.case.network.branches.branch, copy=True)

    @cached_property
    def values(self) -> pd.DataFrame:
        table = self.candidates.variables()
        return table.loc[table.index.repeat(self._rows_each)].reset_index(drop=True)

    @property
    def steps(self) -> pd.DataFrame:
        if self.case.span is None:
            raise InputError("A state has steps only if its problem has a profile. Give it one.")
        return pd.DataFrame({name: self.by_step(name) for name in self.case.span.steps.columns})

    def by_step(self, column: str) -> np.ndarray:
        """One of `steps`, with no labels."""
        assert self.case.span
        return np.tile(self.case.span.steps.columns[column], self.candidates.count)

    @property
    def branches(self) -> pd.DataFrame:
        """By branch: kind, from_bus, to_bus, r_ohm, x_ohm, rating_a and base_kv."""
        return self.case.network.branch_table.copy()

    @property
    def tree(self) -> pd.DataFrame:
        """By bus: its parent, and the branch from that, with its r_ohm, x_ohm and base_kv.

        `direction` is 1 if the branch's `from_bus` is the parent, and else -1.
        """
        if any(encoding.switching for encoding, _ in self.candidates.parts):
            raise InputError(
                "With wb.Switches each plan has its own tree. Use state.branches, and the sign "
                "of state.kw."
            )
        return self.case.network.tree_table.copy()


_TABLES = [name for name, member in vars(State).items() if isinstance(member, property)]


def _nodes(case: LoadCase) -> pd.Index:
    return case.bounds.before["overvoltage"].index


def readings_of(flow: Flow, case: LoadCase) -> Figures:
    """A flow from OpenDSS, as the one row that a solver would give for it in this case."""
    places = case.bounds.measure(flow)
    voltage_pu = places["overvoltage"].value.reindex(_nodes(case))
    dead = voltage_pu.isna().to_numpy()
    buses = flow.buses.set_index("bus").reindex(case.network.three_phase)
    branches = flow.branches.set_index("branch").reindex(case.network.branches.branch)
    branch_a = (branches.loading_pct * branches.rating_a / 100).fillna(branches.current_a)
    sources = flow.sources
    row = {
        "converged": True,
        "voltage_pu": voltage_pu.fillna(voltage_pu.max()),  # so that it is never an extreme
        "unbalance_pct": buses.unbalance_pct.fillna(0),
        "current_a": branch_a.fillna(0).iloc[case.bounds.watched],
        "rating_a": case.bounds.new_ratings(flow),
        "branch_a": branch_a.fillna(0),
        "branch_kva": (branches.kw + 1j * branches.kvar).fillna(0),
        "loss_kva": complex(flow.loss_kw, flow.loss_kvar),
        "source_kva": complex(flow.source_kw, flow.source_kvar),
        "each_source_kw": sources.kw,
        "phase_kw": sources[["phase_a_kw", "phase_b_kw", "phase_c_kw"]].to_numpy().ravel(),
    }
    if dead.any():
        row["dead"] = dead
    if flow.tripped:
        row["tripped"] = flow.tripped[0]
    return Figures(**{name: np.asarray(values)[None] for name, values in row.items()})
