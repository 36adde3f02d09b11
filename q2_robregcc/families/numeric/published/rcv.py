"""Choosing λ: by robust cross-validation (R-CV), or by an information criterion."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from q2_robregcc.arrays import MAD_TO_SD, median
from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.path import Path
from q2_robregcc.families.numeric.scale import SMALLEST


@dataclass(frozen=True, eq=False)
class Curve:
    error: np.ndarray
    standard_error: np.ndarray
    minimum: int
    one_se: int


def rcv_statistic(scaled: np.ndarray) -> np.ndarray:
    """|SD − 1| of the scaled test residuals within 2 MAD of their median, along the last axis."""
    distance = np.abs(scaled - median(scaled)[..., None])
    clean = distance <= 2 * MAD_TO_SD * median(distance)[..., None] + 1e-12
    count = clean.sum(axis=-1, keepdims=True)
    deviations = (scaled - (scaled * clean).sum(axis=-1, keepdims=True) / count) * clean
    return np.abs(np.sqrt((deviations**2).sum(axis=-1) / np.maximum(count[..., 0] - 1, 1)) - 1)


def rcv_curve(paths: list[Path], folds: np.ndarray, steps: int) -> Curve:
    """The curve from the paths that each held one fold out, as far as all of them and ``steps`` go."""
    steps = min(steps, *(len(path.penalties) for path in paths))
    scaled = np.empty((steps, folds.size))
    for fold, path in enumerate(paths):
        test = folds == fold
        training_scale = np.sqrt(np.mean((path.residuals - path.shifts)[:steps, ~test] ** 2, axis=1))
        if path.plan.hard:  # Nothing is shrunken, so the residuals are enlarged to their leave-one-out size.
            used = np.count_nonzero(path.coefficients[:steps], axis=1) / path.samples
            training_scale /= np.maximum(1 - used, 0.05)
        scaled[:, test] = path.residuals[:steps, test] / np.maximum(training_scale, SMALLEST)[:, None]
    batches = len(paths)
    while batches > 1 and np.bincount(folds % batches).min() < PUBLISHED.least_scored:
        batches -= 1  # Folds too small to score are scored together.
    scores = np.array([rcv_statistic(scaled[:, folds % batches == batch]) for batch in range(batches)])
    error = scores.mean(axis=0)
    standard_error = scores.std(axis=0) / np.sqrt(max(batches - 1, 1))
    minimum = int(np.argmax(error <= error.min() + 1e-9))
    one_se = int(np.argmax(error <= error[minimum] + standard_error[minimum] + 1e-9))
    return Curve(error, standard_error, minimum, one_se)


def lowest_criterion(path: Path, p: int) -> int:
    """The step with the lowest extended BIC, which counts features and shifts alike."""
    n = path.residuals.shape[1]
    criterion = n * np.log(np.mean((path.residuals - path.shifts) ** 2, axis=1) + SMALLEST**2)
    for used, size in (
        (np.count_nonzero(path.coefficients[:, :p], axis=1), p),
        (np.count_nonzero(path.shifts, axis=1), n),
    ):
        criterion += used * np.log(n) + gammaln(size + 1) - gammaln(used + 1) - gammaln(size - used + 1)
    return int(np.argmax(criterion <= criterion.min() + 1e-7))
