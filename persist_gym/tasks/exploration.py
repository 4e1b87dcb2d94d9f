"""Exploration: spend time in each place in proportion to the density."""

import math

import numpy as np

from persist_gym._types import Floats
from persist_gym.tasks.base import Feature, Measurement, Task, length_unit
from persist_gym.tasks.density import Density
from persist_gym.tasks.ergodic import CosineBasis
from persist_gym.world import State, World

ELAPSED_SCALE = 30.0
_IMBALANCE_SCALE = 10.0
"""The seconds at which the `elapsed` and `imbalance` features reach one half."""


class Exploration(Task):
    """The cost is the ergodic metric, ε = Σ Λ_ξ (c_ξ − φ_ξ)².

    The task remembers the elapsed time t and the *surplus* S = t (c − φ), which is the integral of
    the team's mean f_ξ less φ_ξ, by the trapezoid rule over steps. The reward is the rate at which
    ‖S‖ = t √ε falls. Unlike the change in ε, that is as large late in an episode as early, and its
    sum over an episode is −t √(ε · area) / dt.

    For a density that changes, φ_ξ is averaged over the same time as c_ξ.
    """

    def __init__(self, world: World, density: Density) -> None:
        super().__init__(world, density)
        self.basis = CosineBasis(world.scenario.arena, density)
        self.memory_size = 1 + 2 * self.basis.size
        self._unit = math.sqrt((world.upper - world.lower).prod())
        """Multiplies coefficients, to free rewards and features of the arena's size."""
        self._length = length_unit(world)
        self.features = {
            "descent": Feature(
                len(world.lower),
                "the direction in which the robot lowers ε fastest, as v / (1 + ‖v‖)",
            ),
            "oversampled": Feature(
                1, "r / (1 + abs r), where −r is the reward a step if the whole team stood here"
            ),
            "imbalance": Feature(
                1, f"s / (s + {_IMBALANCE_SCALE:g} s), where s is t √(ε · the arena's size)"
            ),
            "elapsed": Feature(1, f"t / (t + {ELAPSED_SCALE:g} s), since the reset"),
        }

    def surplus(self, memory: Floats) -> Floats:
        """Return S, (envs, size)."""
        return memory[:, 1 : 1 + self.basis.size]

    def start(self, state: State) -> Floats:
        memory = super().start(state)
        memory[:, -self.basis.size :] = self._surplus_rate(state)
        return memory

    def advance(self, state: State, memory: Floats) -> None:
        rate, previous = self._surplus_rate(state), memory[:, -self.basis.size :]
        memory[:, 0] += self.world.dt
        self.surplus(memory)[...] += 0.5 * self.world.dt * (previous + rate)
        previous[...] = rate

    def measure(self, state: State, memory: Floats) -> Measurement:
        elapsed, error = memory[:, :1], memory[:, -self.basis.size :].copy()
        np.divide(self.surplus(memory), elapsed, out=error, where=elapsed > 0)
        weighted = self.basis.weights * error
        cost = (weighted * error).sum(axis=1)
        size = np.sqrt(cost)[:, None]

        direction = weighted * (self._unit / (size + 1e-300))
        value, gradient = self.basis.series(direction, state.position)
        # The series lacks the term in φ, the same for all robots: their mean must be d‖S‖/dt.
        growth = (direction * memory[:, -self.basis.size :]).sum(axis=1, keepdims=True)
        value += growth - value.mean(axis=1, keepdims=True)
        descent = gradient * (-self._length / math.pi)
        imbalance = elapsed * size * self._unit
        features = np.empty((*value.shape, descent.shape[-1] + 3))
        features[..., :-3] = descent / (1 + np.linalg.norm(descent, axis=-1, keepdims=True))
        features[..., -3] = value / (1 + np.abs(value))
        features[..., -2] = imbalance / (imbalance + _IMBALANCE_SCALE)
        features[..., -1] = elapsed / (elapsed + ELAPSED_SCALE)
        return Measurement(cost, features)

    def reward(self, cost: Floats, previous_cost: Floats, memory: Floats, steps: int) -> Floats:
        now = memory[:, 0] / self.world.dt
        return self._unit * ((now - steps) * np.sqrt(previous_cost) - now * np.sqrt(cost))

    def _surplus_rate(self, state: State) -> Floats:
        return self.basis.mean(state.position) - self.basis.density_coefficients(state.time)
