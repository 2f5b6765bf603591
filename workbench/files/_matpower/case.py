"""A MATPOWER case as tables, which are then read as any others are."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from workbench._errors import InputError
from workbench.files._matpower.matrices import matrix_sheets
from workbench.files._matpower.statements import read_fields
from workbench.files._tabular.reading import Reading
from workbench.files._tabular.sheets import Sheet, sheet_of
from workbench.files._text import read_bytes, read_text

# What only a MATPOWER case has: a field of its own, or its table of generators.
_OF_A_CASE = re.compile(r"^[^%\n]*(\w\.(bus|branch|baseMVA)|\bgen)\s*=", re.M)
_ANY_MVAR = 1e4
_WIDTHS = {"bus": 10, "gen": 8, "branch": 11}  # the columns that a power flow needs


def is_case(path: Path) -> bool:
    """Tables of plain figures are often named .m too."""
    if path.suffix.lower() != ".m":
        return path.suffix.lower() == ".mat"
    return bool(re.search(r"^[^%\n]*=", read_text(path), re.M))


def _saved(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    content = io.BytesIO(read_bytes(path))
    try:
        saved = loadmat(content, simplify_cells=True)
    except Exception:  # SciPy raises every kind on a damaged file
        raise InputError(
            f"{path.name} is damaged, or is of MATLAB's format 7.3. Save it again with -v7."
        ) from None
    cases = [own for own in (saved, *saved.values()) if isinstance(own, dict) and "bus" in own]
    if len(cases) > 1:
        raise InputError(f"{path.name} holds {len(cases)} cases. Save one alone.")
    return {key: own for key, own in (cases or [{}])[0].items() if not key.startswith("__")}


def _matrix(fields: dict[str, Any], name: str, origin: str) -> np.ndarray:
    try:
        matrix = np.atleast_2d(np.asarray(fields[name]).astype(float, casting="same_kind"))
    except KeyError:
        raise InputError(
            f"{origin} has no mpc.{name}. A MATPOWER case needs baseMVA, bus, gen and branch."
        ) from None
    except (ValueError, TypeError):
        raise InputError(f"{origin}: mpc.{name} is not of real numbers. Correct it.") from None
    if matrix.ndim != 2 or not matrix.size or matrix.shape[1] < _WIDTHS.get(name, 1):
        raise InputError(
            f"{origin}: mpc.{name} needs rows of {_WIDTHS.get(name, 1)} columns or more. "
            "Complete it."
        )
    return matrix


def case_sheets(path: Path, reading: Reading) -> list[Sheet]:
    origin = path.name
    if path.suffix.lower() != ".m":
        fields = _saved(path)
    elif _OF_A_CASE.search(text := read_text(path, reading.encoding)):
        fields = read_fields(text, origin)
    else:
        return matrix_sheets(text, origin, reading)
    bus, gen, branch, base_mva = (_matrix(fields, name, origin) for name in (*_WIDTHS, "baseMVA"))

    def refuse(name: str, rows: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(rows)[:1]:
            raise InputError(f"{origin}, mpc.{name}, row {row + 1}: {cause}")

    refuse("bus", ~np.isfinite(bus[:, :10]).all(axis=1), "a figure is missing. Fill it in.")
    refuse(
        "gen", ~np.isfinite(gen[:, [0, 1, 2, 5, 7]]).all(axis=1), "a figure is missing. Fill it in."
    )
    refuse(
        "branch",
        ~np.isfinite(branch[:, [0, 1, 2, 3, 4, 8, 9, 10]]).all(axis=1),
        "a figure is missing. Fill it in.",
    )
    refuse("bus", ~np.isin(bus[:, 1], (1, 2, 3, 4)), "its type is unknown. Give 1, 2, 3 or 4.")
    refuse("gen", ~np.isin(gen[:, 0], bus[:, 0]), "its bus is not in mpc.bus. Correct it.")
    if np.size(fields.get("dcline", ())):
        raise InputError(f"{origin} has DC lines, which are not modelled. Replace them with loads.")
    gen = gen[gen[:, 7] > 0]
    at = bus[:, :1] == gen[:, 0]  # [bus, generator]
    is_source, isolated = (bus[:, 1] == 3) & at.any(axis=1), bus[:, 1] == 4
    is_held = (bus[:, 1] == 2) & at.any(axis=1)
    if not is_source.any():
        raise InputError(f"{origin} has no bus of type 3 with a generator in service. Give one.")
    refuse(
        "bus",
        is_source & (bus[:, 8] != bus[is_source, 8][0]),
        "sources at different angles are not modelled. Give them the same Va.",
    )
    refuse(
        "branch",
        branch[:, 9] != 0,
        "a phase shifter is not modelled. If the network is radial, an angle of 0 changes no loss.",
    )
    if isolated.any():
        reading.notes.append(
            f"{origin}: isolated buses (type 4) were left out, with their branches: "
            f"{isolated.sum()}."
        )
    others = [name for name in fields if name not in (*_WIDTHS, "baseMVA", "version")]
    reading.notes.append(
        f"{origin}: not used: Vmin and Vmax (each study has its own limits), rateB, rateC and the "
        f"generators' limits of kW{''.join(f', {name}' for name in others[:12])}."
    )
    buses = {
        "bus_i": bus[:, 0],
        "is_source": is_source,
        **dict(zip(("Pd (MW)", "Qd (Mvar)"), bus[:, 2:4].T, strict=True)),
        **dict(zip(("Gs (MW)", "Bs (Mvar)"), _or_blank(bus[:, 4:6].T), strict=True)),
        **dict(zip(("Pg (MW)", "Qg (Mvar)"), _or_blank((at @ gen[:, 1:3]).T), strict=True)),
        "Vg (pu)": gen[at.shape[1] - 1 - at[:, ::-1].argmax(axis=1), 5],
        "baseKV": bus[:, 9],
    }
    if is_held.any():
        most_mvar, least_mvar = (at @ np.nan_to_num(gen[:, 3:5]).clip(-_ANY_MVAR, _ANY_MVAR)).T
        held = {"held (pu)": buses["Vg (pu)"], "Qmax (Mvar)": most_mvar, "Qmin (Mvar)": least_mvar}
        buses |= {name: np.where(is_held, own.astype(object), "") for name, own in held.items()}
    rating = np.where(np.isfinite(branch[:, 5]), branch[:, 5], 0)
    branches = {
        "id": np.arange(1, len(branch) + 1),
        **dict(zip(("fbus", "tbus", "r (pu)", "x (pu)"), branch[:, :4].T, strict=True)),
        "b (pu)": branch[:, 4],
        "rateA (MVA)": _or_blank(rating),
        "ratio": branch[:, 8],
        "status": branch[:, 10] > 0,
    }
    joined = ~np.isin(branch[:, :2], bus[isolated, 0]).any(axis=1)
    return [
        _sheet("buses", f"{origin}, mpc.bus", buses, ~isolated),
        _sheet("branches", f"{origin}, mpc.branch", branches, joined),
        _sheet("network", origin, {"baseMVA": base_mva[0, :1]}, np.ones(1, bool)),
    ]


def _or_blank(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, "", values.astype(object))


def _sheet(title: str, origin: str, columns: dict[str, np.ndarray], kept: Any) -> Sheet:
    rows = enumerate(zip(*(values.tolist() for values in columns.values()), strict=True), 1)
    return sheet_of(title, [(0, list(columns)), *(row for row in rows if kept[row[0] - 1])], origin)
