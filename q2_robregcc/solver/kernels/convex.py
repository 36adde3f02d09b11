"""The convex problems, by an active-set Newton method.

Given the coefficients b, a sample's shift is γ = soft(r, c) / (1 + ρ) for its residual r, its cut c and
the ridge ρ. Putting that in leaves a Huber-like loss in b alone:

    Σᵢ wᵢ [rᵢ² − (|rᵢ| − cᵢ)₊² / (1 + ρ)] / 2  +  Σⱼ tⱼ|bⱼ| + uⱼbⱼ² / 2,    each group summing to zero.

It is quadratic for fixed signs and shifted samples, so a few exact steps from a warm start reach the optimum.
"""

import numpy as np

from q2_robregcc.solver.kernels.entry import Screen, enter, find_violations
from q2_robregcc.solver.kernels.face import (
    Data,
    Face,
    balance,
    choose_pivots,
    drop_zeros,
    newton_step,
    switch_side,
    update_residual,
)
from q2_robregcc.solver.kernels.jit import inner

TOLERANCE = 1e-10  # On the optimality conditions, per sample, with the outcome standardised.


@inner
def _objective(
    face: Face, values: np.ndarray, lasso: np.ndarray, ridge: np.ndarray, cuts: np.ndarray, keep: float
) -> float:
    residual, weights, feature = face.residual, face.weights, face.feature
    total = 0.0
    for i in range(residual.size):
        size = abs(residual[i])
        within = size if size < cuts[i] else cuts[i]
        beyond = size - within
        total += (weights[0, i] + weights[1, i]) * (within * (within + 2 * beyond) + (1 - keep) * beyond**2)
    for a in range(face.size[0]):
        if feature[a] >= 0:
            total += abs(values[a]) * (2 * lasso[feature[a]] + ridge[feature[a]] * abs(values[a]))
    return total


@inner
def measure_slope(
    face: Face, groups: np.ndarray, lasso: np.ndarray, ridge: np.ndarray, influence: np.ndarray
) -> float:
    """Put the downhill slope by slot in ``face.work[0]``, and return how far from level the face is."""
    slope, columns, feature, anchor = face.work[0], face.columns, face.feature, face.anchor
    choose_pivots(face, groups)
    for a in range(face.size[0]):
        total = 0.0
        for i in range(influence.size):
            total += columns[a, i] * influence[i]
        if feature[a] >= 0:
            total -= lasso[feature[a]] * face.sign[a] + ridge[feature[a]] * face.value[a]
        slope[a] = total
    gap = 0.0
    for a in range(face.size[0]):
        gap = max(gap, abs(slope[a] - (slope[anchor[a]] if anchor[a] >= 0 else 0.0)))
    return gap


@inner
def _line_search(
    face: Face, outcome: np.ndarray, lasso: np.ndarray, ridge: np.ndarray, cuts: np.ndarray, keep: float
) -> bool:
    """Go along the step in ``face.work[1]``, holding at zero each value that would change sign.

    Up to the first such value the step is sure to descend. Returns whether it was taken whole.
    """
    k, value, sign, anchor = face.size[0], face.value, face.sign, face.anchor
    step, trial = face.work[1], face.work[2]
    first = 1.0
    for a in range(k):
        if step[a] * sign[a] < 0.0 and value[a] != 0.0 and anchor[a] != a:
            first = min(first, -value[a] / step[a])
    before = _objective(face, value, lasso, ridge, cuts, keep)
    length, whole = 1.0, True
    for attempt in range(80):
        for a in range(k):
            trial[a] = value[a] + length * step[a]
            if sign[a] != 0.0 and trial[a] * sign[a] <= 1e-12 * abs(value[a]):
                trial[a], whole = 0.0, False
        balance(face, trial)
        update_residual(face, outcome, trial)
        if _objective(face, trial, lasso, ridge, cuts, keep) <= before * (1 + 1e-13):
            break
        whole = False
        length = first if length > first and (attempt >= 3 or length < 2 * first) else length / 2
    for a in range(k):
        value[a] = trial[a]
    drop_zeros(face)
    return whole


@inner
def minimise(
    face: Face,
    data: Data,
    screen: Screen,
    lasso: np.ndarray,
    ridge: np.ndarray,
    cuts: np.ndarray,
    shift_ridge: float,
    max_iterations: int,
) -> tuple[Face, bool]:
    """Minimise from the face's values, for t = lasso and u = ridge. Says whether the optimum was reached."""
    n = cuts.size
    keep, tolerance = 1 / (1 + shift_ridge), TOLERANCE * n
    influence = np.empty(n)
    whole = False
    for _ in range(max_iterations):
        if data.interrupt[0]:
            break
        residual, weights = face.residual, face.weights
        for i in range(n):
            beyond = abs(residual[i]) - cuts[i]
            if weights[0 if beyond > 0.0 else 1, i] > 0.0:
                switch_side(face, i)
            shift = 0.0 if beyond <= 0.0 else keep * (beyond if residual[i] > 0.0 else -beyond)
            influence[i] = (weights[0, i] + weights[1, i]) * (residual[i] - shift)
        level = measure_slope(face, data.groups, lasso, ridge, influence) <= tolerance
        if level or whole:
            count = 0
            for everything in range(2 if level else 1):
                count = find_violations(
                    face, data, screen, influence, face.work[0], lasso, tolerance, everything > 0
                )
                if count > 0:
                    break
            if count > 0:
                face = enter(face, data, screen, count)
                measure_slope(face, data.groups, lasso, ridge, influence)
            elif level:
                return face, True
        newton_step(face, face.work[0], ridge, 1 - keep, face.work[1])
        whole = _line_search(face, data.outcome, lasso, ridge, cuts, keep)
    return face, False
