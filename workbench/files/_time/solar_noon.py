"""Holds a file's clock against its sun, since satellite data often come in UTC unmarked."""

from typing import Any

import numpy as np

_NOON_H = 12.25  # by the clock, give or take the longitude and daylight saving
_NEAR_H, _FAR_H = 1.25, 1.75  # from that
_ONE_PEAK = 0.5  # how far the sun must gather round one hour; a clear sky gives 0.79


def hours_after_noon(hours: np.ndarray, steps: np.ndarray, irradiance: Any) -> float:
    """How late the sun is at its height, from -12 to 12; NaN if the rows cannot tell."""
    energy = np.nan_to_num(np.asarray(irradiance, float)).clip(0) * steps
    if np.ptp(hours) < 20 or np.median(steps) > 3 or not energy.any():
        return np.nan
    mean = energy @ np.exp(2j * np.pi * (hours + steps / 2 - _NOON_H) / 24) / energy.sum()
    return float(np.angle(mean) * 12 / np.pi) if abs(mean) > _ONE_PEAK else np.nan


def is_far_from_noon(late_h: float) -> bool:
    return abs(late_h) > _FAR_H


def is_near_noon(late_h: float) -> bool:
    return abs(late_h) < _NEAR_H
