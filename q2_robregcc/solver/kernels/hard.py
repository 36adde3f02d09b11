"""The hard-ridge problem: a fixed point of the paper's thresholding step, reached by exact solves.

With step 1/k₀ the paper's iteration keeps a coefficient above τ/√k₀ and admits one whose pull exceeds
τ√k₀, so a fixed point for a small constant is one for every larger k₀. The shifts use 1, which is exact
for them. The features use small constants, no larger than k₀. Those of a feature grow whenever it enters,
so that none can go in and out for ever.
"""

import numpy as np

from q2_robregcc.solver.kernels.active_set import (
    ActiveSet,
    Data,
    balance,
    drop_zeros,
    newton_step,
    switch_side,
    update_residual,
)
from q2_robregcc.solver.kernels.convex import TOLERANCE, measure_slope
from q2_robregcc.solver.kernels.entry import Screen, enter, find_violations
from q2_robregcc.solver.kernels.jit import compact, inner

# Values of √k₀. Staying is easier than entering: losing a true feature would bend the fit to the outliers.
_ENTER, _STAY = 2.0, 3.0
_GROWTH = 1.5


@inner
def _root_constant(least: float, entries: int, k0: float) -> float:
    """A feature's √k₀. It passes the problem's own only for one that keeps coming back."""
    return min(least * _GROWTH**entries, np.sqrt(k0) * _GROWTH ** max(entries - 3, 0))


@inner
def _threshold(active: ActiveSet, data: Data, threshold: float, stiffness: np.ndarray) -> bool:
    """Zero the small coefficients, and say whether there were any."""
    compact()
    value, feature = active.value, active.feature
    found = False
    for a in range(data.free.shape[0], active.size[0]):
        if abs(value[a]) * data.scales[feature[a]] * stiffness[feature[a]] <= threshold:
            value[a], found = 0.0, True
            # A pivot is set from its group's others, so it hands that role to one that is still there.
            if active.anchor[a] == a:
                heir = -1
                for b in range(active.size[0]):
                    if active.anchor[b] == a and value[b] != 0.0:
                        heir = b
                for b in range(active.size[0]):
                    if active.anchor[b] == a and heir >= 0:
                        active.anchor[b] = heir
    if found:
        balance(active, value)
        drop_zeros(active)
        update_residual(active, data.outcome, value)
    return found


@inner
def settle(
    active: ActiveSet,
    data: Data,
    screen: Screen,
    threshold: float,
    k0: float,
    ridge: np.ndarray,
    cut: float,
    shift_ridge: float,
    max_iterations: int,
) -> tuple[ActiveSet, bool]:
    """Iterate from the active values, with τ = threshold for the features and ``cut`` for the samples."""
    compact()
    p, n = data.features.shape
    keep, tolerance, root = 1 / (1 + shift_ridge), TOLERANCE * n, np.sqrt(1 + shift_ridge)
    mass = active.gram[0, 0, 0] + active.gram[1, 0, 0]
    influence, no_lasso, stiffness, thresholds = np.empty(n), np.empty(p), np.empty(p), np.empty(p)
    entries = np.empty(p, np.int64)
    for j in range(p):
        no_lasso[j], entries[j] = 0.0, 0
        stiffness[j] = _root_constant(_STAY, entries[j], k0)
        thresholds[j] = mass * threshold * data.scales[j] * _root_constant(_ENTER, entries[j], k0)
        if data.scales[j] == 0.0:
            thresholds[j] = np.inf
    for _ in range(max_iterations):
        if data.interrupt[0]:
            break
        residual, weights = active.residual, active.weights
        for i in range(n):
            shifted = abs(residual[i]) > cut * root
            if weights[0 if shifted else 1, i] > 0.0:
                switch_side(active, i)
            influence[i] = (weights[0, i] + (1 - keep) * weights[1, i]) * residual[i]
        if measure_slope(active, data.groups, no_lasso, ridge, influence) <= tolerance:
            if _threshold(active, data, threshold, stiffness):
                continue
            count = 0
            for everything in range(2):
                count = find_violations(
                    active, data, screen, influence, active.work[0], thresholds, tolerance, everything > 0
                )
                if count > 0:
                    break
            if count == 0:
                return active, True
            before = active.size[0]
            active = enter(active, data, screen, count)
            for a in range(before, active.size[0]):
                j = active.feature[a]
                entries[j] += 1
                stiffness[j] = _root_constant(_STAY, entries[j], k0)
                thresholds[j] = mass * threshold * data.scales[j] * _root_constant(_ENTER, entries[j], k0)
            measure_slope(active, data.groups, no_lasso, ridge, influence)
        newton_step(active, active.work[0], ridge, 1 - keep, active.work[1])
        for a in range(active.size[0]):
            active.value[a] += active.work[1, a]
        balance(active, active.value)
        update_residual(active, data.outcome, active.value)
    return active, False
