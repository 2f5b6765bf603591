"""A circuit compiled once and edited in place, to solve one plan after another."""

import copy
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from workbench.feeder._equipment.base import Equipment, works_first
from workbench.feeder._equipment.branches import SeriesCapacitor, Switch
from workbench.feeder._equipment.works import NewConductor
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._figures import Figures, Meter
from workbench.feeder._opendss.circuit import each, is_yes, node_volts, run, start_from, try_solve
from workbench.feeder._opendss.protection import PROTECTION, Protection
from workbench.feeder._survey.controls import controlled_banks

# Kinds of element that keep nothing from one solve to the next, or whose state is put back here.
_FORGETFUL = {
    *("vsource", "isource", "transformer", "autotrans", "capacitor", "reactor", "fault"),
    *("monitor", "energymeter", "sensor", "capcontrol", "swtcontrol", *PROTECTION),
}
_STEADY_DISPATCH = ("default", "external", "follow")


class Session:
    """Every plan starts from the base case: its voltages, its taps and its controls' states.

    Where an element has a memory that cannot be put back, each plan gets a new circuit.
    """

    def __init__(self, feeder: Feeder, equipment: Sequence[Equipment], meter: Meter) -> None:
        self.feeder, self.equipment, self.meter = feeder, equipment, copy.copy(meter)
        self.base_value = np.array([piece.base_value for piece in equipment], dtype=float)
        self.each_time = np.array([piece.each_time for piece in equipment], dtype=bool)
        self.rebuilds = np.array([piece.rebuilds for piece in equipment], dtype=bool)
        self.renumbers = any(piece.renumbers for piece in equipment)
        self.switches = any(isinstance(piece, Switch) for piece in equipment)
        self.caveats: Sequence[str] = ()
        self.sweeps = np.zeros(1)  # the iterations of the last plan
        self.tripped: tuple[str, ...] = ()  # by the last plan
        self._stack = ExitStack()
        self._open()
        series = {one.element for one in equipment if isinstance(one, SeriesCapacitor)}
        self.remembers = (
            any(piece.remembers for piece in equipment)
            or any(self._remembers(name) for name in meter.network.elements)
            # Each writes the whole of its line, so neither could be undone alone.
            or any(isinstance(one, NewConductor) and one.element in series for one in equipment)
        )
        self.blank = {
            name: np.asarray(base) * np.nan for name, base in meter.read(self.dss).items()
        }

    def close(self) -> None:
        self._stack.close()

    def _remembers(self, name: str) -> bool:
        if (kind := name.partition(".")[0]) in _FORGETFUL:
            return False
        self.dss.Circuit.SetActiveElement(name)
        value = self.dss.Properties.Value
        if kind == "regcontrol":  # the direction of flow that it last saw
            return any(is_yes(self.dss, key) for key in ("reversible", "cogen"))
        if kind == "pvsystem":  # whether its inverter was on
            return value("%cutin") != value("%cutout")
        if kind == "generator":  # the kvar that held its voltage, or whether it was dispatched
            return value("model") == "3" or float(value("dispvalue")) > 0
        return kind != "storage" or value("dispmode").lower() not in _STEADY_DISPATCH

    def _open(self) -> None:
        self.close()
        dss = self.dss = self._stack.enter_context(base_of(self.feeder).solved())
        self.values, self.created = (
            self.base_value.copy(),
            np.zeros(len(self.equipment), dtype=bool),
        )
        self.spent = False
        self.base_volts = node_volts(dss)
        self.taps = self._taps()
        network = self.meter.network
        banks = controlled_banks(dss, network).values()
        self.banks = {name: self._bank_state(name) for name in banks}
        self.protection = Protection(dss, network.of_kind(*PROTECTION))
        self.nodes = dss.Circuit.YNodeOrder() if self.renumbers else []
        self.meter.moved_to = None

    def _taps(self) -> dict[tuple[str, int], float]:
        """By transformer and winding, in pu: a model may leave a tap between two steps."""
        dss, taps = self.dss, {}
        for unit, winding in [(c.Transformer(), c.TapWinding()) for c in each(dss.RegControls)]:
            auto = f"autotrans.{unit.lower()}" in self.meter.network.elements
            element = f"{'autotrans' if auto else 'transformer'}.{unit}"
            dss.Circuit.SetActiveElement(element)
            taps[element, winding] = float(
                dss.Properties.Value("taps").strip("[] ").split(",")[winding - 1]
            )
        return taps

    def _bank_state(self, name: str) -> tuple[list[int], bool]:
        self.dss.Capacitors.Name(name)
        return list(self.dss.Capacitors.States()), self.dss.CktElement.IsOpen(1, 0)

    def _follow_renumbering(self) -> None:
        if self.renumbers and (nodes := self.dss.Circuit.YNodeOrder()) != self.nodes:
            ref_of = {node: ref for ref, node in enumerate(nodes, 1)}
            self.meter.moved_to = np.array([0, *(ref_of[node] for node in self.nodes)])
            self.spent = True

    def _restore(self) -> None:
        dss = self.dss
        # A load whose law jumps at its vminpu allows two solutions: the start decides which.
        start_from(dss, self.base_volts)
        for (element, winding), tap in self._taps().items():
            if tap != (base := self.taps[element, winding]):
                dss.Text.Command(f'Edit "{element}" wdg={winding} tap={base!r}')
        for name, (states, is_open) in self.banks.items():
            if self._bank_state(name) != (states, is_open):
                action = "Open" if is_open else "Close"
                listed = " ".join(map(str, states))
                element = f'"Capacitor.{name}"'
                run(dss, [f"{action} {element} 1", f"Edit {element} states=[{listed}]"])

    def __call__(self, plans: np.ndarray) -> tuple[Figures, np.ndarray]:
        """As a `Solver`. It leaves no plan to another."""
        columns = {name: np.repeat(nan[None], len(plans), 0) for name, nan in self.blank.items()}
        converged = np.zeros(len(plans), dtype=bool)
        tripped = np.full(len(plans), "", dtype=object)
        for row, values in enumerate(plans):
            if (read := self.solve(values)) is not None:
                converged[row] = True
                for name, figure in read.items():
                    columns[name][row] = figure
            tripped[row] = self.tripped[0] if self.tripped else ""
        if any(tripped):
            columns["tripped"] = tripped
        return Figures(converged, **columns), np.empty(0, int)

    def solve(self, values: np.ndarray) -> dict[str, Any] | None:
        """This plan's figures, or None if it does not converge."""
        figures = self._try(values)
        if figures is None and self.switches:
            # The base case's voltages can be a bad start for another state of the switches.
            self.spent = True
            figures = self._try(values, cold=True)
        return figures

    def _try(self, values: np.ndarray, cold: bool = False) -> dict[str, Any] | None:
        if self.spent:
            self._open()
        self._restore()
        self._edit(values)
        if cold:
            self.dss.Text.Command("Init")
        self.protection.note_state()
        failed = try_solve(self.dss)
        acted = failed or self.dss.Solution.ControlIterations() > 1
        self.tripped = self.protection.tripped() if acted else ()
        # Controls that were cut short stay armed.
        armed = failed and (self.taps or self.banks or self.protection.switched)
        self.spent = bool(self.remembers or self.tripped or armed)
        self._follow_renumbering()
        if failed:
            return None
        self.sweeps[0] = self.dss.Solution.Iterations()
        return self.meter.read(self.dss)

    def _edit(self, values: np.ndarray) -> None:
        network = self.meter.network
        changed = np.flatnonzero((values != self.values) | self.each_time)
        # What returns to its base value goes first, since two pieces may act on one element.
        order = np.lexsort([~self.rebuilds[changed], (values != self.base_value)[changed]])
        works = [(self.equipment[at], values[at]) for at in changed[self.rebuilds[changed]]]
        for index in changed[order].tolist():
            piece, value = self.equipment[index], float(values[index])
            if not piece.rebuilds:
                piece, _ = works_first([*works, (piece, value)])[-1]
            name = f"{network.prefix}{index}"
            if self.created[index]:
                run(self.dss, piece.edit_commands(name, value))
            else:  # made on first use, so that idle equipment costs nothing
                run(self.dss, piece.create(network, name, value))
            self.values[index], self.created[index] = value, True
