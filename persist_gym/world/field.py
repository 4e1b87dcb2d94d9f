"""The seam for energy fields I(x, t)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from persist_gym._types import Floats


@dataclass(frozen=True)
class Dock:
    """A ball about center + sway · sin(frequency · t), in which I never falls below some level."""

    center: Sequence[float]
    radius: float
    sway: Sequence[float] | None = None
    frequency: float = 0.0

    def swing(self) -> Floats:
        """Return the sway that really happens: zeros for a dock that stands still."""
        if self.sway is None or self.frequency == 0:
            return np.zeros(len(self.center))
        return np.asarray(self.sway, dtype=np.float64)


class FieldSample(NamedTuple):
    """The field at each robot, and how it changes for a robot that keeps its velocity."""

    value: Floats
    """I, (envs, robots)."""
    gradient: Floats
    """∇I, (envs, robots, 2 or 3)."""
    rate: Floats
    """dI/dt, (envs, robots)."""
    curvature: Floats
    """d²I/dt², (envs, robots)."""


class Field(ABC):
    """An energy field. A subclass needs only ``intensity``, and ``docks`` to be certified."""

    peak: float = 1.0
    """The intensity at the best place to charge."""
    length_scale: float = 0.25
    """The shortest distance over which I goes from nothing to its peak, in metres."""
    top_speed: float = 0.0
    """How fast the pattern moves, in m/s."""
    overlap: float = 1.0
    """How many times steeper than ``peak / length_scale`` I gets where sources add up."""

    @abstractmethod
    def intensity(self, position: Floats, time: Floats) -> Floats:
        """Return I ≥ 0 for positions (..., 2 or 3) and times that broadcast against (...)."""

    def docks(self, level: float) -> list[Dock]:
        """Return balls in which I ≥ ``level`` at all times."""
        return []

    def along(self, path: Floats, time: Floats, dt: float) -> Floats:
        """Return I on paths (envs, robots, samples, 2 or 3) that span ``time`` to ``time + dt``."""
        instants = time[:, None, None] + np.linspace(0.0, dt, path.shape[2])
        return self._checked(path, instants)

    def sample(self, position: Floats, velocity: Floats, time: Floats) -> FieldSample:
        """Return the derivatives that the paper's rows need, here by central differences."""
        now, step = time[:, None], 1e-4 * self.length_scale
        value = self._checked(position, now)
        slopes = [
            (self._checked(position + shift, now) - self._checked(position - shift, now)) / 2 / step
            for shift in step * np.eye(position.shape[-1])
        ]
        tick = step / (1.0 + self.top_speed + np.linalg.norm(velocity, axis=-1))
        ahead = self._checked(position + tick[..., None] * velocity, now + tick)
        behind = self._checked(position - tick[..., None] * velocity, now - tick)
        return FieldSample(
            value,
            np.stack(slopes, axis=-1),
            (ahead - behind) / (2 * tick),
            (ahead - 2 * value + behind) / tick**2,
        )

    def _checked(self, position: Floats, time: Floats) -> Floats:
        values = np.empty(position.shape[:-1])
        values[...] = self.intensity(position, time)
        if not (np.isfinite(values).all() and values.min() >= 0):
            raise ValueError(f"{type(self).__name__}.intensity must be finite and never negative")
        return values
