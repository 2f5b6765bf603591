"""Users' files, opened as Windows would open them: any letter case, any usual encoding."""

import codecs
import re
from pathlib import Path

from workbench._errors import InputError, MissingFileError, nearest

MAX_BYTES = 256 * 2**20


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a model or a table.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, the limit for a feeder. Reduce it.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def read_text(path: Path) -> str:
    raw = read_bytes(path)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\0", "")  # some editors leave a few behind
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) <= len(text) // 1000:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def find(folder: Path, name: str, origin: str) -> Path:
    """The file that `name` means from `folder`, whatever its slashes and letter case."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if (path / part).exists():
            path /= part
            continue
        siblings = sorted(child.name for child in path.iterdir()) if path.is_dir() else []
        same = [sibling for sibling in siblings if sibling.casefold() == part.casefold()]
        if not same:
            raise MissingFileError(
                f"{origin}: there is no {part!r} in {path}. {nearest(part, siblings)}"
            )
        path /= same[0]
    return path.resolve()
