"""The settings of the volt-var and volt-watt controls that a model has already."""

from typing import Any

from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import controls_off, is_yes
from workbench.feeder._ports import Curve, Inverter, NotCovered, Port
from workbench.feeder._survey.injections import unit_ports


def read_inverters(dss: Any, network: Network) -> dict[str, tuple[Inverter, list[Port]]]:
    found, value = {}, dss.Properties.Value
    for name in [] if controls_off(dss) else network.of_kind("invcontrol"):
        dss.Circuit.SetActiveElement(name)
        mode = (value("combimode") or value("mode")).lower()
        plants = value("derlist").strip("[] ").lower().replace(",", " ").split()
        bases = value("refreactivepower").lower(), value("voltwattyaxis").lower()
        if (
            mode not in ("voltvar", "voltwatt", "vv_vw")
            or bases[1] not in ("pmpppu", "pavailablepu", "kvaratingpu")
            or not all(plant.startswith("pvsystem.") for plant in plants)
        ):
            raise NotCovered(f"{name}, which is no plain volt-var or volt-watt control of PV")
        names = (
            value("vvc_curve1") * (mode != "voltwatt"),
            value("voltwatt_curve") * (mode != "voltvar"),
        )
        curves = _curve(dss, names[0]), _curve(dss, names[1])
        for plant in set(plants) & set(network.elements):
            dss.Circuit.SetActiveElement(plant)
            found[plant] = _inverter(dss, plant, network, curves, bases), unit_ports(dss, plant)
    return dict(sorted(found.items()))


def _curve(dss: Any, name: str) -> Curve:
    if not name:
        return ()
    dss.XYCurves.Name(name)
    return tuple(zip(dss.XYCurves.XArray().tolist(), dss.XYCurves.YArray().tolist(), strict=True))


def _inverter(
    dss: Any, name: str, network: Network, curves: tuple[Curve, Curve], bases: tuple[str, str]
) -> Inverter:
    element, value = dss.CktElement, dss.Properties.Value
    state = dict(zip(element.AllVariableNames(), element.AllVariableValues(), strict=True))
    kva, pmpp_kw, factor = (float(value(key)) for key in ("kva", "pmpp", "pf"))
    most_kvar = float(value("kvarmax"))
    if (
        any(is_yes(dss, key) for key in ("wattpriority", "pfpriority"))
        or float(value("kvarmaxabs")) != most_kvar
        or (bases[0] != "varmax" and most_kvar < kva)
        or state["PanelkW"] < kva * float(value("%cutin")) / 100
    ):
        raise NotCovered(f"{name}, whose inverter is off, or has a priority or a limit of its own")
    offered_kw = min(state["PanelkW"] * state["Efficiency"], pmpp_kw * float(value("%pmpp")) / 100)
    if offered_kw > kva and curves[0] and bases[0] != "varmax":
        raise NotCovered(f"{name}, whose array leaves its inverter no room for volt-var")
    bus = next(iter(network.coils.bus[network.coils.element == name]))
    return Inverter(
        kva,
        offered_kw,
        (1 / factor**2 - 1) ** 0.5 * (1 if factor > 0 else -1),
        curves[0],
        most_kvar * (bases[0] == "varmax"),
        curves[1],
        {"pmpppu": pmpp_kw, "pavailablepu": offered_kw, "kvaratingpu": kva}[bases[1]],
        network.source_ohm(bus),
    )
