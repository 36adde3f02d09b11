"""The arithmetic of an accelerated proximal gradient step, for each fit of a batch.

Coefficients and predictors are fits × predictors × (columns or samples). ``scales`` and ``reach``, fits ×
features, multiply each feature's coefficient in the penalty, and its step. Each kernel fills its arguments.
"""

import numpy as np

from q2_robregcc.solver.kernels.jit import kernel, leaf

_GROWTH = 1.1  # of a step that passed its test, since the curvature falls as a fit sharpens


@leaf
def _threshold(work: np.ndarray, first: int, end: int, shift: float) -> tuple[float, float]:
    """Row 4 of ``work`` becomes soft(row 0 − shift × row 1, row 2) × row 3. Gives its sum, and its fall."""
    total = slope = 0.0
    for k in range(first, end):
        value = work[0, k] - shift * work[1, k]
        value = (value - min(max(value, -work[2, k]), work[2, k])) * work[3, k]
        work[4, k] = value
        total += value
        slope += work[1, k] * work[3, k] * (value != 0)
    return total, slope


@leaf
def _balance(work: np.ndarray, first: int, end: int, shift: float) -> float:
    """Threshold after the shift that leaves a sum of zero. The sum is piecewise linear in the shift."""
    low, high = np.inf, -np.inf
    for k in range(first, end):
        low, high = min(low, work[0, k] / work[1, k]), max(high, work[0, k] / work[1, k])
    precision, shift = 1e-13 * (end - first) * max(high, -low), min(max(shift, low), high)
    for _ in range(200):
        excess, slope = _threshold(work, first, end, shift)
        if abs(excess) <= precision:
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        newton = shift + excess / slope
        shift = newton if low < newton < high else (low + high) / 2
    for k in range(first, end):
        work[4, k] *= abs(work[4, k]) > precision  # A group's only survivor is rounding error.
    return shift


@kernel
def propose(
    ahead: np.ndarray,
    slopes: tuple,
    steps: np.ndarray,
    penalty: tuple,
    metric: tuple,
    zero_sums: tuple,
    multipliers: np.ndarray,
    trial: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """A step from ``ahead`` to ``trial``, with its squared length. ``multipliers`` start each shift."""
    (of_features, of_free), (lasso, ridge, scales), (eigenvalue, reach) = slopes, penalty, metric
    order, bounds, constrained = zero_sums
    p = order.size
    work = np.empty((5, p))
    for fit in range(len(ahead)):
        small, length = steps[fit] / eigenvalue, 0.0
        for row in range(ahead.shape[1]):
            for k in range(p):
                j = order[k]
                step, scale = small * reach[fit, j], scales[fit, j]
                work[0, k], work[1, k] = ahead[fit, row, j] - step * of_features[fit, row, j], reach[fit, j]
                work[2, k], work[3, k] = step * lasso * scale, 1 / (1 + step * ridge * scale * scale)
            for group in range(constrained.size):
                first, end = bounds[group], bounds[group + 1]
                if constrained[group]:
                    shift = _balance(work, first, end, small * multipliers[fit, row, group])
                    multipliers[fit, row, group] = shift / small
                else:
                    _threshold(work, first, end, 0.0)
            for k in range(p):
                trial[fit, row, order[k]] = work[4, k]
                length += eigenvalue * (work[4, k] - ahead[fit, row, order[k]]) ** 2 / work[1, k]
            for j in range(of_free.shape[2]):
                move = steps[fit] * of_free[fit, row, j]
                trial[fit, row, p + j] = ahead[fit, row, p + j] - move
                length += move * move
        lengths[fit] = length


@leaf
def _move(points: tuple, fit: int, passed: bool, momentum: float) -> None:
    current, ahead, trial = points
    for row in range(current.shape[1]):
        for j in range(current.shape[2]):
            reached = trial[fit, row, j] if passed else current[fit, row, j]
            ahead[fit, row, j] = reached + momentum * (reached - current[fit, row, j])
            current[fit, row, j] = reached


@kernel
def advance(
    coefficients: tuple,
    predictors: tuple,
    bends: np.ndarray,
    lengths: np.ndarray,
    tolerance: float,
    metric: tuple,
    steps: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Take or refuse each trial, and look ahead. The tuples hold the current point, ahead, and the trial.

    ``bends`` is the gradient's change from ahead to the trial. Gradients rather than values test a step, as
    a difference of values drowns in rounding first.
    """
    (current, ahead, trial), (eigenvalue, reach) = coefficients, metric
    for fit in range(len(current)):
        bend = uphill = 0.0
        for row in range(current.shape[1]):
            for i in range(bends.shape[2]):
                bend += bends[fit, row, i] * (predictors[2][fit, row, i] - predictors[1][fit, row, i])
            for j in range(current.shape[2]):
                along = (trial[fit, row, j] - ahead[fit, row, j]) * (
                    trial[fit, row, j] - current[fit, row, j]
                )
                uphill -= along * eigenvalue / reach[fit, j] if j < reach.shape[1] else along
        settled = lengths[fit] <= (1e-3 * tolerance * steps[fit]) ** 2
        passed = settled or steps[fit] * bend <= lengths[fit]
        steps[fit] *= 1.0 if settled else _GROWTH if passed else 0.5
        # Momentum restarts when it points uphill (O'Donoghue and Candès).
        runs[fit] = 0 if passed and uphill > 0 else runs[fit] + 1
        _move(coefficients, fit, passed, runs[fit] / (runs[fit] + 3))
        _move(predictors, fit, passed, runs[fit] / (runs[fit] + 3))
