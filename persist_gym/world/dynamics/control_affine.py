"""A base for users' dynamics ż = f(z) + g(z) u, written in plain NumPy."""

from abc import abstractmethod

import numpy as np

from persist_gym._types import Floats
from persist_gym.world.dynamics.base import Dynamics, Exposure
from persist_gym.world.dynamics.single_integrator import within_box
from persist_gym.world.field import Field
from persist_gym.world.state import State

_NUDGE = 1e-6


class ControlAffine(Dynamics):
    """Give ``drift`` (f) and ``input_matrix`` (g) of z, which is position followed by motion.

    Set ``motion_size`` and ``order`` on the class, and ``input_limit`` and ``top_speed`` in
    ``__init__`` if they are not those of a single integrator.
    """

    @abstractmethod
    def drift(self, z: Floats) -> Floats:
        """Return f(z), shaped like ``z``: (envs, robots, n)."""

    @abstractmethod
    def input_matrix(self, z: Floats) -> Floats:
        """Return g(z), in any shape that broadcasts to (envs, robots, n, inputs)."""

    def move(
        self, state: State, inputs: Floats, wind: Floats, samples: int
    ) -> tuple[Floats, Floats]:
        d, span = self.dimensions, self.dt / (samples - 1)

        def rate(z: Floats) -> Floats:
            total = self.drift(z) + (self.input_matrix(z) @ inputs[..., None])[..., 0]
            total[..., :d] += wind
            return total

        z, path = _joined(state), [state.position]
        for _ in range(samples - 1):
            first = rate(z)
            second = rate(z + 0.5 * span * first)
            third = rate(z + 0.5 * span * second)
            z = z + span / 6 * (first + 2 * (second + third) + rate(z + span * third))
            z[..., :d] = z[..., :d].clip(self.lower, self.upper)
            path.append(z[..., :d])
        if not np.isfinite(z).all():
            raise ValueError(f"{type(self).__name__} gave a state that is NaN or infinite")
        return np.stack(path, axis=2), np.ascontiguousarray(z[..., d:])

    def exposure(self, state: State, field: Field) -> Exposure:
        z, d = _joined(state), self.dimensions
        drift, matrix = self.drift(z), self._matrix(z)
        sample = field.sample(state.position, np.ascontiguousarray(drift[..., :d]), state.time)
        if self.order == 1:
            gain = (sample.gradient[..., None] * matrix[..., :d, :]).sum(axis=-2)
            return Exposure(sample.value, sample.rate, sample.curvature, gain)

        def brightening(direction: Floats) -> Floats:
            """∇I · the change of the velocity as z moves along ``direction``."""
            change = self.drift(z + _NUDGE * direction) - self.drift(z - _NUDGE * direction)
            return (sample.gradient * change[..., :d]).sum(axis=-1) / (2 * _NUDGE)

        gain = np.stack([brightening(column) for column in np.moveaxis(matrix, -1, 0)], axis=-1)
        return Exposure(sample.value, sample.rate, sample.curvature + brightening(drift), gain)

    def input_bounds(self, state: State, nominal: Floats) -> tuple[Floats, Floats]:
        most = np.broadcast_to(self.input_limit, nominal.shape).copy()
        return -most, most

    def follow(self, velocity: Floats, observed: Floats, period: float) -> Floats:
        if self.order != 1 or self.motion_size or len(self.input_limit) != self.dimensions:
            raise ValueError(
                f"the baselines steer by velocity; give {type(self).__name__} a method "
                "follow(velocity, observed, period) that returns inputs"
            )
        return within_box(velocity, self.input_limit)

    def _matrix(self, z: Floats) -> Floats:
        return np.broadcast_to(self.input_matrix(z), (*z.shape, len(self.input_limit)))


def _joined(state: State) -> Floats:
    return np.concatenate([state.position, state.motion], axis=-1)
