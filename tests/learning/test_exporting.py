"""An exported agent gives Stable-Baselines3's own actions."""

import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from persist_gym import load_agent, sb3_env
from persist_gym.learning import export_agent
from tests.support import COVERAGE


def rough_model(algorithm, policy, normalize, **kwargs):
    """Return a model whose weights and statistics are far from their starting values."""
    env = sb3_env(COVERAGE, 2, policy, seed=0, **kwargs)
    env = VecNormalize(env, clip_obs=2.0) if normalize else env
    options = {"buffer_size": 100} if algorithm is SAC else {"n_steps": 32}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [16, 8]}, seed=0, **options)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    model.get_env().reset()
    return model


def own_action(model, observation):
    rows = observation.reshape(-1, *model.observation_space.shape)
    if wrapper := model.get_vec_normalize_env():
        rows = wrapper.normalize_obs(rows)
    return model.predict(rows, deterministic=True)[0].reshape(*observation.shape[:-1], -1)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("policy", ["shared", "team"])
@pytest.mark.parametrize("normalize", [True, False])
def test_the_actions_are_the_models(tmp_path, algorithm, policy, normalize):
    model = rough_model(algorithm, policy, normalize)
    export_agent(model, tmp_path / "agent.json")
    env = gymnasium.make_vec(COVERAGE, 20)
    observation, _ = env.reset(seed=9)
    agent, expected = load_agent(tmp_path / "agent.json", env), own_action(model, observation)
    assert expected.std() > 0.1
    assert agent.predict(observation)[0] == pytest.approx(expected, abs=2e-5)
    assert agent.predict(observation[3])[0] == pytest.approx(expected[3], abs=2e-5)


SCORE = """
import sys, gymnasium, persist_gym
env = gymnasium.make("PersistGym/Coverage-v0")
agent = persist_gym.load_agent(sys.argv[1], env)
observation, info = env.reset(seed=4)
for _ in range(200):
    observation, *_, info = env.step(agent.predict(observation)[0])
assert not {"torch", "stable_baselines3"} & set(sys.modules)
print([float(info["coverage_cost"]), float(info["deviation_cost"])])
"""


def test_a_fresh_process_with_no_torch_and_no_action_repeat_gets_the_models_score(tmp_path):
    model = rough_model(PPO, "shared", True, action_repeat=5)
    export_agent(model, tmp_path / "agent.json")
    env = gymnasium.make(COVERAGE, action_repeat=5)
    observation, _ = env.reset(seed=4)
    for _ in range(40):
        observation, *_, info = env.step(own_action(model, observation))
    command = [sys.executable, "-c", SCORE, tmp_path / "agent.json"]
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout
    expected = [info["coverage_cost"], info["deviation_cost"]]
    assert json.loads(printed) == pytest.approx(expected, rel=1e-3)


def test_each_team_restarts_its_held_action_with_its_episode(tmp_path):
    model = rough_model(PPO, "shared", True, action_repeat=5)
    export_agent(model, tmp_path / "agent.json")
    env = gymnasium.make_vec(COVERAGE, 3)
    agent = load_agent(tmp_path / "agent.json", env)
    first, _ = agent.predict(env.reset(seed=0)[0])
    env.step(first)
    observation, _ = env.reset(options={"reset_mask": np.array([False, False, True])})
    action, _ = agent.predict(observation, episode_start=[False, True, False])
    fresh = own_action(model, observation)
    assert (action[0] == first[0]).all()
    assert action[1:] == pytest.approx(fresh[1:], abs=2e-5)
    assert (np.abs(fresh - first).max(axis=1) > 1e-2).all()


def test_what_would_not_give_the_models_actions_is_refused(tmp_path):
    env, path = gymnasium.make(COVERAGE), tmp_path / "agent.json"
    for model, message in [
        (A2C("MlpPolicy", env), "PPO or SAC"),
        (PPO("MlpPolicy", env, use_sde=True), "use_sde"),
        (PPO("MlpPolicy", env, policy_kwargs={"activation_fn": torch.nn.ELU}), "not ELU"),
        (PPO("MlpPolicy", gymnasium.make("Pendulum-v1")), "persist-gym env"),
        (PPO("MlpPolicy", gymnasium.wrappers.TimeAwareObservation(env)), "own observation"),
        (PPO("MlpPolicy", gymnasium.wrappers.NormalizeObservation(env)), "own observation"),
    ]:
        with pytest.raises(ValueError, match=message):
            export_agent(model, path)
    assert not path.exists()
    export_agent(PPO("MlpPolicy", env), path)
    with pytest.raises(FileExistsError):
        export_agent(PPO("MlpPolicy", env), path)
