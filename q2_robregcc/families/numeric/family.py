"""The numeric family, as the estimators and the assessment use it."""

from dataclasses import replace
from typing import Any

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.families.base import Family, HeldOut, Scores
from q2_robregcc.families.numeric.baseline import median_regression, permuted_outcome
from q2_robregcc.families.numeric.intervals import with_uncertainty
from q2_robregcc.families.numeric.prediction_intervals import with_interval
from q2_robregcc.families.numeric.procedure import NumericFit, fit_study
from q2_robregcc.families.numeric.published.rcv import rcv_statistic
from q2_robregcc.families.numeric.reading import read_numeric_study
from q2_robregcc.families.numeric.record import build_model
from q2_robregcc.families.numeric.scale import SMALLEST, untied_samples
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.model import Model
from q2_robregcc.study import Prediction, Predictor, Study

_GROSS = 4.5  # median absolute errors: three SDs of a normal outcome


class NumericFamily(Family[NumericSettings, NumericFit]):
    name = "numeric"
    settings = NumericSettings

    def read(self, X: Any, y: Any, covariates: Any, subjects: Any, settings: NumericSettings) -> Study:
        return read_numeric_study(
            X, y, covariates, subjects, log_outcome=settings.log_outcome, **settings.reading
        )

    def fit(self, study: Study, settings: NumericSettings) -> NumericFit:
        return fit_study(study, settings)

    def record(self, study: Study, fit: NumericFit, settings: dict[str, Any]) -> Model:
        return with_uncertainty(build_model(study, fit, settings), study, fit)

    def predictor(self, model: Model) -> Predictor:
        covariates = [model.covariate_coefficients[name] for name in model.covariate_coding.names]
        coefficients = model.features["coefficient"].to_numpy(copy=True)
        return Predictor(model.table_coding, coefficients, np.array(covariates), model.intercept)

    def fitted(self, model: Model) -> np.ndarray:
        return model.samples["fitted"].to_numpy()

    def expected(self, linear: np.ndarray) -> np.ndarray:
        return linear

    def answer(self, model: Model, linear: Prediction) -> Prediction:
        return replace(linear, values=np.exp(linear.values)) if model.settings["log_outcome"] else linear

    def with_interval(self, model: Model, prediction: Prediction, level: float) -> Prediction:
        return with_interval(model, prediction, level)

    def baseline(self, training: Study, testing: Study) -> np.ndarray:
        return median_regression(training.outcome, training.covariates, testing.covariates)

    def errors(self, outcome: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return np.abs(outcome - predictions)

    def permute(self, study: Study, random: np.random.Generator) -> np.ndarray:
        explained = self.baseline(study, study) if study.covariates.size else np.zeros(study.outcome.size)
        return permuted_outcome(study, explained, random)

    def gross_error(self, study: Study, baseline_errors: np.ndarray) -> float:
        # A heavily tied outcome is predicted exactly by the baseline, which says nothing of the spread.
        untied = untied_samples(study.outcome)
        others = baseline_errors if untied is None or not untied.any() else baseline_errors[untied]
        return _GROSS * float(max(median(baseline_errors), median(others)))

    def non_robust(self, settings: NumericSettings) -> NumericSettings:
        return replace(settings, penalty="non-robust")

    def for_prediction(self, settings: NumericSettings) -> NumericSettings:
        return replace(settings, noise="normal")

    def fold_statistic(self, fit: NumericFit, testing: Study, predictions: np.ndarray) -> float:
        """The paper's out-of-sample statistic."""
        residuals = fit.problem.residuals(fit.refit.coefficients) * ~fit.outliers
        scale = max(np.sqrt(np.mean(residuals**2)), SMALLEST) * fit.problem.outcome_scale
        return float(rcv_statistic((testing.outcome - predictions) / scale))

    def score(self, study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
        outcome, folds = study.outcome, robust.folds
        medians = np.array([np.median(outcome[folds != fold]) for fold in range(folds.max() + 1)])
        error, baseline, plain, spread = (
            max(float(self.errors(outcome, predictions).mean()), 1e-300)
            for predictions in (robust.predictions, robust.baseline, non_robust.predictions, medians[folds])
        )
        columns = {
            "observed": outcome,
            "prediction": robust.predictions,
            "baseline": robust.baseline,
            "nonrobust": non_robust.predictions,
        }
        numbers = {
            "error": error,
            "baseline_error": baseline,
            "nonrobust_error": plain,
            "robust_r2": 1 - (error / spread) ** 2,
            "baseline_robust_r2": 1 - (baseline / spread) ** 2,
            "nonrobust_robust_r2": 1 - (plain / spread) ** 2,
            "rcv_statistic": float(np.mean(robust.statistics)),
            "nonrobust_rcv_statistic": float(np.mean(non_robust.statistics)),
        }
        return Scores(columns, numbers)


FAMILY = NumericFamily()
