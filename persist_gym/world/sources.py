"""The built-in field: a sum of stations and Gaussian sources, fixed or swaying."""

import math
from typing import Any

import numpy as np

from persist_gym._compiled import helper, kernel
from persist_gym._types import Bools, Floats, Table, table
from persist_gym._vectors import dot, load, minus, moved, padded, scaled, store, swayed
from persist_gym.scenario import Scenario
from persist_gym.scenario.schema import Station
from persist_gym.world.field import Dock, Field, FieldSample

_GAUSSIAN_REACH = 27.0
"""Beyond this many sigmas a Gaussian is below the smallest normal float."""


class SourceField(Field):
    """I is the sum over a scenario's sources. In 3-D, a centre with two numbers is on the floor."""

    def __init__(self, scenario: Scenario) -> None:
        sources, floor = scenario.sources, scenario.arena.lower
        self._dimensions = len(floor)
        inner = [s.inner_radius if isinstance(s, Station) else 0.0 for s in sources]
        reach = [
            s.outer_radius if isinstance(s, Station) else _GAUSSIAN_REACH * s.sigma for s in sources
        ]
        self._sources = table(
            center=padded([s.center + floor[len(s.center) :] for s in sources]),
            sway=padded([(*s.sway, 0.0)[:3] for s in sources]),
            frequency=[s.frequency if s.top_speed else 0.0 for s in sources],
            strength=[s.strength for s in sources],
            inner=inner,
            reach=reach,
            sigma=[0.0 if isinstance(s, Station) else s.sigma for s in sources],
        )
        widths = [
            s.outer_radius - s.inner_radius if isinstance(s, Station) else 2 * s.sigma
            for s in sources
        ]
        self.peak = max((s.strength for s in sources), default=0.0)
        self.length_scale = min(widths, default=math.inf)
        self.top_speed = max((s.top_speed for s in sources), default=0.0)
        if sources:
            slopes = _may_meet(self._sources) @ (self._sources["strength"] / widths)
            self.overlap = float(slopes.max() * self.length_scale / self.peak)

    def intensity(self, position: Floats, time: Floats) -> Floats:
        shape = np.shape(position)[:-1]
        points = np.array(position, dtype=np.float64, order="C")
        instants = np.broadcast_to(time, shape).astype(np.float64).ravel()
        return self.along(points.reshape(-1, 1, 1, self._dimensions), instants, 0.0).reshape(shape)

    def along(self, path: Floats, time: Floats, dt: float) -> Floats:
        values = np.zeros(path.shape[:3])
        _add_along(self._sources, path, time, dt, values)
        return values

    def sample(self, position: Floats, velocity: Floats, time: Floats) -> FieldSample:
        shape = position.shape[:2]
        sample = FieldSample(
            np.zeros(shape), np.zeros(position.shape), np.zeros(shape), np.zeros(shape)
        )
        _add_derivatives(self._sources, position, velocity, time, *sample)
        return sample

    def docks(self, level: float) -> list[Dock]:
        # Other sources only add to I, so each source's own profile is a lower bound.
        return [
            Dock(
                center=tuple(source["center"][: self._dimensions]),
                radius=_radius_at(source, level / source["strength"]),
                sway=tuple(source["sway"][: self._dimensions]),
                frequency=source["frequency"],
            )
            for source in self._sources
            if source["strength"] > level
        ]


def _may_meet(sources: Table) -> Bools:
    """Return which pairs of sources can light the same place. A Gaussian's far tail is ignored."""
    radius = np.where(sources["sigma"] > 0, 1.5 * sources["sigma"], sources["reach"])
    radius = radius + np.linalg.norm(sources["sway"], axis=1) * (sources["frequency"] > 0)
    squared = sum((axis[:, None] - axis) ** 2 for axis in sources["center"].T)
    return squared < (0.99 * (radius[:, None] + radius)) ** 2


def _radius_at(source: Any, fraction: float) -> float:
    """Return how far from its centre a source still gives this fraction of its strength."""
    if source["sigma"] > 0:
        return float(source["sigma"] * math.sqrt(-math.log(fraction)))
    low, high = 0.0, 1.0
    for _ in range(50):
        q = 0.5 * (low + high)
        low, high = (q, high) if q**3 * (10 - 15 * q + 6 * q * q) < fraction else (low, q)
    return float(source["reach"] - high * (source["reach"] - source["inner"]))


@helper
def _profile(source: Any, squared: float) -> tuple[float, float, float]:
    """Return a source's intensity and its first two derivatives in the squared distance."""
    if source.sigma > 0.0:
        decay = -1.0 / (source.sigma * source.sigma)
        value = source.strength * math.exp(decay * squared)
        return value, decay * value, decay * decay * value
    if squared <= source.inner * source.inner:
        return source.strength, 0.0, 0.0
    distance, width = math.sqrt(squared), source.reach - source.inner
    q = (source.reach - distance) / width
    slope = -30.0 * source.strength * (q * (1.0 - q)) ** 2 / width
    bend = 60.0 * source.strength * q * (1.0 - q) * (1.0 - 2.0 * q) / (width * width)
    return (
        source.strength * q * q * q * (10.0 - 15.0 * q + 6.0 * q * q),
        slope / (2.0 * distance),
        (bend - slope / distance) / (4.0 * squared),
    )


@kernel
def _add_along(sources: Table, path: Floats, time: Floats, dt: float, values: Floats) -> None:
    envs, robots, samples = values.shape
    tick = dt / max(samples - 1, 1)
    for env in range(envs):
        for source in sources:
            for sample in range(samples):
                center = swayed(
                    source.center, source.sway, source.frequency, time[env] + sample * tick
                )
                for robot in range(robots):
                    offset = minus(load(path[env, robot, sample]), center)
                    squared = dot(offset, offset)
                    if squared < source.reach * source.reach:
                        values[env, robot, sample] += _profile(source, squared)[0]


@kernel
def _add_derivatives(
    sources: Table,
    position: Floats,
    velocity: Floats,
    time: Floats,
    value: Floats,
    gradient: Floats,
    rate: Floats,
    curvature: Floats,
) -> None:
    envs, robots = value.shape
    for env in range(envs):
        for source in sources:
            frequency = source.frequency
            center = swayed(source.center, source.sway, frequency, time[env])
            for robot in range(robots):
                offset = minus(load(position[env, robot]), center)
                squared = dot(offset, offset)
                if squared >= source.reach * source.reach:
                    continue
                swing = frequency * math.cos(frequency * time[env]) if frequency else 0.0
                relative = moved(load(velocity[env, robot]), load(source.sway), -swing)
                pulled = scaled(minus(center, load(source.center)), frequency * frequency)
                level, slope, bend = _profile(source, squared)
                growth = 2.0 * dot(offset, relative)  # of the squared distance
                spread = 2.0 * (dot(relative, relative) + dot(offset, pulled))
                value[env, robot] += level
                store(gradient[env, robot], moved(load(gradient[env, robot]), offset, 2.0 * slope))
                rate[env, robot] += slope * growth
                curvature[env, robot] += bend * growth * growth + slope * spread
