"""Means and ratios, with 95% confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """The interval is ``value`` ± ``margin``. One sample gives none, and ``margin`` is None."""

    value: float
    margin: float | None

    def __str__(self) -> str:
        """Show three figures, or more if the margin is smaller than that."""
        value, margin = self
        if not value or not math.isfinite(value):
            return f"{value:g}" + (f" ± {margin:.2g}" if margin else "")
        order = math.floor(math.log10(abs(value)))
        places = 2 - order
        if margin:
            places = min(max(places, -math.floor(math.log10(margin))), places + 2)
        scale, suffix = 1.0, ""
        if order < -4:
            scale, suffix, places = 10.0**order, f"e{order}", places + order
        shown = (number / scale for number in self if number is not None)
        return " ± ".join(f"{number:,.{max(places, 0)}f}{suffix}" for number in shown)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.margin and self.margin * abs(factor))


def mean_of(samples: ArrayLike) -> Estimate:
    """Return the mean of independent samples, with Student's interval."""
    from scipy.special import stdtrit

    values = np.asarray(samples, float)
    if values.size == 1:
        return Estimate(values.item(), None)
    quantile = stdtrit(values.size - 1, (1 + CONFIDENCE) / 2)
    error = values.std(ddof=1) / math.sqrt(values.size)
    return Estimate(float(values.mean()), float(quantile * error))


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Return r = mean(a) / mean(b), for samples that are paired, as by a shared seed.

    By the delta method, its error is that of the mean of (a − r·b) / mean(b). If b averages
    zero, r is NaN.
    """
    above, below = np.asarray(numerators, float), np.asarray(denominators, float)
    if above.shape != below.shape:
        raise ValueError(f"a ratio needs pairs, not {above.size} samples and {below.size}")
    if not below.mean():
        return Estimate(math.nan, None)
    ratio = float(above.mean() / below.mean())
    return Estimate(ratio, mean_of((above - ratio * below) / below.mean()).margin)
