"""Patrol's heat map."""

import gymnasium
import numpy as np
import pytest

from persist_gym.render.scene import Scene

TALL = {"arena": {"lower": [-2.25, -1.75, 0.0], "upper": [2.25, 1.75, 0.3]}}


@pytest.mark.parametrize("scenario", [{}, TALL])
def test_stale_places_are_tinted_and_sensed_ones_are_not(scenario):
    kwargs = {"safety": "none", "n_robots": 1, "action_repeat": 2000, "scenario": scenario}
    env = gymnasium.make("PersistGym/Patrol-v0", render_mode="rgb_array", **kwargs)
    inputs = env.action_space.shape[0]
    env.reset(seed=0, options={"position": [[1.0, 1.0, 0.15][:inputs]]})
    fresh = env.render().astype(int)
    env.step(np.zeros(inputs))
    bluer = env.render()[..., 2] - fresh[..., 2]
    places = np.array([[1.0, 0.82], [1.0, -0.82], [-1.0, 0.82]])
    x, y = Scene(env.unwrapped.problem, "none").arena.pixels(places).astype(int).T
    assert bluer[y[0], x[0]] < 5
    assert bluer[y[1:], x[1:]].min() > 100
