"""A numeric fit → its signatures, by Huber's loss on the samples that it kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.families.base import by_table_feature
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.calibrated.held_out import huber_loss
from q2_robregcc.families.numeric.leverage import predictable_folds
from q2_robregcc.families.numeric.procedure import NumericFit
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.signature import Objective, Signature, shortened
from q2_robregcc.study import Predictor, Study


@dataclass(frozen=True, eq=False)
class HuberLoss:
    outcome: np.ndarray
    cut: float
    weights: np.ndarray  # fits × 1 × samples, each fit's summing to 1

    def value(self, predictor: np.ndarray) -> np.ndarray:
        return (self.weights * huber_loss(predictor - self.outcome, self.cut)).sum(axis=(1, 2)) / 2

    def gradient(self, predictor: np.ndarray) -> np.ndarray:
        return self.weights * np.clip(predictor - self.outcome, -self.cut, self.cut)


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

    def loss(weights: np.ndarray) -> HuberLoss:
        return HuberLoss(left / spread, cut, (weights / weights.sum(axis=1, keepdims=True))[:, None])

    def adopt(signature: Signature) -> NumericFit:
        coefficients, errors = (
            null + spread * signature.coefficients[0],
            left - spread * signature.held_out[0],
        )
        features, covariates, intercept = problem.in_original_units(coefficients)
        return replace(
            fit,
            predictor=Predictor(
                fit.table.coding, by_table_feature(study, design, features), covariates, intercept
            ),
            held_out=problem.fitted(errors),
            converged=fit.converged and signature.converged,
            refit=replace(refit, coefficients=coefficients, held_out_errors=errors),
        )

    return shortened(fit, sizes, Objective(loss, 1, refit.used * 1.0, folds), adopt)
