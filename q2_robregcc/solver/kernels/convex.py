"""The convex problems, by an active-set Newton method.

Given the coefficients b, a sample's shift is γ = soft(r, c) / (1 + ρ) for its residual r, its cut c and
the ridge ρ. Putting that in leaves a Huber-like loss in b alone:

    Σᵢ wᵢ [rᵢ² − (|rᵢ| − cᵢ)₊² / (1 + ρ)] / 2  +  Σⱼ tⱼ|bⱼ| + uⱼbⱼ² / 2,    each group summing to zero.

It is quadratic for fixed signs and shifted samples, so a few exact steps from a warm start reach the optimum.
"""

import numpy as np

from q2_robregcc.solver.kernels.active_set import (
    ActiveSet,
    Data,
    balance,
    choose_pivots,
    drop_zeros,
    newton_step,
    products,
    switch_side,
    update_residual,
)
from q2_robregcc.solver.kernels.entry import Screen, enter, find_violations
from q2_robregcc.solver.kernels.jit import compact, inlined, leaf

TOLERANCE = 1e-10  # On the optimality conditions, per sample, with the outcome standardised.


@leaf
def _objective(
    active: ActiveSet, values: np.ndarray, lasso: np.ndarray, ridge: np.ndarray, cuts: np.ndarray, keep: float
) -> float:
    residual, weights, feature = active.residual, active.weights, active.feature
    total = 0.0
    for i in range(residual.size):
        size = abs(residual[i])
        within = size if size < cuts[i] else cuts[i]
        beyond = size - within
        total += (weights[0, i] + weights[1, i]) * (within * (within + 2 * beyond) + (1 - keep) * beyond**2)
    for a in range(active.size[0]):
        if feature[a] >= 0:
            total += abs(values[a]) * (2 * lasso[feature[a]] + ridge[feature[a]] * abs(values[a]))
    return total


@leaf
def measure_slope(
    active: ActiveSet, groups: np.ndarray, lasso: np.ndarray, ridge: np.ndarray, influence: np.ndarray
) -> float:
    """Put the downhill slope by slot in ``active.work[0]``, and return its largest part."""
    slope, columns, feature, anchor = active.work[0], active.columns, active.feature, active.anchor
    choose_pivots(active, groups)
    products(columns, active.slots, active.size[0], influence, slope)
    for a in range(active.size[0]):
        if feature[a] >= 0:
            slope[a] -= lasso[feature[a]] * active.sign[a] + ridge[feature[a]] * active.value[a]
    gap = 0.0
    for a in range(active.size[0]):
        gap = max(gap, abs(slope[a] - (slope[anchor[a]] if anchor[a] >= 0 else 0.0)))
    return gap


@leaf
def _line_search(
    active: ActiveSet,
    outcome: np.ndarray,
    lasso: np.ndarray,
    ridge: np.ndarray,
    cuts: np.ndarray,
    keep: float,
) -> bool:
    """Go along the step in ``active.work[1]``, holding at zero each value that would change sign.

    Up to the first such value the step is sure to descend. Returns whether it was taken whole.
    """
    compact()
    k, value, sign, anchor = active.size[0], active.value, active.sign, active.anchor
    step, trial = active.work[1], active.work[2]
    first = 1.0
    for a in range(k):
        if step[a] * sign[a] < 0.0 and value[a] != 0.0 and anchor[a] != a:
            first = min(first, -value[a] / step[a])
    before = _objective(active, value, lasso, ridge, cuts, keep)
    length, whole = 1.0, True
    for attempt in range(80):
        for a in range(k):
            trial[a] = value[a] + length * step[a]
            if sign[a] != 0.0 and trial[a] * sign[a] <= 1e-12 * abs(value[a]):
                trial[a], whole = 0.0, False
        balance(active, trial)
        update_residual(active, outcome, trial)
        if _objective(active, trial, lasso, ridge, cuts, keep) <= before * (1 + 1e-13):
            break
        whole = False
        length = first if length > first and (attempt >= 3 or length < 2 * first) else length / 2
    for a in range(k):
        value[a] = trial[a]
    drop_zeros(active)
    return whole


@leaf
def _take_sides(active: ActiveSet, cuts: np.ndarray, keep: float, influence: np.ndarray) -> None:
    """Shift the samples beyond their cuts and no others, and give each one's weighted pull."""
    residual, weights = active.residual, active.weights
    for i in range(cuts.size):
        beyond = abs(residual[i]) - cuts[i]
        if weights[0 if beyond > 0.0 else 1, i] > 0.0:
            switch_side(active, i)
        shift = 0.0 if beyond <= 0.0 else keep * (beyond if residual[i] > 0.0 else -beyond)
        influence[i] = (weights[0, i] + weights[1, i]) * (residual[i] - shift)


@inlined
def minimise(
    active: ActiveSet,
    data: Data,
    screen: Screen,
    lasso: np.ndarray,
    ridge: np.ndarray,
    cuts: np.ndarray,
    shift_ridge: float,
    max_iterations: int,
) -> tuple[ActiveSet, bool]:
    """Minimise from the active values, for t = lasso and u = ridge. Says whether it reached the optimum."""
    n = cuts.size
    keep, tolerance = 1 / (1 + shift_ridge), TOLERANCE * n
    influence = np.empty(n)
    whole = False
    for _ in range(max_iterations):
        if data.interrupt[0]:
            break
        _take_sides(active, cuts, keep, influence)
        stationary = measure_slope(active, data.groups, lasso, ridge, influence) <= tolerance
        if stationary or whole:
            count = 0
            for everything in range(2 if stationary else 1):
                count = find_violations(
                    active, data, screen, influence, active.work[0], lasso, tolerance, everything > 0
                )
                if count > 0:
                    break
            if count > 0:
                active = enter(active, data, screen, count)
                measure_slope(active, data.groups, lasso, ridge, influence)
            elif stationary:
                return active, True
        newton_step(active, active.work[0], ridge, 1 - keep, active.work[1])
        whole = _line_search(active, data.outcome, lasso, ridge, cuts, keep)
    return active, False
