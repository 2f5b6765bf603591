"""The properties of OpenDSS's elements that the batch solver knows.

Any other that is off its default sends the feeder to OpenDSS. So a property that we have
overlooked, or that a later OpenDSS adds, costs speed and never a wrong answer.
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from workbench.feeder._opendss.circuit import run
from workbench.feeder._opendss.engine import borrow
from workbench.feeder._ports import NotCovered

MEASURING = ("monitor", "energymeter", "sensor")

_RATINGS = "normamps emergamps seasons ratings faultrate pctperm repair"
_WINDINGS = """
    phases windings wdg bus conn kv kva tap %r buses conns kvs kvas taps xscarray xht %loadloss
    %noloadloss maxtap mintap numtaps %imag ppm_antifloat %rs xrconst leadlag basefreq
    """
_TANK = """
    thermal n m flrise hsrise normhkva emerghkva sub subname bank core rdcohms wdgcurrents
    """
_INJECTION = "phases bus1 kv conn model vminpu vmaxpu kvar pf kva yearly daily duty"
_INVERTER = "%cutin %cutout effcurve kvarmax kvarmaxabs wattpriority pfpriority balanced"
_INVERTER_DYNAMICS = """
    %r %x class debugtrace kvdc kp pitol safevoltage safemode amplimit amplimitgain spectrum
    """
_WATCHED = "monitoredobj monitoredterm"
_PICKUP = "phasetrip groundtrip phaseinst groundinst"
_AFTER_A_TRIP = "switchedobj switchedterm delay basefreq"  # OpenDSS solves a plan that trips

# Read by the solver, or part of the admittance or the power that it reads from OpenDSS.
_MODELLED = {
    "vsource": """
        bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0
        z1 z0 z2 puz1 puz0 puz2 basemva model puzideal sequence basefreq
        """,
    "isource": "bus1 bus2 amps angle frequency phases sequence basefreq",
    "line": """
        bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix switch rg
        xg rho geometry units spacing wires earthmodel cncables tscables basefreq
        """,
    "transformer": f"{_WINDINGS} rneut xneut xhl xlt x12 x13 x23 xfmrcode",
    "autotrans": f"{_WINDINGS} xhx xxt",
    "capacitor": "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states basefreq",
    "reactor": """
        bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh
        basefreq
        """,
    "fault": "bus1 bus2 phases r gmatrix basefreq",
    "load": f"""
        {_INJECTION} kw growth status xfkva allocationfactor kwh kwhdays cfactor cvrwatts cvrvars
        zipv vlowpu
        """,
    "generator": f"{_INJECTION} kw status dutystart",
    "pvsystem": f"""
        {_INJECTION} {_INVERTER} irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily tduty
        dutystart limitcurrent
        """,
    "storage": f"""
        {_INJECTION} {_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state
        %discharge %charge %effcharge %effdischarge %idlingkw
        """,
    "regcontrol": """
        transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr
        revx tapdelay maxtapchange tapwinding vlimit ptphase revthreshold revdelay revneutral
        remoteptratio tapnum cogen
        """,
    "capcontrol": """
        element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride
        vmax vmin delayoff deadtime ctphase ptphase
        """,
    "fuse": f"{_WATCHED} fusecurve ratedcurrent",
    "recloser": f"{_WATCHED} {_PICKUP} phasefast phasedelayed groundfast grounddelayed",
    "relay": f"{_WATCHED} {_PICKUP} phasecurve groundcurve",
    "swtcontrol": "switchedobj switchedterm action normal state lock",
    "invcontrol": """
        derlist pvsystemlist mode combimode vvc_curve1 voltwatt_curve voltwattyaxis
        refreactivepower
        """,
}
# Of no effect on a power flow: they serve harmonics, dynamics, reliability and reports, or a
# model or mode that the solver refuses.
_HARMLESS = {
    "vsource": "scantype spectrum",
    "isource": "scantype spectrum",
    "line": f"{_RATINGS} linetype",
    "transformer": f"{_RATINGS} {_TANK}",
    "autotrans": f"{_RATINGS} {_TANK}",
    "capacitor": _RATINGS,
    "reactor": _RATINGS,
    "fault": f"{_RATINGS} %stddev",
    "load": """
        class vminnorm vminemerg %mean %stddev numcust %seriesrl relweight puxharm xrharm spectrum
        """,
    "generator": """
        class vpu maxkvar minkvar pvfactor mva xd xdp xdpp h d xrdp debugtrace spectrum
        """,
    "pvsystem": _INVERTER_DYNAMICS,
    "storage": _INVERTER_DYNAMICS,
    "regcontrol": "debugtrace eventlog reset basefreq",
    "capcontrol": "eventlog pctminkvar reset basefreq",
    "fuse": _AFTER_A_TRIP,
    "recloser": f"""
        {_AFTER_A_TRIP} numfast reset shots recloseintervals tdphfast tdgrfast tdphdelayed
        tdgrdelayed
        """,
    "relay": f"""
        {_AFTER_A_TRIP} tdphase tdground reset shots recloseintervals breakertime kvbase eventlog
        debugtrace
        """,
    "swtcontrol": "delay reset basefreq",
    "invcontrol": """
        deltaq_factor deltap_factor voltagechangetolerance varchangetolerance
        activepchangetolerance eventlog basefreq
        """,
}
# One element of each class, with no more than it needs to exist.
_BARE = {
    "vsource": "bus1=a",
    "isource": "bus1=a",
    "line": "bus1=a bus2=b",
    "transformer": "buses=[a c]",
    "autotrans": "buses=[a d]",
    "capacitor": "bus1=a",
    "reactor": "bus1=a",
    "fault": "bus1=a",
    "load": "bus1=a",
    "generator": "bus1=a",
    "pvsystem": "bus1=a",
    "storage": "bus1=a",
    "regcontrol": "transformer=bare",
    "capcontrol": "capacitor=bare element=line.bare",
    "fuse": "monitoredobj=line.bare",
    "recloser": "monitoredobj=line.bare",
    "relay": "monitoredobj=line.bare",
    "swtcontrol": "switchedobj=line.bare",
    "invcontrol": "",
}


def check_properties(dss: Any, names: Iterable[str], default_hz: float) -> None:
    """Raises NotCovered at the first of these elements with something that is not known."""
    unknown = _unknown_defaults(default_hz)
    for name in names:
        kind = name.partition(".")[0]
        if kind not in unknown:
            raise NotCovered(name)
        dss.Circuit.SetActiveElement(name)
        for key, default in unknown[kind].items():
            value = dss.Properties.Value(key)
            if value != default and _words(value) != _words(default):
                raise NotCovered(f"{name}, which has {key}={value}")


@cache
def _unknown_defaults(default_hz: float) -> dict[str, dict[str, str]]:
    """By class, each property that is neither modelled nor harmless, with OpenDSS's default."""
    found = {}
    with borrow() as engine:
        dss = engine.dss
        run(dss, [f"Set DefaultBaseFrequency={default_hz}", "New Circuit.bare"])
        for kind, needed in _BARE.items():
            run(dss, [f"New {kind}.bare {needed}"])
            dss.Circuit.SetActiveElement(f"{kind}.bare")
            known = f"{_MODELLED[kind]} {_HARMLESS[kind]} enabled like".split()
            keys = [key.lower() for key in dss.Element.AllPropertyNames()]
            found[kind] = {key: dss.Properties.Value(key) for key in keys if key not in known}
    return found


def _words(value: str) -> set[str]:
    """A state that is given for each phase is the same, however many phases there are."""
    return set(re.findall(r"[^\s,\[\]]+", value))
