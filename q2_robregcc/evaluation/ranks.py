"""The choice of a taxonomic rank, by held-out error.

A whole fit at every rank would make an assessment several times as long. Two quick stand-ins are
cross-validated instead, ridge regression for a signal that is spread out and boosting for one in a few taxa.
They need only a numeric response, so they serve every family.
"""

from dataclasses import replace

import numpy as np

from q2_robregcc.evaluation.constants import RANKS
from q2_robregcc.families.base import prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study import Study
from q2_robregcc.study.folds import deal_folds
from q2_robregcc.study.taxonomy.ranks import described
from q2_robregcc.study.wording import Routine


def choose_rank(study: Study, settings: Settings) -> Study:
    """The study to fit: at the rank that was asked for or, among several, at the one that predicts best."""
    if len(study.levels) == 1:
        return study.at_rank(next(iter(study.levels)))
    with one_blas_thread():
        errors = _held_out_errors(study, settings)
    if not errors:
        return study.at_rank(None)  # Its fit will say what is wrong.
    least = max(min(each.sum() for each in errors.values()), 1e-300)
    ratios = {rank: each.sum() / least for rank, each in errors.items()}
    best = min(ratios, key=lambda rank: round(ratios[rank], 9))
    if None in errors:
        gains = errors[None] - errors[best]
        best = best if gains.mean() > RANKS.margin * gains.std() / np.sqrt(gains.size) else None
    listed = ", ".join(f"{rank or 'features'} {ratio:.2f}" for rank, ratio in ratios.items())
    notice = (
        f"Held-out error chose {described(best)}. The errors of quick fits, relative to the lowest, were: "
        f"{listed}. The features stay unless a rank does clearly better."
    )
    chosen = study.at_rank(best)
    return replace(chosen, notices=(*chosen.notices, Routine(notice)), compared=tuple(errors))


def _held_out_errors(study: Study, settings: Settings) -> dict[str | None, np.ndarray]:
    """For each rank that can be fitted, each subject's summed error."""
    response = study.outcome.response
    # A key that tells tied samples apart, whatever the order of the rows and the columns.
    squares = study.table.multiply(study.table) if hasattr(study.table, "multiply") else study.table**2
    evenness = np.asarray(squares.sum(axis=1) / np.square(study.table.sum(axis=1))).ravel()
    keys = [*response.T / max(response.std(), 1e-300), evenness]
    if len(response) > RANKS.most_samples:
        rows = np.lexsort(keys[::-1])[np.linspace(0, len(response) - 1, RANKS.most_samples).astype(int)]
        study, response, keys = study.subset(rows), response[rows], [key[rows] for key in keys]
    folds = deal_folds(study.sampling, RANKS.folds, keys)

    errors = {}
    for rank in study.levels:
        try:
            design = prepare(study.at_rank(rank), settings)[1]
        except (ValueError, MemoryError):
            continue  # Too few of its taxa are common enough, or too many for the memory.
        free = design.free / np.sqrt(design.n)
        features = design.features.T - free.T @ (free @ design.features.T)
        left = response - free.T @ (free @ response)
        losses = (_best(_ridge(features, left, folds)) + _best(_boosting(features, left, folds))) / 2
        errors[rank] = np.bincount(study.sampling.units, losses)
    return errors


def _losses(residuals: np.ndarray) -> np.ndarray:
    """Absolute errors resist outliers, but among several indicators they would reward overconfidence."""
    return np.abs(residuals[..., 0]) if residuals.shape[-1] == 1 else np.square(residuals).sum(axis=-1)


def _best(residuals: np.ndarray) -> np.ndarray:
    """From steps × samples × responses, each sample's loss at the step where their sum is least."""
    losses = _losses(residuals)
    return losses[losses.sum(axis=1).argmin()]


def _ridge(features: np.ndarray, response: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Held-out residuals at each strength, from one decomposition: (I − H_ff)⁻¹ r_f for each fold f."""
    samples, width = features.shape
    if width < samples:
        variances, vectors = np.linalg.eigh(features.T @ features)
        scores = features @ vectors
    else:
        variances, vectors = np.linalg.eigh(features @ features.T)
        scores = vectors * np.sqrt(np.maximum(variances, 0))
    shrinkage = 1 / (variances + np.geomspace(*RANKS.ridges)[:, None] * max(variances.sum() / samples, 1e-12))
    residuals = response - scores @ (shrinkage[:, :, None] * (scores.T @ response))
    for fold in range(folds.max() + 1):
        own = scores[folds == fold]
        hats = (own * shrinkage[:, None, :]) @ own.T + 1 / samples
        residuals[:, folds == fold] = np.linalg.solve(np.eye(len(own)) - hats, residuals[:, folds == fold])
    return residuals


def _boosting(features: np.ndarray, response: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Held-out residuals as small steps are taken along the most useful feature, in all folds at once."""
    each, rows = np.arange(folds.max() + 1), np.arange(folds.size)
    training = (folds != each[:, None]).astype(float)
    sizes = training.sum(axis=1, keepdims=True)
    means = training @ features / sizes
    lengths = np.maximum(training @ features**2 - sizes * means**2, 1e-9)
    # Halfway between the features as they are and standardised.
    preference, columns = lengths**-0.5, np.ascontiguousarray(features.T)
    residuals = response.T[:, None, :] - (training @ response / sizes).T[:, :, None]  # responses × folds × n
    seen, losses = [], []
    for step in range(RANKS.steps):
        if step % RANKS.look_every == 0:
            seen.append(residuals[:, folds, rows].T)
            losses.append(_losses(seen[-1]).sum())
            if np.argmin(losses) + RANKS.patience < len(losses):
                break
        slopes = (residuals * training) @ features
        chosen = (np.square(slopes).sum(axis=0) * preference).argmax(axis=1)
        steps = RANKS.step_size * slopes[:, each, chosen] / lengths[each, chosen]
        residuals = residuals - steps[:, :, None] * (columns[chosen] - means[each, chosen, None])
    return np.array(seen)
