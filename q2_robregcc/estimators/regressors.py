"""The two scikit-learn regressors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from q2_robregcc.estimators.base import (
    FILTER_PARAMETERS,
    TABLE_ATTRIBUTES,
    TABLE_PARAMETERS,
    TUNED_PARAMETERS,
    LogContrastEstimator,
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
    outlier_level : float
        For "calibrated", the chance of flagging any sample in a study that has no outlier.{FILTER_PARAMETERS}
    log_outcome : bool
        Model the outcome's natural log. ``predict`` still answers in the outcome's units.
    reference_levels : dict or None
        The reference level of each categorical covariate that should not have the default one.
    verbose : bool
        Show a progress bar for long work.
    noise : {{"auto", "normal"}}
        For "calibrated": whether the verdicts allow for the skew and tails that the bulk of the errors
        shows, or assume normal noise. The coefficients are the same.{TABLE_PARAMETERS}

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


class LogContrastRegressor(RegressorMixin, LogContrastEstimator):
    """What the two regressors share: all but the choice of λ."""

    _family = FAMILY

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
        baseline: Any = None,
    ) -> float:
        """The ordinary R² of the predictions, outliers and all.

        Parameters
        ----------
        X, covariates, groups, baseline
            As for ``predict``.
        y, sample_weight : array or Series of shape (samples,)
            Read as ``fit`` reads y: by ID if they and X have IDs, and otherwise by position. A sample that
            lacks either, or has no prediction, is left out.

        Returns
        -------
        float
        """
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


class RobustLogContrast(LogContrastRegressor):
    __doc__ = (
        """Robust log-contrast regression at one penalty strength.

    Parameters
    ----------
    strength : float in (0, 1] or None
        λ/λmax. By default held-out loss chooses it for the calibrated refit, and the extended BIC for the
        published path; "non-robust" there is the scaled lasso."""
        + _SHARED_DOC
    )
    _tunings = (CRITERION, FIXED)

    def __init__(
        self,
        penalty: str = "adaptive",
        *,
        strength: float | None = None,
        mixing: float = 0.95,
        refit: str = "calibrated",
        outlier_level: float = 0.05,
        pseudocount: float | None = None,
        min_prevalence: float = 0.1,
        subcompositions: Any = None,
        log_outcome: bool = False,
        reference_levels: Mapping[str, Any] | None = None,
        verbose: bool = False,
        noise: str = "auto",
        rank: str | None = None,
        taxonomy: Any = None,
        keep_table: bool = False,
    ):
        self.penalty = penalty
        self.strength = strength
        self.mixing = mixing
        self.refit = refit
        self.outlier_level = outlier_level
        self.pseudocount = pseudocount
        self.min_prevalence = min_prevalence
        self.subcompositions = subcompositions
        self.log_outcome = log_outcome
        self.reference_levels = reference_levels
        self.verbose = verbose
        self.noise = noise
        self.rank = rank
        self.taxonomy = taxonomy
        self.keep_table = keep_table


class RobustLogContrastCV(LogContrastRegressor):
    __doc__ = (
        """Robust log-contrast regression, with λ chosen by cross-validation.

    Parameters
    ----------
    folds : int
        With fewer than ten subjects, the default gives way to one each.
    rule : {"min", "1se"}
        The λ with the least cross-validation error, or the largest within one standard error of that.
    random_state : int, RandomState or None
        Seeds the published procedure's folds (R-CV). The calibrated refit is not random.
    n_jobs : int
        Threads, or -1 for all cores. The result is the same for any number."""
        + TUNED_PARAMETERS
        + _SHARED_DOC
    )
    _tunings = (CROSS_VALIDATION,)

    def __init__(
        self,
        penalty: str = "adaptive",
        *,
        folds: int = 10,
        rule: str = "min",
        mixing: float = 0.95,
        refit: str = "calibrated",
        outlier_level: float = 0.05,
        pseudocount: float | None = None,
        min_prevalence: float = 0.1,
        subcompositions: Any = None,
        log_outcome: bool = False,
        reference_levels: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        verbose: bool = False,
        noise: str = "auto",
        rank: str | None = None,
        taxonomy: Any = None,
        keep_table: bool = False,
        max_features: int | None = None,
        within: bool = False,
        shape: str = "linear",
    ):
        self.penalty = penalty
        self.folds = folds
        self.rule = rule
        self.mixing = mixing
        self.refit = refit
        self.outlier_level = outlier_level
        self.pseudocount = pseudocount
        self.min_prevalence = min_prevalence
        self.subcompositions = subcompositions
        self.log_outcome = log_outcome
        self.reference_levels = reference_levels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.noise = noise
        self.rank = rank
        self.taxonomy = taxonomy
        self.keep_table = keep_table
        self.max_features = max_features
        self.within = within
        self.shape = shape
