"""What a numeric fit hands to the family-neutral intervals."""

import numpy as np

from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.stats.intervals import Inference, coefficient_intervals
from q2_robregcc.study import Study


def numeric_inference(study: Study, fit: NumericFit, robust: bool) -> Inference:
    """Huber's scores, without the samples far from the fit. A non-robust fit trusts every sample here too."""
    problem, verdict = fit.problem, fit.refit.verdict
    residuals = problem.residuals(fit.refit.coefficients)
    scores, curvatures = residuals, np.ones(problem.n)
    if robust:
        sizes, cut = np.abs(verdict.standardized), NUMERIC.clipped * verdict.scale
        kept = sizes <= max(NUMERIC.left_out, np.median(sizes))
        scores = np.clip(residuals, -cut, cut) * kept
        curvatures = kept * max(np.mean(np.abs(residuals[kept]) <= cut), 0.5)
    return coefficient_intervals(
        fit.design.features,
        fit.design.groups,
        study.own_covariates,
        fit.predictor.coefficients[fit.design.columns] / problem.outcome_scale,
        (problem.outcome - residuals) * problem.outcome_scale,
        scores * problem.outcome_scale,
        curvatures,
        study.sampling.clusters,
        study.sampling.strata,
    )
