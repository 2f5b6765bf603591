"""Reads a balanced feeder from its tables of buses and branches into a Model."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import networkx as nx
import pandas as pd

from workbench._errors import InputError, MissingFileError, nearest
from workbench.files import _sheets
from workbench.files._model import Model, rated
from workbench.files._sheets import Grid, Row, folded

HEADERS: dict[str, dict[str, tuple[str, ...]]] = {
    "buses": {
        "bus": ("node", "barra", "nó", "barramento"),
        "kw": ("p", "p_kw", "load_kw", "carga_kw", "demanda_kw", "potência ativa kw"),
        "kvar": ("q", "q_kvar", "load_kvar", "carga_kvar", "demanda_kvar", "potência reativa kvar"),
        "kva": ("s", "s_kva", "load_kva", "carga_kva", "demanda_kva", "potência aparente kva"),
        "pf": ("power_factor", "fp", "fator de potência"),
        "capacitor_kvar": ("capacitor", "banco_kvar"),
        "is_source": ("source", "fonte", "subestação"),
        "x": (),
        "y": (),
    },
    "branches": {
        "id": ("branch", "ramo", "trecho"),
        "from": ("from_bus", "de", "origem", "barra inicial"),
        "to": ("to_bus", "para", "destino", "barra final"),
        "r_ohm": ("r", "resistance_ohm", "resistência_ohm"),
        "x_ohm": ("x", "reactance_ohm", "reatância_ohm"),
        "r_ohm_per_km": ("r_ohm_km", "r_ohm_por_km", "resistência_ohm_km"),
        "x_ohm_per_km": ("x_ohm_km", "x_ohm_por_km", "reatância_ohm_km"),
        "length_km": ("km", "comprimento_km"),
        "normally_open": ("open", "normalmente aberto", "normalmente aberta", "aberto", "aberta"),
        "switch": ("has_switch", "switchable", "chave"),
        "ampacity_a": ("ampacity", "rating_a", "ampacidade", "ampacidade_a"),
    },
    "network": {
        "base_kv_ll": ("base_kv", "kv", "tensão_kv", "tensão base kv"),
        "source_pu": ("tensão da fonte pu", "fonte_pu"),
        "frequency_hz": ("frequência_hz",),
        "substation": ("subestação",),
        "capacity_mva": ("capacidade_mva",),
        "network": ("name", "rede", "nome", "alimentador"),
    },
}
_KEYS = {"buses": "bus", "branches": "from", "network": "base_kv_ll"}
_TITLES = {"buses": ("barras",), "branches": ("ramos", "trechos"), "network": ("rede",)}


def read_folder(folder: Path) -> Model:
    files = {path.name: path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv"}
    return _read(folder, list(files), ".csv", lambda name: (_sheets.csv_grids(files[name]), name))


def is_table(path: Path) -> bool:
    titles = {title for table in ("buses", "branches") for title in (table, *_TITLES[table])}
    return path.suffix.lower() == ".csv" and folded(path.stem) in titles


def holds_tables(folder: Path) -> bool:
    """Tables of coordinates beside an OpenDSS model are often named buses.csv too."""
    files = list(folder.iterdir())
    return sum(map(is_table, files)) > any(file.suffix.lower() == ".dss" for file in files)


def read_workbook(path: Path) -> Model:
    grids = _sheets.workbook_grids(path)
    return _read(path, list(grids), "", lambda name: ([grids[name]], f"{path.name}, sheet {name}"))


def read_frames(buses: pd.DataFrame, branches: pd.DataFrame, network: dict[str, object]) -> Model:
    frames = {"buses": buses, "branches": branches, "network": pd.DataFrame([network])}
    if not all(isinstance(frame, pd.DataFrame) for frame in frames.values()):
        raise InputError("buses and branches must be DataFrames. For files, use wb.load().")
    tables = {
        table: _sheets.read_rows([_sheets.frame_grid(frame)], table, HEADERS[table], _KEYS[table])
        for table, frame in frames.items()
    }
    return _build("feeder", **tables)


def _read(
    path: Path, names: list[str], suffix: str, grids: Callable[[str], tuple[Sequence[Grid], str]]
) -> Model:
    tables = {}
    for table, titles in _TITLES.items():
        wanted = {folded(title + suffix) for title in (table, *titles)}
        matches = [name for name in names if folded(name) in wanted]
        if not matches:
            raise MissingFileError(
                f"{path} has no '{table}{suffix}'. A feeder needs the tables buses, branches and "
                f"network. {nearest(table, names)}"
            )
        if len(matches) > 1:
            raise InputError(f"{path} has both {matches[0]} and {matches[1]}. Keep one.")
        tables[table] = _sheets.read_rows(*grids(matches[0]), HEADERS[table], _KEYS[table])
    return _build(path.stem, **tables)


def _build(name: str, buses: list[Row], branches: list[Row], network: list[Row]) -> Model:
    if len(network) != 1 or not buses or not branches:
        raise InputError(
            f"{name} needs one row in network and some in buses and branches; they have "
            f"{len(network)}, {len(buses)} and {len(branches)}. Complete the tables."
        )
    head = network[0]
    kv, source_pu = _positive(head, "base_kv_ll"), _positive(head, "source_pu", 1.0)
    bus_names = _safe_names(buses, [row.name("bus") for row in buses], "bus")
    ids = [row.text("id") or str(number) for number, row in enumerate(branches, 1)]
    line_names = _safe_names(branches, ids, "branch")
    sources = [row.text("bus") for row in buses if row.flag("is_source")]
    _check_topology(buses, branches, sources)
    if not any(row.cells.keys() & {"kw", "kva"} for row in buses):
        raise buses[0].error("no bus has a load. Add columns kw and kvar, or kva and pf.")

    # 1e-9 pu on 1 MVA: ideal, but not so small that rounding spoils the source's current.
    stiff_ohm = 1e-9 * kv**2
    source = f"basekv={kv} pu={source_pu} r1=0 r0=0 x1={stiff_ohm} x0={stiff_ohm}"
    script = [
        ("Clear", head),
        (f"Set DefaultBaseFrequency={_positive(head, 'frequency_hz', 60)}", head),
    ]
    for number, bus in enumerate(sources):
        element = f"Vsource.source{number + 1}" if number else "Circuit.feeder"
        script.append((f"New {element} bus1={bus_names[bus]} {source}", head))
    for row, line in zip(branches, line_names.values(), strict=True):
        ends = f"bus1={bus_names[row.text('from')]} bus2={bus_names[row.text('to')]}"
        script.append((f"New Line.{line} {ends} {_line(row, stiff_ohm)}", row))
    for row, bus in zip(buses, bus_names.values(), strict=True):
        # Constant power at any voltage, as the benchmarks assume, unless the bus has no supply.
        common = f"bus1={bus} kv={kv} model=1 vminpu=0.001 vlowpu=0.001 vmaxpu=2"
        if load := _load_kva(row):
            script.append((f"New Load.{bus} {common} kw={load.real} kvar={load.imag}", row))
        if kvar := row.number("capacitor_kvar", 0):
            script.append((f"New Load.cap-{bus} {common} kw=0 kvar={-kvar} status=fixed", row))
    script += [(f"Set VoltageBases=[{kv}]", head), ("CalcVoltageBases", head)]
    return Model(
        head.text("network") or name,
        tuple(command for command, _ in script),
        tuple(row.where for _, row in script),
        labels={safe: typed for typed, safe in bus_names.items()}
        | {f"line.{safe}": typed for typed, safe in line_names.items()},
        capacity_mva=_positive(head, "capacity_mva") if head.text("capacity_mva") else None,
        tables={
            title: [{column: _clean(row, column) for column in HEADERS[title]} for row in rows]
            for title, rows in (("buses", buses), ("branches", branches), ("network", network))
        },
        switches=tuple(
            f"line.{line}"
            for row, line in zip(branches, line_names.values(), strict=True)
            if row.flag("switch")
        )
        if any(row.text("switch") for row in branches)
        else None,
        coordinates={
            bus_names[row.text("bus")]: (row.number("x"), row.number("y"))
            for row in buses
            if row.text("x") and row.text("y")
        },
    )


def _clean(row: Row, column: str) -> str | float | None:
    if column in ("bus", "id", "from", "to", "network", "substation"):
        return row.text(column)
    if not row.text(column):
        return None
    return (
        int(row.flag(column))
        if column in ("is_source", "normally_open", "switch")
        else row.number(column)
    )


def _safe_names(rows: list[Row], names: list[str], kind: str) -> dict[str, str]:
    """The name as typed -> one that OpenDSS reads as a name and nothing else."""
    safe: dict[str, str] = {}
    for number, (row, name) in enumerate(zip(rows, names, strict=True), 1):
        if name in safe:
            raise row.error(f"{kind} {name!r} is listed twice. Give each its own name.")
        safe[name] = name if re.fullmatch(r"[a-z0-9_]{1,40}", name) else f"{kind}-{number}"
    return safe


def _check_topology(buses: list[Row], branches: list[Row], sources: list[str]) -> None:
    graph = nx.Graph()
    graph.add_nodes_from(row.text("bus") for row in buses)
    for row in branches:
        ends = row.name("from"), row.name("to")
        for bus in ends:
            if bus not in graph:
                raise row.error(f"bus {bus!r} is not in the table of buses. {nearest(bus, graph)}")
        if ends[0] == ends[1]:
            raise row.error(f"both ends are bus {ends[0]!r}. Correct one, or delete the row.")
        if not row.flag("normally_open"):
            graph.add_edge(*ends)
    if not sources:
        raise buses[0].error("no bus is a source. Put 1 under 'is_source' for the substation.")
    fed = set().union(*(nx.node_connected_component(graph, bus) for bus in sources))
    named = {row.text(end) for row in branches for end in ("from", "to")}
    for row in buses:
        if row.text("bus") not in fed or row.text("bus") not in named:
            raise row.error(
                f"bus {row.text('bus')!r} is on an island: no closed branch joins it to a source. "
                "Add or close a branch, or delete the bus."
            )


def _positive(row: Row, column: str, default: float | None = None) -> float:
    if (value := row.number(column, default)) <= 0:
        raise row.error(f"'{column}' is {value:g}. Give a value above zero.")
    return value


def _line(row: Row, stiff_ohm: float) -> str:
    length_km = row.number("length_km", 0)
    if row.text("r_ohm_per_km") or row.text("x_ohm_per_km"):
        if row.text("r_ohm") or row.text("x_ohm"):
            raise row.error("impedance is given both in ohms and per km. Keep one.")
        r, x = (row.number(f"{part}_ohm_per_km") * row.number("length_km") for part in "rx")
    else:
        r, x = row.number("r_ohm"), row.number("x_ohm")
    if r < 0 or length_km < 0:
        raise row.error("its resistance or length is negative. Correct the sign.")
    r = r if r or x else 10 * stiff_ohm  # OpenDSS cannot invert a zero impedance
    length, units = (length_km, "km") if length_km else (1, "none")
    r, x = r / length, x / length
    rating_a = rated(_positive(row, "ampacity_a")) if row.number("ampacity_a", 0) else 0
    return (
        f"r1={r} r0={r} x1={x} x0={x} c1=0 c0=0 length={length} units={units} "
        f"normamps={rating_a} emergamps={rating_a}" + " enabled=no" * row.flag("normally_open")
    )


def _load_kva(row: Row) -> complex:
    kw, kvar = row.number("kw", 0), row.number("kvar", 0)
    if row.text("kw") and row.text("kvar"):
        return complex(kw, kvar)
    if not (kw or row.number("kva", 0)):
        return complex(0, kvar)
    if not row.text("pf"):
        raise row.error("its load is incomplete. Give kw and kvar (0 for none), or kva and pf.")
    if not 0 < abs(pf := row.number("pf")) <= 1:
        raise row.error(f"'pf' is {pf:g}. Give a power factor up to 1; negative means leading.")
    kva = row.number("kva", kw / abs(pf))
    return kva * complex(abs(pf), math.copysign(math.sqrt(1 - pf**2), pf))
