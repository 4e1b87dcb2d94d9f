"""Where figures and tables go."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from persist_gym._files import atomic_path, refuse_existing
from persist_gym.scenario import Battery


class Report:
    """Refuses, before any work, a folder that holds one of ``figures`` or that can't be made."""

    def __init__(self, folder: Path, figures: Iterable[str], overwrite: bool) -> None:
        self._paths = {name: folder / f"{name}.png" for name in figures}
        self._overwrite = overwrite
        for path in self._paths.values():
            refuse_existing(path, overwrite)
        folder.mkdir(parents=True, exist_ok=True)

    def save(self, name: str, figure: Figure) -> None:
        """Write a PNG with a palette, which is a third of the size."""
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
        with atomic_path(self._paths[name], self._overwrite) as partial:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(partial, optimize=True)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Print a Markdown table."""
        print(f"{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
        for row in rows:
            print(f"| {' | '.join(row)} |")
        print(flush=True)


def panels(rows: int, columns: int, size: tuple[float, float], **kwargs: Any) -> tuple[Figure, Any]:
    """Return a figure, ``size`` inches large, and a flat array of its axes."""
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **kwargs).ravel()


def mark_band(axes: Any, battery: Battery) -> None:
    for level in (battery.e_min, battery.e_chg):
        axes.axhline(level, color="black", linewidth=1, zorder=1)
    axes.set_yticks([0, battery.e_min, battery.e_chg], ["0", r"$E_\min$", r"$E_\mathrm{chg}$"])
    axes.set(ylim=(-0.02, 1), ylabel="E")
    axes.margins(x=0)
