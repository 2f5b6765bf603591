"""The taps at which regulators are held."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from workbench._errors import InputError, whole, within
from workbench.engine.plans import Context, Decision, Encoding, named, scheduled
from workbench.feeder import WOUND, Base, Tap, base_of


@dataclass(frozen=True)
class Taps(Decision):
    """A tap for each regulator, at which it is held at every load level, or by a schedule.

    regulators: by the names in `flow.taps`; by default all.
    steps: (lowest, highest) tap; by default each transformer's whole range.
    max_changes: with a profile, how many times in a day the taps may change. The figure
        `operations` counts the steps that they move.
    """

    regulators: Sequence[str] | None = None
    steps: tuple[int, int] | None = None
    _: KW_ONLY
    max_changes: int = 0

    def _pose(self, context: Context) -> Encoding:
        base = base_of(context.feeder)
        others = {} if self.regulators is None else _not_regulators(base)
        names = named("regulators", self.regulators, base.flow.taps, "regcontrol", others)
        ends = []
        for name in names:
            most = base.setup.tap_ranges[name]
            given = (-most, most) if self.steps is None else self.steps
            if np.shape(given) != (2,) or given[0] > given[1]:
                raise InputError(f"steps={given!r} is empty. Give (lowest, highest).")
            ends.append([whole("steps", within("steps", n, -most, most), -most) for n in given])
        taps = [Tap(f"regcontrol.{name}", base.flow.taps[name], held=True) for name in names]
        labels = [f"regulator_{name}_tap" for name in names]
        return scheduled(_Held(taps, *np.array(ends).T), context, self.max_changes, labels)


def _not_regulators(base: Base) -> dict[str, str]:
    """Names that are easily taken for a regulator's, and why each is not one."""
    transformers = base.network.branches.dss[base.network.branches.kind.isin(WOUND)]
    reasons = dict.fromkeys(transformers, "it is a transformer that no RegControl in service moves")
    with base.solved() as dss:
        controls = dss.RegControls
        for name in controls.AllNames() if controls.Count() else ():
            controls.Name(name)
            if name in base.flow.taps:
                for kind in WOUND:
                    element = f"{kind}.{controls.Transformer().lower()}"
                    reasons[element] = f"it is a transformer, whose RegControl is {name!r}"
            else:
                reasons[f"regcontrol.{name}"] = "that RegControl is disabled"
    return reasons | {name.partition(".")[2]: reason for name, reason in reasons.items()}


class _Held(Encoding):
    name = "tap"
    weight = 0.3

    def __init__(self, taps: list[Tap], lowest: np.ndarray, highest: np.ndarray) -> None:
        super().__init__(np.zeros(len(taps)), highest - lowest + 1, whole=True)
        self.equipment, self.lowest = taps, lowest

    def start(self) -> np.ndarray:
        return self.inside(np.array([tap.base_value for tap in self.equipment]) - self.lowest)

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return genes + self.lowest
