"""What agents have in common: Stable-Baselines3's ``predict``, and steering by velocity."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from persist_gym._types import Floats, Floats32
from persist_gym.envs.problem import problem_of


class Agent(ABC):
    """A subclass needs only ``act``. It then serves single, vector and per-robot envs alike."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.problem = problem_of(env)
        self.world, self.layout = self.problem.world, self.problem.layout
        self.generator = np.random.default_rng(seed)
        self.period = self.world.dt * self.problem.action_repeat
        """Seconds between two actions."""

    @abstractmethod
    def act(self, rows: Floats) -> Floats:
        """Map observations (teams, robots, width) to actions (teams, robots, inputs) in [−1, 1]."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Floats32, None]:
        """Return an action for each observation, and no recurrent state."""
        action = self.act(self.layout.rows(observation))
        leading = np.shape(observation)[:-1]
        return np.clip(action, -1, 1).astype(np.float32).reshape(*leading, -1), None

    def move_at(self, rows: Floats, velocity: Floats) -> Floats:
        """Return the actions that move each robot, whatever its kind, at about ``velocity``."""
        inputs = np.empty((len(rows), *self.problem.input_limit.shape))
        for robots, _, dynamics in self.world.team.groups:
            motion = self.layout.slices[dynamics.feature] if dynamics.motion_size else slice(0)
            inputs[:, robots] = dynamics.follow(
                velocity[:, robots], rows[:, robots, motion], self.period
            )
        return inputs / self.problem.input_limit

    def move_by(self, rows: Floats, offset: Floats, gain: float = 1.0) -> Floats:
        """Return the actions that close ``offset``, in metres, at a rate of ``gain`` a second."""
        return self.move_at(rows, offset * min(gain, 1 / self.period))
