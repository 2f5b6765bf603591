"""Reads a .m case: assignments of figures, and the few conversions that cases end in."""

import ast
import math
import operator
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from workbench._errors import InputError

_COLUMNS = {
    "bus": {"PD": 3, "QD": 4, "GS": 5, "BS": 6, "BASE_KV": 10},
    "branch": {"BR_R": 3, "BR_X": 4, "BR_B": 5, "RATE_A": 6, "RATE_B": 7, "RATE_C": 8},
}
# A script may bind these in its own order, which would change their meaning.
_INDICES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C",
}
_SIGNS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_SIGNS |= {ast.Div: operator.truediv, ast.Pow: math.pow}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos")}
# A quote right after a name or a bracket transposes it, and starts no text.
_TOKEN = re.compile(
    r"(?<![\w\])}.'])'[^'\n]*'|\"[^\"\n]*\"|\.\.\.[^\n]*\n?|[%#][^\n]*|"
    r"[^'\"%#.\[\]{}();\n]+|.|\n"
)
_READ = ("baseMVA", "bus", "gen", "branch", "dcline")
# Functions that make or measure a value, and can change nothing else.
_PURE = {"zeros", "ones", "eye", "size", "length", "numel", "linspace", "repmat", "struct", "cell"}
_PURE |= {"sum", "max", "min", "abs", "round", "end", "true", "false", "Inf", "inf", "NaN", "nan"}
_TIDYING = r"end|endfunction|define_constants|clc|close all|format( \w+)*"
_SLICE = r"(bus|branch)\(:,(\[[\w,]+\]|\w+)\)"


def statements(text: str) -> Iterator[tuple[int, str]]:
    """With the line on which each starts, and without comments."""
    lines, hidden = text.split("\n"), 0
    for at, line in enumerate(lines):
        hidden += line.strip() == "%{"
        lines[at] = "" if hidden else line
        hidden -= bool(hidden) and line.strip() == "%}"
    parts, depth, number, first = list[str](), 0, 1, 1
    for token in _TOKEN.findall("\n".join(lines) + "\n"):
        depth += (token in "[{(") - (token in "]})")
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first, statement
            parts, first = [], number + (token == "\n")
        elif token[0] not in "%#":
            parts.append(" " if token.startswith("...") else token)
        number += token.endswith("\n")
    if parts:
        yield first, "".join(parts) + "…"  # a bracket is still open


def read_fields(text: str, origin: str) -> dict[str, Any]:
    """The case's fields: numbers, matrices, and None for those that are not read."""
    fields, scalars, struct = dict[str, Any](), {"pi": math.pi}, "mpc"
    for count, (line, statement) in enumerate(statements(text)):
        if head := re.fullmatch(
            r"function\s+(?:(\w+)|\[[\w\s,]*\])\s*=\s*\w+\s*(\(\s*\))?", statement
        ):
            if count:
                break  # a function that nothing calls
            struct = head[1] or struct
            continue
        if statement == "return":
            break
        try:
            _obey(re.sub(rf"\b{struct}\.", "mpc.", statement), fields, scalars)
        except (
            ValueError,
            ArithmeticError,
            SyntaxError,
            LookupError,
            TypeError,
            RecursionError,
        ) as cause:
            shown = " ".join(statement.split())[:70]
            why = f" {cause}" if isinstance(cause, InputError) else ""
            raise InputError(
                f"{origin}, line {line}: cannot read {shown!r}.{why} No code is run: only figures "
                "and the usual changes of unit are read. Correct it, or save the case with "
                "MATPOWER's savecase."
            ) from None
    return fields


def _obey(statement: str, fields: dict[str, Any], scalars: dict[str, float]) -> None:
    if re.fullmatch(_TIDYING, statement) or (
        re.fullmatch("clear( all)?", statement) and not fields
    ):
        return
    target, _, value = (part.strip() for part in statement.partition("="))
    name = target.removeprefix("mpc.")
    if value in _INDICES:
        if not " ".join(re.findall(r"\w+", target)).startswith(_INDICES[value]):
            raise ValueError
    elif (own := re.match(r"mpc\.(\w+)", target)) and own[1] not in _READ:
        _check_pure(f"{target} {value}", scalars)
        fields[own[1]] = None
    elif re.fullmatch(r"[A-Za-z]\w*(\.\w+)*", name) and (
        target != name or name in ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
    ):
        if matrix := re.fullmatch(r"\[([^\[\]]*)\](\.?')?", value):
            fields[name] = _matrix(matrix[1]).T if matrix[2] else _matrix(matrix[1])
        elif re.fullmatch(r"'[^']*'|\"[^\"]*\"|\{.*\}", value, re.S):
            fields[name] = None
        else:
            fields[name] = _scalar(value, fields, scalars)
    elif re.fullmatch(r"[A-Za-z]\w*", target) and not any(
        target in own for own in _COLUMNS.values()
    ):
        scalars[target] = _scalar(value, fields, scalars)
    else:  # columns = columns, times or over a number
        plain = re.sub(r"\s", "", re.sub(r"(?<=\w)\s+(?=\w)", ",", f"{target}={value}"))
        if not (found := re.fullmatch(rf"mpc\.{_SLICE}=mpc\.{_SLICE}\.?([*/].+)", plain)):
            raise ValueError
        to, source = (_places(found[at], found[at + 1]) for at in (1, 3))
        if not isinstance(_tree(f"1{found[5]}").op, ast.Mult | ast.Div):  # type: ignore[attr-defined]
            raise ValueError
        factor = _scalar(f"1{found[5]}", fields, scalars)
        fields[found[1]][:, to] = fields[found[3]][:, source] * factor


def _check_pure(code: str, scalars: Mapping[str, float]) -> None:
    """A field that no power flow reads may hold anything, unless making it could change others."""
    if code.endswith("…"):
        raise ValueError
    bare = "".join(token for token in _TOKEN.findall(code) if token[0] not in "'\"")
    known = {"mpc", *_PURE, *_FUNCTIONS, *scalars, *_COLUMNS["bus"], *_COLUMNS["branch"]}
    if unknown := set(re.findall(r"(?<![\w.])[A-Za-z]\w*", bare)) - known:
        raise InputError(f"{min(unknown)} is not known.")


def _places(matrix: str, names: str) -> list[int]:
    places = [int(_COLUMNS[matrix].get(name, name)) - 1 for name in re.findall(r"\w+", names)]
    if min(places) < 0:
        raise ValueError
    return places


def _matrix(text: str) -> np.ndarray:
    rows = [cells for row in re.split(r"[;\n]", text) if (cells := row.replace(",", " ").split())]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Its row {number} has {len(row)} figures, and its first {len(rows[0])}."
            )
    return np.array([list(map(_figure, row)) for row in rows] or np.empty((0, 0)), float)


def _figure(text: str) -> float:
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        try:
            return _scalar(text, {}, {"pi": math.pi})
        except (ValueError, SyntaxError, LookupError):
            raise InputError(f"{text[:20]!r} is not a number.") from None


def _tree(text: str) -> ast.expr:
    if (
        len(text) > 200
        or not re.fullmatch(r"[\w\s.,+\-*/^()]+", text, re.A)
        or re.search(r"\*\*|\^.*\^|\d_|\b0[xob]|\d[a-df-z]", text, re.I)
    ):
        raise ValueError
    return ast.parse(text.replace("^", "**").replace("mpc.", "mpc_").strip(), mode="eval").body


def _scalar(text: str, fields: Mapping[str, Any], scalars: Mapping[str, float]) -> float:
    """Arithmetic on numbers, earlier scalars, and single figures of the case."""

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(int(number) | float(number)):
                return float(number)
            case ast.Name("mpc_baseMVA" | "baseMVA"):
                return float(fields["baseMVA"])
            case ast.Name(name):
                return scalars[name]
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, sign, right):
                return float(_SIGNS[type(sign)](value(left), value(right)))
            case ast.Call(ast.Name("mpc_bus"), [ast.Constant(int(row)), place], []) if row > 0:
                return float(fields["bus"][row - 1, _places("bus", ast.unparse(place))[0]])
            case ast.Call(ast.Name(name), [argument], []):
                return float(_FUNCTIONS[name](value(argument)))
        raise ValueError

    return value(_tree(text))
