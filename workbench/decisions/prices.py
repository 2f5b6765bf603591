"""Prices as a user may give them: a number, a table of their own, or none for ours."""

from numbers import Real
from typing import Any

from workbench._errors import InputError, within
from workbench.files import Catalogue, default_catalogue, read_catalogue

INDICATIVE = (
    "Prices from the default catalogue are indicative, and in US$. Give your own before you decide."
)


def catalogue_of(source: Any, needed: str = "") -> Catalogue:
    if isinstance(source, Catalogue):
        return source
    return default_catalogue() if source is None else read_catalogue(source, needed)


def notes_on(catalogue: Catalogue) -> tuple[str, ...]:
    return (INDICATIVE,) if catalogue.is_indicative else catalogue.notes


def price_of(given: Any, *items: str) -> tuple[float, tuple[str, ...]]:
    """The price, and notes on it. Of a table, that of the first of `items` which it has."""
    if isinstance(given, Real):
        return within("cost", given, 0), ()
    catalogue = catalogue_of(given, "prices")
    for item in items:
        if item in catalogue.prices:
            return catalogue.prices[item], notes_on(catalogue)
    raise InputError(f"The table of prices has no item {items[-1]!r}. Add it, or give a number.")
