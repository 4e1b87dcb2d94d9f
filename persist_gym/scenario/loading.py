"""Scenarios from presets, TOML files and dicts, and back to TOML."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import BaseModel, ValidationError

from persist_gym._checks import suggestion, whole_number
from persist_gym._files import StrPath, read_text, write_text
from persist_gym.scenario.messages import explain
from persist_gym.scenario.schema import FORMAT_VERSION, MAX_ROBOTS, Scenario

ScenarioLike = Scenario | Mapping[str, Any] | StrPath | None

MAX_FILE_BYTES = 2 * 2**20
PRESETS = Path(__file__).parent / "presets"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike = None, *, base: ScenarioLike = "coverage", n_robots: int | None = None
) -> Scenario:
    """Return a validated scenario, or raise a ``ValueError`` that names the faulty key.

    A TOML file or a nested dict is laid over ``base``: tables merge, while lists, and tables of
    another ``kind``, replace. A preset or a ``Scenario`` is complete, and stands alone.
    """
    values = _resolve(scenario, base)
    if n_robots is not None:
        count = whole_number("n_robots", n_robots, 1, MAX_ROBOTS)
        values = _overlay(values, {"robots": {"count": count}})
    values = _with_groups(values)
    try:
        return Scenario.model_validate(values)
    except ValidationError as error:
        where = f" {scenario}" if isinstance(scenario, str | os.PathLike) else ""
        one_group = isinstance(values.get("robots"), list) and len(values["robots"]) == 1
        raise ValueError(f"invalid scenario{where}: {explain(error, one_group)}") from None


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """Return plain JSON-ready values that ``load_scenario`` turns back into ``scenario``."""
    return {"version": FORMAT_VERSION, **scenario.model_dump(mode="json", exclude_none=True)}


def save_scenario(scenario: Scenario, path: StrPath, overwrite: bool = False) -> None:
    """Write every value of a scenario as TOML."""
    write_text(path, tomli_w.dumps(scenario_to_dict(scenario)), overwrite)


def _resolve(scenario: ScenarioLike, base: ScenarioLike) -> dict[str, Any]:
    if scenario is None:
        return {} if base is None else _resolve(base, "coverage")
    if isinstance(scenario, Scenario):
        return _without_version(scenario_to_dict(scenario))
    if isinstance(scenario, str) and scenario in preset_names():
        return _without_version(_read_toml(PRESETS / f"{scenario}.toml"))
    if isinstance(scenario, str | os.PathLike):
        changes = _read_toml(Path(scenario))
    elif isinstance(scenario, Mapping):
        changes = _plain(scenario)
    else:
        raise ValueError(
            f"scenario must be a preset name, a TOML path or a dict, not {scenario!r:.60}"
        )
    return _overlay(_resolve(None, base), _without_version(changes))


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(
            f"scenario {str(path)!r} is neither a file nor a preset. "
            f"{suggestion(path.stem, preset_names())}"
        )
    try:
        return tomllib.loads(read_text(path, MAX_FILE_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _without_version(values: dict[str, Any]) -> dict[str, Any]:
    version = values.pop("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"the scenario has version {version!r}, but this release reads version "
            f"{FORMAT_VERSION}; upgrade persist-gym"
        )
    return values


def _plain(value: Any) -> Any:
    """Return a deep copy made of dicts, lists and Python scalars."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        if key == "robots" and isinstance(old, list) and isinstance(new, dict):
            if len(old) != 1:
                raise ValueError(
                    f"the scenario has {len(old)} robot groups, so n_robots or a single [robots] "
                    "table is ambiguous; give the whole list of groups"
                )
            old = old[0]
        if isinstance(old, dict) and isinstance(new, dict):
            same_kind = new.get("kind", old.get("kind")) == old.get("kind")
            merged[key] = _overlay(old, new) if same_kind or "kind" not in old else new
        else:
            merged[key] = new
    return merged


def _with_groups(values: dict[str, Any]) -> dict[str, Any]:
    """Make ``robots`` a list, and fill each group's own battery from the scenario's."""
    robots, shared = values.get("robots", {}), values.get("battery", {})
    groups = [robots] if isinstance(robots, dict) else robots
    if isinstance(groups, list) and isinstance(shared, dict):
        for group in groups:
            if isinstance(group, dict) and isinstance(group.get("battery"), dict):
                group["battery"] = shared | group["battery"]
    return values | {"robots": groups}
