"""The seam for energy fields I(x, t)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from persist_gym._checks import finite_array, non_negative, whole_number
from persist_gym._types import Floats
from persist_gym.scenario.schema import MAX_SOURCES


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
        name = f"{type(self).__name__}.intensity"
        values = finite_array(
            name, self.intensity(position.copy(), time.copy()), position.shape[:-1]
        )
        if values.min() < 0:
            raise ValueError(f"{name} must never be negative")
        return values


def check_field(field: object, dimensions: int) -> None:
    """Raise a ``ValueError`` unless a user's field is well formed, and its docks are as bright."""
    if not isinstance(field, Field):
        raise ValueError(f"field must be an instance of a Field subclass, not {field!r:.60}")
    name = type(field).__name__
    for attribute in ("peak", "length_scale", "top_speed", "overlap"):
        non_negative(f"{name}.{attribute}", getattr(field, attribute))
    if not (field.length_scale and field.peak):
        raise ValueError(f"{name}.peak and {name}.length_scale must be above 0")
    checked_docks(field, 0.5 * field.peak, dimensions)


def checked_docks(field: Field, level: float, dimensions: int) -> list[Dock]:
    """Return a user's docks, after trying the intensity at 256 places and times in each."""
    name, docks = f"{type(field).__name__}.docks", field.docks(level)
    if not isinstance(docks, list | tuple) or not all(isinstance(d, Dock) for d in docks):
        raise ValueError(f"{name} must return a list of Dock, not {docks!r:.60}")
    whole_number(f"the number of {name}", len(docks), 0, MAX_SOURCES)
    generator = np.random.default_rng(0)
    spokes = generator.standard_normal((256, dimensions))
    spokes *= generator.random((256, 1)) ** 0.2 / np.linalg.norm(spokes, axis=1, keepdims=True)
    for dock in docks:
        center = finite_array(f"the center in {name}", dock.center, (dimensions,))
        sway = finite_array(f"the sway in {name}", dock.swing(), (dimensions,))
        radius = non_negative(f"the radius in {name}", dock.radius)
        frequency = float(finite_array(f"the frequency in {name}", dock.frequency, ()))
        time = generator.uniform(0, 2 * np.pi / abs(frequency) if frequency else 1e3, 256)
        places = center + np.outer(np.sin(frequency * time), sway) + radius * spokes
        light = field._checked(places, time)
        if light.min() < level * (1 - 1e-6):
            dim = light.argmin()
            raise ValueError(
                f"{name}({level:.3g}) returned a dock that is too dim: the intensity is "
                f"{light[dim]:.3g} at {places[dim].round(3).tolist()}, at t = {time[dim]:.3g} s"
            )
    return list(docks)
