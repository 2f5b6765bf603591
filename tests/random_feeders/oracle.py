"""What plain OpenDSS says of a random feeder. Nothing here knows the package."""

import itertools
from functools import cache

import numpy as np

A = np.exp(2j * np.pi / 3)
TIGHT = "set tolerance=1e-8 maxiterations=200 maxcontroliter=100"


@cache
def _engine():
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

    return OpenDSSDirect(prefer_lists=False).NewContext()


class Solved:
    """A freshly compiled feeder, solved, and then solved again after `commands`."""

    def __init__(self, feeder, commands=()):
        dss = _engine()
        # The stretch between two open switches needs a path to ground, or it reads NaN.
        leaks = [
            f"new reactor.{bus} bus1={bus} r=1e11 x=0" for bus in feeder.pairs if bus[0] == "n"
        ]
        try:
            for line in ("clear", *feeder.lines, *leaks, TIGHT, "solve"):
                dss.Text.Command(line)
            for line in (*commands, "solve") if commands and dss.Solution.Converged() else ():
                dss.Text.Command(line)
            if commands and not dss.Solution.Converged():  # rounding, where a delta floats
                dss.Text.Command("solve tolerance=1e-6")
            self.converged = dss.Solution.Converged()
        except Exception as error:
            if "485" not in str(error):  # controls that never settle
                raise
            self.converged = False
        if not self.converged:
            return
        volts = dict(
            zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVolts().view(complex), strict=True)
        )

        def at(bus, node):
            return volts.get(f"{bus}.{node}", 0)

        every = {
            bus: [abs(at(bus, a) - at(bus, b)) / base for a, b, base in pairs]
            for bus, pairs in feeder.pairs.items()
        }
        self.pu = {bus: pu for bus, pu in every.items() if max(pu) > 0.3}
        self.unbalance_pct = {}
        for bus in self.pu.keys() & feeder.trios.keys():
            a, b, c = (at(bus, node) for node in feeder.trios[bus])
            small, large = sorted([abs(a + A * b + A * A * c), abs(a + A * A * b + A * c)])
            self.unbalance_pct[bus] = 100 * small / large
        self.opened = set()
        for name in feeder.ratings:
            dss.Circuit.SetActiveElement(name)
            if dss.CktElement.Enabled() and any(dss.CktElement.IsOpen(end, 0) for end in (1, 2)):
                self.opened.add(name)
        self.loading_pct, self.lost_kw = {}, {}
        for name, ratings in feeder.ratings.items():
            dss.Circuit.SetActiveElement(name)
            on = dss.CktElement.Enabled()
            amperes = np.abs(dss.CktElement.Currents().view(complex)) if on else np.zeros(2)
            amperes = amperes.reshape(len(ratings), -1)[:, : 3 if "auto" in name else None]
            self.loading_pct[name.split(".")[1]] = 100 * (amperes.max(axis=1) / ratings).max()
            self.lost_kw[name.split(".")[1]] = dss.CktElement.Losses()[0] / 1000 if on else 0
        self.loss_kw = dss.Circuit.Losses()[0] / 1000
        self.source_kw = {}
        for name in feeder.sources:
            dss.Circuit.SetActiveElement(f"vsource.{name}")
            self.source_kw[name] = -dss.CktElement.Powers()[::2].sum()

    def margins(self, export):
        """How far past each default limit, in hundredths of a pu or the like."""
        found = {}
        for bus, values in self.pu.items():
            for pair, pu in enumerate(values):
                found["low", bus, pair], found["high", bus, pair] = 93 - 100 * pu, 100 * pu - 105
        found |= {("unbalance", bus): pct - 2 for bus, pct in self.unbalance_pct.items()}
        found |= {("load", n): pct / 10 - 10 for n, pct in self.loading_pct.items() if pct == pct}
        return found | {("export", n): -kw / 100 for n, kw in self.source_kw.items() if not export}

    def past(self, before, export=True):
        """The greatest excess over a limit, or over what was broken already."""
        if not self.converged:
            return np.inf
        was = before.margins(export)
        return max(
            margin
            - (was[key] + (5e-5 if key[0] == "export" else 5e-3) if was.get(key, 0) > 0 else 0)
            for key, margin in self.margins(export).items()
        )


def plant(feeder, bus, kw):
    return _units(feeder, bus, -kw / len(feeder.units[bus]), 0, "model=1")


def bank(feeder, bus, kvar_each):
    return _units(feeder, bus, 0, -kvar_each, "model=2")


def _units(feeder, bus, kw, kvar, model):
    return ["new growthshape.still npts=1 year=[1] mult=[1]"] + [
        f"new load.new{a}_{b} phases=1 bus1={bus}.{a}.{b} kv={volts / 1000} kw={kw} kvar={kvar} "
        f"conn={'delta' if b else 'wye'} {model} status=fixed growth=still vminpu=0.5 vmaxpu=1.5"
        for a, b, volts in feeder.units[bus]
    ]


def switching(feeder, opened):
    commands = []
    for name in feeder.switches:
        if name in feeder.opened - opened:
            commands += [f"enable line.{name}", f"close line.{name} 1", f"close line.{name} 2"]
        elif name in opened - feeder.opened:
            commands += [f"open line.{name} 1", f"open line.{name} 2"]
    return commands


def radial_states(feeder):
    """Every set of open switches that feeds all the loads, with no switch left in a loop."""
    for count in range(len(feeder.switches) + 1):
        for opened in map(set, itertools.combinations(feeder.switches, count)):
            group = {bus: bus for bus in feeder.pairs}

            def join(buses, group=group):
                owners = {group[bus] for bus in buses}
                group.update({bus: min(owners) for bus, own in group.items() if own in owners})
                return len(owners) > 1

            for buses in (list(feeder.sources.values()), *feeder.joins):
                join(buses)
            joins = [join(ends) for name, ends in feeder.switches.items() if name not in opened]
            needed = {*feeder.loaded, *feeder.sources.values()}
            if all(joins) and len({group[bus] for bus in needed}) == 1:
                yield opened
