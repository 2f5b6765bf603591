"""A circuit compiled once and edited in place, to solve one plan after another."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from workbench.feeder import _circuit
from workbench.feeder._circuit import each
from workbench.feeder._feeder import Feeder
from workbench.feeder._figures import Figures, Meter
from workbench.feeder._knobs import Knob, Plant, Tap

_LOST_PU = 0.01


class Session:
    """Every plan starts from the base case's voltages, taps and capacitor states."""

    def __init__(self, feeder: Feeder, knobs: Sequence[Knob], meter: Meter) -> None:
        self.feeder, self.knobs, self.meter = feeder, knobs, meter
        self.rest = np.array([knob.rest for knob in knobs], dtype=float)
        self.is_tap = np.array([isinstance(knob, Tap) for knob in knobs], dtype=bool)
        # An inverter control remembers its last plan, and nothing but a new circuit clears that.
        self.forgetful = any(isinstance(knob, Plant) and knob.control for knob in knobs)
        self.iterations = 0  # of the last plan
        self._stack = ExitStack()
        self._open()
        self.blank = {
            name: np.asarray(base) * np.nan for name, base in meter.read(self.dss).items()
        }

    def close(self) -> None:
        self._stack.close()

    def _open(self) -> None:
        self.close()
        dss = self.dss = self._stack.enter_context(self.feeder._solved())
        self.values, self.created = self.rest.copy(), np.zeros(len(self.knobs), dtype=bool)
        self.used = False
        self.own_inverters = any(
            n.lower().startswith("invcontrol.") for n in dss.Circuit.AllElementNames()
        )
        self.base_volts = _circuit.volts(dss)
        self.taps = [control.TapNumber() for control in each(dss.RegControls)]
        self.banks = {
            name: self._bank_state(name) for name in [c.Capacitor() for c in each(dss.CapControls)]
        }
        self.protected = bool(dss.Fuses.Count() + dss.Reclosers.Count() + dss.Relays.Count())

    def _bank_state(self, name: str) -> tuple[list[int], bool]:
        self.dss.Capacitors.Name(name)
        return list(self.dss.Capacitors.States()), self.dss.CktElement.IsOpen(1, 0)

    def _restore(self) -> None:
        dss = self.dss
        # A load whose law jumps at its vminpu allows two solutions: the start decides which.
        _circuit.start_from(dss, self.base_volts)
        for control, tap in zip(each(dss.RegControls), self.taps, strict=True):
            if control.TapNumber() != tap:
                control.TapNumber(tap)
        for name, (states, is_open) in self.banks.items():
            if self._bank_state(name) != (states, is_open):
                action = "Open" if is_open else "Close"
                listed = " ".join(map(str, states))
                element = f'"Capacitor.{name}"'
                _circuit.run(dss, [f"Edit {element} states=[{listed}]", f"{action} {element} 1"])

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
        if (self.forgetful or self.own_inverters) and self.used:
            self._open()
        self.used = True
        self._restore()
        for index in np.flatnonzero((values != self.values) | self.is_tap).tolist():
            knob, name, value = self.knobs[index], f"{network.prefix}{index}", float(values[index])
            fresh = not self.created[index]  # made on first use, so idle knobs cost nothing
            _circuit.run(
                self.dss, knob.create(network, name, value) if fresh else knob.turn(name, value)
            )
            self.values[index], self.created[index] = value, True
        if _circuit.try_solve(self.dss):
            if self.taps or self.banks or self.protected:
                self._open()  # controls that were cut short stay armed
            return None
        figures, self.iterations = self.meter.read(self.dss), self.dss.Solution.Iterations()
        if (
            self.protected
            and self.meter.voltage_pu(self.dss, _circuit.volts(self.dss)).min() < _LOST_PU
        ):
            self._open()  # a fuse or recloser has operated
        return figures
