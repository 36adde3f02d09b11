"""Backward elimination on least squares under the zero sums.

It works on the estimate b and its covariance V. Imposing cᵀb = 0 takes b to b − Vc·(cᵀb)/(cᵀVc), takes V to
V − VccᵀV/(cᵀVc), and adds (cᵀb)²/(cᵀVc) to the residual sum of squares. A zero sum and the removal of a
feature are both of this form.
"""

import math

import numpy as np

from q2_robregcc.solver.kernels.jit import compact, kernel, leaf


@leaf
def _impose(covariance: np.ndarray, estimate: np.ndarray, constraint: np.ndarray, gain: np.ndarray) -> float:
    k = estimate.size
    variance = miss = 0.0
    for a in range(k):
        gain[a] = 0.0
    for a in range(k):
        if constraint[a] != 0.0:
            miss += estimate[a]
            for b in range(k):
                gain[b] += covariance[a, b]
    for a in range(k):
        variance += constraint[a] * gain[a]
        constraint[a] = 0.0
    for a in range(k):
        share = gain[a] / variance
        estimate[a] -= share * miss
        for b in range(k):
            covariance[a, b] -= share * gain[b]
    return miss**2 / variance


@leaf
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@kernel
def eliminate(
    covariance: np.ndarray,
    estimate: np.ndarray,
    pools: np.ndarray,
    pool_sizes: np.ndarray,
    rss: float,
    samples: float,
    best: np.ndarray,
) -> None:
    """Remove features one by one, and leave in ``best`` the estimate with the lowest extended BIC.

    ``pools`` holds each column's group + 1: 0 for an unconstrained feature, and −1 for an unpenalised column,
    which stays. The criterion is samples·log(rss), plus log(samples) for each degree of freedom, plus twice
    the log of the number of ways to choose that many pools, and that many features within each.
    """
    compact()
    k = estimate.size
    constraint, gain, alive = np.empty(k), np.empty(k), np.empty(k, np.int64)
    counts = np.empty(pool_sizes.size, np.int64)
    for a in range(k):
        constraint[a], alive[a] = 0.0, pools[a] >= 0
    total_pools = used_pools = 0
    for pool in range(counts.size):
        counts[pool] = 0
        for a in range(k):
            counts[pool] += pools[a] == pool
        total_pools += pool_sizes[pool] > 0
        used_pools += counts[pool] > 0
        if pool > 0 and counts[pool] > 0:
            for a in range(k):
                constraint[a] = pools[a] == pool
            rss += _impose(covariance, estimate, constraint, gain)
    score, lowest = 0.0, np.inf
    while True:
        if score <= lowest:
            lowest = score
            for a in range(k):
                best[a] = estimate[a] if alive[a] or pools[a] < 0 else 0.0
        choice, change = -1, np.inf
        for a in range(k):
            if not alive[a]:
                continue
            pool = pools[a]
            left = 0 if pool > 0 and counts[pool] == 2 else counts[pool] - 1
            ways = _log_choose(pool_sizes[pool], left) - _log_choose(pool_sizes[pool], counts[pool])
            if left == 0:
                ways += _log_choose(total_pools, used_pools - 1) - _log_choose(total_pools, used_pools)
            cost = (
                samples * np.log1p(estimate[a] ** 2 / abs(covariance[a, a]) / rss)
                - np.log(samples)
                + 2 * ways
            )
            if cost < change:
                choice, change = a, cost
        if choice < 0:
            return
        constraint[choice] = 1.0
        rss += _impose(covariance, estimate, constraint, gain)
        score += change
        pool = pools[choice]
        alive[choice] = 0
        counts[pool] -= 1
        if pool > 0 and counts[pool] == 1:  # Its partner is now zero too.
            counts[pool] = 0
            for a in range(k):
                alive[a] *= pools[a] != pool
        used_pools -= counts[pool] == 0
