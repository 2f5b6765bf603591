"""The one way to evaluate a problem's plans: from genes, to states, to figures and limits."""

import copy
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from workbench._errors import ConvergenceError, whole
from workbench.engine.batch import Evaluator, report
from workbench.engine.plans._cases import LoadCase, LoadCases
from workbench.engine.plans._formulation import Edits, Formulation
from workbench.engine.plans._state import Candidates, State, readings_of
from workbench.feeder import Figures, commands_for

_NO_SOLUTION = 1e6  # its excess
_CELLS = 4_000_000  # of readings that are held at once
_TIMED_CELLS = 12_000_000  # so that a point and its slopes are still one batch
_EDITED_NODE_SOLVES = 30_000  # each edited feeder is compiled and read anew


class Evaluated(NamedTuple):
    figures: dict[str, np.ndarray]
    excess: np.ndarray  # 0 within every limit and cap. 0.01 pu past one, or a tenth of a cap, is 1
    margins: Callable[[], np.ndarray] | None  # [plan, every place of every limit, and every cap]


class ProblemEvaluator:
    """Use it in a `with` block, which gives back any OpenDSS circuit that it has kept open."""

    def __init__(self, formulation: Formulation, names: Collection[str], precision: str) -> None:
        """names: the figures that `evaluate` gives. precision: as `Evaluator` takes it."""
        self.formulation = formulation
        self.names = list(names)
        self.precision = precision
        self.counts = np.zeros(3, dtype=int)  # plans solved, diverged, and referred to OpenDSS
        figures = formulation.figures
        wanted = [name for name in (*names, *formulation.context.at_most) if name in figures]
        self._readings = frozenset(filter(None, (figures[name].reading for name in wanted)))
        self._solvers: dict[Edits, list[Evaluator]] = {}
        self._flows: dict[Edits, list[Figures]] = {}  # where there is nothing to set but edits

    def clone(self) -> Self:
        """A copy with its counters at zero, for one run."""
        clone = copy.copy(self)
        clone.counts = np.zeros(3, dtype=int)
        clone._solvers = {
            edits: [solver.clone() for solver in solvers]
            for edits, solvers in self._solvers.items()
        }
        return clone

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for solver in self._solvers.get((), ()):
            solver.__exit__()

    def evaluate(self, genes: np.ndarray) -> Evaluated:
        formulation = self.formulation
        cases = formulation.cases.each
        width = len(formulation.equipment) + len(cases) * len(cases[0].network.services)
        most = max(_CELLS // width, 64)
        if steps := formulation.context.steps:
            most = max(_TIMED_CELLS // width // len(steps), 1)
        if len(genes) <= most and not formulation.editing:
            return self._evaluate_alike(genes, ())

        figures = {name: np.empty(len(genes)) for name in self.names}
        excess = np.empty(len(genes))
        for edits, rows in formulation.by_edits(genes):
            for start in range(0, len(rows), most):
                part = rows[start : start + most]
                found = self._evaluate_alike(genes[part], edits)
                if len(part) == len(genes):
                    return found
                excess[part] = found.excess
                for name, values in found.figures.items():
                    figures[name][part] = values
        return Evaluated(figures, excess, None)

    def _evaluate_alike(self, genes: np.ndarray, edits: Edits) -> Evaluated:
        """Plans that all make the same edits."""
        formulation = self.formulation
        candidates = formulation.candidates(genes)
        states = self.states(candidates, edits) if self._can_carry_its_load(edits) else []
        if not states:
            self.counts += len(genes), len(genes), 0
            unknown = np.full(len(genes), np.nan)
            figures = {
                name: candidates.figure(name) if candidates.has(name) else unknown
                for name in self.names
            }
            return Evaluated(figures, np.full(len(genes), _NO_SOLUTION), None)

        past_caps = [
            10 * (formulation.combined(name, states) - cap) / (abs(cap) or 1)
            for name, cap in formulation.context.at_most.items()
        ]
        past_limits = list(map(_past_limits, states))
        excess = np.maximum([*past_limits, *past_caps], 0).sum(axis=0)

        def margins() -> np.ndarray:
            return np.column_stack([*map(_margins, states), *past_caps])

        figures = {name: formulation.combined(name, states) for name in self.names}
        return Evaluated(figures, np.fmin(excess, _NO_SOLUTION), margins)

    def _can_carry_its_load(self, edits: Edits) -> bool:
        if not edits:
            return True
        with suppress(ConvergenceError):
            cases = self.formulation.cases_after(edits)
            if not self._needs_solvers:
                self._flows_after(edits)
            elif not cases.bounds.unfed:
                cases.each  # noqa: B018  # over time, that runs the edited feeder
            return not cases.bounds.unfed
        return False

    def states(self, candidates: Candidates, edits: Edits = ()) -> list[State]:
        """One for each load case."""
        formulation = self.formulation
        by_level = any(encoding.by_level for encoding in formulation.encodings)
        values = None
        if formulation.context.steps:
            values = candidates.values_over_time()
        elif not by_level:
            values = candidates.values(0)
        states = []
        for number, case in enumerate(formulation.cases_after(edits).each):
            own = candidates.values(case.index) if values is None else values
            readings = self.solve(own, number, edits)
            solve_for = partial(self._solve_for, own, number, edits)
            states.append(State(case, candidates, readings, formulation.figures, solve_for))
        return states

    def solve(self, values: np.ndarray, case: int = 0, edits: Edits = ()) -> Figures:
        """The readings of [plan, piece of equipment] values, in one load case."""
        if not self._needs_solvers:
            self.counts[0] += len(values)
            return self._flows_after(edits)[case].rows(np.zeros(len(values), dtype=int))
        solver = self.solvers(edits)[case]
        counted = solver.counts.copy()
        readings = self._solved_by(solver, values, case, edits)
        self.counts += solver.counts - counted
        if edits:  # there may be too many to keep a circuit open for each
            solver.__exit__()
        return readings

    def _solve_for(self, values: np.ndarray, case: int, edits: Edits, reading: str) -> Figures:
        """A figure has asked for a reading that the solvers did not give. From now on they do."""
        if reading not in self._readings:
            self.__exit__()
            self._readings |= {reading}
            self._solvers = {}
        with self.solvers(edits)[case] as solver:
            return self._solved_by(solver, values, case, edits)

    def _solved_by(self, solver: Evaluator, values: np.ndarray, case: int, edits: Edits) -> Figures:
        span = self.formulation.cases_after(edits).each[case].span
        return span.solve(solver, values) if span else solver(values)

    @property
    def _needs_solvers(self) -> bool:
        return bool(self.formulation.equipment or self.formulation.context.steps)

    def _flows_after(self, edits: Edits) -> list[Figures]:
        if edits not in self._flows:
            cases = self.formulation.cases_after(edits)
            base = cases.judged_on
            self._flows[edits] = [
                readings_of(base.solve_with(commands_for(base.network, case.fixed)), case)
                for case in cases.each
            ]
        return self._flows[edits]

    def solvers(self, edits: Edits = ()) -> list[Evaluator]:
        """One for each load case; none, if there is no equipment to set."""
        if edits not in self._solvers and self._needs_solvers:
            if len(self._solvers) > self.formulation.most_edited:
                del self._solvers[next(filter(None, self._solvers))]
            cases = self.formulation.cases_after(edits)
            cases.check_places(self.formulation.equipment)
            self._solvers[edits] = [self._solver(cases, case) for case in cases.each]
        return self._solvers.get(edits, [])

    def _solver(self, cases: LoadCases, case: LoadCase) -> Evaluator:
        return self.formulation.solver_for(
            cases,
            [*self.formulation.equipment, *(case.span.equipment if case.span else ())],
            case.bounds.want | self._readings | (case.span.readings if case.span else set()),
            case.bounds.watched,
            case.fixed,
            self.precision,
        )

    def affordable(self, most: int, asked: int | None) -> int:
        """How many plans a search gets: those `asked` for, or up to `most` by the feeder's size."""
        if asked is not None:
            return whole("evaluations", asked)
        formulation = self.formulation
        cases = formulation.cases.each
        most_edited = _EDITED_NODE_SOLVES / (len(cases[0].network.services) + 20) / len(cases)
        if formulation.edited_feeders > min(max(most_edited, 100), formulation.most_edited):
            most = min(most, max(int(most_edited), 100))
        if not self.solvers():
            return most
        rng = np.random.default_rng(0)
        probe = formulation.box.repair(formulation.box.populate(17, rng)[1:], rng)
        slowest = min(self.solvers(), key=lambda solver: solver.is_batch)
        candidates, solves_each = formulation.candidates(probe), len(cases)
        if span := cases[0].span:
            steps = rng.integers(len(span.steps), size=len(probe))
            values = span.with_settings(candidates.values_over_time())[range(len(probe)), steps]
            solves_each = len(span.steps)
        else:
            values = candidates.values(0)
        with slowest.clone() as solver:
            return solver.affordable(most, values, solves_each)

    @property
    def is_batch(self) -> bool:
        return any(solver.is_batch for solver in self.solvers())

    def report(self, counts: Sequence[np.ndarray], *notes: str) -> dict[str, Any]:
        """A result's fields on how its candidates were solved, in the runs of these `counts`."""
        total = sum(counts, np.zeros(3, dtype=int))
        return report(self.solvers(), total, *notes, *self.formulation.notes())


def _past_limits(state: State) -> np.ndarray:
    """[plan]. Over time the mean counts too, so that curing any step is a gain."""
    if state.case.span is None:
        return state.worst_excess
    by_step = np.maximum(state.worst_excess, 0).reshape(state.candidates.count, -1)
    return by_step.max(axis=1) + by_step.mean(axis=1)


def _margins(state: State) -> np.ndarray:
    """[plan, place]. Over time: each place at its worst step, and each step at its worst place."""
    margins = state.case.aims.margins(state.readings)
    if state.case.span is None:
        return margins
    by_step = margins.reshape(state.candidates.count, -1, margins.shape[1])
    return np.hstack([by_step.max(axis=1), by_step.max(axis=2)])
