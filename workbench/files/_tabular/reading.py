"""What a user has said of some tables, and what must be said back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from workbench._errors import InputError, Misread, nearest, one_of
from workbench.files._tabular.headings import Meaning, choices, folded, in_unit, meaning, words

Columns: TypeAlias = Mapping[str, str | Sequence[str | None] | None] | Sequence[str | None]


class Column(NamedTuple):
    """How one was understood. One that is not used has no quantity."""

    table: str
    heading: str
    quantity: str
    unit: str
    assumed: bool


@dataclass
class Reading:
    columns: Any = None
    units: Any = None
    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # notes that are warnings too
    tables: list[Any] = field(default_factory=list)
    met: set[Any] = field(default_factory=set)  # the keys that some heading has answered to

    def __post_init__(self) -> None:
        one_of("decimal", self.decimal, (None, ".", ","))
        if isinstance(self.columns, list | tuple):
            self.columns = {"": self.columns}
        for option, example in (("columns", '{"bus0": "from"}'), ("units", '{"R": "ohm/km"}')):
            if not isinstance(given := getattr(self, option), Mapping | None):
                raise InputError(f"{option}={given!r} cannot be used. Write it as {example}.")
            setattr(self, option, dict(given or {}))

    def listed(self, table: str) -> list[str] | None:
        """The headings that were given for a table that has none."""
        for key in (table, table.rpartition(".")[0], ""):
            if isinstance(given := self.columns.get(key), list | tuple):
                self.met.add(key)
                return [str(heading or "") for heading in given]
        return None

    def key(self, given: Mapping[Any, Any], table: str, heading: str, *others: str) -> Any:
        """The user's key for a heading: as typed and with its table's name, or else looser."""
        keys = [key for key, value in given.items() if not isinstance(value, list | tuple)]
        exact = (key for key in (f"{table}: {heading}", heading) if key in keys)
        loose = (
            key for name in (heading, *others) for key in keys if folded(key) == folded(name) != ""
        )
        return next(exact, None) or next(loose, None)

    def meaning(self, table: str, heading: str, kind: str) -> Meaning | None:
        found = meaning(heading, kind)
        if (key := self.key(self.columns, table, heading)) is not None:
            found = meaning(said := str(self.columns[key] or ""), kind)
            found = found and found._replace(rank=-1)
            if found and (found.assumed or said in found.quantity[:2]):  # "kw" for "Out (MW)"
                parts = words(heading)
                tails = (in_unit(found, "".join(parts[at:]), kind) for at in range(len(parts)))
                found = next(filter(None, tails), found)
        if found and (key := self.unit_key(table, heading, found)) is not None:
            return in_unit(found, self.units[key], kind) or found
        return found

    def unit_key(self, table: str, heading: str, found: Meaning) -> Any:
        return self.key(self.units, table, heading, found.stem, *found.quantity[:2])

    def check(self, table: str, heading: str, kind: str, found: Meaning | None) -> None:
        """Once a table's kind is settled: what the user has said of a column must make sense."""
        known = choices(kind)
        if (key := self.key(self.columns, table, heading)) is not None:
            self.met.add(key)
            if (said := self.columns[key]) and not found:
                raise InputError(
                    f"columns: {said!r} is no column of a table of {kind}. Use one of: "
                    f"{', '.join(known)}; or None to leave {heading!r} out."
                )
        if found and (key := self.unit_key(table, heading, found)) is not None:
            self.met.add(key)
            if not in_unit(found, self.units[key], kind):
                units = ", ".join(known[found.quantity.name]) or "none"
                raise InputError(
                    f"units: {self.units[key]!r} is no unit of {found.quantity.name}. "
                    f"Its units are: {units}."
                )

    def check_keys(self) -> None:
        headings = [column.heading for column in self.understood()]
        for option in ("columns", "units"):
            for key in getattr(self, option).keys() - self.met:
                raise InputError(
                    f"{option} names {key!r}, which is no column that is read. "
                    f"{nearest(key, headings)}"
                )

    def understood(self) -> tuple[Column, ...]:
        return tuple(column for table in self.tables for column in table.understood())

    def unused(self) -> list[str]:
        return [note for table in self.tables for note in table.unused()]

    def remarks(self) -> tuple[list[str], list[str]]:
        """The doubts, and the other notes."""
        assumed = [doubt for table in self.tables for doubt in table.assumptions()]
        return [*assumed, *self.doubts], list(dict.fromkeys([*self.notes, *self.unused()]))

    @contextmanager
    def explained(self) -> Iterator[None]:
        """A column that was not understood is often the true cause of a refusal."""
        try:
            yield
        except InputError as error:
            if not self.tables or isinstance(error, FileNotFoundError):
                raise
            misread = Misread(" ".join([str(error), *self.unused()]))
            misread.columns = self.understood()
            raise misread from None
