"""A choice among edits of the model, each in OpenDSS's own commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench._errors import InputError, nearest, within
from workbench.engine.plans import Context, Decision, Encoding, Row
from workbench.feeder import Plan, guarded


@dataclass(frozen=True)
class Alternatives(Decision):
    """One of some edits of the model, or none. Its figure is `cost`.

    The limits hold on the feeder as the edit leaves it, with its new buses and its new ratings.

    name: what the plan calls the choice, such as "trunk".
    options: by name, the OpenDSS commands of each, one to a line.
    cost: by name, what each costs; by default nothing.
    """

    name: str
    options: Mapping[str, str | Sequence[str]]
    cost: Mapping[str, float] | None = None

    def _pose(self, context: Context) -> Encoding:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f'name={self.name!r} cannot be used. Give text, such as "trunk".')
        if not isinstance(self.options, Mapping) or not self.options:
            raise InputError(
                f"The options of {self.name!r} cannot be used. Give commands by name, as in "
                '{"336 ACSR": "Edit Line.l1 linecode=big"}.'
            )
        costs, edits = self._costs(), []
        for label, commands in self.options.items():
            what = f"The option {label!r} of {self.name!r}"
            edits.append(guarded(context.feeder, commands, what))
            if not edits[-1]:
                raise InputError(f"{what} has no command that changes the model. Give it one.")
        return _Chosen(self.name, list(map(str, self.options)), edits, costs)

    def _costs(self) -> list[float]:
        if self.cost is None:
            return [0.0] * len(self.options)
        if not isinstance(self.cost, Mapping):
            raise InputError(f"The cost of {self.name!r} cannot be used. Give it by option.")
        for label in self.cost.keys() - self.options.keys():
            hint = nearest(label, map(str, self.options))
            raise InputError(f"The cost names {label!r}, which is no option. {hint}")
        for label in self.options.keys() - self.cost.keys():
            raise InputError(f"The option {label!r} has no cost. Give it one, or 0.")
        return [within(f"cost[{label!r}]", self.cost[label], 0) for label in self.options]


class _Chosen(Encoding):
    """The one gene is the option's number, from 1, or 0 for none."""

    figures = ("cost",)

    def __init__(
        self, name: str, labels: list[str], edits: list[tuple[str, ...]], costs: list[float]
    ) -> None:
        super().__init__([0], [len(labels) + 1], whole=True)
        self.name = name
        self.labels = np.array(["", *labels], dtype=object)
        self.edits = [(), *edits]
        self.costs = np.array([0.0, *costs])

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return genes[:, 0]

    def values(self, decoded: np.ndarray, level: int) -> np.ndarray:
        return np.empty((len(decoded), 0))

    def figure(self, name: str, decoded: np.ndarray) -> np.ndarray:
        return self.costs[decoded]

    def variables(self, decoded: np.ndarray) -> dict[str, np.ndarray]:
        return {"": self.labels[decoded]}

    def plan(self, decoded: np.ndarray, level: int) -> Plan:
        return []

    def rows(self, decoded: np.ndarray, level: int) -> list[Row]:
        option = decoded[0]
        if not option:
            return []
        label, cost = self.labels[option], float(self.costs[option])
        return [{"action": self.name, "alternative": label, "cost": cost}]
