"""What a problem wants: one objective, or several."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench._errors import InputError, nearest

Objective = str | Callable[[pd.DataFrame], Any]


class Goals:
    def __init__(self, minimise: Any, maximise: Any, usual: str) -> None:
        least, most = _listed("minimise", minimise), _listed("maximise", maximise)
        self.objectives: list[Objective] = [*least, *most] or [usual]
        self.signs = np.ones(len(self.objectives), dtype=int)  # which make each a cost
        self.signs[len(self.objectives) - len(most) :] = -1
        self.figures = [one for one in self.objectives if isinstance(one, str)]
        self.needs_every_figure = len(self.figures) < len(self.objectives)

    def __len__(self) -> int:
        return len(self.objectives)

    @property
    def names(self) -> list[str]:
        """A figure's, a function's, or else "objective" with its number."""
        own = [
            one if isinstance(one, str) else getattr(one, "__name__", "") for one in self.objectives
        ]
        names = []
        for number, (name, objective) in enumerate(zip(own, self.objectives, strict=True), 1):
            is_usable = isinstance(objective, str) or name.isidentifier()
            usual = "objective" if len(self) == 1 else f"objective_{number}"
            names.append(name if is_usable and own.count(name) == 1 else usual)
        return names

    def values(self, figures: Mapping[str, np.ndarray]) -> np.ndarray:
        """[plan, objective], as the user would read them."""
        columns = [
            figures[one] if isinstance(one, str) else self._called(number, pd.DataFrame(figures))
            for number, one in enumerate(self.objectives)
        ]
        return np.column_stack(columns).astype(float)

    def _called(self, number: int, table: pd.DataFrame) -> np.ndarray:
        name, function = self.names[number], self.objectives[number]
        assert callable(function)
        try:
            values = np.asarray(function(table.copy()))
        except Exception as error:
            is_column = isinstance(error, AttributeError) and isinstance(error.obj, pd.DataFrame)
            if is_column or isinstance(error, KeyError):
                figure = getattr(error, "name", None) or error.args[0]
                raise InputError(
                    f"The objective asks for a figure {figure!r}. {nearest(figure, table)}"
                ) from error
            error.add_note(f"That was raised by the objective {name!r}.")
            raise
        if values.shape != (len(table),) or values.dtype.kind not in "biuf":
            raise InputError(
                f"The objective {name!r} gave the shape {values.shape} for {len(table)} plans. "
                "Return a number for each row."
            )
        return values


def _listed(option: str, given: Any) -> list[Objective]:
    if given is None:
        return []
    objectives = list(given) if isinstance(given, list | tuple) and given else [given]
    if not all(isinstance(one, str) or callable(one) for one in objectives):
        raise InputError(f"{option}={given!r} cannot be used. Name a figure, or give a function.")
    return objectives
