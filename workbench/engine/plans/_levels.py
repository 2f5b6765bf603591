"""Load levels: the states of a day in which a plan has to work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench.feeder import Base, Feeder, Plan, Plant, Tap, all_phases, base_of, outputs_at
from workbench.files import Profile, measured


@saved_as("LoadLevel")
@dataclass(frozen=True)
class LoadLevel:
    """A part of the day with one load.

    scale: a factor on every load. hours: of each day. name: for tables; by default its number.
    taps: hold every regulator on this tap, or those named on theirs. The others act, starting
        from where the model leaves them.
    generation_kw: by bus, what its generators and PV plants give at this level, at their own
        power factor. A bus that has none gets a plant.
    """

    scale: float
    hours: float
    name: str = ""
    taps: int | Mapping[str, int] | None = None
    generation_kw: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        within("a level's scale", self.scale, 0, 100)
        within("a level's hours", self.hours, 0, 24)
        if not isinstance(self.generation_kw, Mapping | None):
            raise InputError("generation_kw cannot be used. Give a dict of bus and kW.")

    @classmethod
    def from_curve(cls, profile: Profile, feeder: Feeder, *, count: int = 3) -> list["LoadLevel"]:
        """Levels with a measured curve's energy, each the mean of its hours; and then its peak.

        The peak lasts no hours: it costs nothing, and holds a plan to the limits there too.

        profile: what `wb.read_profile` gives, or takes.
        feeder: the one whose load a curve in kW is set against. count: of levels, the peak aside.
        """
        loads = base_of(feeder).network.loads
        if "load" not in (curve := measured(profile, loads.kw @ loads.factor)[0]):
            raise InputError("The profile has no load. Give a meter's file too.")
        load, hours = curve.load.to_numpy(), 24 * curve.step_h.to_numpy() / curve.step_h.sum()
        means = np.linspace(load.min(), load.max(), 2 * whole("count", count) + 1)[1::2]
        for _ in range(100):  # each time goes to the nearest level, which moves to their mean
            near = np.unique(
                np.searchsorted((means[1:] + means[:-1]) / 2, load), return_inverse=True
            )[1]
            means = np.bincount(near, load * hours) / (lengths := np.bincount(near, hours))
        levels = [cls(float(s), min(float(h), 24)) for s, h in zip(means, lengths, strict=True)]
        return levels + [cls(float(load.max()), 0, "peak")] * bool(load.max() > means[-1] + 1e-9)

    def __repr__(self) -> str:
        extras = "".join(
            f", {key}={value!r}"
            for key, value in list(vars(self).items())[2:]
            if value not in ("", None)
        )
        return f"LoadLevel({self.scale!r}, hours={self.hours!r}{extras})"


@dataclass(frozen=True)
class Horizon:
    """Load levels, each of which is judged in some years."""

    levels: Sequence[LoadLevel]
    growth: Mapping[int, float] = field(default_factory=lambda: {1: 1.0})  # of the load, by year

    @cached_property
    def named_levels(self) -> list[LoadLevel]:
        return [
            replace(level, name=level.name or f"level {number}")
            for number, level in enumerate(self.levels, 1)
        ]


ALL_DAY = Horizon([LoadLevel(1.0, 24)])


def checked_levels(levels: Sequence[LoadLevel] | None) -> list[LoadLevel]:
    if levels is None:
        return list(ALL_DAY.levels)
    listed: Any = [levels] if isinstance(levels, LoadLevel) else levels
    if (
        not isinstance(listed, list | tuple)
        or not listed
        or not all(isinstance(one, LoadLevel) for one in listed)
    ):
        raise InputError("levels cannot be used. List some, as in [wb.LoadLevel(1.0, hours=24)].")
    if abs((hours := sum(level.hours for level in listed)) - 24) > 1e-6:
        raise InputError(
            f"The levels' hours add up to {hours:g}, not to a day. Make them add up to 24."
        )
    return list(listed)


def setting(base: Base, level: LoadLevel) -> Plan:
    """The level's taps and generation, as equipment and their values."""
    held = (
        level.taps
        if isinstance(level.taps, Mapping | None)
        else dict.fromkeys(base.flow.taps, level.taps)
    )
    plan = base.held(held or {})
    holding = {piece.element for piece, _ in plan if isinstance(piece, Tap)}
    for name, tap in base.setup.taps.items():
        if f"regcontrol.{name}" not in holding and tap != base.flow.taps[name]:
            plan.append((Tap(f"regcontrol.{name}", base.flow.taps[name]), tap))
    for name, given_kw in (level.generation_kw or {}).items():
        bus, kw = base.network.bus(name), within("generation_kw", given_kw, 0)
        if outputs := outputs_at(base, bus, kw):
            plan += [(output, 1.0) for output in outputs]
        else:
            plan.append((Plant(*all_phases(base.network, bus)), kw))
    return plan
