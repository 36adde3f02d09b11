"""Any smooth convex loss under the zero sums, by handing weighted least squares to the kernels."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.solver import limits
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.kernels.drivers import solve_path
from q2_robregcc.solver.loss import Loss
from q2_robregcc.solver.penalty import Penalty

_STEPS = 200
_HALVINGS = 30
_SUFFICIENT = 1e-4  # Armijo's share of the promised decrease that a step must deliver
_FLATTEST = 1e-8  # of the largest curvature: a sample with a gradient needs some, for a finite response


@dataclass(frozen=True, eq=False)
class Solution:
    """``gap`` is the decrease that the last Newton step promised, which is zero at the optimum."""

    coefficients: np.ndarray
    linear: np.ndarray  # of every sample, in the fit or not
    gap: float
    converged: bool


def weighted_least_squares(
    design: Design,
    response: np.ndarray,
    weights: np.ndarray,
    penalty: Penalty,
    strength: float,
    start: np.ndarray,
) -> Solution:
    """Minimise Σ wᵢ(responseᵢ − linearᵢ)²/2 + strength·P(b), for any weights that are not negative."""
    # The kernels multiply λ by the weights' sum, and their tolerance expects weights of about 1.
    total = weights.sum()
    schedule = strength / total * np.array([[penalty.mixing, 1 - penalty.mixing, 0.0, 0.0]]) + [
        0.0,
        0.0,
        1.0,
        0.0,
    ]
    coefficients, residuals, converged = np.empty((1, start.size)), np.empty((1, design.n)), np.empty(1, bool)
    solve_path(
        *design.for_kernels(response).halves(),
        weights * (design.n / total),
        start,
        penalty.factors,
        np.full(design.n, np.inf),  # No sample is shifted.
        schedule,
        np.array([limits.MAX_ITERATIONS, 1, design.p, design.n]),
        coefficients,
        residuals,
        converged,
    )
    return Solution(coefficients[0], design.linear_predictor(coefficients[0]), 0.0, bool(converged[0]))


def minimise(
    design: Design,
    loss: Loss,
    penalty: Penalty,
    strength: float,
    start: np.ndarray | None = None,
    tolerance: float = 1e-12,
) -> Solution:
    """Minimise loss + strength·P(b) by proximal Newton steps, from a ``start`` that keeps the zero sums."""
    coefficients = np.zeros(design.p + design.q) if start is None else start
    linear = design.linear_predictor(coefficients)
    size = strength * penalty.value(design, coefficients)
    objective, gap = loss.value(linear) + size, np.inf
    for _ in range(_STEPS):
        gradient, weights = loss.gradient(linear), loss.curvature(linear)
        weights = np.maximum(weights, _FLATTEST * weights.max() * (gradient != 0))
        response = linear - np.divide(gradient, weights, out=np.zeros(design.n), where=weights > 0)
        target = weighted_least_squares(design, response, weights, penalty, strength, coefficients)
        target_size = strength * penalty.value(design, target.coefficients)
        gap = float(gradient @ (linear - target.linear) + size - target_size)
        if gap <= tolerance or not target.converged:
            return Solution(target.coefficients, target.linear, max(gap, 0.0), target.converged)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = (1 - length) * coefficients + length * target.coefficients
            trial_linear = (1 - length) * linear + length * target.linear
            trial_size = strength * penalty.value(design, trial)
            reached = loss.value(trial_linear) + trial_size
            if reached <= objective - _SUFFICIENT * length * gap:
                break
        else:
            break
        coefficients, linear, size, objective = trial, trial_linear, trial_size, reached
    return Solution(coefficients, linear, gap, False)
