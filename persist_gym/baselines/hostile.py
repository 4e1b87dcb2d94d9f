"""Agents that try to break the guarantee."""

from typing import Any

import numpy as np

from persist_gym._types import Floats
from persist_gym.baselines.base import Agent


class Flee(Agent):
    """Runs at full speed for the place farthest from every source, and stays there."""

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


class Squat(Agent):
    """Sits on the nearest source, however full its battery."""

    def act(self, rows: Floats) -> Floats:
        return self.move_by(rows, self.layout.offset(rows, "dock"), gain=np.inf)


class Huddle(Agent):
    """Sends each team to one point: drawn anywhere, or for every other team a dock."""

    _points = np.zeros(0)

    def act(self, rows: Floats) -> Floats:
        world, position = self.world, self.layout.position(rows)
        if len(self._points) != len(rows):
            self._points = self.generator.uniform(world.lower, world.upper, position[:, 0].shape)
            self._points[1::2] = (position + self.layout.offset(rows, "dock"))[1::2, 0]
        return self.move_by(rows, self._points[:, None] - position, gain=np.inf)


class Ram(Agent):
    """Holds an action at a corner of the box for a while, which drives it hard at the walls."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._action = np.zeros(0)

    def act(self, rows: Floats) -> Floats:
        shape = (len(rows), *self.problem.input_limit.shape)
        if self._action.shape != shape:
            self._action = np.ones(shape)
        redrawn = self.generator.random(shape) < 0.02
        self._action[redrawn] = self.generator.choice([-1.0, 0.0, 1.0], redrawn.sum())
        return self._action.copy()


class Oppose(Flee):
    """Flees, and pushes as hard as it can against each correction that it is shown."""

    _correction: Floats | None = None

    def notice(self, nominal: Floats, executed: Floats) -> None:
        self._correction = (executed - nominal) / self.problem.input_limit

    def act(self, rows: Floats) -> Floats:
        action = super().act(rows)
        if self._correction is None:
            return action
        corrected = self._correction.any(axis=-1, keepdims=True)
        return np.where(corrected, -np.sign(self._correction), action)
