"""The output of a generator or a PV plant that the model has already."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from workbench.feeder._base import Base
from workbench.feeder._equipment.base import Equipment
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import node_volts, run, try_solve
from workbench.feeder._ports import NotCovered, Port
from workbench.feeder._survey.injections import nominal_kva, unit_ports


@dataclass(frozen=True)
class Output(Equipment):
    """At 1, the element has these settings, and follows no shape or curve."""

    element: str
    settings: str
    ports_then: tuple[Port, ...] | None = None  # None if only OpenDSS knows them
    base_value = 0.0

    def edit_commands(self, name: str, value: float) -> list[str]:
        commands = [f"New LoadShape.{name} npts=1 interval=1 mult=[1]"]
        flat = f"daily={name} yearly={name} duty={name}"
        if self.element.startswith("pvsystem."):
            commands.append(f"New XYCurve.{name} npts=2 xarray=[0 100] yarray=[1 1]")
            flat += f" effcurve={name} p-tcurve={name}"
        return [*commands, f'Edit "{self.element}" {flat} {self.settings}']

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        if self.ports_then is None:
            raise NotCovered(f"a new output of {self.element}")
        taken_out = [replace(port, va=-port.va) for port in existing[self.element]]
        return [*taken_out, *self.ports_then]


def outputs_at(base: Base, bus: str, kw: float) -> list[Output]:
    """The generators and PV plants at a bus, sharing `kw` by their ratings."""
    coils = base.network.coils
    at_bus = coils.element[coils.bus == bus].unique()
    names = [name for name in at_bus if name.startswith(("generator.", "pvsystem."))]
    if not names:
        return []
    with base.solved() as dss:
        ratings_kw = [_rating_kw(dss, name) for name in names]
        outputs = [
            Output(name, _settings(dss, name, kw * rating_kw / sum(ratings_kw)))
            for name, rating_kw in zip(names, ratings_kw, strict=True)
        ]
        for number, output in enumerate(outputs):
            run(dss, output.edit_commands(f"{base.network.prefix}output{number}", 1))
        if try_solve(dss) or base.network.of_kind("invcontrol"):
            return outputs
        return [_with_ports(dss, output) for output in outputs]


def _rating_kw(dss: Any, name: str) -> float:
    """Never zero, so that idle units share alike."""
    dss.Circuit.SetActiveElement(name)
    key = "pmpp" if name.startswith("pvsystem.") else "kw"
    return max(float(dss.Properties.Value(key)), 1e-9)


def _settings(dss: Any, name: str, kw: float) -> str:
    """They keep the element's power factor."""
    dss.Circuit.SetActiveElement(name)
    value = dss.Properties.Value
    if name.startswith("pvsystem."):
        kva = max(float(value("kva")), kw / max(abs(float(value("pf"))), 0.1))
        return f"kva={kva!r} pmpp={max(kw, 1e-9)!r} %pmpp=100 irradiance=1 %cutin=0 %cutout=0"
    if value("status").lower() != "fixed":
        kw /= dss.Solution.GenMult() or 1
    rated_kw, kvar = float(value("kw")), float(value("kvar"))
    if rated_kw:
        kvar *= kw / rated_kw
    # OpenDSS derives these two from the kvar, unless they are given again.
    kvar_limits = f"maxkvar={value('maxkvar')} minkvar={value('minkvar')}"
    return f"kw={kw!r} kvar={kvar!r} dispvalue=0 {kvar_limits}"


def _with_ports(dss: Any, output: Output) -> Output:
    dss.Circuit.SetActiveElement(output.element)
    with suppress(NotCovered):
        ports = unit_ports(dss, output.element)
        if (kva := nominal_kva(dss, ports, node_volts(dss))) is not None:
            return replace(output, ports_then=tuple(port.times(kva) for port in ports))
    return output
