"""From prediction errors to each sample's p-value, and to the samples that a fit should trust."""

from functools import cache

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr, stdtrit

from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.refit import Verdict, adjust
from q2_robregcc.families.numeric.scale import m_scale, tie_floor


def trusted(errors: np.ndarray, untied: np.ndarray | None, cut: float) -> np.ndarray:
    """The samples within ``cut`` SDs, where the SD is their own, corrected for the truncation.

    The search starts low and works up, so that a crowd of near outliers cannot widen the SD to admit itself.
    """
    retained = _retained(cut)
    floor = tie_floor(errors, untied)
    sizes = np.abs(errors)
    ordered = np.sort(sizes)
    # The limit that the k smallest errors set, and how many lie within it, for every k from 1.
    limits = cut * np.maximum(np.sqrt(np.cumsum(ordered**2) / np.arange(1, sizes.size + 1) / retained), floor)
    counts = ordered.searchsorted(limits)
    count = ordered.searchsorted(cut * max(CONSTANTS.first_scale * float(m_scale(errors)[0]), floor))
    for _ in range(sizes.size):
        if counts[count - 1] == count:
            break
        count = counts[count - 1]
    return sizes < limits[count - 1]


def judge(
    errors: np.ndarray,
    untied: np.ndarray | None,
    freedom_lost: int,
    level: float,
    subjects: np.ndarray | None = None,
) -> Verdict:
    """Rosner's generalised extreme Studentised deviate test, with family-wise error ``level``.

    Each large error is tested against the scale of the smaller ones alone, so outliers cannot mask each
    other, and once one is significant so is every larger one. ``freedom_lost`` is the degrees of
    freedom that the model took from the scale.
    """
    n = errors.size
    order = np.argsort(np.abs(errors), kind="stable")
    sizes = np.abs(errors)[order]
    # In a handful of samples, the smaller errors alone are too often small by chance.
    smaller = np.maximum(
        np.arange(n), n - max(min(int(CONSTANTS.most_flagged * n), (n - CONSTANTS.least_bulk) // 2), 1)
    )
    floor = tie_floor(errors, untied)
    scales = np.maximum(np.sqrt(np.cumsum(sizes**2)[smaller - 1] / smaller), floor)
    redundancy = redundancy_of(errors, subjects)
    scales = np.minimum(scales, _scale_beside_a_crowd(errors, untied, redundancy))
    freedom = np.maximum(smaller - freedom_lost, smaller * CONSTANTS.least_freedom) / redundancy
    tested = np.arange(n) >= smaller
    adjusted = np.ones(n)
    single = 2 * stdtr(freedom[tested], -(sizes / scales)[tested])
    adjusted[tested] = np.minimum.accumulate(adjust(single, smaller[tested] + 1))
    p_values = np.empty(n)
    p_values[order] = adjusted

    inliers = int(np.count_nonzero(adjusted > level))
    scale = max(float(np.sqrt(np.mean(sizes[:inliers] ** 2))), floor)
    # The cut-off that the smallest outlier passed or, if there is none, that the largest error did not.
    edge = min(inliers, n - 1)
    tail = 1 - (1 - level) ** (1 / (smaller[edge] + 1))
    cutoff = max(-stdtrit(freedom[edge], tail / 2) * scales[edge], sizes[inliers - 1])
    return Verdict(p_values <= level, p_values, errors / scale, scale, float(cutoff / scale))


def slip_p_values(outcome: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """For the few values of a positive outcome that lie far below the rest on the log scale; else 1.

    As it stands, a value that lost a factor of 1,000 is no further off than zero. The gaps between the lowest
    logs are exponential (Rényi), with a scale that the lower half shows (Hill). It is taken as at least 1,
    which is that of an outcome that runs down to zero.
    """
    p_values, half = np.ones(outcome.size), outcome.size // 2
    if outcome.size < CONSTANTS.least_for_slips:
        return p_values
    order = np.argsort(outcome, kind="stable")
    gaps = np.diff(np.log(outcome[order[: half + 1]]))
    slips = 1 + int(gaps[: int(CONSTANTS.most_slips * outcome.size)].argmax())
    if gaps[: slips - 1].all():  # A repeated value is a code, as for "below detection".
        gap, above = gaps[slips - 1], gaps[slips:]
        spread = max(above @ np.arange(1, above.size + 1), 1e-12)
        chance = max(np.exp(-gap), (1 + gap / spread) ** -above.size)
        p_values[order[:slips]] = min(chance / CONSTANTS.slip_share, 1.0)
    # A value that the model expects to be tiny is no slip.
    return np.where(-errors > outcome[order[slips]] / 2, p_values, 1.0)


def redundancy_of(errors: np.ndarray, subjects: np.ndarray | None) -> float:
    """How many samples are worth one independent one for a variance: 1 + (m − 1)ρ², for m a subject."""
    if subjects is None:
        return 1.0
    limit = CONSTANTS.correlation_clip * float(m_scale(errors)[0])
    clipped, sizes = np.clip(errors, -limit, limit), np.bincount(subjects)
    pairs, power = float(sizes @ (sizes - 1)), float(clipped @ clipped)
    if not pairs or not power:
        return 1.0
    correlation = (np.sum(np.bincount(subjects, clipped) ** 2) / power - 1) * errors.size / pairs
    return float(1 + pairs / errors.size * np.clip(correlation, 0, 1) ** 2)


def _scale_beside_a_crowd(errors: np.ndarray, untied: np.ndarray | None, redundancy: float) -> float:
    """The trusted samples' scale, if far more lie beyond them than chance allows; otherwise infinite.

    Many outliers of evenly rising size defeat Rosner's test: each widens the scale just enough for the next.
    """
    within = trusted(errors, untied, CONSTANTS.trust_cut)
    beyond = errors.size - int(within.sum())
    chance = bdtrc(beyond - 1, errors.size, 2 * ndtr(-CONSTANTS.trust_cut)) ** (1 / redundancy)
    if beyond < CONSTANTS.crowd_share * errors.size or chance > CONSTANTS.crowd_chance:
        return np.inf
    return max(
        float(np.sqrt(np.mean(errors[within] ** 2) / _retained(CONSTANTS.trust_cut))),
        tie_floor(errors, untied),
    )


@cache
def _retained(cut: float) -> float:
    """The variance of a standard normal within ± cut."""
    return float(1 - 2 * cut * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / (2 * ndtr(cut) - 1))
