"""Quick fits: ridge for a signal that is spread out, and two for one in a few taxa.

They need only a numeric response, so they serve every family, and they fit many outcomes at once on one
design. Features are samples × features. Responses and held-out residuals are samples × outcomes × columns,
where an outcome has several columns if it has several classes.
"""

from collections.abc import Iterator

import numpy as np

from q2_robregcc.evaluation.constants import QUICK_FITS
from q2_robregcc.solver.design import Design


def beyond_covariates(design: Design, columns: np.ndarray) -> np.ndarray:
    """What the intercept and the covariates leave of them."""
    return columns - design.free.T @ (design.free @ columns / design.n)


def ridge(features: np.ndarray, responses: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Held-out residuals at each strength, from one decomposition: (I − H_ff)⁻¹ r_f for each fold f."""
    samples, width = features.shape
    columns = responses.reshape(len(responses), -1)
    if width < samples:
        variances, vectors = np.linalg.eigh(features.T @ features)
        scores = features @ vectors
    else:
        variances, vectors = np.linalg.eigh(features @ features.T)
        scores = vectors * np.sqrt(np.maximum(variances, 0))
    strengths = np.geomspace(*QUICK_FITS.ridges)[:, None] * max(variances.sum() / samples, 1e-12)
    shrinkage = 1 / (variances + strengths)
    residuals = columns - scores @ (shrinkage[:, :, None] * (scores.T @ columns))
    for fold in range(folds.max() + 1):
        own = scores[folds == fold]
        hats = (own * shrinkage[:, None, :]) @ own.T + 1 / samples
        residuals[:, folds == fold] = np.linalg.solve(np.eye(len(own)) - hats, residuals[:, folds == fold])
    return residuals.reshape(-1, *responses.shape)


def boosting(
    features: np.ndarray,
    responses: np.ndarray,
    folds: np.ndarray,
    pace: tuple[int, float, int] = QUICK_FITS.careful,
) -> Iterator[np.ndarray]:
    """Held-out residuals of componentwise L2 boosting (Bühlmann and Yu 2003), in all folds at once."""
    most, step_size, look_every = pace
    each, rows = np.arange(folds.max() + 1), np.arange(folds.size)
    training = (folds != each[:, None]).astype(float)
    sizes = training.sum(axis=1, keepdims=True)
    means = training @ features / sizes
    lengths = np.maximum(training @ features**2 - sizes * means**2, 1e-9)
    # Halfway between the features as they are and standardised.
    preference, columns = lengths**-0.5, np.ascontiguousarray(features.T)
    # From here on, columns × outcomes × folds × samples.
    residuals = responses.T[:, :, None, :] - (responses.T @ training.T / sizes.T)[..., None]
    for step in range(most):
        if step % look_every == 0:
            yield residuals[..., folds, rows].T
        slopes = ((residuals * training).reshape(-1, rows.size) @ features).reshape(*residuals.shape[:-1], -1)
        chosen = (np.square(slopes).sum(axis=0) * preference).argmax(axis=-1)
        steps = np.take_along_axis(slopes, chosen[None, ..., None], -1) * step_size
        residuals -= steps / lengths[each, chosen, None] * (columns[chosen] - means[each, chosen, None])


def stepwise(features: np.ndarray, responses: np.ndarray, units: float) -> Iterator[np.ndarray]:
    """Residuals as a few features are taken, enlarged by what the best of so many would explain by chance.

    With few ``units``, holding some out is too noisy to show even a perfect fit, and this is not.
    """
    residuals, lengths = responses, np.tile(np.square(features).sum(axis=0), (responses.shape[1], 1))
    taken: list[np.ndarray] = []
    for size in range(1, QUICK_FITS.steps + 1):
        slopes = (residuals.reshape(len(features), -1).T @ features).reshape(*responses.shape[1:], -1)
        new = features[:, (np.square(slopes).sum(axis=1) / np.maximum(lengths, 1e-6)).argmax(axis=1)]
        for old in taken:
            new = new - old * (old * new).sum(axis=0)
        taken.append(new := new / np.maximum(np.linalg.norm(new, axis=0), 1e-6))
        residuals = residuals - new[..., None] * (new[..., None] * residuals).sum(axis=0)
        lengths -= np.square(new.T @ features)
        yield residuals * features.shape[1] ** (size / units)
