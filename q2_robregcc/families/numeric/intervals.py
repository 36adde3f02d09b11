"""What a numeric fit hands to the family-neutral intervals, and what its record gains from them."""

import numpy as np

from q2_robregcc.families.numeric.prediction_intervals import with_held_out_errors
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.inference.effects import with_intervals
from q2_robregcc.inference.intervals import Inference, coefficient_intervals
from q2_robregcc.model import Model
from q2_robregcc.study import Study

# In noise SDs. Not the flags: two-stage and none flag sound tails, whose loss would narrow the intervals.
_LEFT_OUT = 3.5
_CLIPPED = 2.5


def with_uncertainty(model: Model, study: Study, fit: NumericFit) -> Model:
    """Add the coefficients' intervals, and the errors that the predictions' intervals come from."""
    inference = numeric_inference(study, fit, robust=model.settings["penalty"] != "non-robust")
    return with_held_out_errors(with_intervals(model, inference), study, fit)


def numeric_inference(study: Study, fit: NumericFit, robust: bool) -> Inference:
    """Huber's scores, without the samples far from the fit. A non-robust fit trusts every sample here too."""
    problem, verdict = fit.problem, fit.refit.verdict
    residuals = problem.residuals(fit.refit.coefficients)
    scores, curvatures = residuals, np.ones(problem.n)
    if robust:
        sizes, cut = np.abs(verdict.standardized), _CLIPPED * verdict.scale
        kept = sizes <= max(_LEFT_OUT, np.median(sizes))
        scores = np.clip(residuals, -cut, cut) * kept
        curvatures = kept * max(np.mean(np.abs(residuals[kept]) <= cut), 0.5)
    return coefficient_intervals(
        fit.design.features,
        fit.design.groups,
        study.covariates,
        fit.refit.coefficients[: problem.p],
        (problem.outcome - residuals) * problem.outcome_scale,
        scores * problem.outcome_scale,
        curvatures,
        study.subjects,
    )
