"""The voltage bands of PRODIST module 8, ANSI C84.1 and EN 50160, by a service's own level."""

from typing import NamedTuple

import numpy as np

TOLERANCE_PU = 1e-5  # a limit is broken only beyond this, so that rounding decides nothing
LOW_VOLTAGE_KV = 2.301  # PRODIST's low voltage has reached 2.3 kV since 2021
# PRODIST above that and below 69 kV, which is where the studies' defaults come from.
CRITICAL_PU, VMIN_PU, VMAX_PU, MAX_UNBALANCE_PCT = 0.90, 0.93, 1.05, 2.0
STANDARDS = ("prodist", "ansi", "en50160")
# PRODIST prints its low-voltage bands in whole volts, for these.
_PRINTED_V = np.array([110, 115, 120, 127, 208, 220, 230, 240, 254, 380, 440])


class Bands(NamedTuple):
    """Each is an array, with a value for each place."""

    critical_low_pu: np.ndarray
    vmin_pu: np.ndarray
    vmax_pu: np.ndarray
    critical_high_pu: np.ndarray
    max_unbalance_pct: np.ndarray


def bands(standard: str, base_kv: np.ndarray, base_v: np.ndarray) -> Bands:
    """`base_kv` is each place's level between phases; `base_v` is what it is judged against."""
    kv, volts = np.asarray(base_kv, dtype=float)[:, None], np.asarray(base_v, dtype=float)[:, None]
    if standard == "en50160":
        table = np.where(kv > 0, [0.85, 0.90, 1.10, 1.10, 2], np.nan)
    elif standard == "ansi":  # service voltage: range A, and range B beyond it
        table = np.where(
            kv <= 0.601, [110 / 120, 0.95, 1.05, 127 / 120, 3], [0.95, 0.975, 1.05, 127 / 120, 3]
        )
    else:
        low = np.array([0.87, 0.92, 1.05, 1.06])
        printed_v = _PRINTED_V[np.abs(_PRINTED_V / volts - 1).argmin(axis=1), None]
        whole = np.floor(low * printed_v + 0.5) / volts
        low = np.where(np.abs(printed_v / volts - 1) < 0.003, whole, low)
        table = np.select(
            [kv <= LOW_VOLTAGE_KV, kv < 68.9, kv < 229.9],
            [
                np.hstack([low, 3 + 0 * kv]),
                [CRITICAL_PU, VMIN_PU, VMAX_PU, VMAX_PU, MAX_UNBALANCE_PCT],
                [0.90, 0.95, 1.05, 1.07, 2],
            ],
            [0.93, 0.95, 1.05, 1.07, 2],
        )
    return Bands(*table.T)


def prodist_class(v_pu: np.ndarray, base_kv: np.ndarray, base_v: np.ndarray) -> np.ndarray:
    own = bands("prodist", base_kv, base_v)

    def outside(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (v_pu < low - TOLERANCE_PU) | (v_pu > high + TOLERANCE_PU)

    critical = outside(own.critical_low_pu, own.critical_high_pu)
    precarious = outside(own.vmin_pu, own.vmax_pu)
    return np.select([critical, precarious], ["critical", "precarious"], "adequate")
