"""Tells which table is which, and gathers them into buses, branches and a network."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest
from workbench.files._tabular.catalogue import conductor_frame
from workbench.files._tabular.columns import BY_PHASE, column, frame_of, refuse
from workbench.files._tabular.header import find_header, upright
from workbench.files._tabular.headings import folded, words
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import Sheet
from workbench.files._tabular.table import Table

LOAD = ("kw", "kvar", "kva", "kw_pu", "kvar_pu", "kva_pu", *BY_PHASE)
_AT_BUS = (*LOAD, "pf", "capacitor_kvar", "capacitor_kvar_pu")
_OWN_TITLES = {
    "buses": "buses|barras",
    "branches": "branches|ramos|trechos",
    "network": "network|rede",
}
# What a word in a table's name says of its rows.
_ROLES = {
    "results": "res|results?|resultados?|outputs?|solution|shunts?|storage",
    "transformers": "trafos?|transformers?|transformador(es)?",
    "ties": "ties?(lines?|switch(es)?)?|interligac(ao|oes)",
    "loads": "loads?(data)?|cargas?|demand[as]?",
    "sources": "ext|extgrid|sources?|slack|fontes?",
    "generators": "s?gens?(data)?|generators?|generation|gerador(es)?|geracao|dgs?|gd|ders?|pv",
    "capacitors": "caps?|capacitor(s|es)?",
}
_RENAMED = {
    "generators": {"kw": "generation_kw", "kvar": "generation_kvar"},
    "capacitors": {"kvar": "capacitor_kvar"},
}


def _stem(sheet: Sheet) -> str:
    return re.sub(r"\.[A-Za-z]{1,4}$", "", sheet.name)


def _role(table: Table) -> str:
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])|\d+", " ", _stem(table.sheet)))
    roles = (role for role, names in _ROLES.items() if any(re.fullmatch(names, p) for p in parts))
    return next(roles, "")


def own_title(name: str) -> str:
    """The kind of table, if this is one of the names that we give it."""
    return next((kind for kind, own in _OWN_TITLES.items() if re.fullmatch(own, folded(name))), "")


def _tables(sheets: Sequence[Sheet], reading: Reading) -> tuple[list[Table], bool]:
    """And whether they are our own three, beside which nothing else is read."""
    tables = []
    for sheet in sheets:
        own = own_title(_stem(sheet))
        kinds = ["branches", own] if own else ["branches", "buses", "network", "conductors"]
        header = find_header(sheet, kinds, reading)
        if header and header.kind in ("", "network") and (turned := upright(sheet)) is not sheet:
            sheet, header = turned, find_header(turned, ["network"], reading)
        if header:
            tables.append(Table(sheet, header, reading))
    titled = [
        table for table in tables if table.kind and own_title(_stem(table.sheet)) == table.kind
    ]
    ours = sorted(table.kind for table in titled) == sorted(_OWN_TITLES)
    ours &= any(table.kind == "buses" and table.at.keys() & LOAD for table in titled)
    used = (
        [*titled, *(table for table in tables if table.kind == "conductors")]
        if ours
        else [t for t in tables if t.kind and (len(tables) == 1 or _role(t) != "results")]
    )
    if not any(table.kind == "branches" for table in used):
        names = ", ".join(sheet.origin for sheet in sheets[:8])
        bare = any(table.header.headings[:1] == ["column 1"] for table in tables)
        raise InputError(
            f"The input holds no feeder. No table of branches is in {names}: none has a header "
            "row with the columns 'from' and 'to'. "
            + (
                'With no header, list every column, as columns=["id", "from", "to", "r_ohm", '
                '"x_ohm"]; for several files, as {file name: list}.'
                if bare
                else 'Name them, as in columns={"Start": "from", "Stop": "to"}, or load the '
                "folder that holds all the tables."
            )
        )
    for table in tables:
        if table in used:
            table.check()
        elif (own := own_title(_stem(table.sheet))) == "buses" and not table.kind:
            raise InputError(f"{table.origin} has no header row with a 'bus' column, and another.")
        elif table.kind or own or (len(table.header.headings) > 1 and not ours):
            table.leave(*list(table.at))
            reading.doubts.append(
                f"{table.origin} is not used. If it is part of the feeder, move its figures to "
                "the other tables; if not, load a list of the files that are."
            )
        else:
            reading.tables.remove(table)
    reading.check_keys()
    return used, ours


def gather(
    sheets: Sequence[Sheet], reading: Reading
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    tables, ours = _tables(sheets, reading)
    lines, at_buses, heads = (
        [t for t in tables if t.kind == kind] for kind in ("branches", "buses", "network")
    )
    lines.sort(key=lambda table: _role(table) == "ties")
    loaded = [t for t in at_buses if t.at.keys() & LOAD and _role(t) not in (*_RENAMED, "sources")]
    for table in lines[1:]:
        if _role(table) == "transformers":
            raise InputError(
                f"{table.origin} holds transformers, which need a row each among the branches, "
                "with a ratio. Move them there, or use an OpenDSS model or a MATPOWER case."
            )
    _only_one("branches", [table for table in lines if _role(table) != "ties"])
    _only_one("the network's figures", heads)
    wires = [table for table in tables if table.kind == "conductors"]
    _only_one("conductors", wires)
    parts, frames = [], []
    for table in lines:
        table.leave(*["conductor"] * (not wires and _has_impedances(table)))
        table.leave(*("bus", *_AT_BUS) * bool(loaded), *("label",) * (ours or "id" in table.at))
        table.skip_totals(["from", "to"])
        frames.append(frame := frame_of(table))
        if (
            _role(table) == "ties"
            and len(lines) > 1
            and not {"status", "normally_open"} & set(frame)
        ):
            frame["normally_open"] = 1.0
            reading.notes.append(f"{table.origin} was taken as ties, which are open.")
        if own := [name for name in _AT_BUS if name in frame]:
            parts.append(_receiving(frame, own, reading))
    branches = _with_conductors(_branches(pd.concat(frames), lines[0]), wires)
    ends = pd.Series(branches[["from", "to"]].to_numpy().ravel(), branches.index.repeat(2))
    for table in at_buses:
        table.skip_totals(["bus"], set(ends))
        parts.append(_at_buses(table, alone=len(at_buses) == 1))
    _only_one(
        "loads",
        [
            t
            for t, part in zip(at_buses, parts[len(parts) - len(at_buses) :], strict=True)
            if t in loaded and part.filter(LOAD).fillna(0).any(axis=None)
        ],
    )
    rows = pd.concat([*parts, pd.DataFrame({"bus": []}, dtype=object)])
    if not set(ends) <= set(rows.bus):  # a column of numbers may have been saved as 1.0, 2.0
        for frame, name in ((rows, "bus"), (branches, "from"), (branches, "to")):
            frame[name] = frame[name].map(_whole)
        ends = ends.map(_whole)
    others = ends[~ends.isin(rows.bus)].drop_duplicates()
    if len(others) and any("is_source" in table.at for table in at_buses):
        near = nearest(others.iloc[0], rows.bus)
        raise InputError(
            f"{others.index[0]}: bus {others.iloc[0]!r} is not in the table of buses. {near}"
        )
    if len(others) > 1 and loaded:
        reading.notes.append(f"Buses that only the branches name have no load: {len(others)}.")
    rows = (
        pd.concat([rows, others.to_frame("bus")])
        if at_buses
        else pd.concat([ends.drop_duplicates().to_frame("bus"), rows])
    )
    rules = {
        name: _sum if re.search("k(w|var?)(_pu)?$", name) else "first"
        for name in rows
        if name != "bus"
    }
    if rows.bus.duplicated().any():
        rows = (
            rows.reset_index(names="where")
            .groupby("bus", sort=False)
            .agg({"where": "first", **rules})
        )
        rows = rows.reset_index().set_index("where")
    for table in tables:
        reading.notes += table.sheet.notes * (not "".join(rows.bus).isascii())
    return rows, branches, _head(heads[0]) if heads else {}


def _sum(values: pd.Series) -> float:
    return float(values.sum(min_count=1))


def _whole(name: str) -> str:
    return (
        str(int(float(name)))
        if re.fullmatch(r"\d{1,9}\.0+|\d\.\d+e\+0\d", name) and float(name).is_integer()
        else name
    )


def _only_one(what: str, tables: list[Table]) -> None:
    if len(tables) > 1:
        raise InputError(
            f"Both {tables[0].origin} and {tables[1].origin} hold {what}. Keep one, or load a "
            "list of the files that make one feeder."
        )


def _receiving(frame: pd.DataFrame, own: list[str], reading: Reading) -> pd.DataFrame:
    """The loads in a table of branches: each is at its row's receiving bus, unless one is named."""
    loads = frame[own].assign(bus=frame.get("bus", frame["to"]))
    loads = loads[loads[own].drop(columns="pf", errors="ignore").fillna(0).any(axis=1)]
    refuse(loads[loads.bus == ""], "its load has no bus. Fill it in, or delete the row.")
    if (again := loads.duplicated()).any():
        reading.doubts.append(
            f"{loads.index[again][0]}: the load of bus {loads.bus[again].iloc[0]!r} is given "
            "again, and is counted once. Leave it empty there."
        )
    loads = loads[~again]
    refuse(
        loads[loads.bus.duplicated()],
        "bus {bus!r} has another load in an earlier row. Give it one.",
    )
    return loads


def _branches(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    if "bus" in frame:  # the loads beside may run on
        frame = frame[(frame["from"] != "") | (frame["to"] != "") | (frame.bus == "")]
    if frame.empty:
        raise InputError(f"{table.origin} has no rows. Give one for each branch.")
    for end in ("from", "to"):
        refuse(frame[frame[end] == ""], f"'{end}' is empty. Fill it in, or delete the row.")
    ids = column(frame, "id")
    if "label" in frame and frame.label.is_unique and frame.label.fillna("").all():
        ids = ids.where(ids.notna(), frame.label)
    else:
        table.leave("label")
    named = [own if isinstance(own, str) and own else str(at) for at, own in enumerate(ids, 1)]
    return frame.drop(columns=["label", "bus", *_AT_BUS], errors="ignore").assign(id=named)


def _has_impedances(table: Table) -> bool:
    return any(name.startswith("r_") for name in table.at)


def _with_conductors(branches: pd.DataFrame, wires: list[Table]) -> pd.DataFrame:
    """Each line that has no impedance or rating of its own takes that of its conductor."""
    if "conductor" not in branches:
        for table in wires:
            table.reading.doubts.append(
                f"{table.origin} is not used, since no line names a conductor. Give the lines a "
                "column 'conductor'."
            )
            table.leave(*list(table.at))
        return branches
    if not wires:
        raise InputError(
            f"{branches.index[0]}: it names a conductor, and no table lists them. Add one, with "
            "the columns conductor, r_ohm_km and x_ohm_km."
        )
    wires[0].leave("cost_km", "level")
    listed = conductor_frame(wires[0])
    listed = listed.set_index(listed.conductor.map(_whole).str.casefold())
    names = branches.conductor.fillna("").map(_whole).str.casefold()
    for where, name in branches.conductor[(names != "") & ~names.isin(listed.index)].items():
        hint = nearest(name, listed.conductor)
        raise InputError(f"{where}: conductor {name!r} is not in {wires[0].origin}. {hint}")
    has_own = branches.filter(regex="^[rx]_").notna().any(axis=1)
    for name in listed.columns.drop(["conductor", "level"]):
        is_given = column(branches, name).notna() if name == "ampacity_a" else has_own
        branches[name] = column(branches, name).where(is_given, names.map(listed[name]).to_numpy())
    return branches


def _at_buses(table: Table, alone: bool) -> pd.DataFrame:
    role = _role(table)
    if role == "sources" and not alone:
        table.leave(*_AT_BUS)
    frame = frame_of(table)
    refuse(frame[frame.bus == ""], "'bus' is empty. Fill it in, or delete the row.")
    if role in _RENAMED:
        renamed = _RENAMED[role] | {f"{old}_pu": f"{new}_pu" for old, new in _RENAMED[role].items()}
        if left := frame.columns.intersection(LOAD).difference(list(renamed)).tolist():
            raise InputError(
                f"{table.origin} holds {role}, which have no {left[0]}. Give their "
                f"{' and '.join(_RENAMED[role])}."
            )
        frame = frame.rename(columns={old: new for old, new in renamed.items() if new not in frame})
        table.reading.doubts.append(
            f"{table.origin} was taken, by its name, as {role} at fixed power. If it is "
            "not, rename it."
        )
    elif role == "sources" and not alone:
        frame["is_source"] = 1.0
    elif role != "loads" or "pf" in frame:
        refuse(
            frame[frame.bus.duplicated()], "bus {bus!r} is listed twice. Give each its own name."
        )
    elif frame.bus.duplicated().any():
        table.reading.notes.append(f"{table.origin}: loads at the same bus were added up.")
    if (off := column(frame, "status") == 0).any():
        frame.loc[off, frame.columns.difference(["bus", "base_kv_ll", "x", "y"])] = None
        table.reading.notes.append(
            f"{table.origin}: rows out of service have no power: {off.sum()}."
        )
    return frame


def _head(table: Table) -> dict[str, Any]:
    if len(frame := frame_of(table)) != 1:
        raise InputError(f"{table.origin} has {len(frame)} rows. A network's figures take one.")
    return {name: cell for name, cell in frame.iloc[0].dropna().items() if cell != ""} | {
        "where": frame.index[0]
    }
