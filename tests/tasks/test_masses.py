import gymnasium
import numpy as np
import pytest

from persist_gym.registry import full_id


@pytest.mark.parametrize(
    ("env", "sigma", "advice"), [("Coverage", 0.03, "wider"), ("Patrol", 1.0, "patrol.cell_size")]
)
def test_a_mixture_too_slow_to_add_up_is_refused(env, sigma, advice):
    centers = np.random.default_rng(0).uniform(-1.7, 1.7, (256, 2)).tolist()
    scenario = {
        "density": {
            "kind": "mixture",
            "components": [{"center": center, "sigma": sigma} for center in centers],
        },
        "patrol": {"cell_size": 0.003},
    }
    with pytest.raises(ValueError, match=f"256 components .* over the limit.*{advice}"):
        gymnasium.make(full_id(f"{env}-v0"), scenario=scenario)
