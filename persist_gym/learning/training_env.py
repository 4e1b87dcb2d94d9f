"""The env as the learner sees it. Importing this loads torch."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from persist_gym._types import Floats
from persist_gym.envs.sb3 import TeamVecEnv
from persist_gym.learning.curve import Tally
from persist_gym.learning.recipe import Recipe


class TrainingEnv(VecEnvWrapper):
    """Shows every step to the round's tally, then reshapes the reward as the recipe asks.

    Shaping is by a potential, −shaping · H, so it leaves the best policy as it is. It helps because
    one robot's row doesn't show the team's H, and so neither can the critic's estimate.
    """

    tally: Tally
    on_step: Callable[[int], None]

    def __init__(self, teams: TeamVecEnv, recipe: Recipe) -> None:
        super().__init__(teams)
        self._teams, self._recipe = teams, recipe
        self._cost: Floats = np.zeros(recipe.teams)

    def reset(self) -> Any:
        observation = self.venv.reset()
        self._remember_cost()
        return observation

    def step_wait(self) -> Any:
        observation, reward, ended, infos = self.venv.step_wait()
        info, recipe = self._teams.step_info, self._recipe
        rows = self.num_envs // recipe.teams
        self.tally.add(info, ended[::rows])
        self.on_step(recipe.teams * recipe.action_repeat)
        if recipe.robot_reward:
            reward += recipe.robot_reward * (info["robot_reward"].ravel() - reward)
        if recipe.shaping:
            goes_on = (info["cost"] == 0) | (recipe.when_flat != "terminate")
            fall = self._cost - recipe.gamma * goes_on * info["coverage_cost"]
            reward += (recipe.shaping * fall).repeat(rows)
            self._remember_cost()
        return observation, reward, ended, infos

    def _remember_cost(self) -> None:
        """After a reset within a step, this is the new episode's."""
        info = self._teams.teams.last_info
        assert info is not None
        self._cost = info["coverage_cost"]
