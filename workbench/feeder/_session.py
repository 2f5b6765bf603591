"""A circuit compiled once and edited in place, to solve one plan after another."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from workbench.feeder._equipment.base import Equipment
from workbench.feeder._equipment.settings import Clock
from workbench.feeder._feeder import Feeder, base_of
from workbench.feeder._figures import Figures, Meter
from workbench.feeder._opendss.circuit import each, is_yes, node_volts, run, start_from, try_solve

_PROTECTION = ("fuse", "recloser", "relay")
# Kinds of element that keep nothing from one solve to the next, or whose state is put back here.
_FORGETFUL = {
    *("vsource", "isource", "transformer", "autotrans", "capacitor", "reactor", "fault"),
    *("monitor", "energymeter", "sensor", "capcontrol", "swtcontrol", *_PROTECTION),
}


class Session:
    """Every plan starts from the base case: its voltages, its taps and its controls' states.

    Where an element has a memory that cannot be put back, each plan gets a new circuit.
    """

    def __init__(self, feeder: Feeder, equipment: Sequence[Equipment], meter: Meter) -> None:
        self.feeder, self.equipment, self.meter = feeder, equipment, meter
        self.rest = np.array([piece.rest for piece in equipment], dtype=float)
        self.each_time = np.array([piece.each_time for piece in equipment], dtype=bool)
        self.iterations = 0  # of the last plan
        self._stack = ExitStack()
        self._open()
        self.remembers = any(piece.remembers for piece in equipment) or any(
            self._remembers(name) for name in meter.network.elements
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
        value, timed = self.dss.Properties.Value, any(isinstance(k, Clock) for k in self.equipment)
        if kind == "regcontrol":  # the direction of flow that it last saw
            return any(is_yes(self.dss, key) for key in ("reversible", "cogen"))
        if kind == "pvsystem":  # whether its inverter was on
            return value("%cutin") != value("%cutout")
        if kind == "generator":  # the kvar that held its voltage, or whether it was dispatched
            return value("model") == "3" or float(value("dispvalue")) > 0
        return (
            kind != "storage" or timed or value("dispmode").lower() not in ("default", "external")
        )

    def _open(self) -> None:
        self.close()
        dss = self.dss = self._stack.enter_context(base_of(self.feeder).solved())
        self.values, self.created = self.rest.copy(), np.zeros(len(self.equipment), dtype=bool)
        self.spent = False
        self.base_volts = node_volts(dss)
        self.taps = self._taps()
        self.banks = {
            name: self._bank_state(name) for name in [c.Capacitor() for c in each(dss.CapControls)]
        }
        self.guarded = []
        for name in self.meter.network.of_kind(*_PROTECTION):
            dss.Circuit.SetActiveElement(name)
            self.guarded.append(dss.Properties.Value("switchedobj"))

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

    def _cut(self) -> list[bool]:
        """Which of the elements that protection can open are open."""
        states = []
        for name in self.guarded:
            self.dss.Circuit.SetActiveElement(name)
            states += [self.dss.CktElement.IsOpen(end, 0) for end in (1, 2)]
        return states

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

    def solve_all(self, plans: np.ndarray) -> Figures:
        columns = {name: np.repeat(nan[None], len(plans), 0) for name, nan in self.blank.items()}
        converged = np.zeros(len(plans), dtype=bool)
        for row, values in enumerate(plans):
            if (read := self.solve(values)) is not None:
                converged[row] = True
                for name, figure in read.items():
                    columns[name][row] = figure
        return Figures(converged, **columns)

    def solve(self, values: np.ndarray) -> dict[str, Any] | None:
        """This plan's figures, or None if it does not converge."""
        network = self.meter.network
        if self.spent:
            self._open()
        self._restore()
        changed = np.flatnonzero((values != self.values) | self.each_time)
        # What returns to rest goes first, since two pieces may act on one element.
        for index in changed[np.argsort((values != self.rest)[changed], kind="stable")].tolist():
            piece, name, value = (
                self.equipment[index],
                f"{network.prefix}{index}",
                float(values[index]),
            )
            fresh = not self.created[index]  # made on first use, so idle equipment cost nothing
            run(self.dss, piece.create(network, name, value) if fresh else piece.turn(name, value))
            self.values[index], self.created[index] = value, True
        cut = self._cut()
        if try_solve(self.dss):
            # Controls that were cut short stay armed.
            self.spent = self.remembers or bool(self.taps or self.banks or self.guarded)
            return None
        figures, self.iterations = self.meter.read(self.dss), self.dss.Solution.Iterations()
        acted = self.dss.Solution.ControlIterations() > 1
        self.spent = self.remembers or (acted and self._cut() != cut)
        return figures
