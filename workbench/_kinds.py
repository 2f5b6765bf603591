"""The names by which saved results know their kinds. A class may move or be renamed; these stay."""

from collections.abc import Callable
from typing import TypeVar

Kind = TypeVar("Kind", bound=type)
KINDS: dict[str, type] = {}


def saved_as(name: str) -> Callable[[Kind], Kind]:
    """Lets a dataclass be saved, and built again from a file."""

    def register(kind: Kind) -> Kind:
        KINDS[name] = kind
        return kind

    return register
