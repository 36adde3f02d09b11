"""The two scikit-learn regressors."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from q2_robregcc.estimators.procedure import check_size, fit_study
from q2_robregcc.estimators.record import build_model, unusual_notices
from q2_robregcc.estimators.runtime import one_blas_thread, warn
from q2_robregcc.estimators.settings import read_settings, stored_settings
from q2_robregcc.model import Model
from q2_robregcc.study import POOLED_GROUP, Prediction, Study, predict_from, read_study

Self = TypeVar("Self", bound="LogContrastRegressor")

_SHARED_DOC = """
    penalty : {"adaptive", "hard-ridge", "elastic-net", "non-robust"}
        The penalty on the coefficients and the mean shifts. "non-robust" is a lasso with no mean shift.
    mixing : float in (0, 1]
        The paper's α: the share of the penalty that selects. The rest is a ridge.
    refit : {"calibrated", "two-stage", "none"}
        Where the final coefficients and the verdicts come from: our refit on held-out errors, the
        paper's second stage, or the penalised solution itself.
    outlier_level : float
        For "calibrated", the chance of flagging any sample in a study that has no outlier.
    pseudocount : float or None
        What replaces a zero. By default, half the table's smallest positive value.
    min_prevalence : float
        Features seen in a smaller share of the samples are left out.
    subcompositions : sequence or None
        A label per column of X: coefficients sum to zero within each label, and a label of None leaves
        that feature unconstrained. By default, one zero sum over all.
    log_outcome : bool
        Model the outcome's natural log. ``predict`` still answers in the outcome's units.
    reference_levels : dict or None
        The reference level of each categorical covariate that should not have the default one.
    verbose : bool
        Show a progress bar for long work.

    Attributes
    ----------
    coef_, intercept_, covariate_coef_
        prediction = intercept_ + log(proportions) @ coef_ + covariates @ covariate_coef_
    penalized_coef_, mean_shift_, strength_
        The penalised solution at the chosen λ, and λ/λmax there.
    outliers_, outlier_pvalues_, residuals_, scale_
        The verdicts, their p-values (adjusted for the number of samples), the residuals, and the inliers'
        noise level. A sample that was left out has NaN, and is no outlier.
    high_leverage_, possible_swaps_
        Which compositions are extreme, and the pairs of rows that would fit with their outcomes exchanged.
    converged_, notices_
        Whether the solver reached every optimum, and what was left out or converted.
    """


class LogContrastRegressor(RegressorMixin, BaseEstimator):
    """What the two regressors share: all but the choice of λ."""

    def fit(self: Self, X: Any, y: Any, covariates: Any = None, groups: Any = None) -> Self:
        """X: samples × features, counts or proportions. groups: subjects, whose samples share a fold."""
        parameters = self.get_params()
        settings = read_settings(parameters)
        study = study_for(self, X, y, covariates, groups)
        check_size(study, settings.folds)
        if np.asarray(y).ndim == 2 and not isinstance(y, pd.DataFrame):
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected.",
                DataConversionWarning,
                stacklevel=2,
            )
        fit = fit_study(study, settings)
        with one_blas_thread():
            model = build_model(study, fit, stored_settings(parameters, settings))
        self._adopt(model, study.rows, len(study.all_sample_ids), study.has_feature_ids)
        warn(unusual_notices(study, fit))
        return self

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        prediction = self.predict_table(X, covariates)
        warn(prediction.notices)
        return prediction.values

    def predict_table(self, X: Any, covariates: Any = None) -> Prediction:
        """The predictions with their sample IDs and notices."""
        model = self.to_model()
        prediction = predict_from(
            X,
            covariates,
            table_coding=model.table_coding,
            covariate_coding=model.covariate_coding,
            feature_ids=getattr(self, "feature_names_in_", None),
            coefficients=self.coef_,
            covariate_coefficients=self.covariate_coef_,
            intercept=self.intercept_,
        )
        return (
            replace(prediction, values=np.exp(prediction.values))
            if model.settings["log_outcome"]
            else prediction
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None, covariates: Any = None) -> float:
        """The ordinary R² of the predictions, outliers and all. y is paired with X by position."""
        return float(r2_score(y, self.predict(X, covariates), sample_weight=sample_weight))

    def to_model(self) -> Model:
        """The whole result, as tables by ID: the features, the samples and the path."""
        check_is_fitted(self)
        return self._model

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        """Set the fitted attributes. ``rows`` places the model's samples among the ``total`` given."""

        def by_row(column: str, blank: float | bool = np.nan) -> np.ndarray:
            values = np.full(total, blank)
            values[rows] = model.samples[column].to_numpy()
            return values

        self._model = model
        self.coef_ = model.features["coefficient"].to_numpy(copy=True)
        self.penalized_coef_ = model.features["penalized"].to_numpy(copy=True)
        self.intercept_ = model.intercept
        self.covariate_coef_ = np.array(
            [model.covariate_coefficients[name] for name in model.covariate_coding.names]
        )
        self.mean_shift_ = by_row("mean_shift")
        self.outliers_ = by_row("outlier", False)
        self.outlier_pvalues_ = by_row("p_value")
        self.residuals_ = by_row("residual")
        self.high_leverage_ = by_row("high_leverage", False)
        row_of = dict(zip(model.samples.index, rows.tolist(), strict=True))
        pairs = zip(rows.tolist(), model.samples["possible_swap"], strict=True)
        self.possible_swaps_ = [(row, row_of[other]) for row, other in pairs if other and row < row_of[other]]
        self.scale_ = model.scale
        self.strength_ = float(model.path.steps["strength"].iloc[model.path.chosen])
        self.converged_ = model.converged
        self.notices_ = model.notices
        self.n_features_in_ = len(model.features)
        if named:
            self.feature_names_in_ = model.features.index.to_numpy(object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        return {"requires_positive_X": True, "poor_score": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = tags.regressor_tags.poor_score = True
        return tags


class RobustLogContrast(LogContrastRegressor):
    __doc__ = (
        """Robust log-contrast regression at one penalty strength.

    Parameters
    ----------
    strength : float in (0, 1] or None
        λ/λmax. By default the extended BIC chooses it on the path; "non-robust" then is the scaled lasso."""
        + _SHARED_DOC
    )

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
    ):
        _keep_parameters(self, locals())


class RobustLogContrastCV(LogContrastRegressor):
    __doc__ = (
        """Robust log-contrast regression, with λ chosen by robust cross-validation (R-CV).

    Parameters
    ----------
    folds : int
    rule : {"min", "1se"}
        The λ with the least R-CV error, or the largest within one standard error of that.
    random_state : int, RandomState or None
        Seeds the folds.
    n_jobs : int
        Threads, or -1 for all cores. The result is the same for any number."""
        + _SHARED_DOC
    )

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
    ):
        _keep_parameters(self, locals())


def study_for(estimator: LogContrastRegressor, X: Any, y: Any, covariates: Any, groups: Any) -> Study:
    names = ("subcompositions", "log_outcome", "reference_levels")
    return read_study(X, y, covariates, groups, **{name: getattr(estimator, name) for name in names})


def _keep_parameters(estimator: BaseEstimator, arguments: dict[str, Any]) -> None:
    vars(estimator).update({name: arguments[name] for name in estimator._get_param_names()})


def from_model(model: Model) -> RobustLogContrast | RobustLogContrastCV:
    """The fitted estimator of a model record. Its per-sample attributes follow ``model.samples``."""
    labels = None
    if model.constraint is not None:
        # A feature that was filtered out has no stored group, and must not come back unconstrained.
        features = model.features
        labels = [
            group or (None if used else POOLED_GROUP)
            for group, used in zip(features["group"], features["modelled"], strict=True)
        ]
    kind = RobustLogContrastCV if "folds" in model.settings else RobustLogContrast
    estimator = kind(subcompositions=labels, **model.settings)
    named = list(model.features.index) != [str(position) for position in range(len(model.features))]
    estimator._adopt(model, np.arange(len(model.samples)), len(model.samples), named)
    return estimator
