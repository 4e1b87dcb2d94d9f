"""Gymnasium environments for battery-powered robot teams, with an energy guarantee.

Importing this package registers the envs. The names below load on first use, which keeps that
import quick, and free of torch and pygame.
"""

import importlib
from typing import TYPE_CHECKING, Any

from persist_gym.registry import register_envs

if TYPE_CHECKING:
    from persist_gym.baselines import Agent
    from persist_gym.envs.single import SafetyWrapper
    from persist_gym.learning.loading import load_agent
    from persist_gym.safety import FilterStatus, NotCertifiableError, SafetyFilter
    from persist_gym.scenario import Scenario, load_scenario, save_scenario

__version__ = "0.1.0"

__all__ = [
    "Agent",
    "FilterStatus",
    "NotCertifiableError",
    "SafetyFilter",
    "SafetyWrapper",
    "Scenario",
    "load_agent",
    "load_scenario",
    "save_scenario",
]

_HOMES = {
    "Agent": "baselines",
    "FilterStatus": "safety",
    "NotCertifiableError": "safety",
    "SafetyFilter": "safety",
    "SafetyWrapper": "envs.single",
    "Scenario": "scenario",
    "load_agent": "learning.loading",
    "load_scenario": "scenario",
    "save_scenario": "scenario",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register_envs()
