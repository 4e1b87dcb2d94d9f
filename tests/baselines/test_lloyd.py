import numpy as np
import pytest

from persist_gym.baselines.lloyd import Lloyd
from tests.baselines.rollouts import MOVING, rollout

SCENARIO = {"density": MOVING, "robots": {"count": 5}}


def static(env):
    return Lloyd(env, time_varying=False)


@pytest.mark.parametrize(("time", "most"), [(0.0, 0.88), (20.0, 0.95)])
def test_the_time_varying_law_covers_a_moving_density_better(time, most):
    kwargs = {"safety": "none", "scenario": SCENARIO, "options": {"time": time}}
    new, old = (rollout(a, "Coverage-v0", 400, **kwargs)["coverage_cost"] for a in (Lloyd, static))
    assert new[150:].mean() < most * old[150:].mean()


@pytest.mark.parametrize(("name", "steps"), [("Coverage-v0", 150), ("Exploration-v0", 400)])
def test_one_robot_rides_on_a_moving_peak(name, steps):
    """The static law trails a peak that moves at v by v / k_p."""
    scenario = {"density": MOVING | {"sigma": 0.25}, "robots": {"count": 1}}
    errors = []
    for agent in (Lloyd, static):
        run = rollout(agent, name, steps, safety="none", scenario=scenario)
        peak = np.sin(0.1 * run["time"][-1, 0]) * np.array(MOVING["sway"])
        errors.append(np.linalg.norm(run["position"][-1, 0, 0] - peak))
    speed = 0.1 * np.linalg.norm(MOVING["sway"]) * abs(np.cos(0.1 * run["time"][-1, 0]))
    assert errors[0] < 0.002
    assert errors[1] == pytest.approx(speed, abs=0.015)
