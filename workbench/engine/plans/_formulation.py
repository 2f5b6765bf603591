"""A problem's decisions, posed on its feeder. It is built once, and every run shares it."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.engine.batch import Evaluator, Switched
from workbench.engine.plans._cases import LoadCase, LoadCases
from workbench.engine.plans._encoding import Context, Decision, Encoding
from workbench.engine.plans._figures import FIGURES, TIMED_FIGURES, Figure
from workbench.engine.plans._levels import Horizon
from workbench.engine.plans._state import Candidates, State, readings_of
from workbench.engine.plans._steps import Steps
from workbench.engine.plans._timed import TimedCases, TimedPlan, numbered
from workbench.engine.plans._verified import VerifiedPlan
from workbench.engine.switching import SwitchingModel
from workbench.feeder import Baseline, Equipment, Figures, Plan, Tap, Work, base_of
from workbench.search import Joined

Edits = tuple[str, ...]
_HELD_NODES = 100_000  # in all the edited feeders that are kept


class Formulation:
    def __init__(
        self,
        context: Context,
        decisions: Sequence[Decision],
        horizon: Horizon | None,
        own_figures: Mapping[str, Figure],
        solver: str,
        before: Baseline | None = None,
    ) -> None:
        """before: the feeder's run with no plan, if the context has steps."""
        self.context = context
        self.solver = solver
        self.encodings, self.switching = _posed(context, decisions)
        self.box = Joined(self.encodings)
        self.equipment = [piece for encoding in self.encodings for piece in encoding.equipment]
        _refuse_shared_elements(decisions, self.encodings)

        self.decided_figures = [name for one in self.encodings for name in one.figures]
        self._usual = FIGURES | _timed_figures(context.steps)
        for name in own_figures.keys() & {
            *self._usual,
            *self.decided_figures,
            "feasible",
            "excess",
        }:
            raise InputError(f"The problem has a figure {name!r} already. Call yours otherwise.")
        self.figures = self._usual | dict(own_figures)

        switching = self.switching
        make: Callable[..., LoadCases] = LoadCases
        if context.steps and before:
            make = partial(TimedCases, steps=context.steps, before=before)
        self.cases = make(
            context.feeder,
            context.limits,
            context.must_clear,
            horizon,
            ready=switching.ready if switching else None,
            widest=switching.solved_on(solver) if switching else None,
            decided_taps=frozenset(one.element for one in self.equipment if isinstance(one, Tap)),
            works=[one for one in self.equipment if isinstance(one, Work)],
        )
        self.editing = [(one, own.start) for one, own in self.box.parts if getattr(one, "edits", 0)]
        self.most_edited = int(np.clip(_HELD_NODES / len(context.network.nodes), 8, 1024))
        self._edited: dict[Edits, LoadCases] = {}
        # A year's run takes a while, and a search asks for its best plan's twice.
        self._last_run: tuple[np.ndarray, tuple[VerifiedPlan, dict[str, float]]] | None = None

    @cached_property
    def names(self) -> list[str]:
        """Of every figure that it has."""
        is_rated = "overload" in self.cases.bounds.names
        usual = [name for name in self._usual if name != "max_loading_pct" or is_rated]
        own = [name for name in self.figures if name not in self._usual]
        return list(dict.fromkeys([*usual, *self.decided_figures, *own]))

    def notes(self) -> tuple[str, ...]:
        own = [note for encoding in self.encodings for note in encoding.notes]
        return (*self.cases.notes(), *own, *(self.switching.notes() if self.switching else ()))

    def candidates(self, genes: np.ndarray) -> Candidates:
        return Candidates(self.encodings, self.box.split(genes))

    def from_plan(self, plan: pd.DataFrame) -> np.ndarray:
        return np.concatenate([encoding.from_plan(plan) for encoding in self.encodings])

    @property
    def edited_feeders(self) -> int:
        """How many feeders its alternatives can make."""
        return math.prod(int(self.box.high[gene]) for _, gene in self.editing)

    def by_edits(self, genes: np.ndarray) -> Iterator[tuple[Edits, np.ndarray]]:
        """Each set of edits that some of these plans make, with their rows."""
        chosen = genes[:, [gene for _, gene in self.editing]].astype(int)
        groups: dict[Edits, list[int]] = {}
        for row, options in enumerate(chosen.tolist()):
            pairs = zip(self.editing, options, strict=True)
            edits = tuple(line for (one, _), option in pairs for line in one.edits[option])  # type: ignore[attr-defined]
            groups.setdefault(edits, []).append(row)
        return ((edits, np.array(rows)) for edits, rows in groups.items())

    def cases_after(self, edits: Edits) -> LoadCases:
        if edits and edits not in self._edited:
            if len(self._edited) >= self.most_edited:
                del self._edited[next(iter(self._edited))]
            self._edited[edits] = self.cases.edited(edits)
            if self.switching:
                _check_same_switches(self.cases, self._edited[edits])
        return self._edited.get(edits, self.cases)

    def solver_for(
        self,
        cases: LoadCases,
        equipment: Sequence[Equipment],
        want: Collection[str],
        watched: np.ndarray,
        fixed: Plan | tuple[()] = (),
        precision: str = "ranking",
    ) -> Evaluator:
        make: Callable[..., Evaluator] = Evaluator
        if self.switching:
            make = partial(Switched, None) if cases.edits else self.switching.evaluator
        return make(cases.solved_on, equipment, want, watched, self.solver, fixed, precision)

    def combined(self, name: str, states: Sequence[State]) -> np.ndarray:
        """[plan]: a figure over all the load cases."""
        if name not in self.figures:
            return states[0].candidates.figure(name)
        each: Any = [state.figure(name) for state in states]
        if self.context.steps:
            each = each[0].reshape(-1, len(self.context.steps)).T
        return self.figures[name].combined(each, self.cases.hours)

    def verify(self, genes: np.ndarray) -> tuple[VerifiedPlan, dict[str, float]]:
        """One plan in a freshly compiled OpenDSS, and its figures there."""
        if self._last_run and np.array_equal(genes, self._last_run[0]):
            return self._last_run[1]
        ((edits, _),) = self.by_edits(genes[None])
        cases, candidates = self.cases_after(edits), self.candidates(genes[None])
        verify = self._verify_run if isinstance(cases, TimedCases) else self._verify_levels
        parts = candidates.in_building_order()
        found = verify(cases, candidates, parts)
        current_a = found[0].greatest_currents()
        rated = [(one, one.rated(decoded, current_a)) for one, decoded in parts]
        if any(was is not now for (_, was), (_, now) in zip(parts, rated, strict=True)):
            found = verify(cases, candidates, rated)
        if isinstance(cases, TimedCases):
            self._last_run = genes.copy(), found
        return found

    def _verify_levels(
        self, cases: Any, candidates: Candidates, parts: Sequence[tuple[Encoding, Any]]
    ) -> tuple[VerifiedPlan, dict[str, float]]:
        plans = [
            [pair for encoding, decoded in parts for pair in encoding.plan(decoded, level)]
            for level in range(len(cases.levels))
        ]
        rows = [row for one, decoded in parts for row in one.priced_rows(decoded, cases.heaviest)]
        verified = cases.verify_by_level(plans, rows)
        states = [
            State(case, candidates, readings_of(flow, case), self.figures)
            for case, flow in zip(cases.each, verified.judged, strict=True)
        ]
        if len(cases.levels) > 1:
            columns = numbered(column for one, own in parts for column in one.schedule(own))
            schedule = pd.DataFrame({"level": [level.name for level in cases.levels], **columns})
            verified = replace(verified, over_time={"schedule": schedule} if columns else {})
        return verified, {name: float(self.combined(name, states)[0]) for name in self.names}

    def _verify_run(
        self, cases: Any, candidates: Candidates, parts: Sequence[tuple[Encoding, Any]]
    ) -> tuple[VerifiedPlan, dict[str, float]]:
        timed = TimedPlan(
            plan=[pair for one, decoded in parts for pair in one.plan_over_time(decoded)],
            rows=[row for one, decoded in parts for row in one.priced_rows(decoded, 0)],
            events=tuple(own for one, decoded in parts for own in one.events(decoded)),
            schedule=[column for one, decoded in parts for column in one.schedule(decoded)],
        )
        solved = [name for name in self.names if name in self.figures]

        def measure(case: LoadCase, readings: Figures) -> dict[str, np.ndarray]:
            state = State(case, candidates, readings, self.figures)
            return {name: state.figure(name) for name in solved}

        readings = ["current_a", "branch_kva"] if self.figures != self._usual else ["current_a"]
        verified, by_step = cases.verify_run(timed, readings, measure)
        figures = {}
        for name in self.names:
            if name in solved:
                values = self.figures[name].combined(by_step[[name]].to_numpy(), cases.hours)
            else:
                values = candidates.figure(name)
            figures[name] = float(values[0])
        return verified, figures


def _timed_figures(steps: Steps | None) -> dict[str, Figure]:
    if steps is None:
        return {}
    is_priced = "price_per_kwh" in steps.columns
    return {name: one for name, one in TIMED_FIGURES.items() if is_priced or name != "energy_cost"}


def _posed(
    context: Context, decisions: Sequence[Decision]
) -> tuple[list[Encoding], SwitchingModel | None]:
    """Switching is posed first, and the other decisions on the feeder that it makes ready."""
    encodings, switching = {}, None
    for place in sorted(range(len(decisions)), key=lambda at: not decisions[at]._first):
        encoding = encodings[place] = decisions[place]._pose(context)
        if encoding.switching:
            if switching:
                raise InputError("There are two wb.Switches. Name all the switches in one.")
            switching = encoding.switching
            context = context._replace(feeder=switching.ready)
    return [encodings[place] for place in range(len(decisions))], switching


def _refuse_shared_elements(decisions: Sequence[Decision], encodings: Sequence[Encoding]) -> None:
    """Two values for one setting: the last would win, and the figures be of neither plan."""
    commands = [line for one in encodings for edits in one.edits for line in edits]
    edited = set(re.findall(r"\w+\.[^\s\"'.=]+", " ".join(commands).lower()))
    deciders: dict[str, int] = {}
    for place, encoding in enumerate(encodings):
        kind = type(decisions[place]).__name__
        for setting in filter(None, (piece.sets for piece in encoding.equipment)):
            if deciders.setdefault(setting, place) != place:
                raise InputError(
                    f"Two decisions both choose {setting}. Join them into one wb.{kind}, or give "
                    "each its own places."
                )
            if setting.rpartition(" ")[2].lower() in edited:
                raise InputError(
                    f"wb.{kind} chooses {setting}, which an alternative edits too. Leave that "
                    "element out of one of them."
                )


def _check_same_switches(cases: LoadCases, edited: LoadCases) -> None:
    columns = ["branch", "from_bus", "to_bus", "closed"]
    today, after = (base_of(one.solved_on).network.branches[columns] for one in (cases, edited))
    if not today.equals(after):
        raise InputError(
            "An alternative adds, moves or operates a branch, so wb.Switches could not keep the "
            "feeder radial. Put that branch in the model as an open switch instead."
        )
