"""Agents that ignore the task: two that try nothing, and one that tries to run flat."""

from typing import Any

import numpy as np

from persist_gym._types import Floats
from persist_gym.baselines.base import Agent


class Idle(Agent):
    """Asks for zero input."""

    def act(self, rows: Floats) -> Floats:
        return np.zeros((len(rows), *self.problem.input_limit.shape))


class Random(Agent):
    """Draws every action uniformly."""

    def act(self, rows: Floats) -> Floats:
        return self.generator.uniform(-1, 1, (len(rows), *self.problem.input_limit.shape))


class Flee(Agent):
    """Hostile: runs at full speed for the place farthest from every source, and stays there."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        world = self.world
        axes = np.linspace(world.lower, world.upper, 9).T
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        docks = world.field.docks(float(world.batteries["break_even"].min()))
        if docks:
            visited = [d.center + swing * d.swing() for d in docks for swing in (-1, 0, 1)]
            remoteness = np.linalg.norm(places[:, None] - visited, axis=-1).min(axis=1)
        else:
            remoteness = -world.field.intensity(places, np.zeros(len(places)))
        self._hideouts = places[remoteness >= remoteness.max() - 1e-9]

    def act(self, rows: Floats) -> Floats:
        offsets = self._hideouts - self.layout.position(rows)[:, :, None]
        nearest = (offsets**2).sum(axis=-1).argmin(axis=-1)
        offset = np.take_along_axis(offsets, nearest[..., None, None], axis=2)[:, :, 0]
        return self.move_by(rows, offset, gain=np.inf)
