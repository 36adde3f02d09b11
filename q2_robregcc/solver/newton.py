"""Newton's method for likelihoods with a few coefficients, which should be of standardised columns.

Leading axes of every array are a batch of separate problems.
"""

from collections.abc import Callable

import numpy as np

NUDGE = 1e-5  # of a linear predictor, for a derivative by differences
_MOST_STEPS = 100
_MOST_HALVINGS = 30
_LONGEST_STEP = 2.0
_TOLERANCE = 1e-14  # of the Newton decrement: the squared distance to the maximum, in standard errors


def newton(
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    steps: int | None = None,
    invert: Callable[[np.ndarray], np.ndarray] = np.linalg.inv,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients that maximise a concave function, and the information matrix there.

    ``derivatives`` gives the score and the information, and a score of NaN where the function is undefined.
    A step is halved until it shortens the score, so the function itself is never needed.
    """
    values = start
    score, information = derivatives(values)
    for _ in range(steps or _MOST_STEPS):
        inverse = invert(information)
        decrement = _squared_length(score, inverse)
        if (decrement < _TOLERANCE).all():
            break
        move = np.einsum("...ab,...b->...a", inverse, score)
        move /= np.maximum(np.abs(move).max(axis=-1, keepdims=True) / _LONGEST_STEP, 1)
        for _ in range(_MOST_HALVINGS):
            trial = values + move
            score, information = derivatives(trial)
            better = _squared_length(score, inverse) <= np.maximum(decrement, _TOLERANCE)
            if better.all():
                break
            move[~better] /= 2
        values = trial
    return values, information


def _squared_length(score: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...ab,...b->...", score, inverse, score)


def regress(
    residuals: Callable[[np.ndarray], np.ndarray],
    columns: np.ndarray,
    precisions: np.ndarray | float,
    centres: np.ndarray | float = 0.0,
    near: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of ``columns`` × samples under normal priors, and their information matrix.

    ``residuals`` gives the log likelihood's gradient for rows of linear predictors, and the information comes
    from its differences. From coefficients that are ``near``, only one step is taken.
    """
    *batch, count, samples = columns.shape
    nudges = NUDGE * np.concatenate([np.zeros((*batch, 1, samples)), columns], axis=-2)

    def derivatives(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = values[..., None, :] @ columns + nudges
        scores = residuals(linear.reshape(-1, samples)).reshape(linear.shape) @ columns.swapaxes(-1, -2)
        information = (scores[..., :1, :] - scores[..., 1:, :]) / NUDGE + precisions * np.eye(count)
        return scores[..., 0, :] - precisions * (values - centres), information

    if near is None:
        return newton(derivatives, np.zeros((*batch, count)))
    return newton(derivatives, near, steps=1)
