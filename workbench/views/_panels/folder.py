"""The folder beside the notebook in which panels keep the user's work, as JSON files."""

import hashlib
import json
import re
import secrets
from pathlib import Path
from typing import Any

from workbench._errors import InputError
from workbench._storage import decoded, encoded
from workbench.files import write_file

FOLDER = Path("panel-work")
_FORMAT, _VERSION = "feeder-workbench panel work", 1


def file_for(kind: str, name: str) -> Path:
    """Any name is safe, and no two names share a file."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return FOLDER / kind / f"{readable}-{digest}.json"


def files_of(kind: str) -> list[Path]:
    return sorted((FOLDER / kind).glob("*.json"))


def keep(file: Path, value: Any) -> None:
    whole = {"format": _FORMAT, "version": _VERSION, "value": encoded(value)}
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_file(file, json.dumps(whole, separators=(",", ":")).encode(), overwrite=True)
    except (OSError, InputError):
        raise InputError(
            f"Your work cannot be kept, because {FOLDER.resolve()} cannot be written. "
            "Download what you need."
        ) from None


def kept(file: Path) -> Any:
    """None if there is no such file. One that cannot be read is renamed, so that it is not lost."""
    if not file.is_file():
        return None
    try:
        whole = json.loads(file.read_bytes())
        if whole["format"] == _FORMAT and whole["version"] <= _VERSION:
            return decoded(whole["value"])
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    aside = file.rename(file.with_suffix(f".{secrets.token_hex(2)}.unread"))
    raise InputError(
        f"Some kept work is damaged, or is from a later workbench. It was set aside as {aside}."
    )
