"""What the benchmarks measure against, and how they time it."""

import subprocess
import sys
import time

import numpy as np

from tests.helpers import ROOT
from workbench.feeder._feeder import base_of

A = np.exp(2j * np.pi / 3)


def seconds(*works, repeats=3):
    """The best time of each, taken in turn so that all meet the same load on the machine."""
    times = np.empty((repeats, len(works)))
    for row in times:
        for column, work in enumerate(works):
            started = time.perf_counter()
            work()
            row[column] = time.perf_counter() - started
    return times.min(axis=0)


def in_own_process(module, call):
    """What a function of a benchmark returns, and the process's peak memory in MB."""
    program = (
        f"import resource\nfrom tests.benchmarks.{module} import *\n"
        f"print(({call}, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    return eval(printed.splitlines()[-1], {"np": np})


def random_plans(units, count, banks=6, kvar=(25, 300)):
    rng, plans = np.random.default_rng(1), np.zeros((count, len(units)))
    for plan in plans:
        plan[rng.choice(len(units), banks, replace=False)] = rng.uniform(*kvar, banks)
    return plans


class TunedLoop:
    """OpenDSS at its quickest: a load at every site, and only the changed kvar set by the API."""

    def __init__(self, dss, feeder, units):
        network, self.dss, self.first = base_of(feeder).network, dss, dss.Loads.Count() + 1
        for number, unit in enumerate(units):
            for command in unit.create(network, f"site{number}", 0.0):
                dss.Text.Command(command)
        dss.Solution.Solve()
        self.now, self.trios = np.zeros(len(units)), network.trios
        self.refs, self.others, self.base_v = (
            network.services[column].to_numpy() for column in ("a", "b", "base_v")
        )
        self.start = feeder.solve().taps

    def solve(self, plan):
        dss = self.dss
        for unit in np.flatnonzero(plan != self.now).tolist():
            dss.Loads.Idx(self.first + unit)
            dss.Loads.kvar(-plan[unit])
        self.now = plan
        dss.Solution.Solve()

    def figures(self, plan):
        """Loss in kW, the lowest voltage and the summed unbalance."""
        self.solve(plan)
        volts = np.append(0, self.dss.Circuit.YNodeVArray().view(complex))
        forward, backward = np.abs(volts[self.trios] @ [[1, 1], [A, A**2], [A**2, A]]).T
        lowest_pu = (np.abs(volts[self.refs] - volts[self.others]) / self.base_v).min()
        return self.dss.Circuit.Losses()[0] / 1000, lowest_pu, 100 * (backward / forward).sum()

    def taps(self, plan):
        controls = self.dss.RegControls
        for index, tap in enumerate(self.start.values(), 1):
            controls.Idx(index)
            if controls.TapNumber() != tap:
                controls.TapNumber(tap)
        self.figures(plan)
        return [
            (controls.Idx(index + 1), controls.TapNumber())[1] for index in range(len(self.start))
        ]
