"""ẋ = u, with each component of u at most ``max_speed``."""

import numpy as np

from persist_gym._compiled import Axes, kernel
from persist_gym._types import Floats, pack
from persist_gym._vectors import clamp
from persist_gym.world.dynamics.base import Dynamics, Exposure
from persist_gym.world.field import Field
from persist_gym.world.state import State


class SingleIntegrator(Dynamics):
    def move(
        self, state: State, inputs: Floats, wind: Floats, samples: int
    ) -> tuple[Floats, Floats]:
        envs, robots, dimensions = inputs.shape
        path = np.empty((envs, robots, samples, dimensions))
        _straight_paths(
            state.position, inputs, wind, self.dt, self.lower, self.upper, self.axes, path
        )
        return path, state.motion

    def exposure(self, state: State, field: Field) -> Exposure:
        time, position, _, _ = state
        value, gradient, rate, curvature = field.sample(position, np.zeros(position.shape), time)
        return pack(Exposure, (value, rate, curvature, gradient))

    def input_bounds(self, state: State, nominal: Floats) -> tuple[Floats, Floats]:
        return speed_bounds(self, state.position, self.max_speed)

    def follow(self, velocity: Floats, observed: Floats, period: float) -> Floats:
        return within_box(velocity, self.max_speed)


def within_box(vectors: Floats, limit: float | Floats) -> Floats:
    """Shorten vectors to fit the box ± ``limit``, keeping their direction."""
    return vectors / np.maximum(np.abs(vectors / limit).max(axis=-1, keepdims=True), 1.0)


def speed_bounds(dynamics: Dynamics, point: Floats, limit: float) -> tuple[Floats, Floats]:
    """Return the velocities, within ± ``limit``, that keep a point in the arena for a step."""
    least, most = np.empty(point.shape), np.empty(point.shape)
    _speed_bounds(
        point, dynamics.lower, dynamics.upper, dynamics.dt, limit, dynamics.wind_bound, least, most
    )
    return least, most


@kernel
def _speed_bounds(
    point: Floats,
    lower: Floats,
    upper: Floats,
    dt: float,
    limit: float,
    wind: float,
    least: Floats,
    most: Floats,
) -> None:
    envs, robots, dimensions = point.shape
    per_second = 1.0 / dt
    for axis in range(dimensions):
        allowance = min(wind, 0.5 * (upper[axis] - lower[axis]) * per_second)
        for env in range(envs):
            for robot in range(robots):
                here = point[env, robot, axis]
                down = (lower[axis] - here) * per_second + allowance
                up = (upper[axis] - here) * per_second - allowance
                least[env, robot, axis] = clamp(down, -limit, limit)
                most[env, robot, axis] = clamp(max(up, down), -limit, limit)


@kernel
def _straight_paths(
    position: Floats,
    velocity: Floats,
    wind: Floats,
    dt: float,
    lower: Floats,
    upper: Floats,
    axes: Axes,
    path: Floats,
) -> None:
    envs, robots, samples, _ = path.shape
    share = 1.0 / (samples - 1)
    for env in range(envs):
        for robot in range(robots):
            for axis in range(len(axes)):
                start = position[env, robot, axis]
                free = start + dt * (velocity[env, robot, axis] + wind[env, robot, axis])
                end = clamp(free, lower[axis], upper[axis])
                for sample in range(samples - 1):
                    path[env, robot, sample, axis] = start + (end - start) * (sample * share)
                path[env, robot, samples - 1, axis] = end
