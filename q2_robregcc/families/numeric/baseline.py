"""A numeric outcome without the microbiome: the baseline's predictions, huge values, and permutations."""

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.study import Study

_RARE = 5  # fewer subjects than this have the size
_HUGE = 1e4  # spreads: far beyond any noise, yet leaving the other samples well above the solver's tolerances
_BULK = 0.65  # share of the samples whose distances from the centre give the spread


def _huge(deviations: np.ndarray) -> float:
    """The size past which a deviation is huge. Tied outcomes say nothing of the spread."""
    sizes = np.sort(np.abs(deviations))
    bulk = sizes[int(_BULK * sizes.size)]
    if not bulk:
        sizes = sizes[sizes > 0]
        bulk = sizes[(sizes.size - 1) // 2] if sizes.size else 0.0
    return _HUGE * float(bulk)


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
    mean, spread = (
        covariates.mean(axis=0),
        np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf),
    )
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


def permuted_outcome(study: Study, explained: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The outcome with what the covariates leave unexplained shuffled (Freedman and Lane)."""
    residuals = study.outcome - explained
    if study.subjects is None:
        return explained + random.permutation(residuals)
    _, subjects, sizes = np.unique(study.subjects, return_inverse=True, return_counts=True)
    # Subjects with equally many samples change places whole, and each one's samples are shuffled.
    targets = np.lexsort((subjects, sizes[subjects]))
    sources = np.lexsort(
        (random.random(subjects.size), random.permutation(sizes.size)[subjects], sizes[subjects])
    )
    shuffled = np.empty(subjects.size)
    shuffled[targets] = residuals[sources]
    # Those of a rare size would hardly move, and keep their signal. They exchange their medians instead.
    rare = np.flatnonzero(np.bincount(sizes)[sizes] < _RARE)
    levels, moves = (
        np.array([np.median(shuffled[subjects == subject]) for subject in rare]),
        np.zeros(sizes.size),
    )
    moves[rare] = random.permutation(levels) - levels
    return explained + shuffled + moves[subjects]
