"""Small random feeders, each with the truth about itself. Nothing here knows the package."""

import math
from dataclasses import dataclass, field

import numpy as np

ROOT_3 = math.sqrt(3)
WIRE = "r1=0.3 x1=0.45 r0=0.7 x0=1.3 units=km"
FOUR_WIRES = (
    "rmatrix=[0.5|0.05 0.5|0.05 0.05 0.5|0.05 0.05 0.05 0.6] units=km "
    "xmatrix=[0.78|0.6 0.78|0.6 0.6 0.78|0.6 0.6 0.6 0.78] cmatrix=[0|0 0|0 0 0|0 0 0 0]"
)


@dataclass
class Feeder:
    lines: list = field(default_factory=list)
    pairs: dict = field(default_factory=dict)  # bus -> the (node, node, volts) that are judged
    units: dict = field(default_factory=dict)  # bus -> the same, for new equipment
    trios: dict = field(default_factory=dict)  # bus -> its three phases
    ratings: dict = field(default_factory=dict)  # element -> amperes at each terminal
    joins: list = field(default_factory=list)  # the buses of everything that cannot open
    switches: dict = field(default_factory=dict)  # line -> its two buses
    opened: set = field(default_factory=set)
    sources: dict = field(default_factory=dict)  # name -> bus
    loaded: set = field(default_factory=set)

    @property
    def script(self):
        return "\n".join(self.lines)


def random_feeder(seed):
    """One in four is nearly plain, so that the quick proofs are tried too."""
    return _Builder(np.random.default_rng(seed), plain=seed % 4 == 3).build()


def _at(bus, nodes):
    return ".".join([bus, *map(str, nodes)])


class _Builder:
    def __init__(self, rng, plain):
        self.rng, self.plain, self.it = rng, plain, Feeder()
        self.kv, self.count, self.last = self.pick(4.16, 12.47, 13.8, 23.0), 0, []
        self.bases, self.trunk = {self.kv}, {}  # trunk: bus -> phase nodes, and neutral

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def odd(self, chance):
        return self.rng.random() < chance * (0.15 if self.plain else 1)

    def name(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def add(self, *lines):
        self.it.lines += lines

    def star(self, bus, nodes, neutral, volts):
        self.it.pairs[bus] = self.it.units[bus] = [(node, neutral, volts) for node in nodes]
        if len(nodes) == 3:
            self.it.trios[bus] = nodes

    def medium(self, bus, nodes=(1, 2, 3), neutral=0):
        self.trunk[bus] = nodes, neutral
        self.star(bus, nodes, neutral, 1000 * self.kv / ROOT_3)

    def build(self):
        stiff = "r1=0 r0=0 x1=1e-7 x0=1e-7" if self.plain else "mvasc3=900 mvasc1=900"
        pu = self.pick(1.0, 1.02, 1.03)
        if self.odd(0.35):
            self.add(f"new circuit.c basekv=69 bus1=hv pu={pu} mvasc3=3000 mvasc1=3000")
            self.it.sources["source"] = "hv"
            self.substation()
        else:
            self.add(f"new circuit.c basekv={self.kv} bus1=s pu={pu} {stiff}")
            self.it.sources["source"] = "s"
        self.add(
            f"new linecode.bare nphases=3 {WIRE} c1=0 c0=0",
            f"new linecode.rated nphases=3 {WIRE} c1=0 c0=0 normamps=400",
            f"new linecode.four nphases=4 {FOUR_WIRES}",
        )
        self.medium("s")
        if self.rng.random() < 0.3:
            self.add(f"new vsource.two bus1=s2 basekv={self.kv} pu={pu} {stiff}")
            self.it.sources["two"] = "s2"
            self.medium("s2")
            self.section("s2")
        for _ in range(self.rng.integers(4, 8)):
            self.section(self.pick(*list(self.trunk)[-4:]))
        for _ in range(self.pick(1, 1, 2)):
            self.tie()
        for bus in [bus for bus in self.trunk if bus not in ("s", "s2")]:
            self.customers(bus)
        state = self.rng.bit_generator.state  # so that these change nothing else of a seed's feeder
        for bus in [bus for bus, (nodes, _) in self.trunk.items() if len(nodes) == 3][2:]:
            self.modern(bus)
        self.rng.bit_generator.state = state
        self.add(f"set voltagebases={sorted(self.bases)}", "calcv", *self.last)
        if self.odd(0.1):
            self.add(self.pick("set controlmode=off", "set loadmult=0.8", "set year=3"))
        return self.it

    def transformer(self, buses, kvs, kvas, phases=3, conns=None, kind="transformer", more=""):
        name, count = self.name("t"), len(buses)
        reactance = "xhx=3" if kind == "autotrans" else "xhl=3 " + "xht=3 xlt=2" * (count > 2)
        self.add(
            f"new {kind}.{name} phases={phases} windings={count} buses=[{' '.join(buses)}] "
            f"conns=[{conns or 'wye ' * count}] kvs={kvs} kvas={kvas} {reactance} {more}"
        )
        per_kv = 1.1 / (ROOT_3 if phases == 3 else 1)
        self.it.ratings[f"{kind}.{name}"] = [per_kv * s / v for s, v in zip(kvas, kvs, strict=True)]
        self.it.joins.append([bus.partition(".")[0] for bus in buses])
        return name

    def substation(self):
        self.bases.add(69)
        self.star("hv", (1, 2, 3), 0, 69_000 / ROOT_3)
        kind = self.pick("one", "parallel", "tertiary", "auto")
        if kind == "tertiary":
            self.transformer(["hv", "s", "ter"], [69, self.kv, 2.4], [9e3, 9e3, 700], 3, "d y y")
            self.bases.add(2.4)
            self.star("ter", (1, 2, 3), 0, 2400 / ROOT_3)
            self.loads("ter", 250)
        elif kind == "auto":
            self.transformer(["hv", "s"], [69, self.kv], [9e3, 9e3], 3, "s w", "autotrans")
        for _ in range({"one": 1, "parallel": 2}.get(kind, 0)):
            self.transformer(["hv", "s"], [69, self.kv], [5e3, 5e3], 3, "d y")

    def line(self, a, b, switch=False, four=False, km=None, cable=False):
        """`a` and `b` are buses with their nodes."""
        name, phases = self.name("sw" if switch else "l"), a.count(".")
        km = km or self.rng.uniform(0.3, 2.5) * (self.kv / 13) ** 2
        code = "four" if four else self.pick("bare", "rated") if phases == 3 else ""
        code = "" if cable or (not four and self.odd(0.3)) else code
        nf = 300 if cable else 9 * (not self.plain)
        make = f"linecode={code}" if code else f"{WIRE} c1={nf} c0={nf}"
        amperes = self.pick(None, None, 400, 90, 150)
        self.add(
            f"new line.{name} phases={phases} bus1={a} bus2={b} {make} length={km:.4f} units=km"
            + f" normamps={amperes}" * bool(amperes)
        )
        amperes = amperes or 400 * (code == "rated")
        self.it.ratings[f"line.{name}"] = [amperes or math.nan] * 2
        ends = a.partition(".")[0], b.partition(".")[0]
        if switch:
            self.it.switches[name] = ends
        else:
            self.it.joins.append(ends)
        return name

    def section(self, parent):
        (nodes, neutral), bus = self.trunk[parent], self.name("b")
        whole, near = len(nodes) == 3, _at(parent, nodes)
        if whole and self.odd(0.15):  # four wires, whose neutral is earthed where they start
            self.line(f"{near}.{neutral}", _at(bus, (1, 2, 3, 4)), four=True)
            return self.medium(bus, (1, 2, 3), 4)
        if whole and self.odd(0.15):
            nodes = tuple(sorted(self.rng.choice(nodes, self.pick(1, 2), replace=False).tolist()))
            self.line(_at(parent, nodes), _at(bus, nodes))
        elif whole and self.odd(0.15):
            self.regulator(parent, nodes, bus)
            nodes = (1, 2, 3)
        elif whole and self.odd(0.1):
            name, amperes = self.name("r"), self.pick(None, 60)
            self.add(
                f"new reactor.{name} bus1={near} bus2={_at(bus, nodes)} r=0.05 x=0.3"
                + f" normamps={amperes}" * bool(amperes)
            )
            self.it.ratings[f"reactor.{name}"] = [amperes or math.nan] * 2
            self.it.joins.append((parent, bus))
        else:
            nodes = ((4, 5, 6) if self.odd(0.1) else (1, 2, 3)) if whole else nodes
            switch = whole and len(self.it.switches) < 4 and self.rng.random() < 0.7
            name = self.line(near, _at(bus, nodes), switch)
            if not switch and self.odd(0.2):
                self.line(near, _at(bus, nodes))
            elif not switch and whole and self.odd(0.15):  # a loop with no switch in it
                middle = self.name("m")
                self.line(near, f"{middle}.1.2.3")
                self.line(f"{middle}.1.2.3", _at(bus, nodes))
                self.star(middle, (1, 2, 3), 0, 1000 * self.kv / ROOT_3)
            elif not switch and self.odd(0.15):
                self.add(f"new fuse.{name} monitoredobj=line.{name} ratedcurrent=200")
        return self.medium(bus, nodes)

    def regulator(self, parent, nodes, bus):
        volts = 1000 * self.kv / ROOT_3
        rule = f"winding=2 vreg={self.pick(121, 123)} band=2 ptratio={volts / 120:.4f} "
        rule += self.pick("", "", "r=2 x=3 ctprim=300", "reversible=yes revvreg=120 revband=2")
        more = f"xhl=0.1 %loadloss=0.01 wdg=2 numtaps={self.pick(32, 32, 40)}"
        if self.rng.random() < 0.5:
            units = [([_at(parent, nodes), f"{bus}.1.2.3"], [self.kv] * 2, [6e3] * 2, 3)]
        else:
            ends = [[f"{parent}.{node}", f"{bus}.{at}"] for at, node in enumerate(nodes, 1)]
            units = [(buses, [volts / 1000] * 2, [2e3] * 2, 1) for buses in ends]
        kind = self.count % 4  # which draws no random number
        if kind == 0 and len(units) == 1 and "rev" not in rule:  # it senses a bus by name
            rule += f" bus={bus}.2 vlimit=128"
        elif kind in (1, 2) and "rev" in rule:
            rule += " revthreshold=30 " + ("revneutral=yes" if kind == 1 else "cogen=yes")
        for unit in units:
            name = self.transformer(*unit, more=more)
            self.add(f"new regcontrol.{name} transformer={name} {rule}")

    def tie(self):
        whole = [bus for bus, (nodes, _) in self.trunk.items() if len(nodes) == 3]
        if len(whole) < 3:
            return
        a, b = (_at(bus, self.trunk[bus][0]) for bus in self.rng.choice(whole, 2, replace=False))
        if self.rng.random() < 0.25:  # a switch at each end
            near, far = self.name("n"), self.name("f")
            for bus in (near, far):
                self.star(bus, (1, 2, 3), 0, 1000 * self.kv / ROOT_3)
            self.line(f"{near}.1.2.3", f"{far}.1.2.3", cable=self.odd(0.4))
            names = [self.line(a, f"{near}.1.2.3", True, km=0.01)]
            names.append(self.line(f"{far}.1.2.3", b, True, km=0.01))
        else:
            names = [self.line(a, b, True, cable=self.rng.random() < 0.15)]
        for name in names:
            self.it.opened.add(name)
            how = self.pick("disable line.{}", "open line.{} 1", "open line.{} 2")
            self.last.append(how.format(name))

    def loads(self, bus, kw):
        """On every unit of the bus, each of its own size."""
        self.it.loaded.add(bus)
        for a, b, volts in self.it.pairs[bus]:
            model = self.pick(1, 1, 2, 3, 4, 5)
            low = self.pick(0.7, 0.95, 0.98)
            self.add(
                f"new load.{self.name('d')} phases=1 bus1={bus}.{a}.{b} kv={volts / 1000:.6f} "
                f"kw={kw * self.rng.uniform(0.2, 1):.3f} pf=0.93 model={model} vminpu={low}"
            )

    def customers(self, bus):
        nodes, neutral = self.trunk[bus]
        whole = len(nodes) == 3
        if whole and not neutral and not self.odd(0.8):
            self.it.loaded.add(bus)
            self.add(
                f"new load.{self.name('d')} bus1={_at(bus, nodes)} kv={self.kv} vminpu=0.6 "
                f"kw={self.rng.uniform(100, 700):.1f} pf={self.pick(0.85, 0.95, -0.98)} vmaxpu=1.3"
            )
        elif self.rng.random() < 0.8:
            self.loads(bus, 160)
        if self.odd(0.35):
            kinds = [self.split_phase] + [self.low_star, self.high_leg, self.low_delta] * whole
            self.pick(*kinds)(bus, nodes, neutral)
        if whole and self.odd(0.12):
            name = self.name("c")
            self.add(f"new capacitor.{name} bus1={_at(bus, nodes)} kv={self.kv} kvar=300")
            if self.rng.random() < 0.7:
                self.add(
                    f"new capcontrol.{name} capacitor={name} element=capacitor.{name} type=voltage "
                    f"ptratio={1000 * self.kv / ROOT_3 / 120:.4f} on=119 off=124.5"
                )
        if whole and self.odd(0.1):
            self.it.loaded.add(bus)
            self.add(
                f"new pvsystem.{self.name('p')} bus1={_at(bus, nodes)}.{neutral} kv={self.kv} "
                "pmpp=400 kva=450"
            )

    def modern(self, bus):
        """What the feeders of today have, beside loads."""
        (nodes, neutral), name, volts = self.trunk[bus], self.name("e"), 1000 * self.kv / ROOT_3
        place = f"bus1={_at(bus, nodes)}{f'.{neutral}' * bool(neutral)} kv={self.kv}"
        feeding = [line.split()[1] for line in self.it.lines if f"bus2={bus}." in line][:1]
        kind = self.pick("zip", "storage", "pv", "inverter", "bank", "guard", "shaped")
        if not self.odd(0.6) or not feeding:
            return
        conn = "" if neutral else self.pick("", "", "conn=delta")
        if kind == "zip":
            shares = "zipv=[0.2 0.3 0.5 0.6 -0.1 0.5 0.7] vminpu=0.97"
            self.add(f"new load.{name} {place} {conn} kw=200 kvar=90 model=8 {shares}")
        elif kind == "shaped":
            self.add(
                f"new loadshape.{name} npts=4 interval=6 mult=[0.2 1.3 0 0.7] "
                "qmult=[1 0.5 0.1 0.9]",
                f"new load.{name} {place} {conn} kw=250 kvar=100 daily={name}",
                f"new load.{name}b {place} kw=50 kvar=70 model=5 daily={name}",
                f"new pvsystem.{name} {place} pmpp=200 kva=220 daily={name}",
            )
        elif kind == "storage":
            state = self.pick("charging", "discharging", "idling")
            self.add(f"new storage.{name} {place} {conn} kwrated=150 %stored=50 state={state}")
        elif kind == "pv":
            way = self.pick("balanced=yes", "limitcurrent=yes", "balanced=yes limitcurrent=yes")
            self.add(
                f"new pvsystem.{name} {place} {conn} pmpp=300 kva=330 pf=0.97 vminpu=0.99 {way}"
            )
        elif kind == "inverter":
            mode = self.pick("mode=voltvar", "mode=voltwatt", "combimode=vv_vw")
            self.add(
                f"new pvsystem.{name} {place} pmpp=300 kva=330",
                f"new xycurve.{name}q npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]",
                f"new xycurve.{name}p npts=4 xarray=[0.5 1 1.1 1.5] yarray=[1 1 0 0]",
                f"new invcontrol.{name} derlist=[pvsystem.{name}] {mode} vvc_curve1={name}q "
                f"voltwatt_curve={name}p refreactivepower={self.pick('varaval', 'varmax')} "
                "deltaq_factor=0.5 deltap_factor=0.5 varchangetolerance=1e-5 "
                "activepchangetolerance=1e-5 voltagechangetolerance=1e-6",
            )
        elif kind == "bank":
            rule = self.pick(
                f"type=kvar on=150 off=-100 voltoverride=y vmin={0.9 * volts} vmax={1.04 * volts}",
                f"type=current on={1500 / self.kv:.1f} off={300 / self.kv:.1f} ctphase=max",
                f"type=voltage on={0.99 * volts} off={1.035 * volts} ptphase=avg",
            )
            return self.add(
                f"new capacitor.{name} bus1={_at(bus, nodes)} kv={self.kv} kvar=200 {conn}",
                f"new capcontrol.{name} capacitor={name} element={feeding[0]} ptratio=1 ctratio=1 "
                f"delay={self.pick(5, 15, 60)} {rule}",
            )
        else:
            guard = self.pick("recloser.{} groundfast=a", "relay.{} phasecurve=a groundcurve=a")
            trips = "phasetrip=900 groundtrip=400"
            return self.add(f"new {guard.format(name)} monitoredobj={feeding[0]} {trips}")
        self.it.loaded.add(bus)

    def drop(self, head, nodes):
        """A low-voltage line to a bus like `head`, with the loads at its end."""
        it, end, nodes = self.it, self.name("h"), [node for node in nodes if node]
        self.line(_at(head, nodes), _at(end, nodes), four=len(nodes) == 4, km=0.03)
        it.pairs[end], it.units[end] = it.pairs[head], it.units[head]
        if head in it.trios:
            it.trios[end] = it.trios[head]
        self.loads(end, 7)

    def earthed(self, bus):
        """The neutral's node: ground itself, or one that is earthed through a resistance."""
        if neutral := self.pick(0, 4, 7):
            self.add(f"new reactor.{self.name('e')} phases=1 bus1={bus}.{neutral} r=2 x=0")
        return neutral

    def low_star(self, bus, nodes, _):
        head, kv = self.name("x"), self.pick(0.22, 0.38, 0.48)
        neutral, own = self.earthed(head), self.pick((1, 2, 3), (1, 2, 3), (11, 12, 13))
        self.transformer(
            [_at(bus, nodes), _at(head, (*own, neutral))], [self.kv, kv], [45, 45], 3, "d y"
        )
        self.bases.add(kv)
        self.star(head, own, neutral, 1000 * kv / ROOT_3)
        self.drop(head, (*own, neutral))

    def low_delta(self, bus, nodes, _):
        head = self.name("x")
        self.transformer([_at(bus, nodes), head], [self.kv, 0.48], [75, 75], 3, "d d")
        self.bases.add(0.48)
        self.it.pairs[head] = self.it.units[head] = [(1, 2, 480), (2, 3, 480), (3, 1, 480)]
        self.it.trios[head] = (1, 2, 3)
        self.drop(head, (1, 2, 3))

    def centre_tap(self, primary, volts):
        head = self.name("x")
        neutral, kvs = self.earthed(head), [self.kv / ROOT_3, volts / 1000, volts / 1000]
        ends = [primary, f"{head}.1.{neutral}", f"{head}.{neutral}.2"]
        self.transformer(ends, kvs, [25, *[self.pick(25, 12.5)] * 2], 1)
        self.it.units[head] = [(1, neutral, volts), (2, neutral, volts)]
        self.it.pairs[head] = [*self.it.units[head], (1, 2, 2 * volts)]
        return head, neutral

    def split_phase(self, bus, nodes, neutral):
        volts = self.pick(115, 120, 127)
        head, own = self.centre_tap(f"{bus}.{self.pick(*nodes)}.{neutral}", volts)
        self.bases |= self.pick({volts * ROOT_3 / 1000}, {volts / 500}, set())
        self.drop(head, (1, 2, own))

    def high_leg(self, bus, nodes, neutral):
        head, own = self.centre_tap(f"{bus}.{nodes[0]}.{neutral}", 120)
        ends = [f"{bus}.{nodes[1]}.{neutral}", f"{head}.2.3"]
        self.transformer(ends, [self.kv / ROOT_3, 0.24], [25, 25], 1)
        self.bases.add(0.24)
        self.it.units[head] = [(1, 2, 240), (2, 3, 240), (3, 1, 240)]
        self.it.pairs[head] += self.it.units[head][1:]
        self.it.trios[head] = (1, 2, 3)
        self.drop(head, (1, 2, 3, own))
