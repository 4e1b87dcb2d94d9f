"""Save and restore the full state of an env, for planners that try actions and take them back."""

from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import TimeLimit

from persist_gym._types import Floats32
from persist_gym.envs.single import SafetyWrapper, TeamEnv
from persist_gym.envs.snapshot import Snapshot
from persist_gym.envs.vector import TeamVectorEnv


def save_state(env: Any) -> Snapshot:
    """Return the state of a single or vector env: world, filter, task, seeds and time limit.

    Whatever other wrappers remember is not included.
    """
    bare = _bare(env)
    if isinstance(bare, TeamVectorEnv):
        return bare.snapshot()
    limits = _layers(env, TimeLimit)
    return bare.snapshot((limits[0]._elapsed_steps or 0) if limits else 0)


def restore_state(env: Any, snapshot: Snapshot) -> tuple[Floats32, dict[str, Any]]:
    """Put an env that has been reset back into a saved state. Return its observation and info.

    One team's state may be restored into every team of a vector env with the same scenario.
    """
    bare = _bare(env)
    if not isinstance(snapshot, Snapshot):
        raise ValueError(f"expected what save_state returns, not {snapshot!r:.60}")
    if bare.last_info is None:
        raise ResetNeeded("call reset once before restore_state")
    if isinstance(bare, TeamVectorEnv):
        return bare.restore(snapshot)
    filters = _layers(env, SafetyWrapper)
    restored = bare.restore(snapshot, filters[0].safety_filter.mode if filters else bare.safety)
    for limit in _layers(env, TimeLimit):
        limit._elapsed_steps = max(int(snapshot.steps[0]), 0)
    return restored


def _bare(env: Any) -> TeamEnv | TeamVectorEnv:
    bare = getattr(env, "unwrapped", None)
    if not isinstance(bare, TeamEnv | TeamVectorEnv):
        raise ValueError(f"expected a persist-gym env from make or make_vec, not {env!r:.80}")
    return bare


def _layers(env: Any, kind: type) -> list[Any]:
    found = []
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, kind):
            found.append(env)
        env = env.env
    return found
