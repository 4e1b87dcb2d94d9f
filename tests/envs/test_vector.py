import copy
import inspect
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from persist_gym.envs.vector import TeamVectorEnv
from persist_gym.registry import ENVS, full_id
from tests.support import COVERAGE

# Batteries that run low within a short episode, so that the filter works and episodes end unevenly.
HURRIED = {"max_episode_steps": 25, "action_repeat": 30, "when_flat": "terminate"}


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        present = theirs[f"_{key}"]
        np.testing.assert_array_equal(ours[f"_{key}"], present)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            assert ours[key].dtype == theirs[key].dtype
            np.testing.assert_array_equal(
                np.stack(ours[key][present]), np.stack(theirs[key][present])
            )


def run(envs, steps, seed=0):
    actions = np.random.default_rng(seed).uniform(-1, 1, (steps, *envs.action_space.shape))
    return [envs.step(action)[:2] for action in actions]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("safety", ["certified", "paper", "none"])
@pytest.mark.parametrize("name", ENVS)
def test_each_env_gives_the_episodes_of_a_single_env(name, safety, mode):
    kwargs = HURRIED | {"safety": safety, "num_envs": 3}
    native = gymnasium.make_vec(full_id(name), autoreset_mode=mode, **kwargs)
    singles = gymnasium.make_vec(
        full_id(name), vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **kwargs
    )
    assert isinstance(native, TeamVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )

    def assert_same(ours, theirs):
        for mine, expected in zip(ours[:-1], theirs[:-1], strict=True):
            assert mine.dtype == expected.dtype
            np.testing.assert_array_equal(mine, expected)
        assert_same_info(ours[-1], theirs[-1])

    assert_same(native.reset(seed=5), singles.reset(seed=5))
    native.action_space.seed(0)
    endings = 0
    for _ in range(30):
        action = native.action_space.sample()
        result = native.step(action)
        assert_same(result, singles.step(action))
        ended = result[2] | result[3]
        endings += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(*(envs.reset(options={"reset_mask": ended}) for envs in (native, singles)))
    assert endings >= 3


@pytest.mark.parametrize("mode", AutoresetMode)
def test_episode_totals_equal_a_single_envs(mode):
    if mode is AutoresetMode.SAME_STEP and mode.name not in inspect.getsource(
        RecordEpisodeStatistics
    ):
        pytest.skip("this Gymnasium's own statistics wrapper doesn't support the mode")
    envs = gymnasium.make_vec(COVERAGE, 2, autoreset_mode=mode.value, max_episode_steps=4)
    envs = RecordEpisodeStatistics(envs)
    single = gymnasium.make(COVERAGE, max_episode_steps=4)
    envs.reset(seed=0)
    single.reset(seed=1)
    for _ in range(2):
        total, truncated = sum(single.step(np.ones(14))[1] for _ in range(4)), [False]
        while not any(truncated):
            *_, truncated, info = envs.step(np.ones((2, 14)))
        assert (info["episode"]["r"][1], info["episode"]["l"][1]) == (pytest.approx(total), 4)
        single.reset()
        if mode is AutoresetMode.DISABLED:
            envs.reset(options={"reset_mask": truncated})


@pytest.mark.parametrize("name", ENVS)
def test_threads_change_nothing(name):
    results = []
    for threads in (1, 3):
        envs = gymnasium.make_vec(full_id(name), 8, threads=threads, n_robots=20, **HURRIED)
        envs.reset(seed=0)
        results.append(run(envs, 30))
        envs.close()
    np.testing.assert_equal(*results)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_survive_a_fork():
    envs = gymnasium.make_vec(COVERAGE, 4, threads=2)
    envs.reset(seed=0)
    run(envs, 1)
    child = multiprocessing.get_context("fork").Process(target=run, args=(envs, 2), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_continues_identically(clone):
    envs = gymnasium.make_vec(COVERAGE, 3, threads=2, max_episode_steps=6)
    envs.reset(seed=0)
    run(envs, 3)
    np.testing.assert_equal(run(clone(envs), 10), run(envs, 10))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_returned_arrays_never_change(mode):
    envs = gymnasium.make_vec(COVERAGE, 2, autoreset_mode=mode, max_episode_steps=2)
    results = [envs.reset(seed=0)]
    copies = copy.deepcopy(results)
    for _ in range(6):
        results.append(envs.step(envs.action_space.sample()))
        copies.append(copy.deepcopy(results[-1]))
    for result, saved in zip(results, copies, strict=True):
        np.testing.assert_equal(result[:-1], saved[:-1])
        assert_same_info(result[-1], saved[-1])


def test_options_are_for_every_team_or_for_each():
    envs = gymnasium.make_vec(COVERAGE, 2, n_robots=1)
    _, info = envs.reset(seed=[3, 3], options={"energy": [[0.6], [0.7]], "time": 2.0})
    assert info["energy"].tolist() == [[0.6], [0.7]]
    assert info["time"].tolist() == [2.0, 2.0]
    np.testing.assert_array_equal(*info["position"])


def test_a_bad_action_steps_no_env():
    envs = gymnasium.make_vec(COVERAGE, 2)
    envs.reset(seed=0)
    action = np.zeros((2, 7, 2))
    with pytest.raises(ValueError, match=r"shape \(14,\); expected \(2, 14\)"):
        envs.step(action[0].ravel())
    with pytest.raises(ValueError, match="NaN"):
        envs.step(action + np.array([[[0]], [[np.nan]]]))
    assert envs.step(action)[4]["time"].tolist() == [0.2, 0.2]


def test_an_ended_env_must_be_reset_when_autoreset_is_off():
    envs = gymnasium.make_vec(COVERAGE, 2, autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(ResetNeeded):
        run(envs, 1)
    envs.reset(seed=0)
    with pytest.raises(ResetNeeded, match="reset_mask"):
        run(envs, 2)
    with pytest.raises(ValueError, match="2 booleans"):
        envs.reset(options={"reset_mask": [0, 1]})


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"num_envs": 0}, "num_envs must be"),
        ({"num_envs": 10**9}, "262,144"),
        ({"num_envs": 100_000, "n_robots": 5000}, "too many for teams of 5,000"),
        ({"autoreset_mode": "same_step"}, "SameStep"),
        ({"threads": 0}, "threads must be"),
        ({"safety": "certifed"}, "Did you mean 'certified'"),
    ],
)
def test_bad_arguments_are_named(kwargs, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make_vec(COVERAGE, **kwargs)


def test_each_team_is_drawn_as_a_single_env_draws_it():
    envs = gymnasium.make_vec(COVERAGE, 2, render_mode="rgb_array")
    single = gymnasium.make(COVERAGE, render_mode="rgb_array")
    envs.reset(seed=0)
    single.reset(seed=1)
    first, second = envs.render()
    np.testing.assert_array_equal(second, single.render())
    assert (first != second).any()
    envs.close()
