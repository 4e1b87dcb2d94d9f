"""What shows only in a fresh process: imports, worker processes, and a read-only install."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import persist_gym
from tests.support import COVERAGE

PACKAGE = Path(persist_gym.__file__).parent


def run(program, folder, **variables):
    script = folder / "program.py"
    script.write_text(program)
    result = subprocess.run(
        [sys.executable, script],
        capture_output=True,
        text=True,
        cwd=folder,
        env=os.environ | variables,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    return result


def test_importing_and_stepping_load_nothing_heavy_and_print_nothing(tmp_path):
    program = """
import json, sys, threading
import persist_gym
imported = list(sys.modules)
import gymnasium
from persist_gym.registry import ENVS
for name in ENVS:
    env = gymnasium.make(f"PersistGym/{name}", render_mode="rgb_array")
    env.step(persist_gym.load_agent("random", env).predict(env.reset()[0])[0])
print(json.dumps([imported, list(sys.modules), threading.active_count()]))
"""
    result = run(program, tmp_path)
    imported, stepped, threads = json.loads(result.stdout)
    heavy = {"torch", "pygame", "sympy", "matplotlib", "osqp", "pettingzoo", "scipy.optimize"}
    assert not (heavy | {"numba", "pydantic", "scipy"}) & set(imported)
    assert not heavy & set(stepped)
    assert (result.stderr, threads) == ("", 1)


def test_every_public_name_exists():
    for name in persist_gym.__all__:
        assert getattr(persist_gym, name).__doc__


def test_the_id_works_in_a_worker_with_no_earlier_import(tmp_path):
    program = f"""
import functools, multiprocessing, sys
import gymnasium, numpy as np
if __name__ == "__main__":
    from stable_baselines3.common.vec_env import SubprocVecEnv
    make = functools.partial(gymnasium.make, "persist_gym:{COVERAGE}")
    for method in multiprocessing.get_all_start_methods():
        envs = SubprocVecEnv([make], start_method=method)
        envs.seed(0)
        envs.reset()
        print(envs.step(np.ones((1, 14)))[1][0])
        envs.close()
    assert "persist_gym" not in sys.modules
"""
    env = gymnasium.make(COVERAGE)
    env.reset(seed=0)
    expected = [env.step(np.ones(14))[1]] * len(multiprocessing.get_all_start_methods())
    assert list(map(float, run(program, tmp_path).stdout.split())) == pytest.approx(expected)


def test_a_read_only_install_with_no_home_compiles_in_memory(tmp_path):
    """Root ignores permissions, so a file stands wherever a cache folder would be made."""
    copy = shutil.copytree(
        PACKAGE, tmp_path / "persist_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "home")
    program = f"""
import gymnasium, persist_gym
env = gymnasium.make("{COVERAGE}", safety="none")
env.reset(seed=0)
print(persist_gym.__file__, env.step([1] * 14)[1], sep="\\n")
"""
    variables = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], nowhere
    )
    source, reward = run(program, tmp_path, NUMBA_OPT="0", **variables).stdout.splitlines()
    env = gymnasium.make(COVERAGE, safety="none")
    env.reset(seed=0)
    assert (Path(source).parent, float(reward)) == (copy, pytest.approx(env.step(np.ones(14))[1]))
    assert not list(tmp_path.rglob("*.nbi"))
