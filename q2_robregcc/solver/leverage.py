"""How extreme each sample's composition is, whatever its outcome."""

import numpy as np

from q2_robregcc.arrays import robust_z
from q2_robregcc.solver.design import Design

_SCREENED = 0.2
_AXES = 2
_EXTREME = 3.5  # robust SDs
_JITTER = 1e-9


def leverage_screen(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """All but the most extreme fifth of the samples.

    Hat values cannot serve: they are all 1 when p > n, and a tight cluster shares its own out. A cluster
    does stand out on the leading principal components of the features that a non-robust fit selects.
    """
    support = np.flatnonzero(coefficients[: design.p])
    columns = design.features[support] / design.scales[support, None]
    axes = np.linalg.eigh(columns @ columns.T)[1][:, -_AXES:]
    overall = np.maximum(robust_z(np.log(design.remoteness + 1e-12)), 0)
    distances = (robust_z(axes.T @ columns) ** 2).sum(axis=0) + overall**2
    return distances <= np.sort(distances)[-1 - int(_SCREENED * design.n)] + 1e-6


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
    return (robust_z(np.cbrt(distances)) > _EXTREME).any(axis=0)
