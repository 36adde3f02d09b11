"""How extreme each sample's composition is, whatever its outcome."""

import numpy as np

from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.scale import robust_z

_SCREENED = 0.2
_AXES = 2
_EXTREME = 3.5  # robust SDs
_JITTER = 1e-9


def leverage_screen(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """All but the most extreme fifth of the samples.

    Hat values cannot serve: they are all 1 when p > n, and a tight cluster shares its own out. A cluster
    does stand out on the leading principal components of the features that a non-robust fit selects.
    """
    support = np.flatnonzero(coefficients[: problem.p])
    columns = problem.data.features[support] / problem.data.scales[support, None]
    axes = np.linalg.eigh(columns @ columns.T)[1][:, -_AXES:]
    overall = np.maximum(robust_z(np.log(problem.remoteness + 1e-12)), 0)
    distances = (robust_z(axes.T @ columns) ** 2).sum(axis=0) + overall**2
    return distances <= np.sort(distances)[-1 - int(_SCREENED * problem.n)] + 1e-6


def hat_values(design: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """xᵀ(XᵀX)⁻¹x for each row x, with X the subset's rows. Vast for a direction that the subset lacks."""
    gram = design[subset].T @ design[subset]
    gram.flat[:: len(gram) + 1] += _JITTER * subset.size
    return np.einsum("ij,ij->i", design @ np.linalg.inv(gram), design)


def high_leverage(problem: Problem, coefficients: np.ndarray, inliers: np.ndarray) -> np.ndarray:
    """The samples far from the rest in their whole composition, or in the model's leading log-ratios."""
    design = problem.contrasts(problem.leading(coefficients, int(inliers.sum()) // 5))[:, problem.q :]
    distances = np.vstack([problem.remoteness, hat_values(design - design[inliers].mean(axis=0), inliers)])
    # The cube root makes a squared distance about normal (Wilson and Hilferty).
    return (robust_z(np.cbrt(distances)) > _EXTREME).any(axis=0)
