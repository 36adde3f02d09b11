"""What follows the penalised solution: nothing, or the paper's second stage."""

import numpy as np
from scipy.special import ndtr

from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.published.initial import scaled_lasso
from q2_robregcc.families.numeric.refit import Refit, Verdict, adjust
from q2_robregcc.families.numeric.scale import tie_floor


def no_refit(problem: Problem, coefficients: np.ndarray, shifted: np.ndarray) -> Refit:
    """The penalised solution; its shifted samples are the outliers."""
    standardised, p_values, scale = _evidence(problem, coefficients, ~shifted)
    verdict = Verdict(shifted, p_values, standardised, scale, None)
    return Refit("penalized", coefficients, np.ones(problem.n, bool), verdict)


def two_stage(problem: Problem, shifted: np.ndarray, robust: bool) -> Refit:
    """Inliers lie within three SDs of a scaled lasso on the unshifted samples, and give the final one."""
    fit = scaled_lasso(problem, ~shifted)
    standardised, p_values, scale = _evidence(problem, fit.coefficients, ~shifted)
    verdict = Verdict(
        np.abs(standardised) > PUBLISHED.inlier, p_values, standardised, scale, PUBLISHED.inlier
    )
    # The shifted samples include sound ones from the tails. Without them σ, and so λ, would be too small.
    final = scaled_lasso(problem, ~verdict.outliers, fit) if robust else fit
    return Refit("scaled-lasso", final.coefficients, final.subset, verdict, fit.converged and final.converged)


def _evidence(
    problem: Problem, coefficients: np.ndarray, inliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Nominal only: these residuals are in-sample, and the inliers were chosen by them."""
    residuals = problem.residuals(coefficients)
    freedom = max(inliers.sum() - np.count_nonzero(coefficients), inliers.sum() / 4, 1)
    spread = np.sqrt(np.sum(residuals[inliers] ** 2) / freedom)
    scale = max(float(spread), tie_floor(residuals, problem.untied))
    return residuals / scale, adjust(2 * ndtr(-np.abs(residuals) / scale), problem.n), scale
