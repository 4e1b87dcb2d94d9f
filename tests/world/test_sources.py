import numpy as np
import pytest
import sympy

from persist_gym.scenario import load_scenario
from persist_gym.world import Field
from persist_gym.world.sources import SourceField

SHAPES = {
    "station": {"kind": "station", "inner_radius": 0.2, "outer_radius": 0.9},
    "gaussian": {"kind": "gaussian", "sigma": 0.6},
}


def field_of(sources, dimensions=2):
    arena = {"lower": [-2] * dimensions, "upper": [2] * dimensions}
    return SourceField(load_scenario({"arena": arena, "sources": sources}))


def swaying(kind, dimensions=2):
    center, sway = [0.1, -0.2, 0.3][:dimensions], [0.3, -0.1, 0.2][:dimensions]
    return SHAPES[kind] | {"center": center, "sway": sway, "frequency": 1.7, "strength": 1.3}


class Sampled(Field):
    def __init__(self, intensity):
        self._intensity = intensity

    def intensity(self, position, time):
        return self._intensity(position, time)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("kind", SHAPES)
def test_derivatives_match_sympy(kind, dimensions):
    source, t = swaying(kind, dimensions), sympy.Symbol("t")
    x, v = sympy.symbols(f"x:{dimensions}"), sympy.symbols(f"v:{dimensions}")
    center = np.array(source["center"]) + np.array(source["sway"]) * sympy.sin(1.7 * t)
    squared = ((np.array(x) - center) ** 2).sum()
    q = (0.9 - sympy.sqrt(squared)) / 0.7
    shape = sympy.exp(-squared / 0.36) if kind == "gaussian" else q**3 * (10 - 15 * q + 6 * q**2)

    def total(f):
        return f.diff(t) + sum(f.diff(a) * b for a, b in zip(x, v, strict=True))

    value = 1.3 * shape
    terms = [value, *(value.diff(a) for a in x), total(value), total(total(value))]
    rng = np.random.default_rng(0)
    time, (offset, velocity) = rng.uniform(0, 9, 30), rng.normal(size=(2, 30, dimensions))
    offset *= rng.uniform(0.21, 0.89, (30, 1)) / np.linalg.norm(offset, axis=1, keepdims=True)
    position = source["center"] + np.outer(np.sin(1.7 * time), source["sway"]) + offset
    expected = sympy.lambdify([*x, *v, t], terms, "numpy")(*position.T, *velocity.T, time)
    sample = field_of([source], dimensions).sample(position[:, None], velocity[:, None], time)
    found = np.hstack([sample.value, sample.gradient[:, 0], sample.rate, sample.curvature])
    np.testing.assert_allclose(found.T, expected, atol=1e-9)


def test_finite_differences_of_a_users_field_match_the_built_in_derivatives():
    field, rng = field_of([swaying(kind) for kind in SHAPES]), np.random.default_rng(0)
    arguments = (*rng.uniform(-1, 1, (2, 5, 20, 2)), rng.uniform(0, 9, 5))
    numerical = Sampled(field.intensity).sample(*arguments)
    for found, expected in zip(numerical, field.sample(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("inner", [0.0, 0.1])
def test_a_station_is_flat_at_its_centre_and_beyond_its_edge(inner):
    field = field_of([{"kind": "station", "center": [0, 0], "inner_radius": inner}])
    position = np.array([[[0, 0], [inner, 0], [0.25, 0], [1, 1]]])
    value, *derivatives = field.sample(position, np.ones((1, 4, 2)), np.zeros(1))
    assert value.tolist() == [[1, 1, 0, 0]]
    assert not any(part.any() for part in derivatives)


def test_sources_add_up_unclipped_and_stand_on_the_floor_in_3d():
    field = field_of([{"kind": "station", "center": [1, 1]}] * 2, dimensions=3)
    assert field.intensity(np.array([[1, 1, -2], [1, 1, 0]]), 0.0).tolist() == [2, 0]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("level", [0.01, 0.6, 1.29])
@pytest.mark.parametrize("kind", SHAPES)
def test_a_dock_is_the_largest_ball_with_its_level(kind, level, dimensions):
    field, rng = field_of([swaying(kind, dimensions)], dimensions), np.random.default_rng(0)
    (dock,) = field.docks(level)
    time, direction = rng.uniform(0, 50, 200), rng.normal(size=(200, dimensions))
    rim = dock.radius * direction / np.linalg.norm(direction, axis=1, keepdims=True)
    center = dock.center + np.outer(np.sin(dock.frequency * time), dock.swing())
    assert field.intensity(center + rim * rng.random((200, 1)), time).min() >= level
    np.testing.assert_allclose(field.intensity(center + rim, time), level, rtol=1e-9)


def test_a_source_below_the_level_has_no_dock():
    assert field_of([swaying("station")]).docks(1.3) == []


@pytest.mark.parametrize("value", [-0.1, np.nan, np.inf])
def test_a_users_field_must_be_finite_and_not_negative(value):
    with pytest.raises(ValueError, match=r"Sampled\.intensity"):
        Sampled(lambda *_: value).along(np.zeros((1, 1, 3, 2)), np.zeros(1), 0.1)
