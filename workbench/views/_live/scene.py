"""Flows as the arrays that the live map draws. Numbers travel as columns of 32-bit floats."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.feeder import Figures, Flow, Simulation, frames_of
from workbench.planning import Result, described
from workbench.views._bands import bands_of
from workbench.views._language import say
from workbench.views._map import spans

State = tuple[Flow, pd.DataFrame | None]  # and the plan to mark on it


def _packed(columns: Mapping[str, Any]) -> tuple[list[str], bytes]:
    return list(columns), np.array(list(columns.values()), dtype="<f4").tobytes()


def _joined(tables: Iterable[pd.DataFrame], key: str) -> pd.DataFrame:
    return pd.concat(tables).drop_duplicates(key).set_index(key)


class Scene:
    """The buses and branches of some flows of one feeder, placed as in the first.

    `capacity` is a hosting map's table.
    """

    def __init__(self, flows: list[Flow], capacity: pd.DataFrame | None = None) -> None:
        self.first, self.buses = flows[0], _joined((flow.buses for flow in flows), "bus")
        self.branches = _joined((flow.branches for flow in flows), "branch")
        self.in_km = all(flow.buses.distance_km.notna().any() for flow in flows)
        blank = pd.DataFrame(columns=["bus", "capacity_kw", "limit", "where"])
        self.capacity = (blank if capacity is None else capacity).set_index("bus")

    def picture(
        self, states: Mapping[str, State], limits: Mapping[str, Any], switches: Iterable[str] = ()
    ) -> dict[str, Any]:
        places = self.buses[["x", "y"]].to_numpy(float)
        low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
        size = np.where(high > low, high - low, 1) * [1, -1]  # a screen's y points down
        x, y = ((places - (low + high) / 2) / size).T
        ours = low[0] == high[1] == 0 and not np.nan_to_num(places % 1).any()  # an automatic layout
        lines = spans(self.first, self.branches)
        bows = np.nan_to_num((lines[:, 4] - (lines[:, 0] + lines[:, -1]) / 2) / size).round(4)
        opened = self.branches.index[~self.branches.closed.astype(bool)]
        causes = self.capacity.reindex(self.buses.index)[["limit", "where"]].dropna()
        columns, values = _packed(
            {"x": x, "y": y, "base_kv": self.buses.base_kv, "load_kw": self.buses.load_kw}
        )
        given = [limits.get(name, "prodist") for name in ("vmin_pu", "vmax_pu")]
        main, low_voltage = bands_of(self.first, *given)
        scene = {
            "name": self.first.name,
            "buses": self.buses.index.tolist(),
            "branches": self.branches.index.tolist(),
            "columns": columns,
            "values": values,
            "aspect": 0 if ours or (high == low).any() else float(size[0] / -size[1]),
            "bows": {str(at): bows[at].tolist() for at in np.flatnonzero(bows.any(axis=1))},
            "three_phase": (self.branches.phases.str.len() > 2).astype(int).tolist(),
            "sources": np.flatnonzero(self.buses.is_source).tolist(),
            "switches": np.flatnonzero(self.branches.index.isin([*switches, *opened])).tolist(),
            "causes": {
                str(self.buses.index.get_loc(bus)): say(f"{limit} at {where}")
                for bus, limit, where in causes.itertuples()
                if where
            },
            "in_km": self.in_km,
            "limits_pu": list(main[1:]),
            "low_limits_pu": list(low_voltage[1:]) if low_voltage else [],
        }
        return {"scene": scene, "states": [[say(t), self._state(*s)] for t, s in states.items()]}

    def _state(self, flow: Flow, plan: pd.DataFrame | None) -> dict[str, Any]:
        names, nodes = self.buses.index, flow.nodes
        buses = flow.buses.set_index("bus").reindex(names)
        branches = flow.branches.set_index("branch").reindex(self.branches.index)
        by_phase = nodes.pivot(index="bus", columns="phase", values="service_pu")
        bus_columns, at_buses = _packed(
            {
                **by_phase.reindex(index=names, columns=list("ABC")).to_dict("series"),
                "lowest": buses.vmin_pu,
                "highest": buses.vmax_pu,
                "unbalance": buses.unbalance_pct,
                "capacity": self.capacity.capacity_kw.reindex(names),
                "parent": names.get_indexer(buses.parent),
                "distance": buses.distance_km if self.in_km else buses.distance_ohm,
            }
        )
        branch_columns, at_branches = _packed(
            {
                **{end: names.get_indexer(branches[f"{end}_bus"]) for end in ("from", "to")},
                **{f"current_{phase}": branches[f"current_{phase.lower()}_a"] for phase in "ABC"},
                "closed": branches.closed.eq(True),
                "current": branches.current_a,
                "rating": branches.rating_a,
                "loading": branches.loading_pct,
                "loss": branches.loss_kw,
            }
        )
        return {
            "bus_columns": bus_columns,
            "buses": at_buses,
            "branch_columns": branch_columns,
            "branches": at_branches,
            "marks": self.marks([] if plan is None else plan.to_dict("records")),
        }

    def marks(self, actions: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        found = []
        for row in actions:
            row = {name: value for name, value in row.items() if not pd.isna(value)}
            kind, names = ("bus", self.buses) if "bus" in row else ("branch", self.branches)
            if row.get(kind) in names.index and row["action"] != "setpoint" and row.get("kw", 1):
                title = {"pv": "PV", "open": "opened", "close": "closed"}.get(row["action"])
                found.append(
                    {"action": row["action"], kind: names.index.get_loc(row[kind])}
                    | {"title": say(title or row["action"]), "text": say(described(row))}
                )
        return found


class Glance:
    """Puts a preview's figures where a scene has them. `flow` is of the previewed feeder."""

    def __init__(self, scene: Scene, flow: Flow, rated: np.ndarray) -> None:
        names, services = scene.buses.index, flow.services
        self.scene, self.bus_of = scene, names.get_indexer(services.bus)
        rows = services[["bus", "across"]].reset_index().drop_duplicates(["bus", "across"])
        shown = flow.nodes.merge(rows).pivot(index="bus", columns="phase", values="index")
        self.shown = shown.reindex(index=names, columns=list("ABC")).fillna(-1).to_numpy(int).T
        self.trios = names.get_indexer(flow.buses.bus[flow.buses.unbalance_pct.notna()])
        branches = flow.branches.iloc[rated]
        self.rated = scene.branches.index.get_indexer(branches.branch)
        self.percent_per_a = 100 / branches.rating_a.to_numpy()

    def __call__(self, figures: Figures) -> tuple[dict[str, Any], list[bytes]]:
        loading_pct = figures.current_a[0] * self.percent_per_a
        return self.packed(figures.voltage_pu[0], figures.unbalance_pct[0], loading_pct)

    def packed(
        self, pu: np.ndarray, unbalance_pct: Any, loading_pct: np.ndarray
    ) -> tuple[dict[str, Any], list[bytes]]:
        loading = np.full(len(self.scene.branches), np.nan)
        lowest, highest, unbalance = np.full((3, len(self.scene.buses)), np.nan)
        np.fmin.at(lowest, self.bus_of, pu)
        np.fmax.at(highest, self.bus_of, pu)
        unbalance[self.trios] = unbalance_pct
        loading[self.rated] = loading_pct
        phases = dict(zip("ABC", np.append(pu, np.nan)[self.shown], strict=True))
        buses = _packed(phases | {"lowest": lowest, "highest": highest, "unbalance": unbalance})
        branches = _packed({"loading": loading})
        return {"bus_columns": buses[0], "branch_columns": branches[0]}, [buses[1], branches[1]]


def capacity_of(result: Any) -> pd.DataFrame | None:
    table = getattr(result, "table", None)
    return table if table is not None and "capacity_kw" in table else None


def of_result(result: Result) -> tuple[dict[str, Any], str]:
    """Its picture, and the colouring to start with."""
    states: dict[str, State] = {
        "Before": (result.before, None),
        "After": (result.after, result.plan),
    }
    scene = Scene([result.before, result.after], capacity := capacity_of(result))
    return scene.picture(states, result.settings), "voltage" if capacity is None else "capacity"


def of_simulation(run: Simulation) -> dict[str, Any]:
    """One state, with each bus's worst customer; and what changes in it at each step of a day."""
    frames = frames_of(run)
    flow, scene = frames.flow, Scene([frames.flow])
    picture = scene.picture({flow.name: (flow, None)}, {})
    by_bus = run.customers.groupby("bus")[["drp_pct", "drc_pct"]].max().reindex(scene.buses.index)
    columns, values = _packed({"drp": by_bus.drp_pct, "drc": by_bus.drc_pct})
    glance, packed = Glance(scene, flow, np.arange(len(flow.branches))), []
    for label, step in zip(frames.labels, frames.voltage_pu, strict=True):
        pu, loading_pct = frames.voltage_pu[step].to_numpy(), frames.loading_pct[step].to_numpy()
        names, (buses, branches) = glance.packed(pu, np.nan, loading_pct)
        packed.append([say(label), names | {"buses": buses, "branches": branches}])
    worst = int(np.nanargmin(frames.voltage_pu.min()))
    day = {"frames": packed, "start": worst, "columns": columns, "values": values}
    return picture | {"day": day}


def of_record(record: Flow | Result | Simulation) -> tuple[dict[str, Any], str]:
    if isinstance(record, Flow):
        return Scene([record]).picture({record.name: (record, None)}, {}), "voltage"
    return (
        (of_simulation(record), "voltage") if isinstance(record, Simulation) else of_result(record)
    )
