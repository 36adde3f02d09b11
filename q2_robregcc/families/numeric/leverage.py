"""How extreme each sample's composition is, whatever its outcome."""

import numpy as np

from q2_robregcc.arrays import robust_z
from q2_robregcc.families.numeric.constants import NUMERIC, PUBLISHED
from q2_robregcc.solver.design import Design
from q2_robregcc.study.sampling import Sampling, deal_folds

_JITTER, _VAST = 1e-9, 1e3  # The second is a hat value that only the first keeps finite.


def leverage_screen(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """All but the most extreme fifth of the samples.

    Hat values cannot serve: they are all 1 when p > n, and a tight cluster shares its own out. A cluster
    does stand out on the leading principal components of the features that a non-robust fit selects.
    """
    support = np.flatnonzero(coefficients[: design.p])
    columns = design.features[support] / design.scales[support, None]
    axes = np.linalg.eigh(columns @ columns.T)[1][:, -PUBLISHED.axes :]
    overall = np.maximum(robust_z(np.log(design.remoteness + 1e-12)), 0)
    distances = (robust_z(axes.T @ columns) ** 2).sum(axis=0) + overall**2
    return distances <= np.sort(distances)[-1 - int(PUBLISHED.screened * design.n)] + 1e-6


def hat_values(rows: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """xᵀ(XᵀX)⁻¹x for each row x, with X the subset's rows. Vast for a direction that the subset lacks."""
    chosen = rows[subset]
    gram = chosen.T @ chosen
    gram.flat[:: len(gram) + 1] += _JITTER * subset.size
    return np.einsum("ij,ij->i", rows @ np.linalg.inv(gram), rows)


def high_leverage(design: Design, coefficients: np.ndarray, inliers: np.ndarray) -> np.ndarray:
    """The samples far from the rest in their whole composition, or in the model's leading log-ratios."""
    ratios = design.contrasts(design.leading(coefficients, int(inliers.sum()) // 5))[:, design.q :]
    distances = np.vstack([design.remoteness, hat_values(ratios - ratios[inliers].mean(axis=0), inliers)])
    # The cube root makes a squared distance about normal (Wilson and Hilferty).
    return (robust_z(np.cbrt(distances)) > NUMERIC.extreme).any(axis=0)


def predictable_folds(design: Design, outcome: np.ndarray, sampling: Sampling, count: int) -> np.ndarray:
    """Folds dealt by outcome, in which every held-out sample can be predicted from the others.

    A subject that is over a third of the study, or has a covariate level to itself, is split up. A sample
    whose level the others still lack gets fold −1: it is never held out.
    """
    keys = [outcome, design.remoteness]
    if (subjects := sampling.shared_units) is not None:
        folds = deal_folds(sampling, count, keys)
        split = _unreachable(design, folds) | (np.bincount(subjects)[subjects] > design.n / 3)
        sampling = Sampling.of(np.where(split, -1 - np.arange(design.n), subjects))
    folds = deal_folds(sampling, count, keys)
    return np.where(_unreachable(design, folds), -1, folds)


def _unreachable(design: Design, folds: np.ndarray) -> np.ndarray:
    lacking = np.zeros(design.n, bool)
    for fold in range(folds.max() + 1 if design.q > 1 else 0):
        lacking |= (folds == fold) & (hat_values(design.free.T, folds != fold) > _VAST)
    return lacking
