"""The paper's battery, Ė = F(E, I), and its integration along a path.

With the gain a = exp(λ(I − I_c)), F = kE(1 − E)(a − 1) / (1 + (a − 1)E).
"""

import math
from typing import Any

import numpy as np

from persist_gym._compiled import helper, kernel
from persist_gym._types import Floats, Table, table
from persist_gym._vectors import clamp
from persist_gym.scenario import Battery, Scenario

_LARGEST_EXPONENT = 200.0
_LARGEST_LOGIT_STEP = 0.1
"""A Runge-Kutta step changes ln(E / (1 − E)) by at most this, which keeps E inside (0, 1)."""
_CROSSING_STEPS = 16
"""Steps for a stretch in which I crosses I_c: the cut-off and extra drain put a kink there."""


def battery_table(scenario: Scenario) -> Table:
    """Return one record per robot."""
    batteries = [scenario.battery_of(g) for g in scenario.robots for _ in range(g.count)]
    return table(
        rate=[b.rate for b in batteries],
        sensitivity=[b.sensitivity for b in batteries],
        break_even=[b.break_even for b in batteries],
        e_min=[b.e_min for b in batteries],
        e_chg=[b.e_chg for b in batteries],
        ceiling=[b.e_chg if b.cutoff else 1.0 for b in batteries],
        dark_gain=[_gain(b, 0.0) for b in batteries],
    )


def time_between(battery: Battery, start: float, end: float, intensity: float) -> float:
    """Return the seconds from energy ``start`` to ``end`` at a constant intensity.

    ln E − a ln(1 − E) changes at the constant rate k(a − 1).
    """
    gain = _gain(battery, intensity)
    with np.errstate(divide="ignore"):
        level = np.log([start, end]) - gain * np.log1p([-start, -end])
    return float((level[1] - level[0]) / (battery.rate * (gain - 1.0)))


def _gain(battery: Battery, intensity: float) -> float:
    exponent = battery.sensitivity * (intensity - battery.break_even)
    return math.exp(min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


@helper
def gain_at(battery: Any, intensity: float) -> float:
    """a = exp(λ(I − I_c)). No place is darker than I = 0."""
    if intensity <= 0.0:
        return battery.dark_gain
    exponent = battery.sensitivity * (intensity - battery.break_even)
    return math.exp(clamp(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


@helper
def _logit_rate(rate: float, energy: float, gain: float) -> float:
    return rate * (gain - 1.0) / (1.0 - energy + gain * energy)


@helper
def _energy_rate(rate: float, drain: float, energy: float, gain: float) -> float:
    hurried = rate * (1.0 + drain) if gain < 1.0 else rate
    return energy * (1.0 - energy) * _logit_rate(hurried, energy, gain)


@helper
def _runge_kutta(
    rate: float, drain: float, energy: float, gains: tuple[float, float, float], span: float
) -> float:
    first = _energy_rate(rate, drain, energy, gains[0])
    second = _energy_rate(rate, drain, energy + 0.5 * span * first, gains[1])
    third = _energy_rate(rate, drain, energy + 0.5 * span * second, gains[1])
    fourth = _energy_rate(rate, drain, energy + span * third, gains[2])
    return energy + span * (first + 2.0 * (second + third) + fourth) * (1.0 / 6.0)


@helper
def _parabola(samples: tuple[float, float, float], at: float) -> float:
    """Interpolate samples taken at 0, 1/2 and 1."""
    start, middle, end = samples
    return start + at * (4.0 * middle - 3.0 * start - end + 2.0 * at * (start - 2 * middle + end))


@helper
def _stretch(
    battery: Any, drain: float, energy: float, samples: tuple[float, float, float], span: float
) -> tuple[float, float]:
    """Return the final and lowest energy over a stretch with intensities at its ends and middle."""
    dimmest, brightest = min(samples), max(samples)
    longest = 1.0 / _CROSSING_STEPS if dimmest < battery.break_even < brightest else 1.0
    start_gain = gain_at(battery, samples[0])
    lowest, done = energy, 0.0
    while done < 1.0 and 0.0 < energy < 1.0:
        step = min(longest, 1.0 - done)
        gains = (start_gain, start_gain, start_gain)
        while True:
            if dimmest < brightest:
                gains = (
                    start_gain,
                    gain_at(battery, _parabola(samples, done + 0.5 * step)),
                    gain_at(battery, _parabola(samples, done + step)),
                )
            pace = abs(_logit_rate(battery.rate, energy, max(gains)))
            if dimmest < brightest:
                pace = max(pace, abs(_logit_rate(battery.rate, energy, min(gains))))
            change = pace * (1.0 + drain) * step * span
            if not change > _LARGEST_LOGIT_STEP:
                break
            step *= 0.9 * _LARGEST_LOGIT_STEP / change
        following = _runge_kutta(battery.rate, drain, energy, gains, step * span)
        energy = min(following, max(energy, battery.ceiling))
        lowest = min(lowest, energy)
        start_gain, done = gains[2], done + step
    return energy, lowest


@kernel
def _integrate(
    batteries: Table,
    drain: Floats,
    energy: Floats,
    intensity: Floats,
    dt: float,
    final: Floats,
    lowest: Floats,
) -> None:
    envs, robots, samples = intensity.shape
    for env in range(envs):
        for robot in range(robots):
            seen = intensity[env, robot]
            steady = True
            for sample in range(1, samples):
                steady &= seen[sample] == seen[0]
            stretches = 1 if steady else samples // 2
            level = least = energy[env, robot]
            for index in range(stretches):
                three = (seen[2 * index], seen[2 * index + 1], seen[2 * index + 2])
                level, dip = _stretch(
                    batteries[robot], drain[env, robot], level, three, dt / stretches
                )
                least = min(least, dip)
            final[env, robot], lowest[env, robot] = level, least


def integrate_energy(
    batteries: Table, drain: Floats, energy: Floats, intensity: Floats, dt: float
) -> tuple[Floats, Floats]:
    """Return the energy after a step and the lowest during it, each (envs, robots).

    ``intensity`` is (envs, robots, samples), at an odd number of evenly spaced instants.
    """
    final, lowest = np.empty(energy.shape), np.empty(energy.shape)
    _integrate(batteries, drain, energy, intensity, dt, final, lowest)
    return final, lowest
