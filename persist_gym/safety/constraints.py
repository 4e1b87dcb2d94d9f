"""The seam for blocks of QP rows, and the paper's two blocks."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from persist_gym._compiled import kernel
from persist_gym._types import Bools, Floats, Ints, Table, table
from persist_gym.safety.program import Row
from persist_gym.world import State, World
from persist_gym.world.battery import gain_at
from persist_gym.world.dynamics.base import Exposure


class Situation(NamedTuple):
    """What a constraint may base its rows on."""

    state: State
    nominal: Floats
    """û, (envs, robots, inputs)."""
    latched: Bools
    """(envs, robots): who has been sent to charge."""
    exposure: Exposure


class Constraint(ABC):
    """A named block of rows."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @abstractmethod
    def rows(self, situation: Situation) -> list[Row]:
        """Return this step's rows, the most important first."""


class EnergyBarrier(Constraint):
    """The paper's CBF: (d/dt + γ₂)(d/dt + γ₁) h ≥ 0, with h = (E_chg − E)(E − E_min).

    A robot of order 2 gets a third factor, (d/dt + γ₃).
    """

    def __init__(self, world: World) -> None:
        self._cascade = _Cascade(world, world.batteries["e_min"], world.scenario.filter.gamma1)

    def rows(self, situation: Situation) -> list[Row]:
        return [Row(*self._cascade.row(situation, only_latched=False))]


class Recharge(Constraint):
    """The paper's CLF, given a rate: (d/dt + γ₂)(−V̇ − cV) ≥ −δ, with V = (E_chg − E)².

    Its weight κ is zero, so the row is off, unless the robot is latched.
    """

    def __init__(self, world: World) -> None:
        settings = world.scenario.filter
        rate = settings.recharge_rate
        self.rate = _half_of_attainable_rate(world) if rate is None else rate
        self._weight = settings.kappa
        # −V is the barrier's h with E_chg in place of E_min.
        self._cascade = _Cascade(world, world.batteries["e_chg"], self.rate)

    def rows(self, situation: Situation) -> list[Row]:
        return [Row(*self._cascade.row(situation, only_latched=True), self._weight)]


def _half_of_attainable_rate(world: World) -> Floats:
    """V̇ ≤ −cV asks for Ė ≥ c (E_chg − E) / 2. Ask for half of the field's best, at E_min."""
    b = world.batteries
    gain = np.exp(np.clip(b["sensitivity"] * (world.field.peak - b["break_even"]), 0, 50))
    best = b["rate"] * b["e_min"] * (1 - b["e_min"]) * (gain - 1) / (1 + (gain - 1) * b["e_min"])
    return best / (b["e_chg"] - b["e_min"])


class _Cascade:
    """The row Π (d/dt + γ) q ≥ 0 for the quadratic q = (E_chg − E)(E − root)."""

    def __init__(self, world: World, root: Floats, first_gain: float | Floats) -> None:
        settings = world.scenario.filter
        self._batteries, self._order = world.batteries, world.team.order
        self._settings = table(
            root=root,
            first=np.broadcast_to(first_gain, root.shape),
            second=np.full(root.shape, settings.gamma2),
            third=np.full(root.shape, settings.gamma3),
        )

    def row(self, situation: Situation, only_latched: bool) -> tuple[Floats, Floats]:
        exposure, energy = situation.exposure, situation.state.energy
        coefficients, bound = np.zeros(exposure.gain.shape), np.empty(energy.shape)
        _cascade_rows(
            self._batteries,
            self._settings,
            self._order,
            energy,
            exposure,
            situation.latched,
            only_latched,
            coefficients,
            bound,
        )
        return coefficients, bound


@kernel
def _cascade_rows(
    batteries: Table,
    settings: Table,
    order: Ints,
    energies: Floats,
    exposure: Exposure,
    latched: Bools,
    only_latched: bool,
    coefficients: Floats,
    bound: Floats,
) -> None:
    """f_e, f_i and so on are partial derivatives of F; e1 and q1 are Ė and q̇, less the input."""
    envs, robots, inputs = coefficients.shape
    for env in range(envs):
        for robot in range(robots):
            if only_latched and not latched[env, robot]:
                bound[env, robot] = math.inf
                continue
            battery, gains, energy = batteries[robot], settings[robot], energies[env, robot]
            gain, i1 = gain_at(battery, exposure.intensity[env, robot]), exposure.rate[env, robot]
            inverse = 1.0 / (1.0 - energy + gain * energy)
            w = gain * energy * inverse
            w_e = gain * inverse * inverse
            f_e = battery.rate * (w_e - 1.0)
            f_i = battery.rate * battery.sensitivity * w * (1.0 - energy) * inverse

            e1 = battery.rate * (w - energy)
            e2 = f_e * e1 + f_i * i1
            slope = battery.e_chg + gains.root - 2.0 * energy
            q0 = (battery.e_chg - energy) * (energy - gains.root)
            q1 = slope * e1
            q2 = slope * e2 - 2.0 * e1 * e1
            total, product = gains.first + gains.second, gains.first * gains.second
            value = q2 + total * q1 + product * q0
            if order[robot] == 2:
                f_ee = -2.0 * battery.rate * w_e * (gain - 1.0) * inverse
                f_ei = battery.rate * battery.sensitivity * w_e * (1.0 - 2.0 * w)
                f_ii = f_i * battery.sensitivity * (1.0 - 2.0 * w)
                e3 = f_ee * e1 * e1 + 2.0 * f_ei * e1 * i1 + f_ii * i1 * i1 + f_e * e2
                q3 = slope * (e3 + f_i * exposure.curvature[env, robot]) - 6.0 * e1 * e2
                value = q3 + total * q2 + product * q1 + gains.third * value

            bound[env, robot] = value
            for k in range(inputs):
                coefficients[env, robot, k] = -slope * f_i * exposure.gain[env, robot, k]
