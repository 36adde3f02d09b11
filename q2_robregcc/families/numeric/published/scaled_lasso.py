"""The non-robust fit: the scaled lasso under the zero sums."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.solver import limits
from q2_robregcc.solver.kernels.drivers import solve_scaled_lassos

ROUGH = 0.02  # A precision that serves where fits are only ranked, or only suggest features.
_FLOOR = 1e-6  # An exact fit would take σ, and with it the penalty, to zero.


@dataclass(frozen=True, eq=False)
class LassoFit:
    subset: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray  # of every sample, in the fit or not
    scale: float
    converged: bool


@cache
def universal_quantile(p: int) -> float:
    """√2·L, where L = Φ⁻¹(1 − k/p) and k = L⁴ + 2L². The penalty is λ = σ·√2·L/√n."""

    def mismatch(k: float) -> float:
        quantile = -ndtri(k / p)
        return quantile**4 + 2 * quantile**2 - k

    return float(-np.sqrt(2) * ndtri(brentq(mismatch, 1e-9, p / 2, xtol=1e-14) / p))


def scaled_lassos(
    problem: Problem, subsets: np.ndarray, start: LassoFit | None = None, precision: float = 1e-9
) -> list[LassoFit]:
    """A fit on each row of ``subsets`` (boolean, by sample), with σ² found to this relative precision."""
    count = len(subsets)
    coefficients = np.empty((count, problem.p + problem.q))
    residuals, converged = np.empty((count, problem.n)), np.empty(count, bool)
    scales = np.full(count, start.scale if start else 1.0)
    solve_scaled_lassos(
        *problem.data.halves(),
        np.ascontiguousarray(subsets, dtype=float),
        start.coefficients if start else problem.null_fit(),
        universal_quantile(problem.p),
        _FLOOR,
        precision,
        limits.MAX_ITERATIONS,
        scales,
        coefficients,
        residuals,
        converged,
    )
    return [
        LassoFit(*fit)
        for fit in zip(subsets, coefficients, residuals, scales.tolist(), converged.tolist(), strict=True)
    ]


def scaled_lasso(
    problem: Problem, subset: np.ndarray | None = None, start: LassoFit | None = None
) -> LassoFit:
    """The fit on one subset; by default, on all samples."""
    return scaled_lassos(problem, np.ones((1, problem.n), bool) if subset is None else subset[None], start)[0]
