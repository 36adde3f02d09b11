"""Ordinary regressions on a few columns, with Wald's intervals, as a clinical paper reports them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, stdtr, stdtrit

from q2_robregcc.solver.newton import regress
from q2_robregcc.stats.intervals import Estimates, Inference, q_values
from q2_robregcc.stats.measures import Estimate, about, jackknifed

# From columns × samples and the precision of a normal prior about 0: the coefficients, their information
# matrix, and each sample's score for each.
Regression = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray, np.ndarray]]

# Of the prior on a covariate's effect per SD. It moves a usual estimate by under 1%, and keeps the interval
# of a group with no case from spanning everything.
_WEAK = 0.1
_CLEAR, _EVENTS_PER_TAXON = 0.1, 8  # the q-value of a taxon that is adjusted for by name, and their limit


def logistic(labels: np.ndarray, offset: np.ndarray | float = 0.0) -> Regression:
    """It has no intercept unless a column is one."""
    return partial(_with_scores, lambda linear: labels - expit(linear + offset))


def conditional_logistic(labels: np.ndarray, strata: np.ndarray) -> Regression:
    """Given each stratum's number of cases, exactly, by the recursion of Gail et al. (1981)."""
    codes = np.unique(strata, return_inverse=True)[1]
    places, cases = pd.Series(codes).groupby(codes).cumcount().to_numpy(), np.bincount(codes, labels)

    def residuals(linear: np.ndarray) -> np.ndarray:
        odds = np.full((places.max() + 1, len(linear), cases.size, 1), -np.inf)
        odds[places, :, codes, 0] = linear.T
        # By the number of cases so far, the log of the summed odds of all ways to get there, and to go on.
        counts = np.arange(cases.max() + 1) + np.zeros(odds.shape[1:])
        before, after = [np.where(counts == 0, 0, -np.inf)], [np.where(counts == cases[:, None], 0, -np.inf)]
        for first, last in zip(odds, odds[::-1], strict=True):
            before.append(before[-1].copy())
            before[-1][..., 1:] = np.logaddexp(before[-2][..., 1:], first + before[-2][..., :-1])
            after.append(after[-1].copy())
            after[-1][..., :-1] = np.logaddexp(after[-2][..., :-1], last + after[-2][..., 1:])
        ways = np.array(before[:-1])[..., :-1] + odds + np.array(after[-2::-1])[..., 1:] - after[-1][..., :1]
        return labels - np.exp(ways).sum(axis=-1)[places, :, codes].T

    return partial(_with_scores, residuals)


def _with_scores(
    residuals: Callable[[np.ndarray], np.ndarray], columns: np.ndarray, precision: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, information = regress(residuals, columns, precision)
    return values, information, columns * residuals(values[None] @ columns)


def wald(
    regression: Regression,
    columns: np.ndarray,
    units: np.ndarray,
    wanted: int,
    precision: float = _WEAK,
    inflation: float = 1.0,
) -> Estimates:
    """Of the first so many columns, which must vary, or be an intercept.

    Where samples share one of the ``units``, a variance is the larger of the model's and the sandwich's.
    """
    scales = np.maximum(np.sqrt(np.mean(columns**2, axis=1)), 1e-300)
    values, information, scores = regression(columns / scales[:, None], precision)
    inverse, codes = np.linalg.inv(information), np.unique(units, return_inverse=True)[1]
    variances, freedom = inflation * np.diag(inverse), 1e9
    if 0 < codes.max() < codes.size - 1:
        sandwich, freedom = jackknifed(inverse @ scores, codes, wanted + 1)
        variances = np.maximum(variances, sandwich)
    values, errors = (values / scales)[:wanted], (np.sqrt(variances) / scales)[:wanted]
    reach, p_values = stdtrit(freedom, 0.975) * errors, 2 * stdtr(freedom, -np.abs(values) / errors)
    return Estimates(values, values - reach, values + reach, p_values, q_values(p_values))


def first_coefficient(regression: Regression, columns: np.ndarray, units: np.ndarray) -> Estimate:
    found = wald(regression, columns, units, 1, precision=1e-6)
    return Estimate(float(found.debiased[0]), float(found.lower[0]), float(found.upper[0]))


def taxa_columns(inference: Inference, features: np.ndarray, scores: np.ndarray, events: float) -> np.ndarray:
    """What stands for the microbiome beside the covariates: the clearest taxa, and the held-out ``scores``.

    The scores alone are too blurred, and what is left out of a Cox or logistic model shrinks every ratio.
    """
    clearest = np.argsort(inference.features.p_value, kind="stable")[: int(events // _EVENTS_PER_TAXON)]
    return np.vstack([scores, features[clearest[inference.features.q_value[clearest] <= _CLEAR]]])


def covariate_estimates(
    regression: Regression,
    covariates: np.ndarray,
    taxa: np.ndarray,
    units: np.ndarray,
    levels: np.ndarray,
    events: float,
) -> Estimates:
    """Beside ``taxa_columns`` and any intercepts, the ``levels``. One that never varies is given as 0."""
    columns = np.vstack([covariates.T, taxa])
    varies = np.ptp(columns, axis=1) > 1e-12 * np.abs(columns).max(axis=1)
    moving, columns = varies[: covariates.shape[1]], (columns.T - columns.mean(axis=1)).T[varies]
    table = np.repeat([[0.0], [0], [0], [1], [1]], moving.size, axis=1)
    if count := int(moving.sum()):
        columns = np.vstack([columns, levels])
        # Beside taxa that hold all the signal, a held-out score gets a negative slope, and only fits noise.
        if varies[moving.size] and wald(regression, columns, units, count + 1).debiased[-1] < 0:
            columns = np.delete(columns, count, axis=0)
        # The taxa were chosen on these same events, which the information does not know: Akaike's FPE factor.
        chosen = (len(taxa) - 1) / max(events, 1)
        found = wald(regression, columns, units, count, inflation=(1 + chosen) / (1 - chosen))
        table[:, moving] = list(found.columns().values())
    return Estimates(*table)


def observed_to_expected(events: np.ndarray, expected: np.ndarray, units: np.ndarray) -> Estimate:
    """The ratio of their sums, with the sandwich's interval on the log scale."""
    if not events.any() or not expected.any():
        return Estimate(0.0 if expected.any() else np.nan)
    ratio = events.sum() / expected.sum()
    return Estimate(*np.exp(about(np.log(ratio), (events - ratio * expected) / events.sum(), units)).tolist())
