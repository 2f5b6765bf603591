"""The default search against the best known losses, and against branch exchange in OpenDSS."""

import time
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import workbench as wb
from tests.benchmarks.rivals import in_own_process
from tests.helpers import shared
from workbench.feeder._feeder import base_of
from workbench.planning import evaluator_of
from workbench.planning._runs import search_of

pytestmark = pytest.mark.benchmark
BEST_KW = {"civanlar16": 466.13, "baranwu33": 139.55, "baranwu69": 98.60, "tpc84": 469.88}
BEST_KW |= {"zhang118": 869.73, "mantovani136": 280.19, "bernal415": 581.55, "reds880": 457.03}


def source_of(name):
    return name if name in wb.feeders() else str(shared("figures", name))


def timed(feeder, **options):
    started = time.perf_counter()
    result = wb.reconfigure(feeder, progress=False, **options)
    return result.after.loss_kw if result.feasible else np.inf, time.perf_counter() - started


def plain_exchange(feeder):
    """Close each tie, try every branch of its loop in OpenDSS, keep the best, until none helps."""
    branches = base_of(feeder).network.branches
    ends = {row.dss: (row.from_bus, row.to_bus) for row in branches.itertuples()}
    ties, graph = list(branches.dss[~branches.closed]), nx.Graph()
    graph.add_edges_from(("", bus, {"name": ""}) for bus in base_of(feeder).network.sources.bus)
    graph.add_edges_from((*ends[name], {"name": name}) for name in branches.dss[branches.closed])
    with base_of(feeder).solved() as dss:
        command = dss.Text.Command
        for tie in ties:
            command(f"Enable {tie}")
            command(f"Open {tie} 1")

        def loss_kw(line):
            command(f"Open {line} 1")
            dss.Solution.Solve()
            found = dss.Circuit.Losses()[0] / 1000 if dss.Solution.Converged() else np.inf
            command(f"Close {line} 1")
            return found

        started, best_kw, moving = time.perf_counter(), feeder.solve().loss_kw, True
        reached_s = 0
        while moving:
            moving = False
            for slot, tie in enumerate(ties):
                path = nx.utils.pairwise(nx.shortest_path(graph, *ends[tie]))
                command(f"Close {tie} 1")
                kw, line = min((loss_kw(n), n) for step in path if (n := graph.edges[step]["name"]))
                if kw < best_kw - 1e-4:
                    graph.remove_edge(*ends[line])
                    graph.add_edge(*ends[tie], name=tie)
                    ties[slot], best_kw, moving = line, kw, True
                    reached_s = time.perf_counter() - started
                command(f"Open {ties[slot]} 1")
    return best_kw, reached_s


def time_to_reach(feeder, loss_kw, seed):
    """The search alone, as the rival's time leaves out its compile and graph; and our set-up."""

    def watch(step):
        if step.history[-1] <= loss_kw + 1e-3:
            raise KeyboardInterrupt

    started, problem = time.perf_counter(), wb.Problem(feeder, wb.Switches())
    run = search_of(problem, None, 1000)
    assert evaluator_of(problem).is_batch
    ready = time.perf_counter()
    replace(run, is_usual_length=True)(np.random.SeedSequence(seed), watch)
    return time.perf_counter() - ready, ready - started


@pytest.mark.parametrize("name", BEST_KW)
def test_ten_seeds_beside_plain_branch_exchange(name):
    feeder = wb.load(source_of(name))
    losses_kw, times_s = np.array([timed(feeder, seed=seed) for seed in range(1, 11)]).T
    hits, (plain_kw, plain_s) = (losses_kw <= BEST_KW[name] + 0.01).sum(), plain_exchange(feeder)
    ours_s, setup_s = np.median([time_to_reach(feeder, plain_kw, seed) for seed in range(1, 6)], 0)
    print(
        f"\n{name}: {hits} of 10 at {losses_kw.min():.2f} kW in {np.median(times_s):.2f} s; plain "
        f"{plain_kw:.2f} kW in {plain_s:.2f} s, reached {plain_s / ours_s:.0f} times sooner, "
        f"or {plain_s / (ours_s + setup_s):.0f} with our set-up"
    )
    assert hits >= 9
    assert plain_s / ours_s >= 50 or name != "mantovani136"


def test_reds10560():
    call = f"timed(wb.load({source_of('reds10560')!r}), seed=1)"
    (loss_kw, time_s), mb = in_own_process("test_reconfiguration", call)
    print(f"\nreds10560: {loss_kw:.2f} kW in {time_s:.0f} s and {mb:.0f} MB")
    assert loss_kw <= 8894.3
    assert mb < 1000


@pytest.mark.parametrize("name", ["tpc84", "zhang118", "mantovani136"])
def test_gaps(name):
    quick = wb.reconfigure(wb.load(name), seed=1)
    started, tight = time.perf_counter(), wb.reconfigure(wb.load(name), seed=1, prove_s=120)
    print(
        f"\n{name}: gap {quick.gap:.2%}, and {tight.gap:.2%} in "
        f"{time.perf_counter() - started:.0f} s"
    )
    assert tight.gap < quick.gap
