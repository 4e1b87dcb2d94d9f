"""The vector env as a Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from persist_gym._types import Bools, Floats32
from persist_gym.envs.vector import TeamVectorEnv


class TeamVecEnv(VecEnv):
    """A row's ``info`` holds only ``cost``, and at an episode's end what bootstrapping needs.

    Building more, row by row, would cost more than the step. ``step_info`` has the whole batched
    ``info`` of the last step, from before any reset.
    """

    def __init__(self, teams: TeamVectorEnv, shared: bool, own_reward: bool) -> None:
        self.teams, self.problem = teams, teams.problem
        self.step_info: dict[str, Any] = {}
        self._rows = self.problem.layout.robots if shared else 1
        self._own_reward = own_reward
        self._actions = np.zeros(0)
        robots = 1 if shared else None
        spaces = self.problem.observation_space(robots), self.problem.action_space(robots)
        super().__init__(teams.num_envs * self._rows, *spaces)
        self.metadata = dict(teams.metadata)

    def reset(self) -> Floats32:
        """Team i is seeded with ``seed + i``, and takes the options of the first row."""
        observation, _ = self.teams.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observation.reshape(self.num_envs, -1)

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> tuple[Floats32, Floats32, Bools, list[dict[str, Any]]]:
        teams, rows = self.teams.num_envs, self._rows
        expected = (self.num_envs, *(self.action_space.shape or ()))
        if self._actions.shape != expected:
            raise ValueError(f"the actions have shape {self._actions.shape}; expected {expected}")
        observation, reward, terminated, truncated, info = self.teams.step(
            self._actions.reshape(teams, -1)
        )
        self.step_info = info.get("final_info", info)
        ended = terminated | truncated
        infos: list[dict[str, Any]] = [
            {"cost": c} for c in self.step_info["cost"].repeat(rows).tolist()
        ]
        for team in np.flatnonzero(ended).tolist():
            for row, final in enumerate(info["final_obs"][team].reshape(rows, -1), team * rows):
                infos[row]["terminal_observation"] = final
                infos[row]["TimeLimit.truncated"] = not terminated[team]
        rewards = (
            self.step_info["robot_reward"].ravel() if self._own_reward else reward.repeat(rows)
        )
        observation = observation.reshape(self.num_envs, -1)
        return observation, rewards.astype(np.float32), ended.repeat(rows), infos

    def close(self) -> None:
        self.teams.close()

    def get_images(self) -> Sequence[Any]:
        return self.teams.render() or ()

    def render(self, mode: str | None = None) -> Any:
        return self.teams.render() if self.render_mode == "human" else super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.teams, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._whole_batch("set_attr", indices)
        setattr(self.teams, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._whole_batch("env_method", indices)
        return [getattr(self.teams, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _whole_batch(self, method: str, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"the envs are one batch, so {method} can't address only some of them")
