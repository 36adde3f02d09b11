"""Quick fits that compare ranks: ridge for a signal that is spread out, and boosting for one in a few taxa.

They need only a numeric response, so they serve every family. Features are samples × features. Responses and
held-out residuals are samples × columns, of which there are several if there are several classes.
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
    if width < samples:
        variances, vectors = np.linalg.eigh(features.T @ features)
        scores = features @ vectors
    else:
        variances, vectors = np.linalg.eigh(features @ features.T)
        scores = vectors * np.sqrt(np.maximum(variances, 0))
    strengths = np.geomspace(*QUICK_FITS.ridges)[:, None] * max(variances.sum() / samples, 1e-12)
    shrinkage = 1 / (variances + strengths)
    residuals = responses - scores @ (shrinkage[:, :, None] * (scores.T @ responses))
    for fold in range(folds.max() + 1):
        own = scores[folds == fold]
        hats = (own * shrinkage[:, None, :]) @ own.T + 1 / samples
        residuals[:, folds == fold] = np.linalg.solve(np.eye(len(own)) - hats, residuals[:, folds == fold])
    return residuals


def boosting(features: np.ndarray, responses: np.ndarray, folds: np.ndarray) -> Iterator[np.ndarray]:
    """Held-out residuals of componentwise L2 boosting (Bühlmann and Yu 2003), in all folds at once."""
    each = np.arange(folds.max() + 1)
    training = (folds != each[:, None]).astype(float)
    sizes = training.sum(axis=1, keepdims=True)
    means = training @ features / sizes
    lengths = np.maximum(training @ features**2 - sizes * means**2, 1e-9)
    preference = lengths**-0.5  # halfway between the features as they are and standardised
    columns = np.ascontiguousarray(features.T)
    # From here on, columns × folds × samples.
    residuals = responses.T[:, None] - (responses.T @ training.T / sizes.T)[..., None]
    for step in range(QUICK_FITS.steps):
        if step % QUICK_FITS.look_every == 0:
            yield residuals[:, folds, np.arange(folds.size)].T
        slopes = (residuals * training) @ features
        chosen = (np.square(slopes).sum(axis=0) * preference).argmax(axis=-1)
        steps = slopes[:, each, chosen, None] * QUICK_FITS.step_size
        residuals -= steps / lengths[each, chosen, None] * (columns[chosen] - means[each, chosen, None])
