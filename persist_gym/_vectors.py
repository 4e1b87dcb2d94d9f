"""Three-vectors as tuples, which kernels keep in registers. A 2-D vector has z = 0."""

import math

import numpy as np
from numpy.typing import ArrayLike

from persist_gym._compiled import helper
from persist_gym._types import Floats

Vector = tuple[float, float, float]


def padded(vectors: ArrayLike) -> Floats:
    """Return a list of 2-D or 3-D vectors as an array with three columns."""
    array = np.asarray(vectors, dtype=np.float64)
    result = np.zeros((len(array), 3))
    if len(array):
        result[:, : array.shape[1]] = array
    return result


@helper
def load(row: Floats) -> Vector:
    return row[0], row[1], row[2] if len(row) > 2 else 0.0


@helper
def store(row: Floats, vector: Vector) -> None:
    row[0] = vector[0]
    row[1] = vector[1]
    if len(row) > 2:
        row[2] = vector[2]


@helper
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def moved(start: Vector, direction: Vector, amount: float) -> Vector:
    """Return ``start + amount * direction``."""
    return (
        start[0] + amount * direction[0],
        start[1] + amount * direction[1],
        start[2] + amount * direction[2],
    )


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@helper
def clamp(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@helper
def swayed(center: Floats, sway: Floats, frequency: float, time: float) -> Vector:
    """Return ``center + sway * sin(frequency * time)``."""
    if frequency == 0.0:
        return load(center)
    return moved(load(center), load(sway), math.sin(frequency * time))
