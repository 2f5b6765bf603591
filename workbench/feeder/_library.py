"""Feeders by substation, as in Pereyra Zamora's (1998) program; and the blank workbook."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from workbench._errors import InputError, nearest, within
from workbench.feeder._feeder import Feeder, base_of
from workbench.files import (
    HEADERS,
    Model,
    PathLike,
    read_frames,
    read_source,
    workbook,
    write_file,
)

_WAIT_S = 120  # for another writer
_NAMES = ("bus", "id", "from", "to")
_HELP = [
    "Fill in the sheets buses, branches and network, then wb.load() this file.",
    "Powers are three-phase totals. Give kw and kvar, or kva and pf (negative if leading).",
    "Put 1 under is_source for each substation bus.",
    "Impedances are for one phase. Give r_ohm and x_ohm, or the two per km and length_km.",
    (
        "Put 1 under normally_open for each tie. "
        "If only some branches have a switch, put 1 under switch."
    ),
    "network has one row; base_kv_ll is the line-to-line voltage. Other columns may stay empty.",
]


def blank_workbook(path: PathLike, *, overwrite: bool = False) -> Path:
    """Writes an .xlsx with the columns of a feeder's tables, to fill in and `load`.

    path: the file. overwrite: whether one that is there may be replaced.
    """
    sheets = {name: pd.DataFrame(columns=list(columns)) for name, columns in HEADERS.items()}
    sheets["help"] = pd.DataFrame({"How to fill this in": _HELP})
    return write_file(path, workbook(sheets, _NAMES), overwrite)


class Library:
    """Balanced feeders, one workbook each, which a spreadsheet can edit too.

    folder: where they are kept.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()
        self._loaded: dict[str, Model] = {}  # each feeder as its user last had it

    def __repr__(self) -> str:
        return f"<Library in {self.folder}>"

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Keeps other writers out, from the reading of the folder to the last file written."""
        from filelock import FileLock, Timeout  # only writers need it

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / ".lock", timeout=_WAIT_S):
                yield
        except Timeout:
            raise InputError(f"Another program is writing {self.folder}. Try again.") from None
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.folder}: {error.strerror}. Name a folder that can be "
                "written."
            ) from None

    def _shelf(self) -> dict[str, tuple[Path, Model]]:
        shelf: dict[str, tuple[Path, Model]] = {}
        for path in sorted(self.folder.glob("[!~.]*.xlsx")):  # "~$" marks a spreadsheet's lock
            if (model := read_source(path)).name in shelf:
                raise InputError(
                    f"{path.name} and {shelf[model.name][0].name} are both feeder {model.name!r}. "
                    "Rename one, in its sheet network."
                )
            shelf[model.name] = path, model
        return shelf

    def _find(self, name: str) -> tuple[Path, Model]:
        if name not in (shelf := self._shelf()):
            raise InputError(f"The library has no feeder {name!r}. {nearest(name, shelf)}")
        return shelf[name]

    def feeders(self) -> pd.DataFrame:
        """Each feeder's demand, and how much of its substation's capacity all its feeders use."""
        rows = []
        for name, (_, model) in self._shelf().items():
            flow, head = Feeder(model).solve(), model.tables["network"][0]
            mva = complex(flow.source_kw, flow.source_kvar) / 1000
            rows.append((head["substation"], name, len(flow.buses), mva, model.capacity_mva))
        table = pd.DataFrame(
            rows, columns=["substation", "feeder", "buses", "demand_mva", "capacity_mva"]
        )
        total_mva = table.groupby("substation").demand_mva.transform("sum").abs()
        table = table.assign(demand_mva=table.demand_mva.abs())
        table["substation_used_pct"] = 100 * total_mva / table.capacity_mva.astype(float)
        return table.sort_values(["substation", "feeder"], ignore_index=True)

    def load(self, name: str) -> Feeder:
        """One of its feeders.

        name: as `feeders` lists it.
        """
        self._loaded[name] = self._find(name)[1]
        return Feeder(self._loaded[name])

    def add(
        self, feeder: Feeder, *, substation: str, capacity_mva: float | None = None, name: str = ""
    ) -> None:
        """Keeps a feeder.

        feeder: one made from tables. substation: the name of the one that feeds it.
        capacity_mva: the substation's; one that is here already has its own.
        name: by default the feeder's.
        """
        base_of(feeder)
        tables, name = feeder.tables(), str(name or feeder.name).strip()
        with self._alone():
            self._add(tables, name, substation, capacity_mva)

    def _add(
        self,
        tables: dict[str, pd.DataFrame],
        name: str,
        substation: str,
        capacity_mva: float | None,
    ) -> None:
        if name in self._shelf():
            raise InputError(
                f"The library has a feeder {name!r}. Give another name, or use save()."
            )
        known = self._capacity(str(substation).strip(), capacity_mva)
        stem = re.sub(r"[^\w-]+", "_", name)[:60]
        paths = (self.folder / f"feeder_{stem}{f'_{n}' * bool(n)}.xlsx" for n in range(10**6))
        tables["network"] = tables["network"].assign(
            network=name, substation=substation, capacity_mva=known
        )
        self._write(next(path for path in paths if not path.exists()), tables)

    def _capacity(self, substation: str, given: float | None) -> float:
        known = {model.capacity_mva for _, model in self._at(substation)} - {None}
        if given is not None:
            known.add(within("capacity_mva", given, 1e-3))
        if len(known) != 1:
            had = f"has capacities of {sorted(known)} MVA" if known else "is new"  # type: ignore[type-var]
            raise InputError(
                f"Substation {substation!r} {had}. Give it one capacity_mva; save() changes it."
            )
        return known.pop() or 0

    def _at(self, substation: str) -> list[tuple[Path, Model]]:
        shelf = self._shelf().values()
        return [
            entry for entry in shelf if entry[1].tables["network"][0]["substation"] == substation
        ]

    def save(
        self,
        name: str,
        *,
        buses: pd.DataFrame | None = None,
        branches: pd.DataFrame | None = None,
        capacity_mva: float | None = None,
    ) -> None:
        """Replaces a feeder's tables or its substation's capacity. Old files go to history/.

        It refuses to replace a table that someone else has changed since `load` gave it.

        name: as `feeders` lists it. buses, branches: new tables, as `Feeder.tables` gives them.
        capacity_mva: the substation's. What is not given stays as it is.
        """
        given = {"buses": buses, "branches": branches}
        with self._alone():
            self._save(name, {t: one for t, one in given.items() if one is not None}, capacity_mva)

    def _save(self, name: str, given: dict[str, pd.DataFrame], capacity_mva: float | None) -> None:
        path, model = self._find(name)
        known = self._loaded.get(name, model)
        for title in given:
            if known.tables[title] != model.tables[title]:
                raise InputError(
                    f"Someone has changed the {title} of {name!r} since you loaded it, so nothing "
                    "was saved. Load it again, and repeat your edit."
                )
        edits: dict[Path, Any] = {path: Feeder(model).tables() | given}
        if capacity_mva is not None:
            for other, its in self._at(model.tables["network"][0]["substation"]):
                tables = edits.setdefault(other, Feeder(its).tables())
                tables["network"]["capacity_mva"] = within("capacity_mva", capacity_mva, 1e-3)
        for file, tables in edits.items():
            self._write(file, tables)
        if name in self._loaded:
            saved = read_source(path).tables
            tables = known.tables | {title: saved[title] for title in given}
            self._loaded[name] = replace(known, tables=tables)

    def _write(self, path: Path, tables: dict[str, pd.DataFrame]) -> None:
        head = tables["network"].iloc[0].to_dict()
        feeder = Feeder(read_frames(tables["buses"], tables["branches"], head))
        feeder.solve()  # so that a faulty edit is refused, and the old file stays
        if path.exists():
            (history := self.folder / "history").mkdir(exist_ok=True)
            kept = (history / f"{path.stem}.{n}.xlsx" for n in range(1, 10**6))
            write_file(next(old for old in kept if not old.exists()), path.read_bytes(), False)
        write_file(path, workbook(feeder.tables(), _NAMES), overwrite=True)
