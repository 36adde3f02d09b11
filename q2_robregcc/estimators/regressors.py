"""The two scikit-learn regressors."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from q2_robregcc.estimators.base import (
    SHARED_PARAMETERS,
    TABLE_ATTRIBUTES,
    TUNED_PARAMETERS,
    LogContrastEstimator,
    TunedEstimator,
    by_row,
)
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.families.numeric.intervals import why_no_interval
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Model
from q2_robregcc.runtime import warn
from q2_robregcc.study.prediction.scoring import read_amounts, read_scored

_SHARED_DOC = f"""
    penalty : {{"adaptive", "hard-ridge", "elastic-net", "non-robust"}}
        The penalty on the coefficients and the mean shifts. "non-robust" is a lasso with no mean shift.
    mixing : float in (0, 1]
        The paper's α: the share of the penalty that selects. The rest is a ridge.
    refit : {{"calibrated", "two-stage", "none"}}
        Where the final coefficients and the verdicts come from: our refit on held-out errors, the
        paper's second stage, or the penalised solution itself.
    log_outcome : bool
        Model the outcome's natural log. ``predict`` still answers in the outcome's units.
    noise : {{"auto", "normal"}}
        For "calibrated": whether the verdicts allow for the skew and tails that the bulk of the errors
        shows, or assume normal noise. The coefficients are the same.{SHARED_PARAMETERS}

    Attributes
    ----------{TABLE_ATTRIBUTES}
    coef_, intercept_, covariate_coef_
        prediction = intercept_ + log(proportions) @ coef_ + covariates @ covariate_coef_
    coef_interval_, coef_pvalues_, coef_qvalues_
        Each coefficient's 95% interval, p-value and q-value, selected or not. NaN for a feature left out.
    penalized_coef_, mean_shift_, strength_
        The published procedure's penalised solution at its chosen λ, and λ/λmax there.
    reported_strength_
        λ/λmax of the reported model: as ``strength``, it gives the same ``coef_`` again.
    outliers_, outlier_pvalues_, residuals_, scale_
        The verdicts, their p-values (adjusted for the number of samples), the residuals, and the inliers'
        noise level. A sample that was left out has NaN, and is no outlier.
    unusual_
        The samples that are far from the fit, but within the tail of this outcome's noise.
    high_leverage_, possible_swaps_
        Which compositions are extreme, and the pairs of rows that would fit with their outcomes exchanged.
    converged_, notices_
        Whether the solver reached every optimum, and what was left out or converted.
    """


@dataclass(eq=False, repr=False)
class LogContrastRegressor(RegressorMixin, LogContrastEstimator):
    """What the two regressors share: all but the choice of λ."""

    _family = FAMILY

    penalty: str = "adaptive"
    _: KW_ONLY
    mixing: float = 0.95
    refit: str = "calibrated"
    log_outcome: bool = False
    noise: str = "auto"

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
        baseline: Any = None,
        *,
        by: Any = None,
        periods: Any = None,
    ) -> float:
        """The ordinary R² of the predictions, outliers and all.

        Parameters
        ----------
        X, covariates, groups, baseline
            As for ``predict``.
        y, sample_weight : array or Series of shape (samples,)
            Read as ``fit`` reads y: by ID if they and X have IDs, and otherwise by position. A sample that
            lacks either, or has no prediction, is left out.
        by, periods : array or Series, optional
            As for ``fit``.

        Returns
        -------
        float
        """
        covariates = self._with_levels(covariates, by, periods)
        predicted = self.predict(X, covariates, groups=groups, baseline=baseline)
        observed, predicted, weights, notices = read_scored(X, y, sample_weight, predicted, read_amounts)
        warn(notices)
        return float(r2_score(observed, predicted, sample_weight=weights))

    def predict_interval(
        self,
        X: Any,
        covariates: Any = None,
        level: float = 0.9,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """The range that holds a new sample's outcome with a given chance.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.
        level : float in (0, 1)
            That chance.

        Returns
        -------
        ndarray of shape (samples, 2)
            The lower and the upper ends.
        """
        if reason := why_no_interval(self.to_model()):
            raise ValueError(reason)
        prediction = self.predict_table(X, covariates, taxonomy, missing_features, level, groups, baseline)
        warn(prediction.notices)
        return np.column_stack([prediction.columns["lower"], prediction.columns["upper"]])

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        super()._adopt(model, rows, total, named)
        self.penalized_coef_ = model.features["penalized"].to_numpy(copy=True)
        self.mean_shift_ = by_row(model, "mean_shift", rows, total)
        self.residuals_ = by_row(model, "residual", rows, total)
        self.high_leverage_ = by_row(model, "high_leverage", rows, total, False)
        self.scale_ = model.scale
        self.strength_ = float(model.path.steps["strength"].iloc[model.path.chosen])
        self.reported_strength_ = model.reported_strength
        self.unusual_ = by_row(model, "unusual", rows, total, False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class RobustLogContrast(LogContrastRegressor):
    __doc__ = f"""Robust log-contrast regression at one penalty strength.

    Parameters
    ----------
    strength : float in (0, 1] or None
        λ/λmax. By default held-out loss chooses it for the calibrated refit, and the extended BIC for the
        published path; "non-robust" there is the scaled lasso.{_SHARED_DOC}"""

    _tunings = (CRITERION, FIXED)

    strength: float | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class RobustLogContrastCV(LogContrastRegressor, TunedEstimator):
    __doc__ = f"""Robust log-contrast regression, with λ chosen by cross-validation.

    Parameters
    ----------{TUNED_PARAMETERS}{_SHARED_DOC}"""

    _tunings = (CROSS_VALIDATION,)
