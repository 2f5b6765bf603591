"""The example network of García Cabezas (2007), and the layout of her figures."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from workbench.feeder import Feeder, from_tables
from workbench.studies import meshed_currents
from workbench.theses import thesis_table

BASE_KVA = 100_000
_EXAMPLE_KV, _ASSUMED_OHM = 13.8, 0.15

Opened = tuple[int, ...]  # switches, by their branches' places in the table


def in_pu(feeder: Feeder, formulation: int = 2) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix A, of load buses by branches; the resistances; and the loads' currents."""
    tables = feeder.tables()
    loads, branches = tables["buses"].query("is_source == 0"), tables["branches"]
    a = np.zeros((len(loads), len(branches)))
    for row, bus in enumerate(loads.bus):
        a[row, branches["to"] == bus] = 1
        a[row, branches["from"] == bus] = -1
    base_ohm = tables["network"].base_kv_ll[0] ** 2 * 1000 / BASE_KVA
    drawn = (loads.kw - 1j * loads.kvar).to_numpy() / BASE_KVA
    return a, branches.r_ohm.to_numpy() / base_ohm, drawn if formulation == 2 else abs(drawn)


def printed_currents() -> pd.DataFrame:
    """Table 3.2, by branch."""
    table = thesis_table("garcia2007")
    return table.set_axis(table["from"] + "-" + table["to"])


def example() -> Feeder:
    """Each load is what the printed currents leave at its bus. The resistances are assumed."""
    printed = printed_currents()
    amperes = printed.current_a * np.exp(1j * np.radians(printed.angle_deg))
    arriving, leaving = amperes.groupby(printed["to"]).sum(), amperes.groupby(printed["from"]).sum()
    left = arriving.sub(leaving, fill_value=0)
    is_source = left.index.isin(["1", "5"])
    kva = np.where(is_source, 0, 3**0.5 * _EXAMPLE_KV * left.to_numpy().conjugate())
    buses = {
        "bus": left.index,
        "kw": kva.real.round(),
        "kvar": kva.imag.round(),
        "is_source": is_source,
        "x": [0, 1, 2, 3, 4, 1, 2, 3],
        "y": [0.5, 1, 1, 1, 1, 0, 0, 0],
    }
    branches = printed[["from", "to"]].assign(id=printed.index, normally_open=0)
    branches = branches.assign(r_ohm=_ASSUMED_OHM, x_ohm=0.1)
    return from_tables(pd.DataFrame(buses), branches, base_kv_ll=_EXAMPLE_KV, name="Example")


def draw_bowl(r1: float, r2: float, load: float, currents: Sequence[float]) -> Figure:
    """The loss of two branches that feed one load, seen three ways, with a dot at `currents`."""
    along = np.linspace(0, load, 30)
    i1, i2 = np.meshgrid(along, along)
    loss, cut = r1 * i1**2 + r2 * i2**2, r1 * along**2 + r2 * (load - along) ** 2
    figure = plt.figure(figsize=(10, 3.6))
    space: Any = figure.add_subplot(131, projection="3d", computed_zorder=False)
    space.plot_surface(i1, i2, loss, alpha=0.35)
    space.plot_surface(i1, load - i1, i2 / load * loss.max(), color="grey", alpha=0.25)
    space.plot(along, load - along, cut, "k")
    space.set(title="3.6: the loss, and the plane", xlabel="$i_1$", ylabel="$i_2$")
    space.view_init(20, -115)

    above = figure.add_subplot(132, aspect="equal")
    above.contour(i1, i2, loss, 12, linewidths=0.7)
    above.plot(along, load - along, "k")
    above.plot(*currents, "C1o", markersize=8)
    above.set(title="3.7: from above", xlabel="$i_1$", ylabel="$i_2$")

    front = figure.add_subplot(133)
    front.plot(along, cut, "k")
    front.plot(currents[0], r1 * currents[0] ** 2 + r2 * currents[1] ** 2, "C1o", markersize=8)
    front.set(title="3.8: from the front", xlabel="$i_1$", ylabel="Loss", ylim=(0, None))
    return figure


def draw_projection(m: np.ndarray, b: np.ndarray, w: np.ndarray) -> Figure:
    """In three dimensions: the plane that the two columns of `m` span, and its nearest point."""
    figure = plt.figure(figsize=(7, 4.4))
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    axes.plot_surface(*np.tensordot(m, np.meshgrid([-0.1, 0.6], [-0.1, 0.6]), 1), alpha=0.2)
    for name, tip in {"b": b, "w, the nearest": w, "w′, another": m @ [0.5, 0.05]}.items():
        axes.plot(*np.transpose([0 * tip, tip]), "o-", label=name)
    axes.plot(*np.transpose([b, w]), "k--", label="w − b")
    axes.set(aspect="equal", xticks=[], yticks=[], zticks=[])
    axes.view_init(14, -62)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def draw_currents(feeder: Feeder, open_branches: Sequence[str]) -> Axes:
    """A wider line carries more current. A tie is bent, so that it hides no other."""
    flow = meshed_currents(feeder, open_branches=open_branches)
    places = {bus.bus: (bus.x, bus.y) for bus in feeder.solve().buses.itertuples()}
    ties = set(feeder.tables()["branches"].query("normally_open == 1").id)
    _, axes = plt.subplots()
    for row in flow.branches.itertuples():
        look: dict[str, Any] = {"color": "C0", "linewidth": 0.5 + row.current_a / 25}
        if row.branch in open_branches:
            look = {"color": "C3", "linestyle": ":"}
        look["connectionstyle"] = "arc3,rad=0.3" if row.branch in ties else "arc3"
        ends = places[row.from_bus], places[row.to_bus]
        axes.annotate("", *ends, arrowprops={"arrowstyle": "-", **look})
    axes.plot(*np.transpose(list(places.values())), "k.")
    title = f"Loss: {flow.loss_kw:.2f} kW. Open: {', '.join(open_branches) or '–'}"
    axes.set(title=title, ymargin=0.25)
    axes.set_axis_off()
    return axes


def depth_first_tree(chosen: Sequence[int], switches: dict[int, str]) -> nx.DiGraph:
    """Method B tries every switch at each level, and goes on from the one that it chose."""
    tree = nx.DiGraph()
    for level in range(len(chosen)):
        so_far = tuple(chosen[:level])
        for switch, name in switches.items():
            if switch not in so_far:
                tree.add_edge((so_far, ()), ((*so_far, switch), ()), label=f"open\n{name}")
    return tree


def branching_tree(tried: Sequence[Sequence[int]], switches: dict[int, str]) -> nx.DiGraph:
    """A node is the switches that are open, and those that are kept closed for good."""
    tree = nx.DiGraph()
    latest: dict[Opened, tuple[Opened, Opened]] = {}
    for state in tried[1:]:
        so_far, switch = tuple(state[:-1]), state[-1]
        node = latest.get(so_far, (so_far, ()))
        latest[so_far] = so_far, (*node[1], switch)
        tree.add_edge(node, (tuple(state), ()), label=f"open\n{switches[switch]}")
        tree.add_edge(node, latest[so_far], label=f"keep\n{switches[switch]}")
    return tree


def draw_tree(
    tree: nx.DiGraph,
    switches: dict[int, str],
    loss_kw: Callable[[Opened], float],
    answer: Sequence[int],
) -> Axes:
    depth, leaves = nx.shortest_path_length(tree, next(iter(tree))), 0
    places: dict[Any, tuple[float, float]] = {}
    for node in nx.dfs_postorder_nodes(tree):  # children first, so a parent can stand above them
        below = [places[child][0] for child in tree[node]]
        leaves += not below
        places[node] = float(np.mean(below or [leaves])), -depth[node]

    _, axes = plt.subplots(figsize=(10, 1 + 1.3 * max(depth.values())))
    nx.draw_networkx_edges(tree, places, arrows=False, edge_color="grey")
    labels = nx.get_edge_attributes(tree, "label")
    nx.draw_networkx_edge_labels(tree, places, labels, font_size=7, label_pos=0.55, rotate=False)
    for node, place in places.items():
        opened = node[0]
        states = "".join("0" if switch in opened else "1" for switch in switches)
        loss = f"{loss_kw(opened):.1f}" if np.isfinite(loss_kw(opened)) else "cut off"
        box = {"boxstyle": "round", "fc": "#f5d48a" if set(opened) == set(answer) else "white"}
        axes.text(*place, f"{states}\n{loss}", ha="center", va="center", size=8, bbox=box)
    axes.set_axis_off()
    return axes
