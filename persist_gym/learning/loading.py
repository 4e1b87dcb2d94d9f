"""Find an agent by name."""

import importlib
from typing import Any, Protocol

from persist_gym._checks import suggestion
from persist_gym._files import StrPath
from persist_gym._types import Floats32
from persist_gym.baselines import BASELINES


class Predictor(Protocol):
    """Anything with Stable-Baselines3's ``predict``."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Floats32, Any]: ...


def load_agent(name: StrPath, env: Any, seed: int | None = None) -> Predictor:
    """Return a baseline by its name, or your own class as ``"module:Class"``.

    Your class is called with ``env``. ``seed`` seeds an agent that draws random numbers.
    """
    if isinstance(name, str) and name in BASELINES:
        return BASELINES[name](env, seed)
    if isinstance(name, str) and ":" in name:
        return _load_class(name, env)
    raise ValueError(f'unknown agent {name!r}. {suggestion(name, BASELINES)}, or "module:Class"')


def _load_class(name: str, env: Any) -> Predictor:
    module_name, _, class_name = name.rpartition(":")
    try:
        factory = getattr(importlib.import_module(module_name), class_name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ValueError(f"can't load the agent {name!r}: {error}") from error
    agent = factory(env)
    if not callable(getattr(agent, "predict", None)):
        raise ValueError(f"{name} has no predict method; subclass persist_gym.Agent")
    return agent
