"""The cosine basis on the arena, in which the ergodic metric is measured.

f_ξ(x) = Π cos(π ξ_j (x_j − lower_j) / side_j), scaled to be orthonormal, for ξ in {0..K−1} on each
axis. Arrays over ξ are flat, in C order. Kernels see them as (1 or K, K, K), so one loop serves 2-D
and 3-D.
"""

import math

import numpy as np

from persist_gym._compiled import helper, kernel
from persist_gym._types import Floats
from persist_gym.scenario import Arena
from persist_gym.tasks.density import Density
from persist_gym.tasks.quadrature import Quadrature

K = 10


class CosineBasis:
    def __init__(self, arena: Arena, density: Density) -> None:
        self._lower, dimensions = np.array(arena.lower), arena.dimensions
        sides = np.array(arena.upper) - self._lower
        self._wavenumber = np.pi / sides
        self.indices = np.indices((K,) * dimensions).reshape(dimensions, -1).T
        """ξ, (size, 2 or 3)."""
        self.size = len(self.indices)
        self.weights = (1.0 + (self.indices**2).sum(axis=1)) ** -1.5
        """Λ."""
        self._scale = np.sqrt(np.where(self.indices > 0, 2.0, 1.0).prod(axis=1) / sides.prod())
        self._waves = np.zeros((2, 3, K))
        self._waves[0, 0, 0] = 1.0  # the missing axis, in 2-D

        panels = 20 if dimensions == 3 else 32 if density.varies else 128
        self._quadrature = Quadrature(arena, density, panels)
        self._varies = density.varies
        self._at_start = self._project(np.zeros(1))

    def density_coefficients(self, time: Floats) -> Floats:
        """Return φ_ξ at each time, (times, size), or (1, size) if the density never changes."""
        return self._project(time) if self._varies else self._at_start

    def mean(self, position: Floats) -> Floats:
        """Return the mean of f_ξ over points (batch, points, 2 or 3), as (batch, size)."""
        result = np.zeros((len(position), self.size))
        _mean(position, self._lower, self._wavenumber, self._scale, self._waves, result)
        return result

    def series(self, coefficients: Floats, position: Floats) -> tuple[Floats, Floats]:
        """Return Σ coefficients_ξ f_ξ at points (batch, points, 2 or 3), and its gradient."""
        value, gradient = np.empty(position.shape[:2]), np.empty(position.shape)
        scaled = coefficients * self._scale
        _series(scaled, position, self._lower, self._wavenumber, self._waves, value, gradient)
        return value, gradient

    def _project(self, time: Floats) -> Floats:
        masses, which = self._quadrature.masses(time)
        result = masses.reshape(-1, *self._quadrature.shape)
        for axis, nodes in enumerate(self._quadrature.axes):
            phase = (nodes - self._lower[axis]) * self._wavenumber[axis]
            result = np.moveaxis(result, 1, -1) @ np.cos(np.outer(phase, np.arange(K)))
        return (result.reshape(len(masses), -1) * self._scale)[which]


@helper
def _fill_waves(point: Floats, lower: Floats, wavenumber: Floats, waves: Floats) -> None:
    """Put cos(nθ) in ``waves[0]`` and its slope in ``waves[1]``, by the angle-sum recurrence."""
    for axis in range(len(point)):
        slot, angle = axis + 3 - len(point), (point[axis] - lower[axis]) * wavenumber[axis]
        step_cos, step_sin, cos, sin = math.cos(angle), math.sin(angle), 1.0, 0.0
        for n in range(K):
            waves[0, slot, n], waves[1, slot, n] = cos, -n * wavenumber[axis] * sin
            cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin


@kernel
def _mean(
    position: Floats, lower: Floats, wavenumber: Floats, scale: Floats, waves: Floats, total: Floats
) -> None:
    batch, points, _ = position.shape
    for item in range(batch):
        for point in range(points):
            _fill_waves(position[item, point], lower, wavenumber, waves)
            for i in range(len(scale) // (K * K)):
                for j in range(K):
                    factor, start = waves[0, 0, i] * waves[0, 1, j], (i * K + j) * K
                    for k in range(K):
                        total[item, start + k] += factor * waves[0, 2, k]
        for index in range(len(scale)):
            total[item, index] *= scale[index] * (1.0 / points)


@kernel
def _series(
    coefficients: Floats,
    position: Floats,
    lower: Floats,
    wavenumber: Floats,
    waves: Floats,
    value: Floats,
    gradient: Floats,
) -> None:
    batch, points, dimensions = position.shape
    for item in range(batch):
        for point in range(points):
            _fill_waves(position[item, point], lower, wavenumber, waves)
            total, slopes = 0.0, (0.0, 0.0, 0.0)
            for i in range(coefficients.shape[1] // (K * K)):
                for j in range(K):
                    line, line_slope = 0.0, 0.0
                    for k in range(K):
                        coefficient = coefficients[item, (i * K + j) * K + k]
                        line += coefficient * waves[0, 2, k]
                        line_slope += coefficient * waves[1, 2, k]
                    total += waves[0, 0, i] * waves[0, 1, j] * line
                    slopes = (
                        slopes[0] + waves[1, 0, i] * waves[0, 1, j] * line,
                        slopes[1] + waves[0, 0, i] * waves[1, 1, j] * line,
                        slopes[2] + waves[0, 0, i] * waves[0, 1, j] * line_slope,
                    )
            value[item, point] = total
            for axis in range(dimensions):
                gradient[item, point, axis] = slopes[axis + 3 - dimensions]
