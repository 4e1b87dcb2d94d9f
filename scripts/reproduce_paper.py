"""Redraw the figures of "Persistification of Robotic Tasks", and print docs/paper.md's tables."""

from pathlib import Path
from typing import Annotated

import typer
from reproduction import exploration, model, surveillance
from reproduction.report import Report

PARTS = (model, exploration, surveillance)
QUICK_SHARE = 0.02


def main(
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("runs/paper"),
    overwrite: Annotated[bool, typer.Option(help="Replace figures that exist.")] = False,
    quick: Annotated[bool, typer.Option(help="A smoke test: 2% of each experiment.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Redraw the figures of "Persistification of Robotic Tasks", and print the measurements."""
    try:
        report = Report(out, [name for part in PARTS for name in part.FIGURES], overwrite)
    except OSError as error:
        raise typer.BadParameter(str(error), param_hint="--out") from None
    for part in PARTS:
        part.reproduce(report, QUICK_SHARE if quick else 1.0, seed)
    print(f"The figures are in {out}")


if __name__ == "__main__":
    typer.run(main)
