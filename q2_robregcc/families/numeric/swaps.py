"""Pairs of outliers that would both fit with their outcomes exchanged."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from q2_robregcc.families.numeric.constants import NUMERIC


def possible_swaps(
    outcome: np.ndarray, residuals: np.ndarray, outliers: np.ndarray, scale: float
) -> np.ndarray:
    """Each sample's partner, or −1. Where several pairings would do, the closest fitting one is given."""
    fitted = outcome - residuals
    high, low = np.flatnonzero(outliers & (residuals > 0)), np.flatnonzero(outliers & (residuals < 0))
    first, second = (outcome[low] - fitted[high, None]) / scale, (outcome[high, None] - fitted[low]) / scale
    fits = (np.abs(first) < NUMERIC.fits) & (np.abs(second) < NUMERIC.fits)
    rows, columns = linear_sum_assignment(np.where(fits, first**2 + second**2 - 4 * NUMERIC.fits**2, 0.0))
    rows, columns = rows[fits[rows, columns]], columns[fits[rows, columns]]
    partners = np.full(outcome.size, -1)
    partners[high[rows]], partners[low[columns]] = low[columns], high[rows]
    return partners
