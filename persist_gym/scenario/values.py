"""The kinds of value that a scenario holds, each with an error that gives its allowed range."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

LARGEST = 1e6
"""No length, speed or gain exceeds this, which keeps their products far from overflow."""


class Section(BaseModel):
    """A frozen table of a scenario, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def within(lower: float, upper: float, ends: str = "[]") -> BeforeValidator:
    """Accept a number in an interval; ``ends`` is its brackets, as in ``"(]"``."""

    def check(value: Any) -> Any:
        number = isinstance(value, int | float) and not isinstance(value, bool)
        above = number and (value >= lower if ends[0] == "[" else value > lower)
        below = number and (value <= upper if ends[1] == "]" else value < upper)
        if not (above and below):
            raise ValueError(
                f"must be a number in {ends[0]}{lower:g}, {upper:g}{ends[1]}, not {value!r:.40}"
            )
        return value

    return BeforeValidator(check)


def _check_vector(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError(f"must be a list of 2 or 3 numbers, not {value!r:.60}")
    return value


def _check_flag(value: Any) -> Any:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r:.40}")
    return value


Positive = Annotated[float, within(1 / LARGEST, LARGEST)]
NonNegative = Annotated[float, within(0, LARGEST)]
Coordinate = Annotated[float, within(-LARGEST, LARGEST)]
Point = Annotated[tuple[Coordinate, ...], BeforeValidator(_check_vector)]
Flag = Annotated[bool, BeforeValidator(_check_flag)]


class Swaying(Section):
    """Something whose centre moves as c(t) = center + sway · sin(frequency · t)."""

    center: Point
    sway: Point = (0.0, 0.0)
    frequency: NonNegative = 0.0

    @property
    def top_speed(self) -> float:
        return math.hypot(*self.sway) * self.frequency
