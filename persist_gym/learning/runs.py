"""The run folder. Reading one needs no torch, and unpickles nothing."""

import contextlib
import importlib.metadata
import platform
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import pydantic

from persist_gym import __version__
from persist_gym._files import StrPath, write_text
from persist_gym.learning.curve import Curve, Point
from persist_gym.learning.documents import Document
from persist_gym.learning.recipe import Recipe, checked_recipe, recipe_values
from persist_gym.scenario import Scenario, load_scenario, save_scenario

MAX_SEED = 2**32 - 1
HEADER, AGENT, LEARNER, CURVE = "run.json", "agent.json", "learner.pt", "curve.json"

_OWN = "checkpoints", "tensorboard", "curve.csv", "recipe.toml", "scenario.toml"
_LIBRARIES = "gymnasium", "numba", "numpy", "stable-baselines3", "torch"
_RESUMABLE = 2
"""So many of the newest checkpoints keep the learner's state. Older ones keep only the agent."""


class Settings(NamedTuple):
    """Everything that decides a run's result."""

    env: str
    safety: str
    seed: int
    scenario: Scenario
    recipe: Recipe


class _Header(Document):
    FORMAT = "persist-gym run"

    env: str
    safety: Literal["certified", "paper", "none"]
    seed: Annotated[int, pydantic.Field(ge=0, le=MAX_SEED)]
    versions: dict[str, str]


class Run:
    """An existing run folder, which may still be training."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder).expanduser()
        if not (self.folder / HEADER).is_file():
            why = f"it has no {HEADER}" if self.folder.exists() else "it doesn't exist"
            raise ValueError(f"{folder} is not a run folder: {why}")
        self._header = _Header.load(self.folder / HEADER)

    @classmethod
    def create(cls, folder: Path, settings: Settings) -> "Run":
        """Start a run, in place of any earlier one. Files that a user added are left alone."""
        for path in (folder / name for name in _OWN):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        versions = {"persist-gym": __version__, "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
        header = _Header.model_validate(settings._asdict() | {"versions": versions})
        header.save(folder / HEADER, overwrite=True)
        save_scenario(settings.scenario, folder / "scenario.toml")
        run = cls(folder)
        run.save_recipe(settings.recipe)
        return run

    @property
    def started(self) -> bool:
        """False only if the run was killed while its settings were being written."""
        return (self.folder / "recipe.toml").exists() or bool(self.checkpoints())

    def settings(self) -> Settings:
        header, recipe = self._header, self.folder / "recipe.toml"
        scenario = load_scenario(self.folder / "scenario.toml", base=None)
        checked = checked_recipe(recipe_values(recipe), recipe)
        return Settings(header.env, header.safety, header.seed, scenario, checked)

    def checkpoints(self) -> list[Path]:
        """Return the whole checkpoints, oldest first. Each is named for its count of steps."""
        found = (path for path in self.folder.glob("checkpoints/*") if path.name.isdecimal())
        return sorted(found, key=lambda path: int(path.name))

    def agent_path(self) -> Path:
        """Return the agent file of the newest checkpoint."""
        if not (checkpoints := self.checkpoints()):
            raise ValueError(f"{self.folder} has no checkpoint yet; train it with --resume")
        return checkpoints[-1] / AGENT

    def curve(self) -> list[Point]:
        """Return a point for each round, up to the newest checkpoint."""
        checkpoints = self.checkpoints()
        return list(Curve.load(checkpoints[-1] / CURVE).points) if checkpoints else []

    def save_recipe(self, recipe: Recipe) -> None:
        write_text(self.folder / "recipe.toml", recipe.to_toml(), overwrite=True)

    def save_csv(self, points: list[Point]) -> None:
        # On Windows, a spreadsheet locks what it has open. The next round writes it again.
        with contextlib.suppress(PermissionError):
            write_text(self.folder / "curve.csv", Curve(points=points).to_csv(), overwrite=True)

    @contextlib.contextmanager
    def new_checkpoint(self, points: list[Point]) -> Iterator[Path]:
        """Yield a folder to fill. One rename makes it a checkpoint, so none is ever partial."""
        parent = self.folder / "checkpoints"
        partial, target = parent / f".partial-{secrets.token_hex(4)}", f"{points[-1].steps:012}"
        try:
            Curve(points=points).save(partial / CURVE)
            yield partial
            if (parent / target).exists():
                raise ValueError(f"another process is training in {self.folder}")
            partial.rename(parent / target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        self.save_csv(points)
        for old in self.checkpoints()[-_RESUMABLE - 2 : -_RESUMABLE]:
            (old / LEARNER).unlink(missing_ok=True)
            (old / CURVE).unlink(missing_ok=True)
        for abandoned in parent.glob(".partial-*"):
            shutil.rmtree(abandoned, ignore_errors=True)


def check_folder(folder: Path, replace: bool) -> None:
    """Refuse, unless ``folder`` is new or empty, or is a run and ``replace`` is set."""
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file, where a folder is needed")
    if (folder / HEADER).exists():
        if not replace:
            raise FileExistsError(
                f"{folder} already holds a run; resume it, choose another folder, or ask to "
                "overwrite it"
            )
        Run(folder)  # someone else's run.json is refused
    elif any(not path.name.startswith(".") for path in folder.glob("*")):
        raise ValueError(f"{folder} has files in it, and is not a run folder; choose another")
