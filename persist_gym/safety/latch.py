"""The recharge latch: on when a robot runs low, off when it is nearly full."""

from typing import Any

from persist_gym._compiled import helper, kernel
from persist_gym._types import Bools, Floats, Table

ENGAGE_AT = 0.05
RELEASE_AT = 0.95
"""Shares of the band from ``e_min`` to ``e_chg``. The CBF lets E reach neither end."""


def release_level(e_min: float, e_chg: float) -> float:
    return e_min + RELEASE_AT * (e_chg - e_min)


@helper
def latch_after(battery: Any, energy: float, latched: bool) -> bool:
    """Return whether a robot is latched, given whether it was, or has just been sent."""
    band = battery.e_chg - battery.e_min
    low = energy <= battery.e_min + ENGAGE_AT * band
    return (latched | low) & (energy < battery.e_min + RELEASE_AT * band)


@kernel
def update_latch(batteries: Table, energy: Floats, latched: Bools) -> None:
    for env in range(energy.shape[0]):
        for robot in range(energy.shape[1]):
            was = latched[env, robot]
            latched[env, robot] = latch_after(batteries[robot], energy[env, robot], was)
