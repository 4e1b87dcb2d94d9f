"""One instant of one team: what is drawn, and what a recording is made of."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from persist_gym._types import Bools, Floats
from persist_gym.envs.problem import Problem
from persist_gym.safety.program import Statuses

RENDER_MODES = ["human", "rgb_array"]


class Frame(NamedTuple):
    """The entries of ``info`` with the same names, and the task's memory."""

    time: float
    position: Floats
    motion: Floats
    energy: Floats
    latched: Bools
    nominal_input: Floats
    executed_input: Floats
    filter_status: Statuses
    coverage_cost: float
    deviation_cost: float
    task_memory: Floats

    @classmethod
    def of(cls, info: Mapping[str, Any], task_memory: Floats) -> "Frame":
        """Build a frame from one team's ``info``."""
        known = {"motion": np.zeros((len(info["energy"]), 0)), **info, "task_memory": task_memory}
        return cls(*(known[name] for name in cls._fields))


def render_metadata(problem: Problem | None = None) -> dict[str, Any]:
    """Frames play at real time, or faster if that would be fewer than 30 a second."""
    seconds = problem.world.dt * problem.action_repeat if problem else 1.0
    return {"render_modes": list(RENDER_MODES), "render_fps": min(max(round(1 / seconds), 30), 120)}


def team_info(info: Mapping[str, Any], env: int) -> dict[str, Any]:
    """Return one team's part of a batched ``info``, with Python floats for its scalars."""
    return {key: a.item(env) if a.ndim == 1 else a[env] for key, a in info.items()}


class LazyView:
    """Builds the renderer at the first frame, and leaves it out of copies and pickles."""

    def __init__(self, problem: Problem, render_mode: str | None) -> None:
        self._problem, self._mode = problem, render_mode
        self._view: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_view": None}

    def show(self, frame: Frame, safety: str) -> Any:
        if self._view is None:
            from persist_gym.render.views import make_view  # the only import against the layers

            fps = render_metadata(self._problem)["render_fps"]
            self._view = make_view(self._problem, safety, self._mode, fps)
        return self._view.show(frame)

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None
