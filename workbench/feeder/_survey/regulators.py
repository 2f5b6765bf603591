"""The settings of a circuit's regulators, as a solver other than OpenDSS's own needs them."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench.feeder._opendss.circuit import controls_off, each, is_yes
from workbench.feeder._ports import NotCovered


class Aim(NamedTuple):
    """What a regulator holds while power flows one way, in volts at its relay."""

    vreg_v: float
    band_v: float
    r_ohm: float  # line-drop compensation, for each ampere in the line
    x_ohm: float
    side: int = 1  # -1: it holds the voltage behind it. 0: it returns to its neutral tap


@dataclass(frozen=True)
class Regulator:
    name: str
    transformer: str
    winding: int  # from 0
    phases: int  # 0 for one that is no more than a fixed transformer
    delta: bool
    sensed_phase: int
    local: tuple[int, int]  # the refs across that phase of the winding
    sensed: tuple[int, int]
    sensed_ratio: float
    tap_number: int
    tap_pu: float
    min_pu: float
    max_pu: float
    step_pu: float
    max_steps: int  # in one move; 0 holds the tap
    aims: tuple[Aim, Aim]  # forward, and in reverse
    reverses_kw: float  # past this flow either way; infinite if it never does
    reversed: bool
    vlimit_v: float
    pt_ratio: float
    base_v: float
    delay_s: float
    neutral_delay_s: float
    reverse_delay_s: float


def read_regulators(dss: Any, volts: np.ndarray) -> list[Regulator]:
    found = list[Regulator]()
    for name in [control.Name() for control in each(dss.RegControls)]:
        found.append(_regulator(dss, name, volts, {other.transformer for other in found}))
    return found


def _regulator(dss: Any, name: str, volts: np.ndarray, taken: set[str]) -> Regulator:
    control, unit, element, value = (
        dss.RegControls,
        dss.Transformers,
        dss.CktElement,
        dss.Properties.Value,
    )
    control.Name(name)
    transformer, winding = control.Transformer().lower(), control.TapWinding()
    steps, phase = control.MaxTapChange() * (not controls_off(dss)), value("ptphase")
    remote = list(element.NodeRef()) if control.MonitoredBus() else []
    cogen = is_yes(dss, "cogen")
    turns = (control.IsReversible() or cogen) and not remote
    unusual = {
        "taps another winding": winding != control.Winding(),
        "senses several phases": not phase.isdigit(),
        "shares a transformer": f"transformer.{transformer}" in taken,
    }
    # OpenDSS compensates, in either direction, only if the forward R or X is set.
    compensates = not remote and (control.ForwardR() or control.ForwardX())
    per_a = 1 / control.CTPrimary() if compensates else 0.0
    forward = control.ForwardVreg(), control.ForwardBand(), control.ForwardR(), control.ForwardX()
    reverse = control.ReverseVreg(), control.ReverseBand(), control.ReverseR(), control.ReverseX()
    side = 0 if is_yes(dss, "revneutral") else 1 if cogen else -1
    own: dict[str, Any] = {
        "aims": tuple(
            Aim(vreg, band, r * per_a, x * per_a, way)
            for (vreg, band, r, x), way in ((forward, 1), (reverse, side))
        ),
        "sensed_ratio": float(value("remoteptratio")) if remote else control.PTRatio(),
        "reverses_kw": float(value("revthreshold")) if turns else math.inf,
        "tap_number": control.TapNumber(),
        "vlimit_v": control.VoltageLimit() or math.inf,
        "pt_ratio": control.PTRatio(),
        "delay_s": control.Delay(),
        "neutral_delay_s": control.TapDelay(),
        "reverse_delay_s": float(value("revdelay")),
    }
    if not unit.Count() or transformer not in map(str.lower, unit.AllNames()):
        raise NotCovered(f"regcontrol.{name}, which is on an autotransformer")
    unit.Name(transformer)
    if not element.Enabled():
        raise NotCovered(f"regcontrol.{name}, whose transformer is out of service")
    unit.Wdg(winding)
    phases, size = element.NumPhases(), element.NumConductors()
    delta, terminal = phases > 1 and unit.IsDelta(), slice((winding - 1) * size, winding * size)
    unusual["senses a remote bus from a delta winding"] = remote and unit.IsDelta()
    unusual["starts beyond its range"] = (
        not unit.MinTap() - 1e-9 < unit.Tap() < unit.MaxTap() + 1e-9
    )
    unusual["taps a delta of two phases"] = delta and phases == 2
    if (why := [trait for trait, present in unusual.items() if present]) and steps:
        raise NotCovered(f"regcontrol.{name}, which {why[0]}")
    at, refs = 0 if why or remote else int(phase) - 1, list(element.NodeRef())[terminal]
    local = refs[at], refs[phases]
    if delta:  # which two phases it lies between depends on the transformer's lead or lag
        across_v = unit.WdgVoltages().view(complex)[at]
        pairs = itertools.permutations(refs[:phases], 2)
        local = min(pairs, key=lambda pair: abs(volts[pair[0]] - volts[pair[1]] - across_v))
    return Regulator(
        name=name,
        transformer=f"transformer.{transformer}",
        winding=winding - 1,
        phases=0 if why else phases,
        delta=delta,
        sensed_phase=at,
        local=local,
        sensed=(remote[0], 0) if remote else local,
        tap_pu=unit.Tap(),
        min_pu=unit.MinTap(),
        max_pu=unit.MaxTap(),
        step_pu=(unit.MaxTap() - unit.MinTap()) / unit.NumTaps(),
        max_steps=steps,
        reversed=element.Powers()[::2][terminal].sum() > own["reverses_kw"],
        base_v=1000 * unit.kV() / (math.sqrt(3) if phases > 1 and not delta else 1),
        **own,
    )
