"""A numeric outcome without the microbiome: the baseline's predictions, huge values, and permutations."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from q2_robregcc.arrays import median
from q2_robregcc.families.base import Null
from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.study.study import Study


def _huge(deviations: np.ndarray) -> float:
    """The size past which a deviation is huge. Tied outcomes say nothing of the spread."""
    sizes = np.sort(np.abs(deviations))
    bulk = sizes[int(NUMERIC.bulk * sizes.size)]
    if not bulk:
        sizes = sizes[sizes > 0]
        bulk = sizes[(sizes.size - 1) // 2] if sizes.size else 0.0
    return NUMERIC.huge * float(bulk)


def tame(outcome: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """The outcome, with each huge value that the covariates don't explain drawn in to where it is just huge.

    It is then as plainly wrong as before, but no longer makes the others' differences look like rounding.
    """
    deviations = outcome - median(outcome)
    limit = _huge(deviations)
    if np.abs(deviations).max() <= limit:
        return outcome
    expected = median_regression(outcome, covariates, covariates)
    return np.where(
        np.abs(outcome - expected) > limit, np.clip(outcome, expected - limit, expected + limit), outcome
    )


def median_regression(outcome: np.ndarray, covariates: np.ndarray, new_covariates: np.ndarray) -> np.ndarray:
    """Predictions that ignore the microbiome: least absolute deviations, or just the median."""
    centre = np.median(outcome)
    if not covariates.shape[1] or not np.ptp(outcome):
        return np.full(len(new_covariates), centre)
    mean = covariates.mean(axis=0)
    spread = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
    design, new = (
        np.column_stack([np.ones(len(given)), (given - mean) / spread])
        for given in (covariates, new_covariates)
    )
    centred, roots = outcome - centre, np.ones(outcome.size)
    least = 1e-4 * np.minimum(np.abs(centred), _huge(centred)).mean()
    # Reweighted least squares: a linear programme would cost more than the fit that it is set against.
    for _ in range(40):
        solution = np.linalg.lstsq(design * roots[:, None], centred * roots, rcond=1e-10)[0]
        roots = np.maximum(np.abs(centred - design @ solution), least) ** -0.5
    return centre + new @ solution


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank. Ties share their mean rank."""
    return ndtri((rankdata(values) - 0.5) / values.size)


class MedianNull(Null):
    def predict(self, study: Study) -> np.ndarray:
        known = self.study.covariates
        covariates, intercepts = study.at_intercepts(known.mean(axis=0))
        return median_regression(self.study.outcome.values, known, covariates) + intercepts[:, 0]

    def residuals(self) -> np.ndarray:
        return self.study.outcome.values - self.predict(self.study)

    def scores(self) -> np.ndarray:
        """Rounding makes ties of what differs by rounding error, on a scale that no huge value can set."""
        unexplained = self.residuals()
        typical = np.quantile(np.abs(unexplained), 0.75) or np.ptp(unexplained) or 1.0
        return normal_scores(np.round(unexplained / typical, 12))[:, None]
