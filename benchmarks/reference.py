"""The paper's Algorithm 1, written to be read. Tests and benchmarks check the kernels against it.

It builds the (n + groups) × (p + q + n) matrix that the kernels avoid, so it suits small problems only.
"""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.families.numeric.path import PathPlan
from q2_robregcc.families.numeric.problem import Problem


@dataclass(frozen=True, eq=False)
class ReferenceFit:
    coefficients: np.ndarray
    shifts: np.ndarray  # √n·γ
    converged: bool


def threshold(
    values: np.ndarray, levels: np.ndarray, ridges: np.ndarray, k0: float, hard: bool
) -> np.ndarray:
    """Θ for the penalty divided by k₀. ``levels`` is αλκw and ``ridges`` is (1 − α)λ, by entry."""
    shrunk = values / (1 + ridges / k0)
    if hard:
        return np.where(np.abs(shrunk) > levels / np.sqrt(k0 + ridges), shrunk, 0.0)
    return np.sign(values) * np.maximum(np.abs(shrunk) - levels / (k0 + ridges), 0.0)


def algorithm_one(
    problem: Problem,
    plan: PathPlan,
    strength: float,
    start: ReferenceFit | None = None,
    tolerance: float = 1e-9,
    max_iterations: int = 200_000,
) -> ReferenceFit:
    """Iterative thresholding inside dual descent, at λ = ``strength``, on θ = (standardised b, a, γ)."""
    data, n, p, q = problem.data, problem.n, problem.p, problem.q
    scales = np.where(data.scales > 0, data.scales, 1.0)
    constraints = (data.groups == np.arange(data.n_groups)[:, None]) / scales
    constraints /= np.linalg.norm(constraints, axis=1, keepdims=True)
    design = np.block(
        [
            [data.features.T / scales / np.sqrt(n), data.free.T / np.sqrt(n), np.eye(n)],
            [constraints, np.zeros((data.n_groups, q + n))],
        ]
    )
    k0 = float(np.linalg.norm(design, 2) ** 2)
    levels = plan.penalty.mixing * strength * np.r_[plan.penalty.factors, np.zeros(q), plan.sample_factors]
    ridges = (1 - plan.penalty.mixing) * strength * np.r_[np.ones(p), np.zeros(q), np.ones(n)]

    units = np.r_[scales, np.ones(q), np.full(n, 1 / np.sqrt(n))]
    start = start or ReferenceFit(plan.start, problem.residuals(plan.start) * plan.hard, True)
    theta, eta = np.r_[start.coefficients, start.shifts] * units, np.zeros(data.n_groups)
    converged = False
    for _ in range(max_iterations):
        target = np.r_[data.outcome / np.sqrt(n), -eta]
        previous = theta
        theta = threshold(theta + design.T @ (target - design @ theta) / k0, levels, ridges, k0, plan.hard)
        if np.abs(theta - previous).max() < tolerance:  # The primal update is done: take a dual step.
            violation = constraints @ theta[:p]
            if converged := bool(np.abs(violation).max(initial=0.0) < 100 * tolerance):
                break
            eta += violation
    solution = theta / units
    return ReferenceFit(solution[: p + q], solution[p + q :], converged)
