"""Two plots: a fitted battery against its log, and the energy that a robot needs at each place."""

from typing import TYPE_CHECKING, Any

import numpy as np

from persist_gym._files import StrPath
from persist_gym._types import Floats
from persist_gym.evaluation.figures import figure_file
from persist_gym.safety.certificate import Certificate
from persist_gym.world import State, World
from persist_gym.world.team import Group

if TYPE_CHECKING:
    from persist_gym.evaluation.battery_fit import BatteryFit
    from persist_gym.evaluation.battery_log import BatteryLog

MAX_MAPS = 6
_POINTS, _HEIGHTS, _HEADINGS = 121, 5, 12
_DATA, _MODEL = "#8a8f98", "#0072b2"


def plot_fit(log: "BatteryLog", fit: "BatteryFit", path: StrPath, overwrite: bool = False) -> None:
    """Plot the logged and modelled energy, their difference, and the intensity."""
    time = np.concatenate([np.append(log.time[rows], np.nan) for rows, _ in fit.curves])
    model = np.concatenate([np.append(curve, np.nan) for _, curve in fit.curves])
    dots: Any = {
        "color": _DATA,
        "marker": ".",
        "markersize": 3,
        "linestyle": "",
        "rasterized": True,
    }
    with figure_file(path, (9, 5.5), overwrite) as figure:
        energy, error, light = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])
        energy.plot(log.time, log.energy, label="log", **dots)
        energy.plot(time, model, color=_MODEL, label="model, restarted for each piece")
        if fit.plateau is not None:
            energy.axhline(fit.plateau, color="#555555", ls="--", lw=0.9, label="charge cut-off")
        energy.set(ylabel="energy E")
        energy.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
        error.plot(time, np.interp(time, log.time, log.energy) - model, **dots)
        error.axhline(0, color=_MODEL, lw=0.9)
        error.set(ylabel="log − model")
        light.plot(log.time, log.intensity, **dots)
        if "break_even" not in fit.undetermined:
            level = fit.battery.break_even
            light.axhline(level, color=_MODEL, lw=0.9)
            light.text(1.005, level, "I_c", va="center", transform=light.get_yaxis_transform())
        light.set(ylabel="intensity I", xlabel="time (s)")


def energy_needed(world: World, group: Group, certificate: Certificate, places: Floats) -> Floats:
    """Return the least certified energy at ``places``, (n, 2), for a robot at rest at time 0.

    It is for the nearest dock, and the worst over headings, and in 3-D over heights.
    """
    count, seconds = len(places), np.zeros(len(places))
    positions = [places]
    if len(world.lower) == 3:
        heights = np.linspace(world.lower[2], world.upper[2], _HEIGHTS)
        positions = [np.insert(places, 2, height, axis=1) for height in heights]
    turns = _HEADINGS if group.spec.dynamics == "unicycle" else 1
    for position in positions:
        for heading in 2 * np.pi * np.arange(turns) / turns:
            motion = np.full((count, 1, group.dynamics.motion_size), heading)
            state = State(np.zeros(count), position[:, None].copy(), motion, np.ones((count, 1)))
            plan = certificate.backup.plan(state, np.full((count, 1), -1, np.int64))
            seconds = np.maximum(seconds, plan.time[:, 0])
    marks = np.linspace(0.0, seconds.max(), 65)
    needed = np.interp(seconds, marks, [certificate.energy_for(t + world.dt) for t in marks])
    return np.where(seconds > 0, needed, certificate.battery.e_min)


def plot_energy_needed(
    world: World, certificates: list[Certificate], path: StrPath, overwrite: bool = False
) -> None:
    """Draw a map for each of the first ``MAX_MAPS`` groups, with the I_c contour."""
    groups = list(zip(world.team.groups, certificates, strict=True))[:MAX_MAPS]
    x, y = np.meshgrid(*np.linspace(world.lower[:2], world.upper[:2], _POINTS).T)
    places = np.stack([x.ravel(), y.ravel()], axis=-1)
    floor = places if len(world.lower) == 2 else np.insert(places, 2, world.lower[2], axis=1)
    intensity = world.field.intensity(floor, np.zeros(len(floor))).reshape(x.shape)
    shape = float(np.ptp(y) / np.ptp(x))
    height = 4.8 * min(max(shape, 0.3), 1.5) + 1.0
    title = "Energy needed to reach the nearest dock"
    if world.scenario.filter.separation:
        title += "\nA robot needs more if its own dock is another, or is taken"
    with figure_file(path, (6.4, height * len(groups)), overwrite) as figure:
        for index, (group, certificate) in enumerate(groups):
            axes = figure.add_subplot(len(groups), 1, index + 1)
            needed = energy_needed(world, group, certificate, places).reshape(x.shape)
            bands = axes.contourf(x, y, needed, levels=10, cmap="viridis")
            figure.colorbar(bands, label="least energy E")
            if intensity.min() < (level := certificate.battery.break_even) < intensity.max():
                axes.contour(x, y, intensity, [level], colors="white", linewidths=0.9)
            who = f"robots[{index}], " if len(certificates) > 1 else ""
            who += group.spec.dynamics.replace("_", " ")
            worst = ", worst height" if len(world.lower) == 3 else ""
            axes.set_title(
                f"{title}\n{who} at rest, time 0{worst}; white: I = I_c",
                fontsize=9,
            )
            axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal" if 0.1 < shape < 10 else "auto")
