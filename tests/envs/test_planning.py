import gymnasium
import numpy as np
import pytest

from persist_gym import restore_state, save_state
from persist_gym.registry import ENVS, full_id
from tests.support import COVERAGE

SHORT = {"max_episode_steps": 30, "action_repeat": 40}


def play(env, steps):
    """Step a single env across resets. Return everything that it gave."""
    results = []
    for action in np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape)):
        results.append(env.step(action))
        if results[-1][3] is True:
            results.append(env.reset())
    return results


@pytest.mark.parametrize("make", [gymnasium.make, lambda *a, **k: gymnasium.make_vec(*a, 2, **k)])
@pytest.mark.parametrize("name", ENVS)
def test_a_restored_env_repeats_its_future(name, make):
    env = make(full_id(name), scenario={"uncertainty": {"drain": 0.1, "wind": 0.01}}, **SHORT)
    env.reset(seed=0)
    observation, *_, info = play(env, 14)[-1]
    assert info["latched"].any()
    saved, future = save_state(env), play(env, 20)
    for _ in range(2):
        restored, restored_info = restore_state(env, saved)
        np.testing.assert_allclose(restored, observation, atol=1e-6)
        np.testing.assert_array_equal(restored_info["deviation_cost"], info["deviation_cost"])
        np.testing.assert_equal(play(env, 20), future)


def test_one_team_fans_out_into_a_vector_env():
    env, futures = gymnasium.make(COVERAGE), gymnasium.make_vec(COVERAGE, 3)
    env.reset(seed=0)
    futures.reset(seed=9)
    saved = save_state(env)
    restore_state(futures, saved)
    candidates = np.random.default_rng(0).uniform(-1, 1, (3, 14))
    for action, reward in zip(candidates, futures.step(candidates)[1], strict=True):
        restore_state(env, saved)
        assert env.step(action)[1] == reward


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: gymnasium.make(COVERAGE, n_robots=3), "another task or scenario"),
        (lambda: gymnasium.make(COVERAGE, safety="none"), "outside the certified set"),
        (lambda: gymnasium.make_vec(COVERAGE, 2), "holds 2 teams"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(source, message):
    other, env = source(), gymnasium.make(COVERAGE)
    other.reset(seed=0)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        restore_state(env, save_state(other))
