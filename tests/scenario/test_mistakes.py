"""Each mistake in a scenario gets a ValueError that names the key and the way out."""

import math
import re

import numpy as np
import pytest

from persist_gym import load_scenario

STATION = {"kind": "station", "center": [0, 0]}
CUBE = {"lower": [0, 0, 0], "upper": [1, 1, 1]}


def grid(values):
    return {"density": {"kind": "grid", "values": values}}


def refusal(scenario, **kwargs):
    with pytest.raises(ValueError) as caught:
        load_scenario(scenario, **kwargs)
    assert type(caught.value) is ValueError
    assert len(str(caught.value)) < 800
    return str(caught.value)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("covrage", "Did you mean 'coverage'?"),
        ({"batery": {}}, "unknown key batery. Did you mean 'battery'?"),
        ({"battery": {"E_MIN": 0.3}}, "battery.E_MIN. Did you mean 'e_min'?"),
        ({"robots": {"battery": {"rat": 1}}}, "robots.battery.rat. Did you mean 'rate'?"),
        ({"robots": [{}, {"cuont": 1}]}, "robots[1].cuont. Did you mean 'count'?"),
        ({"sources": [{"kind": "station", "centre": [0, 0]}]}, "Did you mean 'center'?"),
        ({"density": {"kind": "mixture", "components": [{"sigm": 1}]}}, "Did you mean 'sigma'?"),
        ({"robots": {"dynamics": "unicyle"}}, "Did you mean 'unicycle'?"),
        ({"filter": {"solver": "OSQP"}}, "solver: unknown value 'OSQP'. Did you mean 'osqp'?"),
        ({"sources": [{"kind": "gausian"}]}, "Did you mean 'gaussian'?"),
        ({"density": {"kind": "mixtures"}}, "Did you mean 'mixture'?"),
        ({"e_min": 0.3}, "It belongs in [battery]"),
        ({"filter": {"dt": 1}}, "It belongs at the top"),
        ({"n_robots": 3}, "It is count, in [robots]"),
        ({"density": {"sigma": 1}}, 'density.sigma. It needs kind = "gaussian"'),
        ({"sources": [STATION | {"sigma": 1}]}, 'It needs kind = "gaussian"'),
    ],
)
def test_a_wrong_name_gets_the_right_one(scenario, message):
    assert message in refusal(scenario)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"battery": {"e_min": 20}}, "battery.e_min: must be a number in (0, 1), not 20"),
        ({"battery": {"e_min": math.nan}}, "battery.e_min: must be a number in (0, 1), not nan"),
        ({"battery": {"e_min": 0.95}}, "e_min (0.95) must be below e_chg (0.9)"),
        ({"battery": {"e_chg": 0.8}}, "initial_energy reaches 0.9, above battery.e_chg (0.8)"),
        ({"battery": {"cutoff": "no"}}, "battery.cutoff: must be true or false, not 'no'"),
        ({"battery": None}, "battery: must be a table"),
        ({"dt": 0}, "dt: must be a number in [1e-06, 3600], not 0"),
        ({"dt": "0.2"}, "dt: must be a number in [1e-06, 3600], not '0.2'"),
        ({"uncertainty": {"wind": math.inf}}, "uncertainty.wind: must be a number in [0, 1e+06]"),
        ({"robots": {"count": 2.5}}, "robots.count: must be a whole number, not 2.5"),
        ({"robots": {"count": True}}, "robots.count: must be a number in [1, 10000], not True"),
        ({"robots": {"initial_energy": [0.8, 0.6]}}, "must be [lowest, highest]"),
        ({"robots": {"initial_energy": [0.6] * 7}}, "must be one number or [lowest, highest]"),
        ({"robots": []}, "robots: needs at least one entry"),
        ({"arena": {"upper": [-3, 1]}}, "must be below upper"),
        ({"arena": {"lower": [0, 0, 0]}}, "the same length"),
        ({"arena": CUBE, "robots": {"dynamics": "unicycle"}}, "a unicycle needs a 2-D arena"),
        ({"sources": STATION}, "write [[sources]]"),
        ({"sources": [{"center": [0, 0]}]}, "sources[0].kind is missing. Valid: station, gaussian"),
        ({"sources": [STATION, STATION | {"kind": "gaussian"}]}, "sources[1].sigma is missing"),
        ({"sources": [STATION | {"center": [0]}]}, "center: must be a list of 2 or 3 numbers"),
        ({"sources": [STATION | {"center": [0, 0, 0]}]}, "the arena is 2-D"),
        ({"sources": [STATION | {"inner_radius": 1}]}, "inner_radius (1) must be below outer"),
        ({"density": lambda x: 1}, "Pass a function or an array to make as density="),
        (grid([[1, 2], [3]]), "density.values: must be a rectangular table of numbers"),
        (grid([["1", "2"]]), "density.values: must be a rectangular table of numbers"),
        (grid([[10**400]]), "density.values: must be a rectangular table of numbers"),
        (grid([[1, -1]]), "never negative"),
        (grid([[0, 0]]), "somewhere positive"),
        (grid([1, 2]), "must have 2 or 3 axes"),
        (grid(np.ones((2, 2, 2))), "has 3 axes, but the arena is 2-D"),
        ({"version": 2}, "has version 2, but this release reads version 1; upgrade"),
        ({"version": "1"}, "version must be the whole number 1, not '1'"),
        ({1: 2}, "a key must be text"),
        (7, "must be a preset name, a TOML path or a dict"),
        pytest.param("dt = 0.1\n" * 99, "neither a file nor a preset", id="text for a path"),
    ],
)
def test_a_bad_value_is_named_with_what_is_allowed(scenario, message):
    assert message in refusal(scenario)


@pytest.mark.parametrize(
    ("scenario", "limit"),
    [
        ({"robots": {"count": 10**9}}, "10000"),
        ({"robots": [{"count": 6000}] * 2}, "10,000"),
        ({"robots": [{"count": 1}] * 10**6}, "10,000"),
        ({"sources": [STATION] * 10**6}, "2,000"),
        (
            {"density": {"kind": "mixture", "components": [{"center": [0, 0], "sigma": 1}] * 257}},
            "256",
        ),
        (grid(np.broadcast_to(1.0, (10**6, 10**6))), "1,048,576"),
    ],
)
def test_a_size_over_its_limit_is_refused(scenario, limit):
    assert limit in refusal(scenario)


@pytest.mark.parametrize("count", [0, 2.0, "3", True, 10_001])
def test_n_robots_is_checked(count):
    assert "n_robots must be a whole number from 1 to 10,000" in refusal(None, n_robots=count)


def test_n_robots_is_ambiguous_for_a_mixed_team():
    assert "2 robot groups" in refusal({"robots": [{}, {}]}, n_robots=3)


def test_several_faults_are_listed_but_not_without_end():
    lines = refusal({"sources": [STATION | {"strength": -1}] * 100}).splitlines()
    assert [re.search(r"sources\[(\d)\]", line)[1] for line in lines[:-1]] == list("01234")
    assert lines[-1] == "and 95 more"
