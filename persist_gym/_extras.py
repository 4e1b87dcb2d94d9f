"""Optional dependencies."""

import importlib
from types import ModuleType

_EXTRAS = {
    "stable_baselines3": "train",
    "tensorboard": "train",
    "pettingzoo": "multiagent",
    "ray": "ray",
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message is the one line that mends it."""


def require(name: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        extra = _EXTRAS[name]
        raise MissingExtraError(
            f"{error.name or name} is missing. Install the {extra} extra, from the persist-gym "
            f'checkout: pip install ".[{extra}]"'
        ) from None
