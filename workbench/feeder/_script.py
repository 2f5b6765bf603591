"""Reads an OpenDSS master file into a Model, keeping only what describes the network.

OpenDSS never sees the user's folder: redirects are followed here, and data files are copied.
"""

import hashlib
import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from workbench._errors import InputError
from workbench.feeder._model import Model
from workbench.feeder._syntax import Token, lines, properties, spelled_out, split
from workbench.feeder._text import MAX_BYTES, find, read_bytes, read_text

MAX_DEPTH = 32
MAX_REDIRECTS = 20_000
MAX_STEPS = 100_000

_EDITS = {"new", "edit", "more", "m", "~", "batchedit"}
_COMMANDS = _EDITS | {
    *("select", "enable", "disable", "open", "close", "clear", "set", "solve", "reset", "init"),
    *("calcvoltagebases", "setkvbase", "buildy", "makebuslist", "reprocessbuses", "setbusxy"),
    *("allocateloads", "reconductor", "setloadandgenkv", "makeposseq", "reduce", "remove"),
    *("next", "sample", "interpolate"),
}
_OPTIONS = {
    *("type", "element", "class", "object", "terminal", "bus", "hour", "sec", "time", "year"),
    *("frequency", "basefrequency", "defaultbasefrequency", "stepsize", "h", "mode", "number"),
    *("tolerance", "maxiterations", "miniterations", "algorithm", "controlmode", "maxcontroliter"),
    *("loadmodel", "loadmult", "genmult", "%growth", "defaultdaily", "defaultyearly", "cktmodel"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal", "voltagebases"),
    *("allowduplicates", "zonelock", "allocationfactors", "cfactors", "numallociterations"),
    *("earthmodel", "loadshapeclass", "neglectloady", "longlinecorrection", "pricesignal"),
    *("pricecurve", "reduceoption", "keeplist", "keepload", "zmag"),
}
NEW_CIRCUIT = re.compile(r"""\s*n\w*\s+(\w+\s*=\s*)?["']?circuit\.""", re.I)
_FILE_KEYS = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
_LIBRARY_KEYS = {"usermodel", "shaftmodel", "dynadll"}
_ARRAY_FILE = re.compile(r"""^\s*((?:sng|dbl)?file)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)""", re.I)


def read_master(path: Path) -> Model:
    reader = _Reader(Model(path.stem, (), ()))
    reader.read_file(path.resolve())
    return _with_circuit(reader.model(), str(path))


def read_script(text: str, name: str) -> Model:
    return _with_circuit(read_commands(Model(name, (), ()), text), "The script")


def _with_circuit(model: Model, origin: str) -> Model:
    if not any(map(NEW_CIRCUIT.match, model.commands)):
        raise InputError(
            f"{origin} defines no circuit. Load the master file: the one with 'New Circuit'."
        )
    return model


def read_commands(model: Model, text: str) -> Model:
    """`model` followed by more commands, held to the same rules as a file."""
    reader = _Reader(model)
    reader.read_text(text, "The commands", Path.cwd())
    return reader.model()


class _Reader:
    def __init__(self, start: Model) -> None:
        self.start = start
        self.commands, self.origins = list(start.commands), list(start.origins)
        self.files, self.coordinates = dict(start.files), dict(start.coordinates)
        self.variables: dict[str, str] = {}
        self.skipped: Counter[str] = Counter()
        self.open_files: list[Path] = []
        self.size = self.redirects = 0

    def model(self) -> Model:
        notes = self.start.notes
        if self.skipped:
            listed = ", ".join(sorted(self.skipped))
            notes += (f"Commands that do not describe the network were skipped: {listed}.",)
        commands, origins = tuple(self.commands), tuple(self.origins)
        read = {"files": self.files, "coordinates": self.coordinates, "notes": notes, "tables": {}}
        return replace(self.start, commands=commands, origins=origins, **read)  # type: ignore[arg-type]

    def read_file(self, path: Path) -> Path:
        if path in self.open_files:
            chain = " -> ".join(file.name for file in [*self.open_files, path])
            raise InputError(f"{path.name} redirects to itself ({chain}). Remove that Redirect.")
        text = read_text(path)
        self.redirects += 1
        self._count(len(text), path)
        if len(self.open_files) >= MAX_DEPTH or self.redirects > MAX_REDIRECTS:
            raise InputError(
                f"{path.name}: redirects are limited to {MAX_DEPTH} deep and {MAX_REDIRECTS} in "
                "all. Merge some of the model's files."
            )
        self.open_files.append(path)
        folder = self.read_text(text, path.name, path.parent)
        self.open_files.pop()
        return folder

    def _count(self, size: int, path: Path) -> None:
        self.size += size
        if self.size > MAX_BYTES:
            raise InputError(f"With {path.name} the model passes {MAX_BYTES >> 20} MB. Reduce it.")

    def read_text(self, text: str, name: str, folder: Path) -> Path:
        """Returns the folder that later file names are relative to, which `Compile` moves."""
        for number, raw in lines(text):
            origin = f"{name}, line {number}"
            if self.variables and not raw.lstrip().lower().startswith("var "):
                raw = re.sub(r"@\w+", lambda m: self.variables.get(m[0].lower(), m[0]), raw)
            line, tokens = split(re.sub(r"^\s*~", "~ ", raw))
            if tokens:
                folder = self._read_line(line, tokens, folder, origin)
        return folder

    def _read_line(self, line: str, tokens: list[Token], folder: Path, origin: str) -> Path:
        first, rest = tokens[0], tokens[1:]
        command = "edit" if first.key else spelled_out(first.value, "command")
        target = rest[0].value if rest else ""
        if not command:
            raise InputError(
                f"{origin}: {first.value[:40]!r} is not an OpenDSS command. Correct it, or start "
                "the line with '!' to make it a comment."
            )
        if command in ("redirect", "compile"):
            moved = self.read_file(self._find_script(folder, target, origin))
            return moved if command == "compile" else folder
        if command in ("buscoords", "latlongcoords"):
            self._read_coordinates(find(folder, target, origin), swap=command != "buscoords")
        elif command == "var":
            self.variables |= {
                token.key: token.text.split("=", 1)[1] for token in rest if token.key
            }
        elif command in ("set", "solve"):
            self._keep(" ".join([command.title(), *self._options(rest)]), origin)
        elif command in _EDITS:
            if command == "new" and re.search(r"\.\.[/\\]|[/\\]\.\.", target):
                raise InputError(
                    f"{origin}: the name {target!r} leads out of its folder. Rename it."
                )
            for token, names in properties(command, tokens):
                line = self._checked_property(line, token, names, folder, origin)
            self._keep(line, origin)
        elif command in _COMMANDS or command == "clearall":
            self._keep("Clear" if command == "clearall" else line, origin)
        else:
            self.skipped[command] += 1
        return folder

    def _keep(self, command: str, origin: str) -> None:
        if command != "Set":
            self.commands.append(command)
            self.origins.append(origin)

    @staticmethod
    def _find_script(folder: Path, name: str, origin: str) -> Path:
        try:
            return find(folder, name, origin)
        except FileNotFoundError:
            if Path(name).suffix:
                raise
            return find(folder, name + ".dss", origin)

    def _options(self, tokens: list[Token]) -> list[str]:
        kept = []
        for token in tokens:
            option = spelled_out(token.key, "option") if token.key else token.value
            if option == "number" and _large(token.value):
                raise InputError(
                    f"{self.open_files[-1].name if self.open_files else 'The script'} solves "
                    f"{token.value} time steps as it loads; "
                    f"the limit is {MAX_STEPS:,}. Lower Number."
                )
            if token.key and option in _OPTIONS:
                kept.append(token.text)
            else:
                self.skipped[f"set {option or token.key}"] += 1
        return kept

    def _checked_property(
        self, line: str, token: Token, names: set[str], folder: Path, origin: str
    ) -> str:
        """`line` with this property made harmless: no library, no output, no outside path."""
        key = f"{token.text.partition('=')[0]}=" * bool(token.key)
        if names & _LIBRARY_KEYS:
            if token.value.lower() not in ("", "none"):
                raise InputError(
                    f"{origin}: {token.text} names a program library, which a model may not load. "
                    "Remove it, and use one of OpenDSS's own models."
                )
        elif "action" in names and re.match("dbl|sng", token.value, re.I):
            self.skipped["action=" + token.value.lower()] += 1
            return line.replace(token.text, "")
        elif names & _FILE_KEYS:
            return line.replace(token.text, key + self._copy(folder, token.value, origin))
        elif named := _ARRAY_FILE.match(token.value):
            copied = self._copy(folder, named[2].strip("\"'"), origin)
            return line.replace(
                token.text, f"{key}({named[1]}={copied}{token.value[named.end() :]})"
            )
        return line

    def _copy(self, folder: Path, name: str, origin: str) -> str:
        path = find(folder, name, origin)
        content = read_bytes(path)
        copied = f"{hashlib.sha256(content).hexdigest()[:16]}.dat"
        if copied not in self.files:
            self._count(len(content), path)
            self.files[copied] = content
        return copied

    def _read_coordinates(self, path: Path, *, swap: bool) -> None:
        for _, line in lines(read_text(path)):
            try:
                bus, x, y = (token.value for token in split(line)[1][:3])
                point = (float(y), float(x)) if swap else (float(x), float(y))
            except ValueError:
                continue  # a heading or a comment; such a bus is placed by its neighbours
            if all(map(math.isfinite, point)):
                self.coordinates[bus.lower()] = point


def _large(steps: str) -> bool:
    try:
        return float(steps) > MAX_STEPS
    except ValueError:
        return False  # OpenDSS will name the fault
