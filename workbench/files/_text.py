"""Users' files, opened as Windows would open them: any letter case, any usual encoding."""

import codecs
import re
from pathlib import Path
from typing import cast

from workbench._errors import InputError, Misread, MissingFileError, nearest

MAX_BYTES = 256 * 2**20
# The code pages that can be told from their text, with the letters that each may then show.
_PORTUGUESE = "áàâãçéêíóôõúüñ"
_PAGES = {"cp1252": _PORTUGUESE + "äåæèëìîïòöøùûßœ", "cp850": _PORTUGUESE, "mac_roman": _PORTUGUESE}
_SIGNS = "°²³ºªµΩ–—‘’“”…€\xa0·×±§"


def read_bytes(path: Path, most: int = -1) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a model or a table.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, the limit for a file. Reduce it.")
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def read_text(path: Path, encoding: str | None = None, most: int = -1) -> str:
    return read_page(path, encoding, most)[0]


def read_page(
    path: Path, encoding: str | None = None, most: int = -1, comments: bytes = b"$^"
) -> tuple[str, str | None]:
    """The text of `most` bytes, and its code page if that was guessed: None if none fits."""
    raw, page = read_bytes(path, most), cast(str | None, "")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    elif raw.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    try:
        b" ".decode(encoding or "utf-8", "ignore")  # refuses what is no text encoding
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw, len(raw) != most)
    except (LookupError, TypeError):
        raise InputError(f'encoding={encoding!r} is unknown. Give one such as "cp1252".') from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{path} is not text in {encoding}. Save it as UTF-8.") from None
        telling = re.sub(comments, b"", raw)
        page = next((page for page in _PAGES if _fits(telling, page)), None)
        text = raw.decode(page or "latin-1", "replace")
    text = text.replace("\0", "").lstrip("\ufeff")  # some editors leave a few behind
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > len(text) // 1000:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), page


def _fits(raw: bytes, page: str) -> bool:
    """Other alphabets show as strange signs, long runs of accents, or capitals inside words."""
    letters = _PAGES[page]
    small, big = f"a-z{letters}", letters.replace("ß", "").upper()
    odd = rf"[^\x00-\x7f{letters}{big}{_SIGNS}]|[{letters}{big}]{{3}}|[{small}][{big}]"
    odd += rf"|[A-Z][{big}][{small}]|[{small}][‘“…€·±§³][{small}]"
    return not re.search(odd, raw.decode(page, "replace"))


def unknown_page(origin: str) -> Misread:
    return Misread(
        f"{origin} is in a code page that cannot be told from its text. Save it as UTF-8, or "
        'name the page, as in encoding="cp1250", "cp1251" or "gbk".'
    )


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
