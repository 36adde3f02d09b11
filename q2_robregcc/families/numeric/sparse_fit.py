"""Least squares on the few features that earn their place."""

import numpy as np

from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.solver.kernels.prune import eliminate

_JITTER = 1e-9  # Of the number of samples: keeps equal columns apart.


def sparse_fit(problem: Problem, subset: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Start from the largest of the ``guide`` coefficients, and prune by extended BIC."""
    data, samples = problem.data, int(np.count_nonzero(subset))
    freedom = np.count_nonzero(np.bincount(problem.specimens[subset])) - problem.q
    support = problem.design.leading(guide, min(freedom // 3, NUMERIC.most_candidates))
    pools = data.groups[support] + 1
    partnered = (pools == 0) | (np.bincount(pools)[pools] > 1)
    support, pools = support[partnered], np.concatenate([np.full(problem.q, -1), pools[partnered]])
    columns, outcome = np.concatenate([data.free, data.features[support]])[:, subset], data.outcome[subset]
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] += _JITTER * samples
    covariance = np.linalg.inv(gram)
    best = covariance @ (columns @ outcome)
    if support.size:
        residuals = outcome - best @ columns
        rss, sizes = residuals @ residuals + SMALLEST**2 * samples, np.bincount(data.groups + 1)
        eliminate(covariance, best.copy(), pools, sizes, rss, float(max(freedom, 2)), best)
    coefficients = np.zeros(problem.p + problem.q)
    coefficients[support], coefficients[problem.p :] = best[problem.q :], best[: problem.q]
    for twins in problem.design.twins:  # Which of them was kept is an accident of their order.
        coefficients[twins] = coefficients[twins].mean()
    return coefficients
