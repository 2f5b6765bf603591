"""Writes a balanced feeder's tables as a Model."""

import math
import re
from collections import defaultdict
from typing import Any

import pandas as pd

from workbench.files._model import Model, rated
from workbench.files._tabular.columns import BY_PHASE, NAMES, refuse

HEADERS = {
    "buses": ("bus", "kw", "kvar", "kva", "pf", "capacitor_kvar", "is_source", "x", "y"),
    "branches": (
        *("id", "from", "to", "r_ohm", "x_ohm", "r_ohm_per_km", "x_ohm_per_km", "length_km"),
        *("normally_open", "switch", "ampacity_a"),
    ),
    "network": ("base_kv_ll", "source_pu", "frequency_hz", "substation", "capacity_mva", "network"),
}
_RARER = {
    "buses": ("generation_kw", "generation_kvar", "shunt_kw", "shunt_kvar", "source_pu"),
    "branches": ("charging_us", "ratio"),
    "network": (),
}
# Constant power at any voltage, as the benchmarks assume, unless the bus has no supply.
_ANY_VOLTAGE = "vminpu=0.001 vmaxpu=2"
_CONSTANT_POWER = "model=1 vminpu=0.001 vlowpu=0.001 vmaxpu=2"
_ZERO = ("r0_ohm_per_km", "x0_ohm_per_km")
_ANY_KVAR = 1e7
Row = dict[str, Any]  # with no entry for an empty cell


def model_of(name: str, buses: pd.DataFrame, branches: pd.DataFrame, head: Row) -> Model:
    refuse(
        branches[branches["id"].duplicated()],
        "branch {id!r} is listed twice. Give each its own name.",
    )
    bus_rows, rows = _rows(buses), _rows(branches)
    safe, lines = _safe_names(buses.bus, "bus"), _safe_names(branches["id"], "branch")
    kv, hertz = dict(zip(buses.bus, buses.base_kv_ll, strict=True)), head.get("frequency_hz", 60)
    script = [("Clear", head), (f"Set DefaultBaseFrequency={hertz}", head)]
    for number, row in enumerate(row for row in bus_rows if row["is_source"]):
        element = f"Vsource.source{number + 1}" if number else "Circuit.feeder"
        pu, ohm = row.get("source_pu", head.get("source_pu", 1.0)), _stiff_ohm(row["base_kv_ll"])
        source = f"basekv={row['base_kv_ll']} pu={pu} r1=0 r0=0 x1={ohm} x0={ohm}"
        script.append((f"New {element} bus1={safe[row['bus']]} {source}", head))
    labels, switches = {own: typed for typed, own in safe.items()}, []
    for row, line in zip(rows, lines.values(), strict=True):
        ends, kvs = (safe[row["from"]], safe[row["to"]]), (kv[row["from"]], kv[row["to"]])
        off = " enabled=no" * int(row.get("normally_open", 0))
        if "ratio" in row:
            script += [(f"New {part}{off}", row) for part in _transformer(row, line, ends, kvs)]
        else:
            wires = _line(row, kvs[0], hertz)
            script.append((f"New Line.{line} bus1={ends[0]} bus2={ends[1]} {wires}{off}", row))
            switches += [f"line.{line}"] * int(row.get("switch", 0))
        labels[f"{'transformer' if 'ratio' in row else 'line'}.{line}"] = row["id"]
    _tune_voltage_holders(bus_rows, rows, kv)
    for row, bus in zip(bus_rows, safe.values(), strict=True):
        script += [(f"New {part}", row) for part in _at_bus(row, bus)]
    bases = list(dict.fromkeys(kv.values()))
    script += [
        (f"Set VoltageBases=[{' '.join(map(str, bases))}]", head),
        ("CalcVoltageBases", head),
    ]
    kept = {title: (*HEADERS[title], *_RARER[title]) for title in HEADERS}
    kept["buses"] += ("base_kv_ll",) * (len(bases) > 1)
    if any("held_pu" in row for row in bus_rows):
        kept["buses"] += ("held_pu", "least_kvar", "most_kvar")
    for title, own, columns in (("buses", bus_rows, BY_PHASE), ("branches", rows, _ZERO)):
        kept[title] += columns * any(columns[0] in row for row in own)
    return Model(
        head.get("network") or name,
        tuple(command for command, _ in script),
        tuple(row["where"] for _, row in script),
        labels=labels,
        capacity_mva=head.get("capacity_mva"),
        tables={
            title: [{column: _clean(row, column) for column in kept[title]} for row in own]
            for title, own in (("buses", bus_rows), ("branches", rows), ("network", [head]))
        },
        switches=tuple(switches) if any("switch" in row for row in rows) else None,
        coordinates={
            safe[row["bus"]]: (row["x"], row["y"]) for row in bus_rows if "x" in row and "y" in row
        },
    )


def _rows(frame: pd.DataFrame) -> list[Row]:
    rows = zip(frame.index, frame.to_dict("records"), strict=True)
    return [{"where": where} | {k: v for k, v in row.items() if pd.notna(v)} for where, row in rows]


def _clean(row: Row, column: str) -> Any:
    if column in row and column in ("is_source", "normally_open", "switch"):
        return int(row[column])
    return row.get(column, "" if column in NAMES else None)


def _safe_names(names: pd.Series, kind: str) -> dict[str, str]:
    """The name as typed -> one that OpenDSS reads as a name and nothing else."""
    return {
        name: name if re.fullmatch(r"[a-z0-9_]{1,40}", name) else f"{kind}-{number}"
        for number, name in enumerate(names, 1)
    }


def _stiff_ohm(kv: float) -> float:
    """1e-9 pu on 1 MVA: ideal, but not so small that rounding spoils the source's current."""
    return 1e-9 * kv**2


def _line(row: Row, kv: float, hertz: float) -> str:
    r, x = row["whole_r_ohm"], row["whole_x_ohm"]
    if math.hypot(r, x) < _stiff_ohm(kv):  # OpenDSS cannot invert a zero impedance
        r = 10 * _stiff_ohm(kv)
    length, units = (row["length_km"], "km") if row.get("length_km") else (1, "none")
    r, x, nf = (
        r / length,
        x / length,
        1e3 * row.get("charging_us", 0) / (2 * math.pi * hertz) / length or 0,
    )
    rating_a = rated(row["ampacity_a"]) if row.get("ampacity_a") else 0
    r0, x0 = row.get("r0_ohm_per_km", r), row.get("x0_ohm_per_km", x)
    return (
        f"r1={r} r0={r0} x1={x} x0={x0} c1={nf} c0={nf} length={length} units={units} "
        f"normamps={rating_a} emergamps={rating_a}"
    )


def _transformer(row: Row, name: str, ends: tuple[str, str], kvs: tuple[float, float]) -> list[str]:
    """As in MATPOWER, the tap is at the from end, and the impedance beyond it."""
    rating_kva = math.sqrt(3) * kvs[0] * row.get("ampacity_a", 0)
    kva = rating_kva or 1000
    r_pct, x_pct = (row[f"whole_{part}_ohm"] * kva / 10 / kvs[1] ** 2 for part in "rx")
    parts = [
        f"Transformer.{name} buses=[{ends[0]} {ends[1]}] kvs=[{kvs[0]} {kvs[1]}] "
        f"kvas=[{kva} {kva}] taps=[{row['ratio']} 1] %rs=[{r_pct / 2} {r_pct / 2}] "
        f"xhl={x_pct or 1e-6} ppm=0 normhkva={rating_kva} emerghkva={rating_kva}"
    ]
    kvar = row.get("charging_us", 0) * kvs[1] ** 2 / 2000
    for end, (bus, kv, tap) in enumerate(zip(ends, kvs, (row["ratio"], 1), strict=True)):
        parts += _shunt(f"{name}-{end}-b", bus, kv, kvar / tap**2)
    return parts


def _shunt(name: str, bus: str, kv: float, kvar: float) -> list[str]:
    kind = "Capacitor" if kvar > 0 else "Reactor"
    return [f"{kind}.{name} bus1={bus} kv={kv} kvar={abs(kvar)}"] * bool(kvar)


def _at_bus(row: Row, bus: str) -> list[str]:
    place = f"bus1={bus} kv={row['base_kv_ll']}"
    load = f"{place} {_CONSTANT_POWER}"
    parts = _shunt(bus, bus, row["base_kv_ll"], row.get("shunt_kvar", 0))
    by_phase = [(row.get(f"{phase}_kw"), row.get(f"{phase}_kvar")) for phase in "abc"]
    if len(set(by_phase)) > 1:
        parts += _by_phase(bus, row["base_kv_ll"], by_phase)
    elif row["load_kw"] or row["load_kvar"]:
        parts.append(f"Load.{bus} {load} kw={row['load_kw']} kvar={row['load_kvar']}")
    if kvar := row.get("capacitor_kvar"):
        parts.append(f"Load.cap-{bus} {load} kw=0 kvar={-kvar} status=fixed")
    if kw := row.get("shunt_kw"):
        parts.append(f"Load.shunt-{bus} {place} model=2 kw={kw} kvar=0 status=fixed")
    kw, kvar = row.get("generation_kw", 0), row.get("generation_kvar", 0)
    if "held_pu" in row:
        parts.append(f"Generator.{bus} {place} {_ANY_VOLTAGE} kw={kw} kvar={kvar} {_holding(row)}")
    elif kw or kvar:
        parts.append(f"Generator.{bus} {place} model=1 {_ANY_VOLTAGE} kw={kw} kvar={kvar}")
    return parts


def _by_phase(bus: str, kv: float, powers: list[tuple[Any, Any]]) -> list[str]:
    return [
        f"Load.{bus}-{phase} phases=1 bus1={bus}.{number} kv={kv / math.sqrt(3)} "
        f"{_CONSTANT_POWER} kw={kw} kvar={kvar}"
        for number, (phase, (kw, kvar)) in enumerate(zip("abc", powers, strict=True), 1)
        if kw or kvar
    ]


def _holding(row: Row) -> str:
    """A generator that holds its bus's voltage, within its limits of kvar."""
    least, most = row.get("least_kvar", -_ANY_KVAR), row.get("most_kvar", _ANY_KVAR)
    return f"model=3 vpu={row['held_pu']} minkvar={least} maxkvar={most} {row['tuning']}"


def _tune_voltage_holders(buses: list[Row], branches: list[Row], kv: dict[str, float]) -> None:
    """OpenDSS steps a generator's kvar by its bus's own admittance, times `pvfactor`.

    Beside a short branch that overshoots for ever, so the factor is set by the path to the source.
    """
    if not (holders := [row for row in buses if "held_pu" in row]):
        return
    import networkx as nx  # slow to import, and an OpenDSS model does not need it

    graph, admittance = nx.Graph(), defaultdict[str, float](float)
    for row in branches:
        if not row.get("normally_open"):
            z_pu = (complex(row["whole_r_ohm"], row["whole_x_ohm"]) or 1e-6) / kv[row["to"]] ** 2
            graph.add_edge(row["from"], row["to"], weight=max(z_pu.imag, 0.3 * abs(z_pu)))
            for end in ("from", "to"):
                admittance[row[end]] += 1 / abs(z_pu)
    sources = [row["bus"] for row in buses if row["is_source"]]
    graph.add_nodes_from(sources)
    reactance = nx.multi_source_dijkstra_path_length(graph, sources)
    for row in holders:
        stiffness = admittance[row["bus"]] * reactance.get(row["bus"], 0) * max(len(holders) / 2, 1)
        row["tuning"] = f"pvfactor={0.25 / max(stiffness, 1):.4g}"
