"""Robust measures of the residuals' spread."""

import numpy as np

from q2_robregcc.families.numeric.constants import NUMERIC, PUBLISHED
from q2_robregcc.solver.kernels.drivers import solve_m_scales

SMALLEST = 1e-7  # Of the outcome's SD. An exact fit gets this scale, so that rounding error flags nothing.


def m_scale(residuals: np.ndarray, untied: np.ndarray | None = None) -> np.ndarray:
    """The bisquare M-scale of each row, with 50% breakdown.

    Tied outcomes can be fitted exactly, which says nothing of the noise. So with ``untied``, the scale is
    at least that of those samples alone.
    """
    rows = np.ascontiguousarray(np.atleast_2d(residuals))
    scales = np.empty(len(rows))
    solve_m_scales(rows, PUBLISHED.breakdown, PUBLISHED.tuning, scales)
    if untied is not None and untied.any():
        scales = np.maximum(scales, m_scale(rows[:, untied]))
    return np.maximum(scales, SMALLEST)


def untied_samples(outcome: np.ndarray) -> np.ndarray | None:
    """The samples off the commonest outcome, if so many share it that a robust scale could collapse."""
    _, codes, counts = np.unique(outcome, return_inverse=True, return_counts=True)
    return codes != counts.argmax() if counts.max() > max(2, NUMERIC.tied_share * outcome.size) else None


def tie_floor(residuals: np.ndarray, untied: np.ndarray | None) -> float:
    """The least scale to judge by: where ties abound, that of the samples off the commonest outcome."""
    return SMALLEST if untied is None or not untied.any() else float(m_scale(residuals[untied])[0])
