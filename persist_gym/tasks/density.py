"""Densities φ(x, t): how much each place matters."""

import inspect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from persist_gym._types import Floats
from persist_gym.scenario import Arena, Scenario, densities, load_scenario


class Density(ABC):
    """A density need not be normalised."""

    varies: bool = False
    """Whether it depends on time."""

    @abstractmethod
    def __call__(self, position: Floats, time: Floats) -> Floats:
        """Return φ ≥ 0 for positions (..., 2 or 3) and times that broadcast against (...)."""

    def edges(self, arena: Arena, axis: int, panels: int) -> Floats:
        """Return where to cut one axis for integration: about ``panels`` parts, finer at detail."""
        return np.linspace(arena.lower[axis], arena.upper[axis], panels + 1)


class Uniform(Density):
    def __call__(self, position: Floats, time: Floats) -> Floats:
        return np.ones(position.shape[:-1])


class Mixture(Density):
    """A sum of ``terms`` Gaussians, each fixed or swaying. In 3-D, two numbers mean half-way up."""

    def __init__(self, arena: Arena, components: Sequence[densities.Component]) -> None:
        middle = tuple(0.5 * (a + b) for a, b in zip(arena.lower, arena.upper, strict=True))
        self._components, self.terms = components, len(components)
        self._centers = np.array([c.center + middle[len(c.center) :] for c in components])
        self._sways = np.array([(*c.sway, 0.0)[: arena.dimensions] for c in components]) * np.array(
            [[c.top_speed > 0] for c in components]
        )
        self.varies = bool(self._sways.any())

    def __call__(self, position: Floats, time: Floats) -> Floats:
        total: Any = 0.0
        for part, center, sway in zip(self._components, self._centers, self._sways, strict=True):
            swing = np.sin(part.frequency * np.asarray(time)) if sway.any() else 0.0
            squared = sum(
                (position[..., axis] - center[axis] - sway[axis] * swing) ** 2
                for axis in range(len(center))
            )
            total = total + part.weight * np.exp(-squared / part.sigma**2)
        return total

    def edges(self, arena: Arena, axis: int, panels: int) -> Floats:
        """Add panels across each component's path, where those of the arena are too coarse."""
        lower, upper = arena.lower[axis], arena.upper[axis]
        spans = []
        for part, center, sway in zip(self._components, self._centers, self._sways, strict=True):
            reach, middle = 3 * part.sigma + abs(sway[axis]), np.clip(center[axis], lower, upper)
            spans.append((middle - reach, middle + reach, 6 * part.sigma / panels))
        cuts = np.unique(
            np.clip([lower, upper, *(end for s in spans for end in s[:2])], lower, upper)
        )
        edges = [np.array([lower])]
        for start, end in itertools.pairwise(cuts):
            middle = 0.5 * (start + end)
            width = min([(upper - lower) / panels, *(w for a, b, w in spans if a < middle < b)])
            count = min(math.ceil((end - start) / width), 4 * panels)
            edges.append(np.linspace(start, end, count + 1)[1:])
        return np.concatenate(edges)


class Grid(Density):
    """Constant on each of equal cells that tile the arena."""

    def __init__(self, arena: Arena, values: Floats) -> None:
        self._values, self._lower = values, np.array(arena.lower)
        self._cell = (np.array(arena.upper) - self._lower) / values.shape

    def __call__(self, position: Floats, time: Floats) -> Floats:
        cells = ((position - self._lower) / self._cell).astype(np.int64)
        cells = cells.clip(0, np.array(self._values.shape) - 1)
        return self._values[tuple(np.moveaxis(cells, -1, 0))]

    def edges(self, arena: Arena, axis: int, panels: int) -> Floats:
        cells = self._values.shape[axis]
        return super().edges(arena, axis, cells * math.ceil(panels / cells))


class Function(Density):
    """A user's ``function(position)``, or ``function(position, time)`` if it varies."""

    def __init__(self, function: Callable[..., Floats]) -> None:
        self._function = function
        parameters = inspect.signature(function).parameters.values()
        positional = [
            p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        ]
        self.varies = len(positional) > 1 and (
            positional[1].default is inspect.Parameter.empty or positional[1].name in ("t", "time")
        )

    def __call__(self, position: Floats, time: Floats) -> Floats:
        return self._function(position, time) if self.varies else self._function(position)


def make_density(scenario: Scenario, given: Any = None) -> Density:
    """Return the scenario's density, or ``given``: a ``Density``, a function or an array."""
    if isinstance(given, Density):
        return given
    if callable(given):
        return Function(given)
    if given is not None:
        scenario = load_scenario({"density": {"kind": "grid", "values": given}}, base=scenario)
    arena, spec = scenario.arena, scenario.density
    if isinstance(spec, densities.GaussianDensity):
        return Mixture(arena, [spec])
    if isinstance(spec, densities.MixtureDensity):
        return Mixture(arena, spec.components)
    if isinstance(spec, densities.GridDensity):
        return Grid(arena, np.array(spec.values))
    return Uniform()
