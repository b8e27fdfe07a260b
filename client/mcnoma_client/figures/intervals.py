"""Confidence intervals."""

from scipy import stats

from mcnoma.arrays import Floats


def half_width(samples: Floats) -> float:
    """Of the 95% interval for the mean. NaN for a single sample."""
    if len(samples) < 2:
        return float("nan")
    return float(stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples))
