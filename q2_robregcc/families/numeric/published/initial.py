"""The scaled lasso, and from it the initial estimate by principal sensitivity components (Algorithm 2)."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.leverage import leverage_screen
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.scale import m_scale, tie_floor
from q2_robregcc.solver import limits
from q2_robregcc.solver.kernels.drivers import solve_paths
from q2_robregcc.solver.workers import Workers

ROUGH_TOLERANCE = 0.02  # A precision that serves where fits are only ranked, or only suggest features.
_FLOOR = 1e-6  # An exact fit would take σ, and with it the penalty, to zero.
_SATURATED = 0.95


@dataclass(frozen=True, eq=False)
class LassoFit:
    subset: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray  # of every sample, in the fit or not
    scale: float
    converged: bool

    @property
    def interpolates(self) -> bool:
        """Whether it spends a coefficient on nearly every sample, so that its residuals show nothing."""
        return bool(np.count_nonzero(self.coefficients) >= _SATURATED * np.count_nonzero(self.subset))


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
    solve_paths(
        *problem.data.halves(),
        np.ascontiguousarray(subsets, dtype=float),
        start.coefficients if start else problem.null_fit(),
        (np.ones(problem.p), np.ones(problem.n)),
        np.array([[universal_quantile(problem.p), 0.0, np.inf, 0.0]]),
        np.array([limits.MAX_ITERATIONS, 1, 0, 0]),
        (scales, _FLOOR, precision),
        (coefficients, residuals, converged),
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


@dataclass(frozen=True, eq=False)
class InitialEstimate:
    fit: LassoFit  # on the clean samples
    ordinary: np.ndarray  # passed the screen on leverage
    clean: np.ndarray
    errors: np.ndarray  # each sample's residual, as if it had been left out
    scale: float  # their M-scale
    tolerance: float  # twice the clean samples' SD: a larger error marks a possible outlier


def initial_estimate(problem: Problem, workers: Workers) -> InitialEstimate:
    fit, best = workers.run(scaled_lasso, problem), np.inf
    # A cluster of extreme compositions can bend the fit to itself, so none of them ever joins it here.
    clean = ordinary = leverage_screen(problem.design, fit.coefficients)
    for _ in range(PUBLISHED.rounds):
        fit = workers.run(scaled_lasso, problem, clean, fit)
        subsets = np.array_split(_candidate_subsets(problem, fit, clean), workers.n_jobs)
        batches = workers.map(partial(scaled_lassos, problem, start=fit, precision=ROUGH_TOLERANCE), subsets)
        candidates = [fit, *(each for batch in batches for each in batch if not each.interpolates)]
        errors = _errors(candidates)
        scales = m_scale(errors, problem.untied)
        winner = int(np.argmax(scales <= scales.min() * (1 + 1e-9)))
        passed = (np.abs(errors[winner]) < PUBLISHED.clean * scales[winner]) & ordinary
        if scales[winner] >= best or passed.sum() < problem.n / 3:
            break
        previous, clean = clean, passed
        gain, best = 1 - scales[winner] / best, scales[winner]
        if gain < PUBLISHED.gain or np.array_equal(previous, clean):
            break
    fit = workers.run(scaled_lasso, problem, clean, fit)
    (errors,) = _errors([fit])
    tolerance = 2 * max(np.sqrt(np.mean(errors[clean] ** 2)), tie_floor(errors, problem.untied))
    return InitialEstimate(fit, ordinary, clean, errors, float(m_scale(errors, problem.untied)[0]), tolerance)


def _errors(fits: list[LassoFit]) -> np.ndarray:
    """Each fit's residuals, with those inside it enlarged to their leave-one-out size, 1 / (1 − k/n).

    Otherwise a fit with many features would win by overfitting, and call every other sample an outlier.
    """
    subsets, residuals = np.array([fit.subset for fit in fits]), np.array([fit.residuals for fit in fits])
    used = (np.array([fit.coefficients for fit in fits]) != 0).sum(axis=1) / subsets.sum(axis=1)
    return np.where(subsets, residuals / np.maximum(1 - used, 1 - _SATURATED)[:, None], residuals)


def _candidate_subsets(problem: Problem, fit: LassoFit, clean: np.ndarray) -> np.ndarray:
    """For each leading component, the clean samples less those highest on it, lowest, or largest in size.

    With H = QQᵀ the hat matrix of the fit's support and W = diag(r / (1 − h)), the sensitivity matrix
    HW²H has the eigenvectors Qv, for v those of the small matrix QᵀW²Q.
    """
    rows = np.flatnonzero(clean)
    design = problem.design.contrasts(np.flatnonzero(fit.coefficients[: problem.p]))[rows]
    sizes, axes = np.linalg.eigh(design.T @ design)
    kept = sizes > 1e-10 * sizes[-1]
    basis = design @ (axes[:, kept] / np.sqrt(sizes[kept]))
    deleted = fit.residuals[rows] / np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
    weighted = basis * deleted[:, None]
    components = (basis @ np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1][:, : PUBLISHED.components]).T
    # A component's sign is arbitrary, and ties within it (all, for an empty support) go by the residual.
    extremes = np.round(np.vstack([components, -components, np.abs(components)]), 9)
    ranking = np.lexsort((np.broadcast_to(np.abs(deleted), extremes.shape), extremes))
    subsets = np.zeros((len(extremes), problem.n), bool)
    np.put_along_axis(
        subsets, rows[ranking[:, : rows.size - int(PUBLISHED.removed * rows.size)]], True, axis=1
    )
    return subsets
