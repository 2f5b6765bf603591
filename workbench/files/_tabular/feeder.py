"""A balanced feeder from its tables: brings each figure to our units, and doubts the odd ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, within
from workbench.files._model import Model
from workbench.files._tabular.columns import BY_PHASE, column, refuse
from workbench.files._tabular.layout import LOAD, gather
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.script import model_of
from workbench.files._tabular.sheets import Sheet, frame_sheet
from workbench.files._tabular.table import quoted
from workbench.files._tabular.topology import Graph, closed_graph, sources_of

_USUAL_KV, _USUAL_DROP_PU = (0.1, 800), (2e-4, 0.4)
_IN_PU = ("source_pu", "held_pu")  # voltages, unlike powers in pu
_POSITIVE = ("base_kv_ll", "base_mva", "source_pu", "frequency_hz", "capacity_mva")


def read_frames(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    network: Mapping[str, Any],
    reading: Reading | None = None,
) -> Model:
    if not isinstance(buses, pd.DataFrame) or not isinstance(branches, pd.DataFrame):
        raise InputError("buses and branches must be DataFrames. For files, use wb.load().")
    head = pd.DataFrame([{name: cell for name, cell in network.items() if cell is not None}])
    frames = {"buses": buses, "branches": branches, "network": head}
    sheets = [frame_sheet(title, frame) for title, frame in frames.items()]
    return read_tables("feeder", sheets, reading or Reading(), {})


def read_tables(
    name: str, sheets: Sequence[Sheet], reading: Reading, given: Mapping[str, Any]
) -> Model:
    """`given` holds figures of the network, which overrule the tables'."""
    with reading.explained():
        buses, branches, head = gather(sheets, reading)
        for key, value in given.items():
            value = within(key, value, 1e-6) if key in _POSITIVE else value
            if head.get(key, value) != value:
                reading.notes.append(f"{key}={value!r} is used, and not the table's {head[key]}.")
            head[key] = value
        head.setdefault("where", name)
        for key in _POSITIVE:
            if head.get(key, 1) <= 0:
                raise InputError(
                    f"{head['where']}: '{key}' is {head[key]:g}. Give a value above zero."
                )
        closed = pd.concat([column(branches, key) for key in ("status", "switch_status")], axis=1)
        opened = pd.concat([column(branches, "normally_open"), 1 - closed], axis=1)
        branches["normally_open"] = opened.max(axis=1)
        graph = closed_graph(buses, branches)
        sources = sources_of(buses, branches, graph, head.get("source_bus"), reading)
        buses["is_source"] = buses.bus.isin(sources).astype(float)
        _voltages(buses, branches, head, reading)
        _powers(buses, branches, head, reading)
        _impedances(buses, branches, head, reading)
        model = model_of(name, buses, branches, head)
        _doubt(buses, branches, graph, reading)
    doubts, notes = reading.remarks()
    return replace(
        model, doubts=tuple(doubts), remarks=(*doubts, *notes), columns=reading.understood()
    )


def _leave(reading: Reading, name: str, *kinds: str) -> None:
    for table in reading.tables:
        table.leave(*[name] * (table.kind in kinds))


def _voltages(
    buses: pd.DataFrame, branches: pd.DataFrame, head: dict[str, Any], reading: Reading
) -> None:
    """Gives each bus its base, and each source its set-point."""
    is_source, own = buses.is_source == 1, column(buses, "base_kv_ll").where(lambda kv: kv > 0)
    stated = sorted({*own.dropna(), *column(branches, "base_kv_ll").dropna()})
    stepped = "ratio" in branches or "r_pu" in branches
    if len(stated) > 1 and stepped and own.notna().all():
        head["base_kv_ll"] = own[is_source].iloc[0]
    else:
        if "base_kv_ll" in head and stated not in ([], [head["base_kv_ll"]]):
            _leave(reading, "base_kv_ll", "buses", "branches")
        elif len(stated) > 1:
            raise InputError(
                f"The tables hold several voltages, {stated[0]:g} to {stated[-1]:g} kV, and no "
                "transformer. Give base_kv_ll=; or each bus its base, and each "
                "transformer a 'ratio'."
            )
        elif "base_kv_ll" not in head and not (stated and stated[0] > 0):
            raise InputError(
                "No table gives the voltage. Give the one between lines, as "
                "base_kv_ll=13.8, "
                "or in a column of that name."
            )
        own = head.setdefault("base_kv_ll", stated[0] if stated else None)
    buses["base_kv_ll"], set_pu = own, column(buses, "source_pu").where(is_source)
    if "source_pu" in head:
        _leave(reading, "source_pu", "buses")
        set_pu = set_pu * np.nan
    buses["source_pu"] = set_pu
    refuse(buses[set_pu <= 0], "its source's voltage is {source_pu:g} pu. Give a value above zero.")
    for value in {*set_pu.dropna(), head.get("source_pu", 1)}:
        if not 0.8 <= value <= 1.2:
            reading.doubts.append(
                f"The source is at {value:g} pu, which is not usual. Check it, or give source_pu=."
            )


def _base_mva(frame: pd.DataFrame, name: str, head: dict[str, Any]) -> float:
    if "base_mva" not in head:
        raise InputError(
            f"{frame.index[frame[name].notna()][0]}: a figure in pu or % needs the base power, "
            "which no table gives. Give it, as in base_mva=100."
        )
    return float(head["base_mva"])


def _fill(frame: pd.DataFrame, name: str, values: pd.Series) -> None:
    """Where a figure is given twice, the first form counts."""
    frame[name] = column(frame, name).where(lambda own: own.notna(), values.to_numpy())


def _powers(
    buses: pd.DataFrame, branches: pd.DataFrame, head: dict[str, Any], reading: Reading
) -> None:
    bases = {*column(buses, "base_mva").dropna(), *column(branches, "base_mva").dropna()}
    if len(bases) == 1 and min(bases) > 0:
        head.setdefault("base_mva", min(bases))
    if not buses.filter(LOAD).notna().any(axis=None):
        raise InputError(
            f"{buses.index[0]}: no bus has a load. Add columns kw and kvar, or kva and pf."
        )
    for name in [name for name in buses if name.endswith("_pu") and name not in _IN_PU]:
        if (column(buses, name[:-3]).isna() & (buses[name].fillna(0) != 0)).any():
            _fill(buses, name[:-3], buses[name] * 1000 * _base_mva(buses, name, head))
    _add_up_phases(buses, reading)
    kw, kvar, kva, pf = (column(buses, name) for name in ("kw", "kvar", "kva", "pf"))
    by_pf = (kw.isna() | kvar.isna()) & ((kw.fillna(0) != 0) | (kva.fillna(0) != 0))
    refuse(
        buses[by_pf & pf.isna()],
        "its load is incomplete. Give kw and kvar (0 for none), or kva and pf.",
    )
    refuse(
        buses[by_pf & ~((pf.abs() > 0) & (pf.abs() <= 1))],
        "'pf' is {pf:g}. Give a power factor up to 1; negative means leading.",
    )
    if (blank := kw.isna() & ~by_pf & (kvar.fillna(0) != 0)).any():
        reading.doubts.append(
            f"{buses.index[blank][0]}: 'kw' is empty beside a reactive load, and was taken as 0"
            f"{f', as in {blank.sum() - 1} more rows' * int(blank.sum() > 1)}. Fill it "
            "in, or write 0."
        )
    size = kva.where(kva.notna(), kw / pf.abs())
    buses["load_kw"] = (size * pf.abs()).where(by_pf, kw).fillna(0)
    buses["load_kvar"] = (
        (size * np.copysign(np.sqrt(1 - pf.clip(-1, 1) ** 2), pf)).where(by_pf, kvar).fillna(0)
    )
    for name in buses.columns.intersection(["generation_kw", "generation_kvar", "held_pu"]):
        buses[name] = buses[name].where(buses.is_source != 1)  # a source gives what is asked of it
    held_pu = column(buses, "held_pu")
    refuse(
        buses[(held_pu < 0.5) | (held_pu > 1.5)],
        "its generator holds {held_pu:g} pu. Give a voltage near 1, or leave it empty.",
    )
    refuse(
        buses[column(buses, "least_kvar") > column(buses, "most_kvar")],
        "its generator's least kvar is above its most. Swap them.",
    )
    if (column(buses, "capacitor_kvar") < 0).any():
        reading.doubts.append(
            f"{buses.index[buses.capacitor_kvar < 0][0]}: its capacitor is negative, so it absorbs "
            "kvar. If it supplies them, write it without the sign."
        )


def _add_up_phases(buses: pd.DataFrame, reading: Reading) -> None:
    """Gives each bus that has loads by phase all six figures, and their totals."""
    has_phases = buses.filter(BY_PHASE).notna().any(axis=1)
    if not has_phases.any():
        return
    kw, kvar = (buses.reindex(columns=own) for own in (BY_PHASE[:3], BY_PHASE[3:]))
    pf = column(buses, "pf")
    pf = pf.where((pf.abs() > 0) & (pf.abs() <= 1))
    by_pf = kw.mul(np.copysign(np.sqrt(1 - pf**2) / pf.abs(), pf), axis=0)
    kvar = kvar.where(kvar.notna(), by_pf.to_numpy())
    refuse(
        buses[((kw.fillna(0) != 0) & kvar.isna().to_numpy()).any(axis=1)],
        "the load of a phase is incomplete. Give its kvar (0 for none), or a pf up to 1.",
    )
    for name, by_phase in (("kw", kw), ("kvar", kvar)):
        by_phase = by_phase.fillna(0).mul(np.where(has_phases, 1, np.nan), axis=0)
        total = by_phase.sum(axis=1, min_count=1)
        refuse(
            buses[(column(buses, name) - total).abs() > 0.01 * total.abs() + 0.1],
            f"its {name} is not the sum of its phases'. Correct one, or leave it empty.",
        )
        buses[list(by_phase)] = by_phase.to_numpy()
        buses[name] = total.where(has_phases, column(buses, name))
    if any((table.nunique(axis=1) > 1).any() for table in (kw.fillna(0), kvar.fillna(0))):
        reading.notes.append(
            "Loads by phase are in grounded wye. A line with no r0 and x0 has no coupling."
        )


def _impedances(
    buses: pd.DataFrame, branches: pd.DataFrame, head: dict[str, Any], reading: Reading
) -> None:
    kv = buses.set_index("bus").base_kv_ll
    from_kv, to_kv = (branches[end].map(kv) for end in ("from", "to"))
    km, ratio = column(branches, "length_km"), column(branches, "ratio")
    for part, name in (("r", "resistance"), ("x", "reactance")):
        ohm, per_km, pu = (
            column(branches, f"{part}_{unit}") for unit in ("ohm", "ohm_per_km", "pu")
        )
        refuse(
            branches[ohm.isna() & per_km.notna() & km.isna()],
            f"its {name} is for a unit of length, and it has no length. Give one.",
        )
        refuse(
            branches[ohm.notna() & ((ohm - per_km * km).abs() > 0.01 * ohm.abs() + 1e-4)],
            "impedance is given both in ohms and per km, and they differ. Keep one.",
        )
        if (left := ohm.isna() & per_km.isna() & pu.notna()).any():
            ohm = ohm.where(~left, pu * to_kv**2 / _base_mva(branches, f"{part}_pu", head))
        branches[f"{part}_ohm"], branches[f"{part}_ohm_per_km"] = ohm, per_km.where(ohm.isna())
        branches[f"whole_{part}_ohm"] = whole = ohm.where(ohm.notna(), per_km * km)
        if whole.isna().all():
            raise InputError(f"{branches.index[0]}: no column gives its {name}. Add '{part}_ohm'.")
        refuse(branches[whole.isna()], f"its {name} is empty. Fill it in, or delete the row.")
    refuse(
        branches[(branches.whole_r_ohm < 0) | (km < 0)],
        "its resistance or length is negative. Correct the sign.",
    )
    has_zero = [column(branches, f"{part}0_ohm_per_km").notna() for part in "rx"]
    refuse(
        branches[(has_zero[0] | has_zero[1]) & ~(has_zero[0] & has_zero[1] & (km > 0))],
        "its zero sequence is incomplete. Give r0, x0 and a length, or neither of the two.",
    )
    hertz = head.get("frequency_hz", 60)
    _fill(branches, "charging_us", column(branches, "charging_us_per_km") * km)
    _fill(
        branches, "charging_us", column(branches, "c_nf_per_km") * km * 2 * math.pi * hertz / 1000
    )
    if column(branches, "b_pu").fillna(0).any() and "base_mva" in head:
        _fill(branches, "charging_us", branches.b_pu * 1e6 * head["base_mva"] / to_kv**2)
    elif column(branches, "b_pu").fillna(0).any():
        _leave(reading, "b_pu", "branches")
    _fill(branches, "ampacity_a", column(branches, "rating_kva") / (math.sqrt(3) * from_kv))
    refuse(
        branches[branches.ampacity_a < 0],
        "its rating is negative. Give one above zero, or 0 for none.",
    )
    refuse(
        branches[(ratio < 0) | (ratio > 2)], "its ratio is {ratio:g}. Give the tap in pu, near 1."
    )
    steps = (from_kv != to_kv) | ~ratio.fillna(0).isin((0, 1))
    branches["ratio"] = ratio.where(ratio > 0, 1).where(steps)


def _doubt(buses: pd.DataFrame, branches: pd.DataFrame, graph: Graph, reading: Reading) -> None:
    """A wrong unit shows as a voltage, or a drop in it, that no feeder has."""
    import networkx as nx

    for table in reading.tables:
        if "base_kv_ll" in table.at and not table.stated("base_kv_ll"):
            for kv in buses.base_kv_ll[~buses.base_kv_ll.between(*_USUAL_KV)][:1]:
                heading = quoted(table.heading("base_kv_ll"))
                reading.doubts.append(
                    f"{table.origin}: {heading} gives {kv:g} kV, which no feeder has. Give its "
                    f'unit, as units={{{heading}: "{"V" if kv > 1 else "kV"}"}}.'
                )
                return
    kv = dict(zip(buses.bus, buses.base_kv_ll, strict=True))
    below = dict(zip(buses.bus, np.hypot(buses.load_kw, buses.load_kvar), strict=True))
    total_kva, drops = sum(below.values()), dict.fromkeys(kv, 0.0)
    pu = np.hypot(branches.whole_r_ohm, branches.whole_x_ohm) / branches["to"].map(kv) ** 2 / 1000
    pu, layers = pu.tolist(), nx.bfs_layers(graph, list(buses.bus[buses.is_source == 1]))
    order = {bus: at for at, bus in enumerate(bus for layer in layers for bus in layer)}
    for bus in reversed(order):
        if order[above := min(graph[bus], key=order.__getitem__, default=bus)] < order[bus]:
            below[above] += below[bus]
            own = drops[bus] + below[bus] * pu[next(iter(graph[bus][above]))]
            drops[above] = max(drops[above], own)
    if total_kva and not _USUAL_DROP_PU[0] < (drop := max(drops.values())) < _USUAL_DROP_PU[1]:
        headings = [repr(one.heading) for one in reading.understood() if one.unit]
        reading.doubts.append(
            f"A load of {total_kva:,.4g} kVA at {buses.base_kv_ll.iloc[0]:g} kV would drop the "
            f"voltage by about {100 * drop:.2g} %, which is not usual. Check the units of "
            f"{', '.join(dict.fromkeys(headings))}, and give any that differs in units=."
        )
