"""What weather files say of their place and their clock; pvlib reads the international ones."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._errors import InputError
from workbench.files._text import read_text
from workbench.files._time.stamps import Stamps, hours_of

TYPICAL_YEAR = 2001  # any would do that is no leap year
_STATES = {
    "Sao_Paulo": "DF ES GO MG PR RJ RS SC SP",
    "Fortaleza": "CE MA PB PI RN",
    "Belem": "AP PA",
    "Maceio": "AL SE",
    "Recife": "PE",
    "Bahia": "BA",
    "Araguaina": "TO",
    "Cuiaba": "MT",
    "Campo_Grande": "MS",
    "Manaus": "AM",
    "Porto_Velho": "RO",
    "Boa_Vista": "RR",
    "Rio_Branco": "AC",
}
_SIGNS = {
    "EPW": r"LOCATION,",
    "TMY3": r".*\n\"?Date \(MM/DD/YYYY\)\"?,\"?Time \(HH:MM\)",
    "NSRDB": r"Source,Location ID,",
    "PVGIS": r"Latitude \(decimal degrees\):|\s*\{\s*\"inputs\"",
}

_SAYS_UTC = re.compile(
    r"\b(?:in|em|time ?zone|time (?:reference|standard)|fuso(?: hor.rio)?)\W{1,4}"
    r"(?:UTC|GMT|universal time)\b(?! ?[-+−] ?0?[1-9])|,GMT,GMT\b",
    re.I,
)
_LONGITUDE = re.compile(
    r"\b(?:longitude|lon)\b(?: \([^)\n]*\))?[\":=;,\t ]+(-?\d{1,3})(?:[.,](\d+))?", re.I
)
# PVGIS writes the local zone in an EPW's heading, and its rows in UTC.
_PVGIS_EPW = re.compile(r"PVGIS|ECMWF/ERA|Irradiance Time Offset")


class Place(NamedTuple):
    zone: Any = None  # a name, or a fixed offset in hours
    longitude: float | None = None
    typical: bool = False  # its months come from different years
    inmet: bool = False
    in_utc: bool = False  # by its heading


def kind_of(path: Path) -> str:
    """Which of pvlib's formats a text file is in, if any."""
    head = read_text(path, None, 4096)
    return next((kind for kind, sign in _SIGNS.items() if re.match(sign, head)), "")


def station(path: Path) -> Place:
    """From a file's heading. INMET's clock is UTC, and its sun is of the hour before."""
    head = read_text(path, None, 4096)
    state = re.search(r"^\"?UF:\"?[;,\t]\"?([A-Z]{2})", head, re.M)
    zones = [
        f"America/{zone}" for zone, own in _STATES.items() if state and state[1] in own.split()
    ]
    inmet = bool(re.search(r"CODIGO \(WMO\)|Codigo Estacao|Hora \(?UTC.*Radiacao", head, re.I))
    in_utc = inmet or bool(_SAYS_UTC.search(head))
    return Place(next(iter(zones), None), _longitude(head), inmet=inmet, in_utc=in_utc)


def _longitude(head: str) -> float | None:
    """After its name, or in the row under it."""
    found = _LONGITUDE.search(head) or re.match(
        r"latitude,longitude,.*\n[^,]*,(-?\d+)\.?(\d*)", head
    )
    return float(f"{found[1]}.{found[2] or 0}") if found else None


def read_weather(path: Path, kind: str) -> tuple[pd.DataFrame, Stamps, Place, str]:
    """The last is which sun it is."""
    try:
        from pvlib import iotools
    except ImportError:
        raise InputError(
            f"{path.name} is a {kind} file, which pvlib reads. Install it: "
            'pip install "feeder-workbench[weather]".'
        ) from None
    text = read_text(path)
    try:
        table, facts = _through(iotools, kind, text)
        times, facts = table.index, facts | facts.get("inputs", {})
        facts |= facts.get("location", {}) if kind == "PVGIS" else {}
        parts = ["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]
        suns = [own for own in (["ghi"], ["poa_global"], parts) if set(own) <= set(table)]
        sun = table[suns[0]].astype(float).sum(axis=1, skipna=False).where(lambda w: w < 9999)
        values = pd.DataFrame({"irradiance": sun.to_numpy() / 1000})
        if "temp_air" in table:
            values["temperature_c"] = table.temp_air.where(lambda c: c.abs() < 99).to_numpy(float)
        clock = times.tz_localize(None)
        offsets = hours_of(clock) - hours_of(times.tz_convert(None))
        clock -= pd.Timedelta(hours=int(kind == "TMY3"))  # its stamps end their hours
        typical = len(clock) <= 8784 and (np.abs(np.diff(hours_of(clock))) > 300 * 24).any()
        if typical:
            parts_of = {
                "month": clock.month,
                "day": clock.day - ((clock.month == 2) & (clock.day == 29)),
            }
            days = pd.to_datetime(pd.DataFrame({"year": TYPICAL_YEAR, **parts_of}))
            clock = pd.DatetimeIndex(days) + (clock - clock.normalize())
        zone = facts.get("Local Time Zone", None if kind == "PVGIS" else float(offsets[0]))
        place = Place(zone, float(facts["longitude"]), bool(typical))
        if kind == "EPW" and _PVGIS_EPW.search(text[:4096]):
            place, offsets = place._replace(zone=zone or None, in_utc=True), 0 * offsets
    except Exception as error:  # pvlib raises every kind on a damaged file
        raise InputError(
            f"{path.name} looks like a {kind} file, but pvlib finds no irradiance in it "
            f"({type(error).__name__}: {str(error)[:80]}). Download it again, and do not edit it."
        ) from None
    plane = "on the horizontal" if suns[0] == ["ghi"] else "in the plane that was asked of PVGIS"
    return values, Stamps(hours_of(clock), True, offsets), place, plane


def _through(iotools: Any, kind: str, text: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    if kind != "PVGIS":
        read = {
            "EPW": iotools.read_epw,
            "TMY3": iotools.read_tmy3,
            "NSRDB": iotools.read_nsrdb_psm4,
        }
        return read[kind](io.StringIO(text))  # type: ignore[no-any-return]
    form = "json" if text.lstrip()[0] == "{" else "csv"
    if "time(UTC)" in text:
        return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), form)  # type: ignore[no-any-return]
    return iotools.read_pvgis_hourly(io.StringIO(text), form)  # type: ignore[no-any-return]
