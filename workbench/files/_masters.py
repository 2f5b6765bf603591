"""Finds the master file in a folder or a zip of OpenDSS files."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from workbench._errors import InputError
from workbench.files._script import NEW_CIRCUIT
from workbench.files._syntax import lines, split
from workbench.files._text import MAX_BYTES, find, read_text

MAX_FILES, _MAX_ZIP_BYTES = 20_000, 4 * MAX_BYTES
_REDIRECT = re.compile(r"\s*(redir\w*|compi\w*)\s", re.I)


class SeveralMasters(InputError):
    masters: tuple[str, ...] = ()


def unzip(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_FILES or sum(m.file_size for m in members) > _MAX_ZIP_BYTES:
                raise InputError(
                    f"{path.name} holds over {MAX_FILES:,} files or {_MAX_ZIP_BYTES >> 20} MB. "
                    "Zip the one model alone."
                )
            for member in members:
                name = PureWindowsPath(member.filename)
                if name.anchor or ".." in name.parts:
                    raise InputError(
                        f"{path.name} would write {member.filename!r} outside its folder. "
                        "Zip the model's folder again."
                    )
                if "__MACOSX" not in name.parts:
                    member.filename = name.as_posix()
                    archive.extract(member, folder)
    except (zipfile.BadZipFile, RuntimeError, EOFError, OSError) as error:
        raise InputError(
            f"Cannot unpack {path.name}: {error}. Zip it again, with no password."
        ) from None


def files_in(folder: Path) -> list[Path]:
    files = []
    for count, path in enumerate(folder.rglob("*")):
        if count > MAX_FILES:
            raise InputError(
                f"{folder} holds over {MAX_FILES:,} files. Name the master file itself."
            )
        if path.is_file() and not any(
            part.startswith(".") for part in path.relative_to(folder).parts
        ):
            files.append(path)
    return sorted(files)


def master_in(folder: Path, shown: str) -> Path:
    """The one script that leads to a circuit and that no other runs; else the one named master."""
    defining, runs = set(), {}
    for path in files_in(folder):
        if path.suffix.lower() in (".dss", ".txt", ".dat", "") or "master" in path.name.lower():
            runs[path.resolve()] = set[Path]()
            with suppress(InputError):
                for _, line in lines(read_text(path)):
                    if NEW_CIRCUIT.match(line):
                        defining.add(path.resolve())
                    elif _REDIRECT.match(line) and len(tokens := split(line)) > 1:
                        with suppress(InputError):
                            runs[path.resolve()].add(find(path.parent, tokens[1].value, ""))
    while more := {path for path in runs.keys() - defining if runs[path] & defining}:
        defining |= more
    tops = defining - set().union(*runs.values())
    for found in (tops, {path for path in defining if "master" in path.name.lower()}):
        if len(found) == 1:
            return found.pop()
    if not defining:
        raise InputError(
            f"{shown} holds no feeder: no OpenDSS file with 'New Circuit', and no tables. "
            "Name the master file, or a folder of tables."
        )
    names = sorted(path.relative_to(folder.resolve()).as_posix() for path in defining)
    names.sort(key=lambda name: not Path(name).name.lower().startswith("master"))
    listed = ", ".join(names[:12]) + ", …" * (len(names) > 12)
    error = SeveralMasters(
        f"{shown} holds several masters: {listed}. Name one, as master={names[0]!r}."
    )
    error.masters = tuple(names)
    raise error
