"""What a student hands in is a plan, as plain data. The marker solves it again."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import ConvergenceError, InputError, MissingFileError
from workbench.course._assignments import ASSIGNMENTS, Case, case
from workbench.files import PathLike, write_file
from workbench.lessons import tell

_FORMAT, _VERSION = "feeder-workbench assignment", 1
_MOST_BYTES, _FULL_MARK = 100_000, 10
_COLUMNS = [
    "file",
    "assignment",
    "student",
    "mark",
    "feasible",
    "value",
    "reference",
    "unit",
    "note",
]


def hand_in(case: Case, answer: Any, folder: PathLike = ".") -> None:
    """Writes the file to hand in. An earlier one is kept, so the new one takes the next number."""
    is_feasible, value = case.judge(answer)
    tell(f"Your answer gives {value:,.2f}.", f"It is {'' if is_feasible else 'not '}feasible.")
    if not case.student:
        return tell("No file was written. Put your own number in the first cell.")
    parts = {"assignment": case.assignment, "student": case.student, "answer": answer}
    text = json.dumps({"format": _FORMAT, "version": _VERSION, **parts}, default=_listed)
    name, number = f"{case.assignment}_{case.student}", 1
    while (path := Path(folder, f"{name}_{number}.json")).exists():
        number += 1
    write_file(path, text.encode(), overwrite=False)
    tell(f"Hand in {path.name}.")


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else list(value)


def mark(folder: PathLike) -> pd.DataFrame:
    """A row for each .json file in a folder, or under it. One that cannot be marked says why.

    A feasible answer gets 10 times its share of the package's own, up to 10. Any other gets 0.
    """
    folder = Path(folder).expanduser()
    paths = sorted(p for p in folder.rglob("*") if p.suffix.lower() == ".json" and p.is_file())
    if not paths:
        raise MissingFileError(f"{folder} has no .json file. Name the folder of those handed in.")
    rows, references = [], dict[tuple[str, int], float]()
    for path in paths:
        row: dict[str, Any] = {"file": path.relative_to(folder).as_posix(), "note": ""}
        try:
            own, answer = _read(path)
            row |= {"assignment": own.assignment, "student": own.student, "mark": 0.0}
            row |= _marked(own, answer, references)
        except (InputError, ConvergenceError, OSError) as error:
            row["note"] = str(error)
        except (TypeError, ValueError, KeyError, OverflowError):
            row["note"] = "The answer is not of the form that the assignment asks for."
        rows.append(row)
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"student": object})
    is_repeated = table.duplicated(["assignment", "student"], keep=False) & table.student.notna()
    table.loc[is_repeated, "note"] += " This student has another file for this assignment."
    return table.assign(note=table.note.str.strip())


def _read(path: Path) -> tuple[Case, Any]:
    stranger = InputError("This file was not written by an assignment. Ask for it again.")
    if path.stat().st_size > _MOST_BYTES:
        raise stranger
    try:
        handed = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise stranger from None
    if not isinstance(handed, dict) or handed.get("format") != _FORMAT:
        raise stranger
    if handed.get("version") != _VERSION:
        raise InputError("This file is of another release. Mark it with the one that wrote it.")
    return case(handed["assignment"], handed["student"]), handed["answer"]


def _marked(own: Case, answer: Any, references: dict[tuple[str, int], float]) -> dict[str, Any]:
    assignment, key = ASSIGNMENTS[own.assignment], (own.assignment, own.student)
    is_feasible, value = own.judge(answer)
    if key not in references:
        references[key] = assignment.reference(own)
    reference = references[key]
    gained, possible = (value, reference) if assignment.more_is_better else (reference, value)
    share = 1.0 if gained >= possible else max(gained, 0) / max(possible, 1e-9)
    return {
        "mark": round(_FULL_MARK * share, 1) if is_feasible else 0.0,
        "feasible": is_feasible,
        "value": round(value, 2),
        "reference": round(reference, 2),
        "unit": assignment.figure,
    }
