"""A problem's profile: the feeder's run through it, and the steps at which plans are judged."""

from collections.abc import Collection
from typing import Any

from workbench.engine.plans import Steps, searched_steps, whole_steps
from workbench.feeder import Baseline, Bounds, Feeder, Limits, base_of, timeline_of


class Profile:
    def __init__(self, feeder: Feeder, profile: Any, limits: Limits, price_per_kwh: Any) -> None:
        base = base_of(feeder)
        bounds = Bounds(limits, base.network, base.flow)
        self.before = Baseline(timeline_of(base, profile), bounds, progress=None)
        self.whole = whole_steps(self.before, price_per_kwh)

    def searched(self, days: Collection[int] = ()) -> Steps:
        """days: that have to be among the representative ones."""
        return searched_steps(self.whole, self.before, days)

    def notes(self, searched: Steps) -> list[str]:
        if searched.is_whole:
            return []
        return [
            f"Plans were ranked on {len(searched.day_starts)} representative days of the "
            f"{len(self.whole.day_starts)}. The figures and the limits here are of them all."
        ]
