"""A table's times, in the spellings that meters, stations and spreadsheets give them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._tabular.headings import folded, meaning
from workbench.files._tabular.table import Table, text_of

EPOCH = pd.Timestamp("1970-01-01")
_MONTHS = "jan feb|fev mar apr|abr may|mai jun jul aug|ago sep|set oct|out nov dec|dez".split()  # noqa: SIM905
_NAME = r"[^\W\d]{3,9}\.?"
_DATE = re.compile(
    rf"(?:{_NAME},? (?=\d+ {_NAME}|{_NAME}))?"  # a day of the week
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d{{6}}|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|\d\d?(?: de |[-/ ]){_NAME}(?: de |[-/ ])(?:\d{{4}}|\d\d)|{_NAME} \d\d?,? \d{{4}})"
    r"(?:[T :_,-]| às )*(.*)"
)
_CLOCK = re.compile(
    r"(?:(\d+) ?[:h] ?(\d\d?)?(?:min|m)?(?::(\d\d?(?:[.,]\d+)?))?|(\d\d?)(\d\d)(\d\d)?|(\d\d?))"
    r" ?([ap]\.?m\.?)?(?: ?[-–] ?\d\d?:\d\d(?<= ..:..)| ?[-–] \d\d?:\d\d)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?",
    re.I,
)


class Stamps(NamedTuple):
    hours: np.ndarray  # on the clock as written: from EPOCH, or from the first day if undated
    dated: bool
    offsets_h: np.ndarray | None = None  # from UTC, where they are given
    at_ends: bool = False  # each marks the end of its step


def hours_of(times: Any) -> np.ndarray:
    return np.asarray((times - EPOCH) / pd.Timedelta(hours=1), float)


def times_of(hours: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.rint(hours * 3600).astype("datetime64[s]"), name="time").as_unit(
        "ns"
    )


def _bad(table: Table, column: str, at: Any, example: str) -> InputError:
    row = table.cells.index[at]
    cell = table.text(column)[row]
    return table.error(row, f"{table.heading(column)!r} is {cell!r}. Write it as {example}.")


def _clock(text: str) -> tuple[float, float]:
    """The hour, and the offset from UTC; NaN for what is not there."""
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan, np.nan
    parts = found.groups("0")
    own = parts[:3] if found[1] else parts[3:6] if found[4] else (parts[6], "0", "0")
    hour, minute, second = (float(part.replace(",", ".")) for part in own)
    if found[8]:
        hour = hour % 12 + 12 * (found[8][0] in "pP") if hour <= 12 else np.nan
    offset = (int(parts[10]) + int(parts[11]) / 60) * (-1 if found[10] == "-" else 1)
    hour = hour + minute / 60 + second / 3600 if minute < 60 and second <= 60 else np.nan
    return hour, offset if found[9] or found[10] else np.nan


def _clocks(texts: Any) -> np.ndarray:
    codes, distinct = pd.factorize(np.asarray(texts, object))
    return np.array([_clock(text) for text in distinct]).reshape(-1, 2)[codes].T


def _days(texts: list[str], dayfirst: bool | None, table: Table) -> np.ndarray:
    """Each date's midnight, in hours."""
    parts = [
        re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)) for text in texts
    ]
    unsure = [(int(p[0]), int(p[1])) for p in parts if len(p) == 3 and len(p[0]) < 4]
    if dayfirst is None and any(first != second for first, second in unsure):
        if max(map(max, unsure)) <= 12:
            example = next(
                text
                for text, own in zip(texts, parts, strict=True)
                if len(own) == 3 and int(own[0]) != int(own[1])
            )
            raise InputError(
                f"{table.origin}: in {example!r}, the day cannot be told from the month. Give "
                "dayfirst=True or dayfirst=False to wb.read_profile."
            )
        dayfirst = any(first > 12 for first, _ in unsure)
    days = []
    for text, own in zip(texts, parts, strict=True):
        numbers = list(map(int, own))
        if len(own) == 2:
            name = folded(re.search(_NAME, text)[0])[:3]  # type: ignore[index]
            month = next((at for at, names in enumerate(_MONTHS, 1) if name in names.split("|")), 0)
            numbers = [numbers[1], month, numbers[0]]
        elif len(own[0]) < 4:
            numbers = numbers[::-1] if dayfirst else [numbers[2], *numbers[:2]]
        numbers[0] += (2000 if numbers[0] < 70 else 1900) * (numbers[0] < 100)
        try:
            days.append((datetime.date(*numbers) - EPOCH.date()).days * 24.0)
        except ValueError:
            days.append(np.nan)
    return np.array(days)


def _dates(table: Table, column: str, dayfirst: bool | None) -> np.ndarray | None:
    """[hours, offsets], or None if the column holds no dates."""
    cells = table.cells[table.at[column]]
    if pd.api.types.infer_dtype(cells) == "datetime" and not any(cell.tzinfo for cell in cells):
        return np.array(
            [hours_of(pd.to_datetime(cells, errors="coerce")), np.full(len(cells), np.nan)]
        )
    texts = table.text(column)
    if (
        re.fullmatch(r"\d{10}(\d{3})?(\.\d+)?|[2-6]\d{4}([.,]\d+)?", first := texts.iloc[0])
        and column != "hour"
        and not re.fullmatch(r"20[0-4]\d{7}", first)
    ):
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
        if numbers[0] < 1e5:  # a spreadsheet's days
            return np.array([(numbers - 25569) * 24, np.nan * numbers])
        return np.array([numbers / (3.6e6 if numbers[0] > 1e11 else 3600), 0 * numbers])  # Unix
    if not _DATE.fullmatch(first):
        return None
    found = [_DATE.fullmatch(text) for text in texts.tolist()]
    if None in found:
        raise _bad(table, column, found.index(None), "2024-03-31 14:30")
    codes, distinct = pd.factorize(pd.Series([one[1] for one in found if one]))
    hours, offsets = _clocks([one[2] or "0" for one in found if one])
    hours[hours > 24] = np.nan
    return np.array([_days(list(distinct), dayfirst, table)[codes] + hours, offsets])


def _of_day(table: Table, column: str) -> np.ndarray:
    """[hours, offsets], from 14:30, 1430 or 14.5."""
    texts = table.text(column).map(
        lambda text: re.sub(r"^1 day, 0:00:00$|^1900-01-01 00:00:00$", "24:00", text)
    )
    if not texts.str.fullmatch(r"[\d.,]+").all():
        spans = texts.str.extract(r"^(\d\d?:\d\d) ?[-–] ?(\d\d?:\d\d)$")
        return _clocks(spans[0] if spans[1].nunique() > 2 and spans[0].notna().all() else texts)
    hours = table.numbers(column).to_numpy()
    if (hours % 1 == 0).all() and (hours % 100 < 60).all() and 100 <= hours.max() <= 2400:
        steps = np.abs(np.diff(hours))
        if texts.str.match(r"0\d{3}$").any() or (
            len(steps)
            and (steps.min() >= 5 or len(hours) > 600)
            and np.isin(steps, (41, 45, 50, 55, 70, 100, 200, 300)).any()
        ):
            hours = hours // 100 + hours % 100 / 60
    elif column != "hour":
        steps, heading = np.diff(hours), table.heading(column)
        if len(steps) and np.median(steps) != 1 and not folded(heading).endswith("h"):
            raise InputError(
                f"{table.origin}: {heading!r} gives no unit. Say what it counts, as "
                f'columns={{"{heading}": "hour"}} or "minute".'
            )
    return np.array([hours, np.nan * hours])


def read_stamps(table: Table, dayfirst: bool | None) -> Stamps | None:
    """None if the table gives no time."""
    days, used, plain = None, list[str](), []
    if not table.at.keys() & {"time", "date", "clock", "hour"} and 0 not in table.at.values():
        first = text_of(table.cells[0].iloc[0])  # under any heading, or none
        if _DATE.fullmatch(first) or re.match(r"\d\d?:\d\d", first):
            table.at["time"], table.header.meanings[0] = 0, meaning("time", "profile")
    for column in (name for name in ("time", "date", "clock", "hour", "day") if name in table.at):
        if days is None and (days := _dates(table, column, dayfirst)) is not None:
            used.append(column)
        elif column == "date" and days is None:
            raise _bad(table, column, 0, "2024-03-31")
        elif column not in ("date", "day"):
            plain.append(column)
    if days is None and {"year", "month", "day"} <= table.at.keys():
        used += ["year", "month", "day"]
        parts = pd.DataFrame({name: table.numbers(name).clip(0, 9999) for name in used})
        days = np.array([hours_of(pd.to_datetime(parts, errors="coerce")), parts.day * np.nan])
    hours, offsets = (
        np.array([[0.0], [np.nan]]).repeat(len(table.cells), 1) if days is None else days
    )
    at_ends = False
    if not np.nansum(hours % 24) and (plain or "minute" in table.at):
        if plain:
            used.append(plain[0])
            clock, offsets = _of_day(table, plain[0])
            at_ends = days is not None and 24 in clock and 0 not in clock
            hours = hours + clock
        if "minute" in table.at and not np.nansum(hours % 1):
            used.append("minute")
            hours = hours + table.numbers("minute").to_numpy() / 60
    elif days is not None:
        at_ends = (
            table.text(used[0]).iloc[:1500].str.contains(r"[ T]24:00").any() and hours[0] % 24 > 0
        )
    table.leave(*{"time", "date", "clock", "hour", "day", "month", "year", "minute"} - set(used))
    if not used:
        return None
    if len(bad := np.flatnonzero(~(np.abs(hours) < 2e6))):
        raise _bad(
            table,
            used[0] if days is None or not abs(days[0][bad[0]]) < 2e6 else used[-1],
            bad[0],
            "2024-03-31 14:30, with a day that exists" if days is not None else "14:30 or 14.5",
        )
    at_ends |= any(re.search("end|fim", folded(table.heading(name))) for name in used)
    if np.isnan(offsets).all():
        in_utc = any(re.search("utc|gmt", table.heading(name), re.I) for name in used)
        return Stamps(
            hours, days is not None, 0 * hours if in_utc and days is not None else None, at_ends
        )
    if np.isnan(offsets).any():
        raise _bad(table, used[-1], np.isnan(offsets).argmax(), "the others are, with its zone")
    return Stamps(hours, days is not None, offsets if days is not None else None, at_ends)
