"""Markdown."""

import textwrap
from collections.abc import Iterable, Mapping

FIGURES = "images/results"


def table(rows: Iterable[Mapping[str, str]], labels: int = 1) -> str:
    """The first ``labels`` columns are words, and the rest numbers."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, *([row.get(key, "") for key in header] for row in rows)]
    first, *rest = (f"| {' | '.join(cells)} |" for cells in lines)
    return "\n".join([first, "|" + "---|" * labels + "--:|" * (len(header) - labels), *rest])


def paragraph(text: str) -> str:
    return textwrap.fill(
        " ".join(text.split()), 100, break_long_words=False, break_on_hyphens=False
    )


def picture(name: str, description: str) -> str:
    return f"![{description}]({FIGURES}/{name}.png)"


def listed(names: Iterable[str]) -> str:
    *most, last = [f"`{name}`" for name in names] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last
