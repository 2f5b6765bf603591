"""What every result shares: it cannot be changed, and it shows itself through `views`."""

import copy
from typing import TYPE_CHECKING, Any

import pandas as pd


def views() -> Any:
    """The one import that points down the layers; lazy, so that scripts never load matplotlib."""
    from workbench.views import _show

    return _show


class Record:
    """Base of frozen dataclasses. Tables and dicts are handed out as copies."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if isinstance(value, pd.DataFrame | dict) and not name.startswith("_"):
                return copy.deepcopy(value)
            return value

    def _repr_html_(self) -> str:
        return views().html(self)
