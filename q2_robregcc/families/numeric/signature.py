"""A numeric fit → its signatures, by Huber's loss on the samples that it kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.leverage import predictable_folds
from q2_robregcc.families.numeric.loss import huber_objective
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.signature import Signature, shortened
from q2_robregcc.study import Study


def shorten(
    study: Study, fit: NumericFit, settings: NumericSettings, sizes: Sequence[int]
) -> list[NumericFit]:
    problem, design, refit = fit.problem, fit.design, fit.refit
    folds = predictable_folds(design, problem.outcome, study.sampling, settings.folds or CONSTANTS.folds)
    # The unit is the spread that the covariates leave, so that their effects do not change the penalties.
    null = problem.null_fit(refit.used)
    left = problem.residuals(null)
    spread = max(float(left[refit.used].std()), SMALLEST)
    noise = max(refit.verdict.scale / spread, CONSTANTS.least_signature_noise)
    cut = np.inf if settings.penalty == "non-robust" else CONSTANTS.huber_cut * noise

    def adopt(signature: Signature) -> NumericFit:
        coefficients, errors = (
            null + spread * signature.coefficients[0],
            left - spread * signature.held_out[0],
        )
        return replace(
            fit,
            predictor=problem.predictor(study, fit.table, coefficients),
            held_out=problem.fitted(errors),
            converged=fit.converged and signature.converged,
            refit=replace(refit, coefficients=coefficients, held_out_errors=errors),
        )

    return shortened(fit, sizes, huber_objective(left / spread, cut, refit.used, folds), adopt)
