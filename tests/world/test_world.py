"""One step of the world against an ODE solve that shares no code with it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from persist_gym.scenario import load_scenario
from persist_gym.world import Disturbance, Field, State, World
from tests.support import KINDS


def field_at(scenario, point, time):
    total = 0.0
    for source in scenario.sources:
        sway = np.array([*source.sway, 0])[: len(point)]
        distance = np.linalg.norm(point - source.center - sway * np.sin(source.frequency * time))
        if source.kind == "gaussian":
            total += source.strength * np.exp(-((distance / source.sigma) ** 2))
        else:
            q = (source.outer_radius - distance) / (source.outer_radius - source.inner_radius)
            q = min(max(q, 0), 1)
            total += source.strength * q**3 * (10 - 15 * q + 6 * q**2)
    return total


def path_of(scenario, start, motion, held, wind):
    """Return x(t). A wall's push is spread evenly over the step."""
    group, dt, arena = scenario.robots[0], scenario.dt, scenario.arena

    def free(t):
        if group.dynamics == "unicycle":
            z = held[0] / (1j * held[1]) * np.exp(1j * motion[0]) * np.expm1(1j * held[1] * t)
            return start + wind * t + np.array([z.real, z.imag])
        if group.dynamics == "double_integrator":
            final = np.clip(motion + held * dt, -group.max_speed, group.max_speed)
            return start + (motion + wind) * t + (final - motion) * t**2 / (2 * dt)
        return start + (held + wind) * t

    push = np.clip(free(dt), arena.lower, arena.upper) - free(dt)
    return lambda t: np.clip(free(t) + push * t / dt, arena.lower, arena.upper)


def solve_energy(scenario, path, time, energy, drain):
    """Return the final and lowest energy under Ė = k(w − E)."""
    battery, dt = scenario.battery, scenario.dt

    def rate(t, y):
        excess = field_at(scenario, path(t), time + t) - battery.break_even
        w = 1 / (1 + (1 - y[0]) / y[0] * np.exp(-battery.sensitivity * excess))
        change = battery.rate * (w - y[0])
        if change < 0:
            return [change * (1 + drain)]
        return [0.0 if battery.cutoff and y[0] >= battery.e_chg else change]

    solution = solve_ivp(
        rate, (0, dt), [energy], rtol=1e-10, atol=1e-11, max_step=dt / 12, dense_output=True
    )
    return solution.y[0, -1], solution.sol(np.linspace(0, dt, 2001)).min()


def worst_error(scenario, rng):
    """Step robots that start around the sources, some at a wall and some at the cut-off."""
    world, count = World(scenario), scenario.n_robots
    group, dimensions = scenario.robots[0], scenario.arena.dimensions
    sources = [scenario.sources[i] for i in rng.integers(len(scenario.sources), size=count)]
    reach = np.array([[s.sigma if s.kind == "gaussian" else s.outer_radius] for s in sources])
    position = [s.center for s in sources] + reach * rng.uniform(-1, 1, (count, dimensions))
    position = position.clip(world.lower, world.upper)
    motion = rng.uniform(-1, 1, (count, world.team.motion_size))
    motion *= np.pi if group.dynamics == "unicycle" else group.max_speed
    energy = rng.uniform(0.01, 1.2, count).clip(max=scenario.battery.e_chg)
    inputs = rng.uniform(-2, 2, world.team.input_limit.shape).clip(-1, 1) * world.team.input_limit
    wind = rng.uniform(-0.57, 0.57, position.shape) * scenario.uncertainty.wind
    drain, time = scenario.uncertainty.drain, rng.uniform(0, 100)
    state, lowest, intensity = world.step(
        State(np.array([time]), position[None], motion[None], energy[None]),
        inputs[None],
        Disturbance(np.full((1, count), drain), wind[None]),
    )
    errors = []
    for i in range(count):
        path = path_of(scenario, position[i], motion[i], inputs[i], wind[i])
        end = path(scenario.dt)
        np.testing.assert_allclose(state.position[0, i], end, atol=1e-10)
        assert intensity[0, i] == pytest.approx(field_at(scenario, end, state.time[0]), abs=1e-9)
        final, least = solve_energy(scenario, path, time, energy[i], drain)
        errors += [state.energy[0, i] - final, lowest[0, i] - least]
    return np.abs(errors).max()


def draw_scenario(rng, kind):
    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    dimensions = 3 if kind != "unicycle" and rng.random() < 0.3 else 2
    dt = spread(0.02, 2)
    speed = spread(0.01, 1.5) / dt
    sources = []
    for _ in range(rng.integers(1, 4)):
        width = spread(0.3, 1.5)
        source = {"center": rng.uniform(-1, 1, dimensions), "strength": spread(0.5, 2)}
        if rng.random() < 0.5:
            source |= {"kind": "gaussian", "sigma": width}
        else:
            inner = width * rng.uniform(0, 0.7)
            source |= {"kind": "station", "inner_radius": inner, "outer_radius": width}
        if rng.random() < 0.4:
            source |= {
                "sway": rng.uniform(-0.3, 0.3, dimensions),
                "frequency": spread(0.02, 3) / dt,
            }
        sources.append(source)
    robots = {
        "count": 4,
        "dynamics": kind,
        "max_speed": speed,
        "max_turn_rate": spread(0.05, 8) / dt,
        "max_acceleration": speed * spread(0.05, 4) / dt,
        "initial_energy": 0.5,
    }
    battery = {
        "rate": spread(1e-3, 1) / dt,
        "sensitivity": spread(0.3, 15),
        "break_even": rng.uniform(0.05, 0.9),
        "e_chg": rng.uniform(0.6, 0.99),
        "cutoff": rng.random() < 0.7,
    }
    return load_scenario(
        {
            "dt": dt,
            "arena": {"lower": [-1.2] * dimensions, "upper": [1.2] * dimensions},
            "robots": robots,
            "battery": battery,
            "sources": sources,
            "uncertainty": {"drain": rng.random(), "wind": speed * rng.uniform(0, 0.3)},
        }
    )


@pytest.mark.parametrize("kind", KINDS)
def test_energy_in_the_default_scenario(kind):
    scenario = load_scenario({"robots": {"dynamics": kind, "count": 40}})
    assert worst_error(scenario, np.random.default_rng(0)) < 1e-5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(15))
def test_energy_in_random_scenarios(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    assert worst_error(draw_scenario(rng, kind), rng) < 1e-5


def test_energy_where_many_weak_sources_add_up():
    sources = [{"kind": "station", "center": [0, 0], "strength": 0.2}] * 40
    scenario = load_scenario({"sources": sources, "battery": {"break_even": 4}}, n_robots=30)
    assert worst_error(scenario, np.random.default_rng(0)) < 1e-5


def test_the_default_scenario_needs_few_samples():
    assert World(load_scenario()).samples <= 5


def test_a_step_too_long_to_follow_is_refused_with_a_dt_that_works():
    fast = {"robots": {"max_speed": 100}}
    with pytest.raises(ValueError, match="too long") as error:
        World(load_scenario(fast | {"dt": 100}))
    advised = float(str(error.value).split("below ")[1].split(",")[0])
    assert World(load_scenario(fast | {"dt": advised})).samples <= 2001


def test_no_sources_means_darkness():
    world = World(load_scenario({"sources": []}, n_robots=1))
    state = State(np.zeros(1), np.zeros((1, 1, 2)), np.zeros((1, 1, 0)), np.full((1, 1), 0.5))
    step = world.step(state, np.zeros((1, 1, 2)), Disturbance(np.zeros((1, 1)), state.position))
    expected = solve_energy(world.scenario, lambda t: np.zeros(2), 0, 0.5, 0)[0]
    assert step.state.energy.item() == pytest.approx(expected, abs=1e-9)


def test_a_field_class_in_place_of_an_instance_is_refused():
    with pytest.raises(ValueError, match="instance of a Field"):
        World(load_scenario(), field=Field)
