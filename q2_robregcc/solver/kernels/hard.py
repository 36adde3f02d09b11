"""The hard-ridge problem: a fixed point of the paper's thresholding step, reached by exact solves.

With step 1/k₀ the paper's iteration keeps a coefficient above τ/√k₀ and admits one whose pull exceeds
τ√k₀, so a fixed point for a small constant is one for every larger k₀. The shifts use 1, which is exact
for them. The features use small constants, no larger than k₀. Those of a feature grow whenever it enters,
so that none can go in and out for ever.
"""

import numpy as np

from q2_robregcc.solver.kernels.convex import TOLERANCE, measure_slope
from q2_robregcc.solver.kernels.entry import Screen, enter, find_violations
from q2_robregcc.solver.kernels.face import (
    Data,
    Face,
    balance,
    drop_zeros,
    newton_step,
    switch_side,
    update_residual,
)
from q2_robregcc.solver.kernels.jit import inner

# Values of √k₀. Staying is easier than entering: losing a true feature would bend the fit to the outliers.
_ENTER, _STAY = 2.0, 3.0
_GROWTH = 1.5


@inner
def _root_constant(least: float, entries: int, k0: float) -> float:
    """A feature's √k₀. It passes the problem's own only for one that keeps coming back."""
    return min(least * _GROWTH**entries, np.sqrt(k0) * _GROWTH ** max(entries - 3, 0))


@inner
def _threshold(face: Face, data: Data, level: float, stiffness: np.ndarray) -> bool:
    """Zero the small coefficients, and say whether there were any."""
    value, feature = face.value, face.feature
    found = False
    for a in range(data.free.shape[0], face.size[0]):
        if abs(value[a]) * data.scales[feature[a]] * stiffness[feature[a]] <= level:
            value[a], found = 0.0, True
            # A pivot is set from its group's others, so it hands that role to one that is still there.
            if face.anchor[a] == a:
                heir = -1
                for b in range(face.size[0]):
                    if face.anchor[b] == a and value[b] != 0.0:
                        heir = b
                for b in range(face.size[0]):
                    if face.anchor[b] == a and heir >= 0:
                        face.anchor[b] = heir
    if found:
        balance(face, value)
        drop_zeros(face)
        update_residual(face, data.outcome, value)
    return found


@inner
def settle(
    face: Face,
    data: Data,
    screen: Screen,
    level: float,
    k0: float,
    ridge: np.ndarray,
    cut: float,
    shift_ridge: float,
    max_iterations: int,
) -> tuple[Face, bool]:
    """Iterate from the face's values, with τ = level for the features and ``cut`` for the samples."""
    p, n = data.features.shape
    keep, tolerance, root = 1 / (1 + shift_ridge), TOLERANCE * n, np.sqrt(1 + shift_ridge)
    mass = face.gram[0, 0, 0] + face.gram[1, 0, 0]
    influence, no_lasso, stiffness, thresholds = np.empty(n), np.empty(p), np.empty(p), np.empty(p)
    entries = np.empty(p, np.int64)
    for j in range(p):
        no_lasso[j], entries[j] = 0.0, 0
        stiffness[j] = _root_constant(_STAY, entries[j], k0)
        thresholds[j] = mass * level * data.scales[j] * _root_constant(_ENTER, entries[j], k0)
        if data.scales[j] == 0.0:
            thresholds[j] = np.inf
    for _ in range(max_iterations):
        if data.interrupt[0]:
            break
        residual, weights = face.residual, face.weights
        for i in range(n):
            shifted = abs(residual[i]) > cut * root
            if weights[0 if shifted else 1, i] > 0.0:
                switch_side(face, i)
            influence[i] = (weights[0, i] + (1 - keep) * weights[1, i]) * residual[i]
        if measure_slope(face, data.groups, no_lasso, ridge, influence) <= tolerance:
            if _threshold(face, data, level, stiffness):
                continue
            count = 0
            for everything in range(2):
                count = find_violations(
                    face, data, screen, influence, face.work[0], thresholds, tolerance, everything > 0
                )
                if count > 0:
                    break
            if count == 0:
                return face, True
            before = face.size[0]
            face = enter(face, data, screen, count)
            for a in range(before, face.size[0]):
                j = face.feature[a]
                entries[j] += 1
                stiffness[j] = _root_constant(_STAY, entries[j], k0)
                thresholds[j] = mass * level * data.scales[j] * _root_constant(_ENTER, entries[j], k0)
            measure_slope(face, data.groups, no_lasso, ridge, influence)
        newton_step(face, face.work[0], ridge, 1 - keep, face.work[1])
        for a in range(face.size[0]):
            face.value[a] += face.work[1, a]
        balance(face, face.value)
        update_residual(face, data.outcome, face.value)
    return face, False
