import math

import numpy as np
import pytest
from scipy import stats

from persist_gym.evaluation.statistics import Estimate, mean_of, ratio_of


@pytest.mark.parametrize("size", [2, 3, 10, 1000])
def test_the_interval_of_a_mean_is_scipys(size):
    values = np.random.default_rng(size).lognormal(size=size)
    value, margin = mean_of(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (value - margin, value + margin) == pytest.approx(tuple(expected), rel=1e-9)


def test_one_sample_has_no_interval_and_equal_samples_an_empty_one():
    assert mean_of([2.5]) == (2.5, None)
    assert mean_of([2.5] * 4) == (2.5, 0)
    assert ratio_of([1], [4]) == (0.25, None)


def pairs(generator, size):
    """The means are 1.2 and 2, and the two share most of their spread."""
    shared = generator.normal(0, 0.3, size)
    return 1.2 + shared + generator.normal(0, 0.1, size), 2 + shared


def test_the_interval_of_a_ratio_is_that_of_scipys_paired_bootstrap():
    data = pairs(np.random.default_rng(0), 300)
    value, margin = ratio_of(*data)
    low, high = stats.bootstrap(
        data,
        lambda a, b, axis: a.mean(axis) / b.mean(axis),
        paired=True,
        method="percentile",
        random_state=np.random.default_rng(1),
    ).confidence_interval
    assert (value - margin, value + margin) == pytest.approx((low, high), abs=0.05 * margin)


def test_a_ratios_interval_holds_the_truth_19_times_in_20():
    generator = np.random.default_rng(0)
    estimates = [ratio_of(*pairs(generator, 20)) for _ in range(2000)]
    held = np.mean([abs(value - 0.6) <= margin for value, margin in estimates])
    assert held == pytest.approx(0.95, abs=0.015)


def test_a_ratio_needs_pairs_and_a_denominator():
    assert math.isnan(ratio_of([1, 2], [0, 0]).value)
    with pytest.raises(ValueError, match="pairs"):
        ratio_of([1, 2], [1])


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (0.86812, 0.0741, "0.868 ± 0.074"),
        (-1892.4, 148.2, "-1,892 ± 148"),
        (69.81, 0.031, "69.81 ± 0.03"),
        (0.011934, None, "0.0119"),
        (1.312e-7, 2.1e-8, "1.31e-7 ± 0.21e-7"),
        (0.0, 0.0, "0"),
    ],
)
def test_an_estimate_shows_the_figures_that_matter(value, margin, text):
    assert str(Estimate(value, margin)) == text
