import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from persist_gym.tasks import Coverage
from tests.baselines.rollouts import rollout
from tests.support import KINDS

FLAT = {"lower": [-2.25, -1.75], "upper": [2.25, 1.75]}
TALL = {"lower": [-2.25, -1.75, 0.0], "upper": [2.25, 1.75, 1.5]}
NARROW = {"lower": [-2.25, -0.2], "upper": [2.25, 0.2]}


def sensing(radius):
    return type("Sensing", (Coverage,), {"sensing_radius": radius})


@pytest.mark.parametrize(
    ("kind", "arena", "radius"),
    [(kind, FLAT, 0.4) for kind in KINDS]
    + [(KINDS[0], FLAT, 0.2), (KINDS[0], TALL, 0.6), (KINDS[0], NARROW, 0.4)],
)
def test_the_team_senses_nearly_everywhere(kind, arena, radius):
    scenario = {"arena": arena, "robots": {"dynamics": kind, "count": 4}}
    run = rollout(
        "lawnmower", "Coverage-v0", 900, safety="none", scenario=scenario, task=sensing(radius)
    )
    size = len(arena["lower"])
    places = np.random.default_rng(0).uniform(arena["lower"], arena["upper"], (2000, size))
    distance = KDTree(run["position"][200:].reshape(-1, size)).query(places)[0]
    assert np.mean(distance <= radius) > 0.97


def test_a_team_that_starts_in_one_place_spreads_out_and_keeps_moving():
    run = rollout(
        "lawnmower", "Coverage-v0", 900, safety="none", options={"position": np.zeros((7, 2))}
    )
    late = run["position"][600:, 0]
    assert np.median([pdist(team).min() for team in late]) > 0.5
    assert np.linalg.norm(np.diff(late, axis=0), axis=-1).mean(axis=0).min() > 0.8 * 0.2 * 0.2
