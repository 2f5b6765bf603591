"""Two ways to a file: its path, and an upload as large as `wb.load` takes, which is kept."""

import hashlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

import traitlets
from anywidget import AnyWidget

from workbench._errors import InputError
from workbench.files import MAX_BYTES
from workbench.views._language import say
from workbench.views._live.sources import PATH, UPLOAD, module, style


class Upload(AnyWidget):
    """`done` gets the file, or the folder of several. They stay in `uploads`, for code to read."""

    _esm, _css = module(UPLOAD), style()
    description = traitlets.Unicode().tag(sync=True)

    def __init__(self, done: Callable[[Path], None], failed: Callable[[Exception], None]) -> None:
        super().__init__(description=say("Upload"))
        self._done, self._failed, self._files = done, failed, dict[str, bytearray]()
        self.on_msg(self._heard)

    def _heard(self, _: Any, message: dict[str, Any], buffers: list[Any]) -> None:
        try:
            self._take(message, buffers)
            self.send({"go_on": True})
        except Exception as error:
            self._files = {}
            self._failed(error)
            self.send({"go_on": False})

    def _take(self, message: dict[str, Any], buffers: list[Any]) -> None:
        if message["do"] == "failed":
            raise InputError(f"The browser could not read the file: {message['cause']} Try again.")
        if message["do"] == "end":
            files, self._files = self._files, {}
            return self._done(_kept(files))
        if message["do"] == "begin":
            self._files = {}
        else:
            name = PureWindowsPath(message["name"]).name.lstrip(".") or "file"
            self._files.setdefault(name, bytearray()).extend(b"".join(buffers))
        if (size := message.get("bytes") or sum(map(len, self._files.values()))) > MAX_BYTES:
            raise InputError(
                f"The upload is {size / 2**20:,.0f} MB, and the limit is {MAX_BYTES >> 20} MB. "
                "Zip the one model alone."
            )


class PathEntry(AnyWidget):
    """`entered` gets the path at each Enter. A plain text box would be silent on the same path."""

    _esm, _css = module(PATH), style()
    placeholder = traitlets.Unicode().tag(sync=True)

    def __init__(self, entered: Callable[[str], None]) -> None:
        super().__init__(placeholder=say("or a path, then Enter"))
        self.entered = entered
        self.on_msg(lambda _, message, buffers: entered(message["path"]))


def _kept(files: dict[str, bytearray]) -> Path:
    """In a folder named for their content, so that none is ever written over."""
    digests = sorted((name, hashlib.sha256(content).digest()) for name, content in files.items())
    name = hashlib.sha256(repr(digests).encode()).hexdigest()[:8]
    try:
        (parent := Path("uploads").resolve()).mkdir(exist_ok=True)
        partial = Path(tempfile.mkdtemp(prefix=".", dir=parent))
    except OSError:  # the notebook's folder cannot be written
        partial = Path(tempfile.mkdtemp(dir=(parent := Path(tempfile.mkdtemp(prefix="uploads-")))))
    inner = "uploaded" * (len(files) > 1)
    try:
        (partial / inner).mkdir(exist_ok=True)
        for own, content in files.items():
            (partial / inner / own).write_bytes(content)
        while (parent / name).exists() and not _holds(parent / name / inner, files):
            name += "+"  # the user has edited that copy
        if not (parent / name).exists():
            partial.rename(parent / name)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return parent / name / (inner or next(iter(files)))


def _holds(folder: Path, files: dict[str, bytearray]) -> bool:
    return all((folder / n).is_file() and (folder / n).read_bytes() == c for n, c in files.items())
