"""Every radial state of a small network, each solved by a load flow of the tests' own."""

import itertools

import numpy as np
import pandas as pd

from tests.helpers import ROOT


def tables(name):
    folder = ROOT / "data" / "feeders" / name
    buses, branches, network = (
        pd.read_csv(folder / f"{table}.csv", comment="#")
        for table in ("buses", "branches", "network")
    )
    return buses.fillna(0), branches.fillna(0), network.base_kv_ll[0]


def random_tables(seed, count=12, ties=4):
    rng = np.random.default_rng(seed)
    buses = pd.DataFrame({"bus": range(count), "is_source": np.arange(count) == 0})
    buses = buses.assign(kw=rng.uniform(0, 600, count), kvar=rng.uniform(0, 400, count))
    if seed % 2:
        buses.loc[5, "kvar"] = -500
    ends = [(int(rng.integers(max(bus - 3, 0), bus)), bus) for bus in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(ties)]
    branches = pd.DataFrame(ends, columns=["from", "to"])
    branches[["r_ohm", "x_ohm"]] = rng.uniform(0.1, 1.2, (len(ends), 2))
    return buses, branches.assign(normally_open=branches.index >= count - 1), 13.8


def every_tree(buses, branches, kv):
    """Loss in kW, lowest voltage, greatest current and operations of each spanning tree."""
    loaded = buses[buses.is_source == 0]
    row = {bus: index for index, bus in enumerate(loaded.bus)}
    a = np.zeros((len(loaded) + 1, len(branches)))  # its last row stands for the sources
    for edge, (start, end) in enumerate(zip(branches["from"], branches["to"], strict=True)):
        a[row.get(start, -1), edge] -= 1
        a[row.get(end, -1), edge] += 1
    a, was_open = a[:-1], branches.normally_open.to_numpy(bool)
    z = (branches.r_ohm + 1j * branches.x_ohm).to_numpy() / kv**2
    load = (loaded.kw + 1j * (loaded.kvar - loaded.get("capacitor_kvar", 0))).to_numpy() / 1000
    # A column is a loop of today's tree. Edges open all loops if their minor is not zero.
    loops = np.zeros((len(branches), was_open.sum()))
    loops[was_open], loops[~was_open] = (
        np.eye(was_open.sum()),
        -np.linalg.solve(a[:, ~was_open], a[:, was_open]),
    )
    sets = np.array(
        list(itertools.combinations(np.flatnonzero(np.abs(loops).sum(1) > 0.5), was_open.sum()))
    )
    sets, found = sets[np.abs(np.linalg.det(loops[sets])) > 0.5], []
    for opened in np.array_split(sets, len(sets) // 2000 + 1):
        kept = np.ones((len(opened), len(branches)), dtype=bool)
        np.put_along_axis(kept, opened, False, axis=1)
        edges = np.nonzero(kept)[1].reshape(len(opened), -1)
        paths, volts = np.linalg.inv(a.T[edges]), np.ones(edges.shape, complex)
        with np.errstate(all="ignore"):
            for _ in range(25):
                drawn = np.conj(load / volts)
                current = np.einsum("tbe,tb->te", paths, drawn)
                earlier, volts = volts, 1 - np.einsum("tbe,te->tb", paths, z[edges] * current)
            volts[~(np.abs(volts - earlier).max(axis=1) < 1e-6)] = np.nan  # it has no solution
        loss_kw = 1000 * (z[edges].real * np.abs(current) ** 2).sum(axis=1)
        amperes = np.abs(current).max(axis=1) * 1000 / 3**0.5 / kv
        found.append(
            np.column_stack(
                [loss_kw, np.abs(volts).min(axis=1), amperes, (kept == was_open).sum(1)]
            )
        )
    return pd.DataFrame(np.vstack(found), columns=["loss_kw", "vmin_pu", "current_a", "operations"])
