import numpy as np
import pytest
from scipy.integrate import solve_ivp

from persist_gym.scenario import load_scenario
from persist_gym.world import ControlAffine, State, World
from tests.support import KINDS, episode

RATES = {
    "single_integrator": lambda z, u: u,
    "unicycle": lambda z, u: np.array([u[0] * np.cos(z[2]), u[0] * np.sin(z[2]), u[1]]),
    "double_integrator": lambda z, u: np.concatenate([z[2:], u]),
}
GLOW = [{"kind": "gaussian", "center": [0, 0], "sigma": 1, "sway": [0.5, 0], "frequency": 1}]


class Puck(ControlAffine):
    """A user's version of the double integrator."""

    order, motion_size = 2, 2

    def drift(self, z):
        return np.concatenate([z[..., 2:], 0 * z[..., 2:]], axis=-1)

    def input_matrix(self, z):
        return np.eye(4)[:, 2:]


def world_of(kind, count=5, dynamics=None):
    robots = {"dynamics": kind, "count": count, "max_acceleration": 0.4}
    return World(load_scenario({"robots": robots, "sources": GLOW}), dynamics=dynamics)


def draw(world, seed=0):
    """Return a state and inputs that reach neither a wall nor the speed governor."""
    rng, team = np.random.default_rng(seed), world.team
    count = len(team.order)
    motion = rng.uniform(-0.1, 0.1, (1, count, team.motion_size))
    if team.motion_size == 1:
        motion *= 31
    state = State(np.ones(1), rng.uniform(-1, 1, (1, count, 2)), motion, np.full((1, count), 0.5))
    return state, rng.uniform(-1, 1, (1, count, 2)) * team.input_limit


@pytest.mark.parametrize(
    ("kind", "dynamics"), [*((kind, None) for kind in KINDS), ("double_integrator", Puck)]
)
def test_paths_solve_the_equations_of_motion(kind, dynamics):
    world, wind = world_of(kind, dynamics=dynamics), np.array([0.03, -0.02])
    state, inputs = draw(world)
    inputs[0, 0, 1] = 0.0
    path, motion = world.team.move(state, inputs, np.tile(wind, (1, 5, 1)), 5)
    for i in range(5):
        start = np.concatenate([state.position[0, i], state.motion[0, i]])
        z = solve_ivp(
            lambda _, z, u: RATES[kind](z, u) + np.pad(wind, (0, len(z) - 2)),
            (0, 0.2),
            start,
            t_eval=np.linspace(0, 0.2, 5),
            args=(inputs[0, i],),
            rtol=1e-11,
            atol=1e-12,
        ).y.T
        np.testing.assert_allclose(path[0, i], z[:, :2], atol=1e-9)
        np.testing.assert_allclose(np.exp(1j * motion[0, i]), np.exp(1j * z[-1, 2:]), atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "dynamics"), [*((kind, None) for kind in KINDS), ("double_integrator", Puck)]
)
def test_exposure_gives_the_derivatives_of_intensity_along_the_path(kind, dynamics):
    world = world_of(kind, dynamics=dynamics)
    state, inputs = draw(world)
    path, _ = world.team.move(state, inputs, np.zeros((1, 5, 2)), 2001)
    seen, tick = world.field.along(path, state.time, 0.2), 0.2 / 2000
    exposure = world.team.exposure(state, world.field)
    driven = (exposure.gain * inputs).sum(axis=-1)
    first = (4 * seen[..., 1] - 3 * seen[..., 0] - seen[..., 2]) / (2 * tick)
    if kind == "double_integrator":
        second = (seen[..., 0] - 2 * seen[..., 1] + seen[..., 2]) / tick**2
        np.testing.assert_allclose(exposure.curvature + driven, second, atol=1e-3)
        driven = 0
    np.testing.assert_allclose(exposure.rate + driven, first, atol=1e-6)


def test_the_governor_holds_the_speed_and_a_wall_takes_it_away():
    world = world_of("double_integrator", count=2)
    position = np.array([[[0.0, 0.0], [2.24, 0.0]]])
    state = State(np.zeros(1), position, np.full((1, 2, 2), 0.19), np.full((1, 2), 0.5))
    path, velocity = world.team.move(state, np.full((1, 2, 2), 0.4), np.zeros((1, 2, 2)), 3)
    assert velocity.tolist() == [[[0.2, 0.2], [0.0, 0.2]]]
    assert path[0, 1, -1, 0] == pytest.approx(2.25)


def test_a_mixed_team_moves_as_its_groups_do_alone():
    groups = [{"dynamics": kind, "count": 5, "max_acceleration": 0.4} for kind in KINDS]
    mixed = World(load_scenario({"robots": groups}))
    state, inputs = draw(mixed)
    path, motion = mixed.team.move(state, inputs, np.zeros((1, 15, 2)), 3)
    for index, kind in enumerate(KINDS):
        team, own = world_of(kind).team, slice(5 * index, 5 * index + 5)
        alone = team.move(state.of(own, team.motion_size), inputs[:, own], np.zeros((1, 5, 2)), 3)
        np.testing.assert_array_equal(path[:, own], alone[0])
        np.testing.assert_array_equal(motion[:, own, : team.motion_size], alone[1])


@pytest.mark.parametrize("safety", ["none", "paper", "certified"])
@pytest.mark.parametrize("kind", KINDS)
def test_robots_reach_the_walls_and_stay_inside(kind, safety):
    scenario = {"robots": {"dynamics": kind}, "uncertainty": {"wind": 0.01}}
    position = episode("flee", 150, scenario=scenario, safety=safety)["position"]
    clearance = (np.array([2.25, 1.75]) - np.abs(position)).min()
    assert 0 <= clearance < 0.1
