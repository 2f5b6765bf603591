"""Reads an OpenDSS master file into a Model. Reports are skipped; the rest is obeyed or refused.

OpenDSS never sees the user's folder: redirects are followed here, and data files are copied. Each
command is written again from its tokens, so that what was checked is what OpenDSS parses.
"""

import hashlib
import math
import re
from dataclasses import replace
from pathlib import Path

from workbench._errors import InputError, MissingFileError
from workbench.files._model import Model, rated
from workbench.files._syntax import (
    Token,
    file_properties,
    in_turn,
    lines,
    quoted,
    split,
    substituted,
)
from workbench.files._text import MAX_BYTES, find, read_bytes, read_page, read_text, unknown_page
from workbench.files._vocabulary import spelled_out

MAX_DEPTH = 32
MAX_REDIRECTS = 20_000
MAX_STEPS = 100_000

_CONTINUING = {"more", "m", "~"}
_NAMING = {"new", "edit", "batchedit", "select"}
_OBEYED = {
    *("enable", "disable", "open", "close", "reset", "init", "next", "sample", "interpolate"),
    *("calcvoltagebases", "setkvbase", "buildy", "makebuslist", "reprocessbuses", "setbusxy"),
    *("allocateloads", "reconductor", "setloadandgenkv", "makeposseq", "reduce", "remove"),
    *("_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect"),
    *("_solvepflow", "updatestorage", "cleanup", "finishtimestep", "capacity"),
}
# The same on one circuit, less the report.
_ALIKE = {"clearall": "clear", "solveall": "solve", "estimate": "allocateloads"}
_REFUSED = {"obfuscate", "newactor", "clone", "abort", "connect", "disconnect"}
_REPORT_OPTIONS = re.compile(
    r"mark.*|.*marker(code|size)|.*reports?|.*log|(process|total|step)time|num(cpus|cores|actors)"
    r"|editor|tracecontrol|demandinterval|diverbose|casename|nodewidth|recorder|showexport|cpu"
    r"|daisysize|registryupdate|dssvisualizationtool|eventlogdefault|linetypes|parallel|numanodes"
    r"|actorprogress"
)
_OWN_VARIABLES = re.compile(r"@(result|last\w*file)\b", re.I)
_COMMENTS = rb"(?:!|//).*|/\*[\s\S]*?(?:\*/|$)"
_FILE_KEYS = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
_LIBRARY_KEYS = {"usermodel", "shaftmodel", "dynadll"}
# Most lines of a large model: an element of a class that can name no file, with bare values or
# arrays. No variable, quote, comment or path can be in one, so it needs no token checked.
_PLAIN = re.compile(
    r"new (line|load|transformer|reactor|linecode)\.[\w-]+(?: [\w%-]+=(?:[\w.+-]+|\[[\w.+ -]+\]))+",
    re.I | re.A,
)
_RATING = re.compile(r" no\w*=\[? *([^\] ]+)", re.I)
NEW_CIRCUIT = re.compile(r"""\s*n\w*[\s,]+(\w+\s*=\s*)?["'(\[{]?circuit\.""", re.I)


def read_master(path: Path, encoding: str | None = None) -> Model:
    reader = _Reader(Model(path.stem, (), ()), encoding)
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


def read_commands(model: Model, text: str, origin: str = "The commands") -> Model:
    """`model` followed by more commands, held to the same rules as a file."""
    reader = _Reader(model)
    reader.read_text(text, origin)
    return reader.model()


class _Reader:
    def __init__(self, start: Model, encoding: str | None = None) -> None:
        self.start, self.encoding = start, encoding
        self.commands, self.origins = list(start.commands), list(start.origins)
        self.files, self.coordinates = dict(start.files), dict(start.coordinates)
        self.variables, self.skipped = dict(start.variables), set[str]()
        self.folder: Path | MissingFileError = Path.cwd()  # the error, until a file needs it
        self.kind: str | None = None  # the class that a continuation line edits, if it is certain
        self.queried = ""  # an element that a skipped query has made the active one
        self.open_files: list[Path] = []
        self.origin = ""
        self.size = self.redirects = 0

    def model(self) -> Model:
        notes = self.start.notes
        if self.skipped:
            listed = ", ".join(sorted(self.skipped))
            notes += (f"Commands that do not describe the network were skipped: {listed}.",)
        return replace(
            self.start,
            commands=tuple(self.commands),
            origins=tuple(self.origins),
            files=self.files,
            coordinates=self.coordinates,
            variables=self.variables,
            notes=notes,
            tables={},
        )

    def read_file(self, path: Path) -> None:
        if path in self.open_files:
            chain = " -> ".join(file.name for file in [*self.open_files, path])
            raise InputError(f"{path.name} redirects to itself ({chain}). Remove that Redirect.")
        text, page = read_page(path, self.encoding, comments=_COMMENTS)
        if page is None:
            raise unknown_page(path.name)
        self.redirects += 1
        self._count(len(text), path)
        if len(self.open_files) >= MAX_DEPTH or self.redirects > MAX_REDIRECTS:
            raise InputError(
                f"{path.name}: redirects are limited to {MAX_DEPTH} deep and {MAX_REDIRECTS} in "
                "all. Merge some of the model's files."
            )
        self.open_files.append(path)
        self.folder = path.parent
        self.read_text(text, path.name)
        self.open_files.pop()

    def _count(self, size: int, path: Path) -> None:
        self.size += size
        if self.size > MAX_BYTES:
            raise InputError(f"With {path.name} the model passes {MAX_BYTES >> 20} MB. Reduce it.")

    def read_text(self, text: str, name: str) -> None:
        for number, line in lines(text):
            self.origin = f"{name}, line {number}"
            if plain := _plain_definition(line):
                self.commands.append(plain[0])
                self.origins.append(self.origin)
                self.kind, self.queried = plain[1], ""
            elif tokens := split(re.sub(r"^~", "~ ", line)):
                self._read_line(tokens[0], tokens[1:])

    def _refused(self, cause: str) -> InputError:
        return InputError(f"{self.origin}: {cause}")

    def _value(self, token: Token) -> str:
        return substituted(token.value, self.variables)

    def _read_line(self, first: Token, rest: list[Token]) -> None:
        if first.key:
            return self._set_property(first, rest)
        if not (word := self._value(first)):
            return None
        command = spelled_out(word, "command")
        if command in _ALIKE:
            word = (command := _ALIKE[command]).title()
        target = self._value(rest[0]) if rest else ""
        if not command:
            raise self._refused(
                f"{word[:40]!r} is not an OpenDSS command. Correct it, or start the line with '!' "
                "to make it a comment."
            )
        if command in _REFUSED:
            raise self._refused(
                f"{command!r} can change the network, and is not supported. Remove it, or load "
                "the circuit that OpenDSS saves after it."
            )
        if command in ("redirect", "compile"):
            here, path = self.folder, self._find_script(target)
            self.read_file(path)
            self.folder = path.parent if command == "compile" else here
        elif command == "cd":
            self._change_folder("cd", target)
        elif command in ("buscoords", "latlongcoords"):
            self._read_coordinates(self._find(target), swap=command != "buscoords")
        elif command == "var":
            if defined := [token for token in rest if token.key]:
                self._keep(word, defined, self.kind)
                for token in defined:
                    self.variables[token.key] = self._value(token)
        elif command == "clear":
            self.variables.clear()
            self._keep(word, [])
        elif command in ("set", "solve"):
            if (options := self._options(rest)) or command == "solve":
                self._keep(command.title(), options)
        elif command in _NAMING and rest:
            self._edit(word, target, rest[1:], rest[0].name)
        elif command in _CONTINUING:
            if self.queried:
                self._edit("Edit", self.queried, rest)
            else:
                self._keep(word, self._properties(self.kind, rest), self.kind)
        elif command in _OBEYED | _NAMING:
            self._keep(word, rest)
        else:
            self.skipped.add(command)
            self.queried = target.rpartition(".")[0] if command == "?" else self.queried
        return None

    def _keep(self, word: str, tokens: list[Token], kind: str | None = None) -> None:
        command = " ".join([word, *(str(self._with_file_copied(token)) for token in tokens)])
        if own := _OWN_VARIABLES.search(command):
            raise self._refused(
                f"{own[0]} holds the outcome of a report, and reports are skipped. Write its value."
            )
        self.commands.append(command)
        self.origins.append(self.origin)
        self.kind, self.queried = kind, ""

    def _edit(self, word: str, target: str, tokens: list[Token], key: str = "") -> None:
        kind, dot, name = target.partition(".")
        if re.search(r"\.\.[/\\]|[/\\]\.\.", target + substituted(name, self.variables)):
            raise self._refused(f"the name {target!r} leads out of its folder. Rename it.")
        known = kind.lower() if dot and kind.isidentifier() else None
        self._keep(word, [Token(key, quoted(target)), *self._properties(known, tokens)], known)

    def _set_property(self, first: Token, rest: list[Token]) -> None:
        """As in Line.a.length=2. OpenDSS would quote the value and parse it a second time."""
        *element, name = first.key.split(".", 2)
        tokens = [Token(quoted(name), first.written), *rest]
        if len(element) == 2:
            return self._edit("Edit", ".".join(element), tokens)
        if element:
            self._keep("Set", [Token("object", quoted(element[0]))], self.kind)
        return self._read_line(Token("", "More"), tokens)

    def _change_folder(self, command: str, name: str) -> None:
        try:
            self.folder = self._find(name)
        except MissingFileError:  # often a folder for reports, on the author's own machine
            self.folder = MissingFileError(
                f"{self.origin}: {command} names {name!r}, which is not here, and files are then "
                "read from it. Correct or remove that line."
            )

    def _find(self, name: str) -> Path:
        if isinstance(self.folder, Path):
            return find(self.folder, name, self.origin)
        if Path(name).is_absolute():
            return find(Path(), name, self.origin)
        raise self.folder

    def _find_script(self, name: str) -> Path:
        try:
            return self._find(name)
        except FileNotFoundError:
            if Path(name).suffix:
                raise
            return self._find(name + ".dss")

    def _options(self, tokens: list[Token]) -> list[Token]:
        kept = []
        for token, option in zip(tokens, in_turn(tokens, "option"), strict=True):
            if not (value := self._value(token)):
                break  # as OpenDSS does
            if not option or (option == "activeactor" and value not in ("1", "*")):
                raise self._refused(f"'Set {token}' is not supported. Correct or remove it.")
            if option == "number" and _number(value) > MAX_STEPS:
                raise self._refused(
                    f"the model solves {value} time steps as it loads; the limit is "
                    f"{MAX_STEPS:,}. Lower Number."
                )
            if option == "datapath":
                self._change_folder("Set DataPath", value)
            elif option == "activeactor" or _REPORT_OPTIONS.fullmatch(option):
                self.skipped.add(f"set {option}")
            else:
                kept.append(Token(token.name or option, token.written))
        return kept

    def _properties(self, kind: str | None, tokens: list[Token]) -> list[Token]:
        """The same, made harmless: no library, no output, no outside path."""
        kept = []
        named = [Token(substituted(one.name, self.variables), one.written) for one in tokens]
        for token, names in zip(tokens, file_properties(kind, named), strict=True):
            value = self._value(token)
            if names & _LIBRARY_KEYS and token.value.lower() not in ("", "none"):
                raise self._refused(
                    f"{token} names a program library, which a model may not load. Remove it, and "
                    "use one of OpenDSS's own models."
                )
            if "action" in names and re.match("dbl|sng", value, re.I):
                if not all(other.key for other in tokens):  # the places of the others would move
                    raise self._refused(f"{token} writes a file. Remove it.")
                self.skipped.add(f"action={value.lower()}")
                continue
            if names & _FILE_KEYS and value:
                token = Token(token.name, self._copy(value))
            elif len(token.key) > 1 and "normamps".startswith(token.key) and _number(value) == 400:
                token = Token(token.name, str(rated(400)))
            kept.append(token)
        return kept

    def _with_file_copied(self, token: Token) -> Token:
        """For an array that is read from a file, as in mult=(file=day.csv column=2)."""
        if "=" not in (value := self._value(token)) or not (parts := split(value)):
            return token
        key = parts[0].key
        if not key or not (key == "file" or any(k.startswith(key) for k in ("sngfile", "dblfile"))):
            return token
        parts[0] = Token(key, self._copy(self._value(parts[0])))
        return Token(token.name, quoted(" ".join(map(str, parts))))

    def _copy(self, name: str) -> str:
        if name in self.files:
            return name
        path = self._find(name)
        content = read_bytes(path)
        copied = f"{hashlib.sha256(content).hexdigest()[:16]}.dat"
        if copied not in self.files:
            self._count(len(content), path)
            self.files[copied] = content
        return copied

    def _read_coordinates(self, path: Path, *, swap: bool) -> None:
        for _, line in lines(read_text(path, self.encoding)):
            if len(tokens := split(line)) >= 3:
                x, y = (_number(token.value) for token in tokens[1:3])
                if math.isfinite(x + y):  # else a heading; a bus left out goes by its neighbours
                    self.coordinates[tokens[0].value.lower()] = (y, x) if swap else (x, y)


def _plain_definition(line: str) -> tuple[str, str] | None:
    """The command and its class, as `_Reader._edit` would make them, but far sooner."""
    command = line if "[" in line else " ".join(filter(None, line.split(" "))).replace("= ", "=")
    if not (found := _PLAIN.fullmatch(command)):
        return None
    if 400 in map(_number, _RATING.findall(command)):  # see `rated`
        return None
    return command, found[1].lower()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan  # OpenDSS will name the fault
