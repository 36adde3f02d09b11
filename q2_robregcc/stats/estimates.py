"""Means, shares and gains with their 95% intervals, where the samples of one unit may be alike."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit


class Estimate(NamedTuple):
    estimate: float
    lower: float = np.nan
    upper: float = np.nan


def about(value: float, influence: np.ndarray, units: np.ndarray) -> Estimate:
    """From each sample's ``influence`` on the value."""
    sums = np.bincount(np.unique(units, return_inverse=True)[1], influence)
    if sums.size < 2:
        return Estimate(float(value))
    reach = stdtrit(sums.size - 1, 0.975) * np.sqrt(sums.size * sums.var(ddof=1))
    return Estimate(float(value), float(value - reach), float(value + reach))


def mean_of(values: np.ndarray, units: np.ndarray) -> Estimate:
    return about(values.mean(), (values - values.mean()) / values.size, units)


def gain_over(errors: np.ndarray, baseline: np.ndarray, units: np.ndarray) -> Estimate:
    """The share of the baseline's error that is removed. A baseline without error cannot be beaten."""
    if not baseline.any():
        return Estimate(0.0)
    ratio = errors.sum() / baseline.sum()
    gain = about(1 - ratio, (errors - ratio * baseline) / baseline.sum(), units)
    return gain._replace(upper=float(np.minimum(gain.upper, 1)))


def share_of(hits: np.ndarray, units: np.ndarray, trials: np.ndarray | None = None) -> Estimate:
    """Jeffreys' interval, for as many independent trials as the spread among the units is worth."""
    codes = np.unique(units, return_inverse=True)[1]
    right, total = np.bincount(codes, hits), np.bincount(codes, trials)
    if not total.any():
        return Estimate(np.nan)
    share = float(right.sum() / total.sum())
    variance = np.sum((right - share * total) ** 2) / total.sum() ** 2
    worth = min(share * (1 - share) / variance, total.sum()) if variance > 1e-12 else np.count_nonzero(total)
    lower, upper = betaincinv(worth * share + 0.5, worth * (1 - share) + 0.5, [0.025, 0.975])
    return Estimate(share, min(float(lower), share), max(float(upper), share))
