"""From a penalised fit's scores to probabilities that mean what they say.

A penalty shrinks the log odds, and the weights may shift them. So the compositions' held-out scores get one
slope, and the intercept and covariates are fitted again beside it, with all trusted samples counting alike.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.loss import LogisticLoss, against_first, log_probabilities
from q2_robregcc.families.tuning import held_out, training_weights
from q2_robregcc.solver.newton import newton

_pseudo_inverse = partial(np.linalg.pinv, rcond=1e-12, hermitian=True)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The slope, the unpenalised columns' coefficients, and two linear predictors (predictors × samples).

    held_out
        Calibrated without the sample's fold.
    pooled
        The held-out scores under the one final calibration. A fold that lacks a stray sample has a steeper
        slope, which would make that sample look more extreme beside the other folds' samples than it is.
    """

    slope: float
    free: np.ndarray
    held_out: np.ndarray
    pooled: np.ndarray

    def log_odds(self, penalised: np.ndarray) -> np.ndarray:
        """A penalised fit's coefficients, calibrated: a row per class against the reference."""
        features = penalised[:, : -self.free.shape[1]]
        return against_first(np.hstack([self.slope * features, self.free]))


def calibrate(
    scores: np.ndarray, free: np.ndarray, targets: np.ndarray, trusted: np.ndarray, folds: np.ndarray
) -> Calibration:
    """``scores`` is predictors × samples, and ``free`` unpenalised columns × samples."""
    weights = training_weights(trusted.astype(float), folds)
    slopes, coefficients, _ = logistic_regression(scores, free, LogisticLoss.weighted(targets, weights))
    predictor = slopes[:, None, None] * scores + coefficients @ free
    return Calibration(float(slopes[0]), coefficients[0], held_out(predictor, folds), predictor[0])


def logistic_regression(scores: np.ndarray, free: np.ndarray, loss: LogisticLoss) -> tuple[np.ndarray, ...]:
    """The positive slope of ``scores``, the coefficients of ``free``, and their information per sample.

    Each has a row for each fit of a batch. What the samples leave undetermined, such as the sum over the
    classes, stays at zero.
    """
    shape = (len(loss.weights), loss.predictors, len(free))
    prior = CONSTANTS.slope_prior / np.count_nonzero(loss.weights[:, 0], axis=1)

    def derivatives(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        predictor = values[:, :1, None] * scores + values[:, 1:].reshape(shape) @ free
        gradient, hessian = _derivatives(scores, free, loss, predictor)
        slopes = np.where(values[:, 0] > 0, values[:, 0], np.nan)
        gradient[:, 0] += prior * (1 - 1 / slopes)  # The prior is slope − log(slope).
        hessian[:, 0, 0] += prior / slopes**2
        return -gradient, hessian

    start = np.zeros((len(prior), 1 + loss.predictors * len(free)))
    start[:, 0] = 1
    values, information = newton(derivatives, start, invert=_pseudo_inverse)
    return values[:, 0], values[:, 1:].reshape(shape), information


def slope_with_error(scores: np.ndarray, free: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """For two classes: the slope of one score per sample, and its standard error, with the prior's share."""
    loss = LogisticLoss.weighted(targets, np.ones((1, scores.size)))
    slopes, _, information = logistic_regression(scores[None], free, loss)
    return float(slopes[0]), float(np.sqrt(_pseudo_inverse(information[0])[0, 0] / scores.size))


def _derivatives(
    scores: np.ndarray, free: np.ndarray, loss: LogisticLoss, predictor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The loss's gradient and Hessian in the slope, then each predictor's coefficients."""
    fits, rows, q = len(predictor), loss.predictors, len(free)
    slopes, chances = loss.gradient(predictor), np.exp(log_probabilities(predictor))[:, -rows:]
    gradient = np.c_[(slopes * scores).sum(axis=(1, 2)), (slopes @ free.T).reshape(fits, -1)]
    weighted = loss.weights * chances
    bent = weighted * (scores - (chances * scores).sum(axis=1, keepdims=True))
    hessian = np.empty((fits, 1 + rows * q, 1 + rows * q))
    hessian[:, 0, 0] = (bent * scores).sum(axis=(1, 2))
    hessian[:, 0, 1:] = hessian[:, 1:, 0] = (bent @ free.T).reshape(fits, -1)
    for row in range(rows):
        curvature = weighted[:, row, None] * ((np.arange(rows) == row)[:, None] - chances)
        blocks = (curvature[:, :, None] * free) @ free.T
        hessian[:, 1 + row * q : 1 + (row + 1) * q, 1:] = blocks.swapaxes(1, 2).reshape(fits, q, -1)
    return gradient, hessian
