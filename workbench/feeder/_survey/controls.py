"""The settings of a circuit's controls, as a solver other than OpenDSS's own needs them."""

import math
from dataclasses import dataclass
from typing import Any

from workbench.feeder._opendss.circuit import controls_off, each
from workbench.feeder._ports import NotCovered


@dataclass(frozen=True)
class Regulator:
    name: str
    transformer: str
    winding: int  # from 0
    phases: int
    sensed_phase: int
    tap_number: int
    tap_pu: float
    min_pu: float
    max_pu: float
    step_pu: float
    max_steps: int  # in one move; 0 holds the tap
    vreg_v: float
    band_v: float
    vlimit_v: float
    pt_ratio: float
    drop_ohm: complex  # line-drop compensation, as volts at the relay per ampere in the line
    base_v: float
    delay_s: float


@dataclass(frozen=True)
class Trip:
    """A control that stays idle while a quantity at a terminal is from `low` to `high`."""

    element: str
    terminal: int  # from 0
    quantity: str  # "amperes" or "volts" on each of `phases`, or "kvar" in all
    phases: tuple[int, ...]
    low: float
    high: float


def _is_yes(dss: Any, key: str) -> bool:
    return dss.Properties.Value(key)[:1] in ("Y", "y", "T", "t")


def read_regulators(dss: Any) -> list[Regulator]:
    regulators, acting = list[Regulator](), not controls_off(dss)
    for name in [control.Name() for control in each(dss.RegControls)]:
        control, unit, value = dss.RegControls, dss.Transformers, dss.Properties.Value
        control.Name(name)
        steps, sensed = control.MaxTapChange() * acting, value("ptphase")
        unusual = {
            "is reversible": control.IsReversible() or _is_yes(dss, "cogen"),
            "senses a remote bus": bool(control.MonitoredBus()),
            "taps another winding": control.TapWinding() != control.Winding(),
            "senses several phases": not sensed.isdigit(),
            "uses LDC_Z or inverse time": float(value("ldc_z")) != 0 or control.IsInverseTime(),
        }
        relay = (control.ForwardVreg(), control.ForwardBand(), control.VoltageLimit() or math.inf)
        drop_ohm = complex(control.ForwardR(), control.ForwardX()) / control.CTPrimary()
        transformer, winding = control.Transformer().lower(), control.TapWinding()
        number, pt_ratio, delay_s = control.TapNumber(), control.PTRatio(), control.Delay()
        if not unit.Count() or transformer not in map(str.lower, unit.AllNames()):
            raise NotCovered(f"regcontrol.{name}, which is on an autotransformer")
        unit.Name(transformer)
        unit.Wdg(winding)
        phases = dss.CktElement.NumPhases()
        unusual["taps a delta winding"] = phases > 1 and unit.IsDelta()
        unusual["shares a transformer"] = any(
            r.transformer == f"transformer.{transformer}" for r in regulators
        )
        if why := [trait for trait, present in unusual.items() if present]:
            if steps:
                raise NotCovered(f"regcontrol.{name}, which {why[0]}")
            phases = 0  # it holds its tap, so it is one more fixed transformer
        taps = (
            unit.Tap(),
            unit.MinTap(),
            unit.MaxTap(),
            (unit.MaxTap() - unit.MinTap()) / unit.NumTaps(),
        )
        base_v = 1000 * unit.kV() / (math.sqrt(3) if phases > 1 else 1)
        place = (
            f"transformer.{transformer}",
            winding - 1,
            phases,
            int(sensed) - 1 if phases else 0,
        )
        regulators.append(
            Regulator(
                name, *place, number, *taps, steps, *relay, pt_ratio, drop_ohm, base_v, delay_s
            )
        )
    return regulators


def read_trips(dss: Any) -> list[Trip]:
    """The other controls. A plan that would set one off has to go to OpenDSS."""
    if controls_off(dss):
        return []
    trips = []
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        kind = name.split(".")[0]
        if kind in ("fuse", "capcontrol", "recloser", "relay", "invcontrol"):
            dss.Circuit.SetActiveElement(name)
            if not dss.CktElement.Enabled():
                continue
            if kind not in ("fuse", "capcontrol"):
                raise NotCovered(name)
            trips += _fuse(dss) if kind == "fuse" else _capacitor_control(dss, name)
    return trips


def _fuse(dss: Any) -> list[Trip]:
    value = dss.Properties.Value
    element, terminal = value("monitoredobj").lower(), int(value("monitoredterm")) - 1
    rated_a, curve = float(value("ratedcurrent")), value("fusecurve")
    dss.Text.Command(f'? "TCC_Curve.{curve}.c_array"')
    multiple = float(dss.Text.Result().strip("[] ").replace(",", " ").split()[0])
    dss.Circuit.SetActiveElement(element)
    phases = tuple(range(dss.CktElement.NumPhases()))
    return [Trip(element, terminal, "amperes", phases, -math.inf, rated_a * multiple)]


def _capacitor_control(dss: Any, name: str) -> list[Trip]:
    control, value = dss.CapControls, dss.Properties.Value
    control.Name(name.split(".", 1)[1])
    mode, on, off = value("type").lower(), control.ONSetting(), control.OFFSetting()
    place = (control.MonitoredObj().lower(), control.MonitoredTerm() - 1)
    pt_ratio, ct_ratio, override = control.PTRatio(), control.CTRatio(), control.UseVoltOverride()
    vmin_v, vmax_v = control.Vmin() * pt_ratio, control.Vmax() * pt_ratio
    pt_phase, ct_phase, remote = value("ptphase"), value("ctphase"), value("vbus")
    dss.Capacitors.Name(control.Capacitor())
    states, delta = list(dss.Capacitors.States()), dss.Capacitors.IsDelta()
    closed = bool(states[0]) and not dss.CktElement.IsOpen(1, 0)
    by_voltage = override or mode == "voltage"
    simple = len(states) == 1 and pt_phase.isdigit() and ct_phase.isdigit() and not remote
    if mode not in ("kvar", "voltage", "current") or not simple or (delta and by_voltage):
        raise NotCovered(name)
    pt, ct = (int(pt_phase) - 1,), (int(ct_phase) - 1,)
    if mode == "voltage":
        span = (-math.inf, off * pt_ratio) if closed else (on * pt_ratio, math.inf)
        return [Trip(*place, "volts", pt, *span)]
    ratio, quantity = (1.0, "kvar") if mode == "kvar" else (ct_ratio, "amperes")
    span = (off * ratio, math.inf) if closed else (-math.inf, on * ratio)
    trips = [Trip(*place, quantity, ct, *span)]
    if override:
        trips.append(
            Trip(*place, "volts", pt, *((-math.inf, vmax_v) if closed else (vmin_v, math.inf)))
        )
    return trips
