"""A numeric outcome without the microbiome: the baseline's predictions, and the permutations."""

import numpy as np

from q2_robregcc.study import Study

_RARE = 5  # fewer subjects than this have the size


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
    least = 1e-4 * np.abs(centred).mean()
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
