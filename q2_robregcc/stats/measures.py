"""Measures of prediction with their 95% intervals, where the samples of one unit may be alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit, logit, stdtrit


class Estimate(NamedTuple):
    """A value with the ends of its 95% interval, which are NaN if it has none."""

    estimate: float
    lower: float = np.nan
    upper: float = np.nan


# Covariates with no effect rank held-out samples backwards: what the training part has in excess, the rest
# lacks. The baseline to beat is then a coin.
GUESSING = Estimate(0.5)


def as_if_even(sizes: np.ndarray) -> float:
    """How many units of one size would show a variance as well as units of these ``sizes`` do (Kish)."""
    return float(sizes.sum() ** 2 / np.sum(sizes**2))


def jackknifed(influence: np.ndarray, units: np.ndarray, fitted: int = 1) -> tuple[np.ndarray, float]:
    """The variance of each value, from a row of the samples' ``influence``, and its degrees of freedom.

    A unit's influence is enlarged for how far it drew the ``fitted`` parameters towards itself.
    """
    codes = np.unique(units, return_inverse=True)[1]
    shares = np.bincount(codes) / codes.size
    sums = np.array([np.bincount(codes, row) for row in np.atleast_2d(influence)])
    left = np.maximum(1 - fitted * shares, 1 / 2)
    return np.sum((sums / left) ** 2, axis=1), max(as_if_even(shares) - fitted, 1)


def about(value: float, influence: np.ndarray, units: np.ndarray, fitted: int = 1) -> Estimate:
    """From each sample's ``influence`` on the value, which is one of so many ``fitted`` parameters."""
    if not np.ptp(units):
        return Estimate(float(value))
    (variance,), freedom = jackknifed(influence - influence.mean(), units, fitted)
    reach = stdtrit(freedom, 0.975) * np.sqrt(variance)
    return Estimate(float(value), float(value - reach), float(value + reach))


# A held-out measure stands for the fit to all samples, but its own interval takes each fold's fit as given.
# Those fits vary with their samples, and are mostly worse for having fewer. So the interval reaches this much
# further down, and this much further up: benchmarks.levels.
_FURTHER_DOWN, _FURTHER_UP = 1.25, 1.6


def for_whole_fit(held_out: Estimate, least: float = 0.0) -> Estimate:
    """A measure from cross-validation, from ``least`` to 1, with its interval for the fit to all samples."""
    value = held_out.estimate
    lower = np.maximum(value - _FURTHER_DOWN * (value - held_out.lower), least)
    upper = np.minimum(value + _FURTHER_UP * (held_out.upper - value), 1.0)
    return Estimate(value, float(lower), float(upper))


def over_cohorts(scores: Sequence[Estimate]) -> Estimate:
    """The mean AUC or concordance of cohorts like these, allowing for their samples and their spread."""
    values, lower, upper = _scored(scores)
    if not values.size:
        return Estimate(np.nan)
    spread = _students(values, 0)
    below, above = (np.sqrt(np.nanmean((end - values) ** 2) / values.size) for end in (lower, upper))
    within = for_whole_fit(Estimate(spread.estimate, spread.estimate - below, spread.estimate + above))
    ends = np.clip([np.fmin(within.lower, spread.lower), np.fmax(within.upper, spread.upper)], 0, 1)
    return Estimate(spread.estimate, *ends.tolist())


def in_another_cohort(scores: Sequence[Estimate]) -> Estimate:
    """The range that holds the score of 95% of further cohorts.

    A few scores can agree by luck, so it is at least what the samples of a cohort leave open.
    """
    values, lower, upper = _scored(scores)
    mean, least, _ = _students(values, 1)
    own = np.nanmean(upper - lower) / 2 * np.sqrt(1 + 1 / values.size) if values.size > 1 else np.nan
    reach = np.fmax(mean - least, own)
    return Estimate(mean, float(mean - reach), float(np.minimum(mean + reach, 1)))


def _scored(scores: Sequence[Estimate]) -> np.ndarray:
    """Rows of the estimates, and of their lower and upper ends, without those that are missing."""
    return np.array([each for each in scores if not np.isnan(each.estimate)]).reshape(-1, 3).T


def _students(values: np.ndarray, own: float) -> Estimate:
    """The mean with Student's interval. With an ``own`` variance of 1, that is for one further value."""
    if values.size < 2:
        return Estimate(float(values[0]) if values.size else np.nan)
    reach = stdtrit(values.size - 1, 0.975) * values.std(ddof=1) * np.sqrt(own + 1 / values.size)
    return Estimate(float(values.mean()), float(values.mean() - reach), float(values.mean() + reach))


def mean_of(values: np.ndarray, units: np.ndarray) -> Estimate:
    return about(values.mean(), (values - values.mean()) / values.size, units)


def gain_over(errors: np.ndarray, baseline: np.ndarray, units: np.ndarray) -> Estimate:
    """The share of the baseline's error that is removed. A baseline without error cannot be beaten."""
    if not baseline.any():
        return Estimate(0.0)
    ratio = errors.sum() / baseline.sum()
    if not ratio:
        return Estimate(1.0, 1.0, 1.0)
    # Errors are skewed, so the interval is made on the log of their ratio.
    _, lower, upper = about(np.log(ratio), (errors - ratio * baseline) / errors.sum(), units)
    return Estimate(float(1 - ratio), float(1 - np.exp(upper)), float(1 - np.exp(lower)))


def share_of(hits: np.ndarray, units: np.ndarray, trials: np.ndarray | None = None) -> Estimate:
    """Jeffreys' interval, for as many independent trials as the spread among the units is worth."""
    codes = np.unique(units, return_inverse=True)[1]
    right, total = np.bincount(codes, hits), np.bincount(codes, trials)
    if not total.any():
        return Estimate(np.nan)
    share = float(right.sum() / total.sum())
    variance = np.sum((right - share * total) ** 2) / total.sum() ** 2
    lower, upper = jeffreys(np.array(share), variance, as_if_even(total), total.sum())
    return Estimate(share, float(lower), float(upper))


def jeffreys(
    shares: np.ndarray, variances: np.ndarray, units: np.ndarray | float, trials: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each share's interval, for as many independent trials as its variance is worth.

    The variances are the spread among so many ``units``. The fewer of them hold the ``trials``, the less
    that is worth (Korn and Graubard 1998). With no spread, each unit is one trial.
    """
    freedom = np.maximum(units - 1, 1)
    doubt = (stdtrit(freedom, 0.975) / stdtrit(max(trials - 1, 1), 0.975)) ** 2 * (units / freedom) ** 2
    worth = np.clip(shares * (1 - shares) / np.maximum(variances, 1e-300) / doubt, 1, trials)
    worth = np.where(variances > 1e-12, worth, units)
    lower, upper = (
        betaincinv(worth * shares + 0.5, worth * (1 - shares) + 0.5, end) for end in (0.025, 0.975)
    )
    return np.minimum(lower, shares), np.maximum(upper, shares)


def ordered_pairs(truth: np.ndarray, scores: np.ndarray, strata: np.ndarray) -> tuple[Estimate, int]:
    """How often two samples of a stratum whose ``truth`` differs are in order, and how many such pairs.

    A tie in the scores counts half. Both arrays have a row per sample.
    """
    order = np.argsort(strata, kind="stable")
    truth = truth.reshape(order.size, -1)[order]
    scores = scores.reshape(order.size, -1)[order]
    strata = strata[order]
    right, total = np.zeros((2, strata.max() + 1))
    for gap in range(1, np.bincount(strata).max()):
        (first,) = np.nonzero((strata[gap:] == strata[:-gap]) & (truth[gap:] != truth[:-gap]).any(axis=1))
        difference = truth[first + gap] - truth[first]
        change = (difference * (scores[first + gap] - scores[first])).sum(axis=1)
        rounding = 1e-9 * np.abs(difference * scores[first]).sum(axis=1)  # It breaks no tie.
        agreement = np.sign(change) * (np.abs(change) > rounding)
        right += np.bincount(strata[first], (1 + agreement) / 2, right.size)
        total += np.bincount(strata[first], minlength=total.size)
    return share_of(right, np.arange(right.size), total), int(total.sum())


def brier_errors(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Half the squared distance from the truth: for two classes the usual Brier score, and at most 1."""
    return ((probabilities - np.eye(probabilities.shape[1])[labels]) ** 2).sum(axis=1) / 2


def area_under_roc(
    labels: np.ndarray, probabilities: np.ndarray, units: np.ndarray, *classes: int
) -> Estimate:
    """The mean AUC of some classes, each against the rest.

    The variance is DeLong's, with each unit's samples summed first. The interval is made on the logit scale,
    so that it stays within 0 and 1. It takes the probabilities as given.
    """
    areas, influence, fewest = [], np.zeros(labels.size), labels.size
    for code in classes:
        positive, scores = labels == code, probabilities[:, code]
        beats = _below(scores[~positive], scores[positive])
        beaten = _below(scores[positive], scores[~positive])
        areas.append(beats.mean())
        influence[positive] += (beats - beats.mean()) / beats.size
        influence[~positive] -= (beaten - beaten.mean()) / beaten.size
        fewest = min(fewest, np.unique(units[positive]).size, np.unique(units[~positive]).size)
    area = float(np.mean(areas))
    if fewest < 2:
        return Estimate(area, np.nan, np.nan)
    (variance,), freedom = jackknifed(influence / len(areas), units)
    if not 0 < area < 1:
        # The variance is zero, but so many independent pairs, all in order, still give a bound.
        bound = 0.025 ** (1 / fewest)
        return Estimate(area, bound, 1.0) if area else Estimate(area, 0.0, 1 - bound)
    reach = stdtrit(min(freedom, 2 * fewest - 2), 0.975) * np.sqrt(variance) / (area * (1 - area))
    return Estimate(area, float(expit(logit(area) - reach)), float(expit(logit(area) + reach)))


def _below(others: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each score, the share of ``others`` below it; a tie counts half."""
    others = np.sort(others)
    return (
        (np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")) / 2 / others.size
    )


def told_classes(classes: int) -> range:
    """The classes that get a curve against the rest: of two, only the one that is not the reference."""
    return range(classes == 2, classes)
