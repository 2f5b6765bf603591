"""PV plants, their inverters, and the sun on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from workbench.feeder._equipment.settings import Setting
from workbench.feeder._equipment.shunts import Shunt
from workbench.feeder._network import Network
from workbench.feeder._opendss.circuit import each, run
from workbench.feeder._opendss.engine import borrow
from workbench.feeder._ports import CONSTANT_POWER, HOLDS_PU, Curve, Inverter, Port

CONTROLS = {"volt-var": "mode=voltvar", "volt-watt": "mode=voltwatt", "both": "combimode=vv_vw"}
OTHER_CONTROLS = (
    *("capcontrol", "fuse", "recloser", "relay", "swtcontrol", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol"),
)
# The defaults of IEEE 1547-2018, category B: voltage, against shares of the inverter's rating.
_VOLT_VAR = ((0.5, 0.44), (0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44), (1.5, -0.44))
_VOLT_WATT = ((0.5, 1), (1.06, 1), (1.1, 0), (1.5, 0))


def _xy_curve(name: str, curve: Curve) -> str:
    x, y = (" ".join(map(repr, axis)) for axis in zip(*curve, strict=True))
    return f"New XYCurve.{name} npts={len(curve)} xarray=[{x}] yarray=[{y}]"


@dataclass(frozen=True)
class Plant(Shunt):
    """A PVSystem whose inverter is rated for its array; its value is Pmpp in kW."""

    power_factor: float = 1.0
    irradiance_kw_m2: float = 1.0
    temperature_c: float = 25.0
    temperature_curve: Curve = ()
    efficiency_curve: Curve = ()
    control: str = ""
    sun_shape: str = ""  # a LoadShape that multiplies its irradiance
    cap_pct: float = 100.0  # of its Pmpp, which its output never passes

    @property
    def remembers(self) -> bool:  # type: ignore[override]
        return bool(self.control)

    def _size(self, kw: float) -> str:
        kw = max(kw, 1e-9)  # OpenDSS divides by the rating
        kva = kw / abs(self.power_factor)
        return (
            f"pmpp={kw!r} kva={kva!r} kvarmax={kva!r} kvarmaxabs={kva!r} pf={self.power_factor!r}"
        )

    def create(self, network: Network, name: str, kw: float) -> list[str]:
        commands, curves = [], ""
        for key, curve in (
            ("p-tcurve", self.temperature_curve),
            ("effcurve", self.efficiency_curve),
        ):
            if curve:
                commands.append(_xy_curve(f"{name}_{key}", curve))
                curves += f" {key}={name}_{key}"
        if self.cap_pct < 100:
            curves += f" %pmpp={self.cap_pct!r}"
        if self.sun_shape:
            curves += f" daily={self.sun_shape} yearly={self.sun_shape}"
        return [
            *commands,
            f"New PVSystem.{name} {self._terminal(network, self.units())} "
            f"{self._size(kw)} irradiance={self.irradiance_kw_m2!r} "
            f"temperature={self.temperature_c!r} %cutin=0 %cutout=0 "
            f"vminpu={HOLDS_PU[0]} vmaxpu={HOLDS_PU[1]}{curves}",
            *(self._control(network, name, kw) if self.control else ()),
        ]

    def _control(self, network: Network, name: str, kw: float) -> list[str]:
        # OpenDSS takes a share of the way at each step, and hunts if a large plant takes too much.
        swing_pu = kw * network.source_ohm(self.bus) / network.records[self.bus].base_kv ** 2 / 1000
        share, woken = min(0.12, 0.12 / (swing_pu * 3 / len(self.phases) + 1e-9)), []
        if network.controls_off:  # this control must act, and the model's own must not
            woken += [f'Edit "{one}" maxtapchange=0' for one in network.of_kind("regcontrol")]
            woken += [f'Disable "{one}"' for one in network.of_kind(*OTHER_CONTROLS)]
            woken.append("Set ControlMode=Static")
        return [
            *woken,
            _xy_curve(f"{name}_var", _VOLT_VAR),
            _xy_curve(f"{name}_watt", _VOLT_WATT),
            f"New InvControl.{name} derlist=[PVSystem.{name}] {CONTROLS[self.control]} "
            f"vvc_curve1={name}_var voltwatt_curve={name}_watt refreactivepower=varmax "
            f"voltwattyaxis=pmpppu deltaq_factor={share:.4g} deltap_factor={share / 2:.4g} "
            "voltagechangetolerance=1e-5 "
            "varchangetolerance=1e-4 activepchangetolerance=1e-4 eventlog=no",
            "Set MaxControlIter=1000",
        ]

    def edit_commands(self, name: str, kw: float) -> list[str]:
        return [f"Edit PVSystem.{name} {self._size(kw)}"]

    def actions(self, kw: float) -> list[dict[str, Any]]:
        return [{"action": "pv", "bus": self.bus, "phases": self.phases, "kw": kw}]

    def ports(self, network: Network, existing: Mapping[str, list[Port]]) -> list[Port]:
        kva = 1 + 1j if self.control else self._kva(network)
        return self._ports(network, -kva / len(self.units()), CONSTANT_POWER)

    def _kva(self, network: Network) -> complex:
        bus, phase = next(iter(network.refs))  # any place will do, and one lets the answer be kept
        alike = replace(self, bus=bus, phases=phase, connection="wye", control="", sun_shape="")
        return _output(tuple(alike.create(network, "pv", 1.0)))

    def inverter(self, network: Network) -> Inverter:
        """For each kW of its rating."""
        kva, rated_kva = self._kva(network), 1 / abs(self.power_factor)
        curves = (
            _VOLT_VAR * (self.control != "volt-watt"),
            _VOLT_WATT * (self.control != "volt-var"),
        )
        ratio, ohm = kva.imag / (kva.real or 1), network.source_ohm(self.bus)
        return Inverter(rated_kva, kva.real, ratio, curves[0], rated_kva, curves[1], 1.0, ohm)


@lru_cache(maxsize=256)
def _output(commands: tuple[str, ...]) -> complex:
    """The kVA that OpenDSS's PVSystem gives, after its curves."""
    with borrow() as engine:
        run(engine.dss, ["New Circuit.bench", *commands, "Solve"])
        return next(complex(pv.kW(), pv.kvar()) for pv in each(engine.dss.PVsystems))


@dataclass(frozen=True)
class Sun(Setting):
    """The irradiance, in kW/m², on the plants that a study adds."""

    prefix: str
    base_value = -1.0
    each_time = True  # a plant that is made later would miss it

    def edit_commands(self, name: str, kw_m2: float) -> list[str]:
        return [f"BatchEdit PVSystem.^{self.prefix} irradiance={kw_m2!r}"] if self.prefix else []
