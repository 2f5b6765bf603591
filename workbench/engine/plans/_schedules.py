"""A decision that takes several settings in turn, through each day."""

from typing import Any, NamedTuple

import numpy as np

from workbench._errors import InputError, whole
from workbench.engine.plans._encoding import Context, Encoding, Row, daily_changes
from workbench.feeder import Plan
from workbench.files import Events
from workbench.search import Box, Joined, Random

_TOGETHER = 0.3  # of the moves, which give every period the setting that one has come to


class Periods(NamedTuple):
    settings: list[Any]  # for each period, what the inner encoding has decoded
    period: np.ndarray  # [plan, hour of the day]
    values: np.ndarray  # [plan, hour of the day, piece of equipment]


def scheduled(inner: Encoding, context: Context, max_changes: Any, labels: list[str]) -> Encoding:
    """labels: for the schedule, the name of each piece of its equipment."""
    count = whole("max_changes", max_changes, 0)
    if not count:
        return inner
    if not 2 <= count <= 24:
        raise InputError(
            f"max_changes={count} cannot be used. Every day ends as it began, so give 2 to 24."
        )
    return Scheduled(inner, count, context.steps_for("A schedule").hour_of_day, labels)


class Scheduled(Joined, Encoding):
    """The genes are the inner encoding's, once for each period; then the hour when each begins."""

    figures = ("operations",)

    def __init__(self, inner: Encoding, count: int, hours: np.ndarray, labels: list[str]) -> None:
        """hours: of the day, at each step."""
        starts = Box([0] * count, [24] * count, whole=True)
        super().__init__([*[inner] * count, starts], weights=[*[1] * count, count / 2])
        self.inner, self.count, self.hours, self.labels = inner, count, hours, labels
        self.name, self.equipment, self.switching = inner.name, inner.equipment, inner.switching

    def start(self) -> np.ndarray:
        hours = np.arange(self.count) * 24 // self.count
        return np.concatenate([*[self.inner.start()] * self.count, hours])

    def _everywhere(self, genes: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Each plan, with the setting of one of its periods in all of them."""
        settings = genes[:, : -self.count].reshape(-1, self.count, len(self.inner.low))
        chosen = settings[np.arange(len(genes)), period]
        return np.hstack([np.tile(chosen, self.count), genes[:, -self.count :]])

    def populate(self, count: int, rng: Random) -> np.ndarray:
        genes = super().populate(count, rng)
        genes[::2] = self._everywhere(genes[::2], np.zeros(len(genes[::2]), dtype=int))
        return genes

    def move(self, genes: np.ndarray, rng: Random) -> np.ndarray:
        """Under a cap on operations, periods can only go far together."""
        moved = super().move(genes, rng)
        period = (moved != genes).argmax(axis=1) // len(self.inner.low)
        rows = np.flatnonzero((rng.random(len(genes)) < _TOGETHER) & (period < self.count))
        width = self.count * len(self.inner.low)
        changed = self._everywhere(moved[rows], period[rows])
        is_changed = changed != self._everywhere(genes[rows], period[rows])
        moved[rows, :width] = np.where(is_changed, changed, genes[rows])[:, :width]
        return moved

    def decode(self, genes: np.ndarray) -> Periods:
        *each, starts = self.split(genes)
        settings = [self.inner.decode(own) for own in each]
        hours_since = (np.arange(24)[:, None] - starts[:, None, :]) % 24
        period = hours_since.argmin(axis=2)
        values = np.stack([self.inner.values(own, 0) for own in settings], axis=1)
        return Periods(settings, period, np.take_along_axis(values, period[..., None], axis=1))

    def values(self, decoded: Periods, level: int) -> np.ndarray:
        return decoded.values[:, 0]

    def values_over_time(self, decoded: Periods) -> np.ndarray:
        return decoded.values[:, self.hours]

    def figure(self, name: str, decoded: Periods) -> np.ndarray:
        """A day's, and those that bring the feeder from today's state to that of midnight."""
        operations = daily_changes(decoded.values)
        if name in self.inner.figures:
            each = np.array([self.inner.figure(name, own) for own in decoded.settings])
            operations += each[decoded.period[:, 0], np.arange(len(operations))]
        return operations

    def variables(self, decoded: Periods) -> dict[str, np.ndarray]:
        return {}

    def _at_midnight(self, decoded: Periods) -> Any:
        return decoded.settings[decoded.period[0, 0]]

    def plan_over_time(self, decoded: Periods) -> Plan:
        return self.inner.plan_over_time(self._at_midnight(decoded))

    def rows(self, decoded: Periods, level: int) -> list[Row]:
        """Those of midnight. The schedule has the rest."""
        return self.inner.rows(self._at_midnight(decoded), level)

    def _moving(self, decoded: Periods) -> list[int]:
        return np.flatnonzero((decoded.values[0] != decoded.values[0, 0]).any(axis=0)).tolist()

    def events(self, decoded: Periods) -> Events:
        moving = self._moving(decoded)
        by_hour = tuple(
            tuple(line for at in moving for line in self.equipment[at].edit_commands("", own[at]))
            for own in decoded.values[0].astype(float).tolist()
        )
        return (by_hour,) if moving else ()

    def schedule(self, decoded: Periods) -> list[tuple[str, np.ndarray]]:
        by_step = decoded.values[0, self.hours]
        return [(self.labels[at], by_step[:, at]) for at in self._moving(decoded)]
