"""The recharge latch: on when a robot runs low, off when it is nearly full."""

from persist_gym._compiled import kernel
from persist_gym._types import Bools, Floats, Table

ENGAGE_AT = 0.05
RELEASE_AT = 0.95
"""Shares of the band from ``e_min`` to ``e_chg``. The CBF lets E reach neither end."""


def release_level(e_min: float, e_chg: float) -> float:
    return e_min + RELEASE_AT * (e_chg - e_min)


@kernel
def update_latch(batteries: Table, energy: Floats, urgent: Bools, latched: Bools) -> None:
    """Update ``latched`` in place. ``urgent`` marks robots to send whatever their energy."""
    for env in range(energy.shape[0]):
        for robot in range(energy.shape[1]):
            floor, band = batteries[robot].e_min, batteries[robot].e_chg - batteries[robot].e_min
            low = energy[env, robot] <= floor + ENGAGE_AT * band
            full = energy[env, robot] >= floor + RELEASE_AT * band
            latched[env, robot] = (latched[env, robot] | low | urgent[env, robot]) & (not full)
