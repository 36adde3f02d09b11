"""The scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin

from q2_robregcc.estimators.base import (
    FILTER_PARAMETERS,
    TABLE_ATTRIBUTES,
    TABLE_PARAMETERS,
    TUNED_PARAMETERS,
    LogContrastEstimator,
    by_row,
    tests_of,
)
from q2_robregcc.families.classes.family import FAMILY
from q2_robregcc.families.classes.loss import probabilities
from q2_robregcc.families.classes.record import stored_predictor
from q2_robregcc.notices import Notice
from q2_robregcc.records.cases import classes_of
from q2_robregcc.records.layouts import class_names, contrast_column, stored_curves
from q2_robregcc.records.model import CROSS_VALIDATION, Model
from q2_robregcc.runtime import warn
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import find_label, label, means_unknown
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.prediction.scoring import read_scored
from q2_robregcc.study.wording import cells, count, quoted


class RobustLogContrastClassifier(ClassifierMixin, LogContrastEstimator):
    __doc__ = f"""Robust log-contrast logistic regression. It tunes itself, and finds mislabelled samples.

    Parameters
    ----------
    folds : int
        For choosing the penalty, calibrating, and judging the labels. At most one per subject.
    rule : {{"min", "1se"}}
        The λ with the least held-out log loss, or the largest within one standard error of that.
    mixing : float in (0, 1] or None
        The share of the penalty that selects; the rest is a ridge. By default cross-validation chooses
        between a dense and a sparse model.
    robust : bool
        If False, every sample counts in full and none is flagged.
    outlier_level : float
        The chance of flagging any sample in a study whose labels are all correct.{FILTER_PARAMETERS}
    reference_levels : dict or None
        The reference level of each categorical covariate that should not have the default one. It may name
        the outcome's too, for ``to_model()`` and the report; ``coef_`` always follows ``classes_``.
    random_state : int, RandomState or None
        Seeds the folds.
    n_jobs : int
        Processes for ``assess``, or -1 for all cores. One fit uses one core.
    verbose : bool
        Show a progress bar for long work.{TABLE_PARAMETERS}{TUNED_PARAMETERS}

    Attributes
    ----------{TABLE_ATTRIBUTES}
    classes_
        The labels, sorted.
    coef_, intercept_, covariate_coef_
        log odds = intercept_ + log(proportions) @ coef_.T + covariates @ covariate_coef_.T.
        As in ``LogisticRegression``, two classes have one row: the log odds of ``classes_[1]``. More have a
        row each, whose differences are log odds.
    coef_interval_, coef_pvalues_, coef_qvalues_
        For two classes, the 95% interval, p-value and q-value of each entry of ``coef_[0]``. With more there
        is a first axis for the classes, each against the reference, whose own entries are NaN.
    outliers_, outlier_pvalues_
        Which labels are flagged, and their p-values (adjusted for the number of samples). A sample that was
        left out has NaN, and is no outlier.
    label_probability_
        The probability of each sample's label, from a fit that did not see the sample.
    suggested_labels_
        The labels, with each flagged one replaced by the likeliest class; None for a sample left out.
    possible_swaps_
        The pairs of flagged rows that each look like the other's class.
    sample_weights_, mixing_, strength_
        How much each sample counted, the mixing that was used, and λ/λmax.
    converged_, notices_
        Whether the solver reached every optimum, and what was left out or converted.
    """

    _family = FAMILY
    _tunings = (CROSS_VALIDATION,)

    def __init__(
        self,
        *,
        folds: int = 10,
        rule: str = "min",
        mixing: float | None = None,
        robust: bool = True,
        outlier_level: float = 0.05,
        pseudocount: float | None = None,
        min_prevalence: float = 0.1,
        subcompositions: Any = None,
        reference_levels: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        verbose: bool = False,
        rank: str | None = None,
        taxonomy: Any = None,
        keep_table: bool = False,
        max_features: int | None = None,
        within: bool = False,
        shape: str = "linear",
    ):
        self.folds = folds
        self.rule = rule
        self.mixing = mixing
        self.robust = robust
        self.outlier_level = outlier_level
        self.pseudocount = pseudocount
        self.min_prevalence = min_prevalence
        self.subcompositions = subcompositions
        self.reference_levels = reference_levels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.rank = rank
        self.taxonomy = taxonomy
        self.keep_table = keep_table
        self.max_features = max_features
        self.within = within
        self.shape = shape

    def predict_log_odds(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """The log odds of ``classes_[1]``, or with more classes a score for each.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.

        Returns
        -------
        ndarray of shape (samples,) or (samples, classes)
        """
        scores = self._by_class(
            self._log_odds(X, covariates, taxonomy, missing_features, groups, baseline).T
        ).T
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """Each class's probability, for samples in which the classes are as common as in training.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.

        Returns
        -------
        ndarray of shape (samples, classes)
            In the order of ``classes_``. NaN for a sample with no reads or a missing covariate.
        """
        return probabilities(self._log_odds(X, covariates, taxonomy, missing_features, groups, baseline))[
            :, self._order
        ]

    def predict(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """The likeliest class of new samples.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (samples, features)
            Features are matched by ID if both tables have IDs, and otherwise by position.
        covariates : array or DataFrame, optional
            Needed if the fit had any.
        taxonomy, missing_features, groups, baseline
            As for the regressors.

        Returns
        -------
        ndarray of shape (samples,)
            None for a sample with no reads or a missing covariate.
        """
        chances = self.predict_proba(X, covariates, taxonomy, missing_features, groups, baseline)
        return self._labels(np.where(np.isnan(chances[:, 0]), -1, chances.argmax(axis=1)))

    def predict_table(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        level: float | None = None,
        groups: Any = None,
        baseline: Any = None,
    ) -> Prediction:
        """As ``predict``, with the sample IDs, the notices, the probabilities, and what is ``unfamiliar``.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.
        level : float, optional
            Has no effect on classes.

        Returns
        -------
        Prediction
            Its ``values``, ``sample_ids``, further ``columns`` by name, and ``notices``.
        """
        prediction = super().predict_table(X, covariates, taxonomy, missing_features, level, groups, baseline)
        codes = pd.Index(class_names(self._model))[self._order].get_indexer(prediction.values)
        return replace(prediction, values=self._labels(codes))

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
        baseline: Any = None,
    ) -> float:
        """The share of the samples whose class is predicted correctly.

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
        labels = self.predict(X, covariates, groups=groups, baseline=baseline).tolist()
        places = {known: place for place, known in enumerate(self.classes_.tolist())}
        predicted = np.array([places.get(each, np.nan) for each in labels])
        observed, predicted, weights, notices = read_scored(
            X, y, sample_weight, predicted, self._read_classes
        )
        warn(notices)
        return float(np.average(observed == predicted, weights=weights))

    def _read_classes(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        """Places in ``classes_``: NaN for a missing label, and −1 for one that the model never saw."""
        classes = self.classes_.tolist()
        names = [label(known) for known in classes]
        texts, notices = read_labels(column)

        def place(value: Any, text: str | None) -> float:
            if text is None:
                return np.nan
            found = classes.index(value) if value in classes else find_label(text, names)
            return found if found is not None else np.nan if means_unknown(text) else -1

        codes = np.array([place(*cell) for cell in zip(column.values.tolist(), texts, strict=True)], float)
        if unknown := [(texts[row], sample_ids[row]) for row in np.flatnonzero(codes == -1)]:
            notices.append(
                Notice(
                    "unknown-class",
                    f"The score counts as wrong {count(len(unknown), 'sample')} of a class that the model "
                    f"never saw ({cells(unknown)}). It knows {quoted(names)}.",
                )
            )
        return codes, notices

    def _log_odds(self, *arguments: Any) -> np.ndarray:
        prediction = self._linear(*arguments)
        warn(prediction.notices)
        return prediction.values

    def _labels(self, codes: np.ndarray) -> np.ndarray:
        """Places in ``classes_`` → labels, with None for −1."""
        return self.classes_[codes] if codes.min() >= 0 else np.array([*self.classes_.tolist(), None])[codes]

    def _by_class(self, contrasts: np.ndarray) -> np.ndarray:
        """Rows against the reference class → scikit-learn's rows."""
        rows = np.concatenate([np.zeros_like(contrasts[:1]), contrasts])[self._order]
        return rows[1:] - rows[:1] if len(rows) == 2 else rows - rows.mean(axis=0)

    def _predictor(self) -> Predictor:
        def against_reference(rows: Any) -> np.ndarray:
            rows = np.asarray(rows, float)
            rows = np.concatenate([np.zeros_like(rows), rows]) if len(rows) == 1 else rows
            rows = rows[np.argsort(self._order)]
            return (rows[1:] - rows[:1]).T

        features, covariates, intercepts = map(
            against_reference, (self.coef_, self.covariate_coef_, self.intercept_)
        )
        return Predictor(
            self._model.table_coding, features, covariates, intercepts, stored_curves(self._model)
        )

    def _adopt_coefficients(self, model: Model) -> None:
        labels = classes_of(model).labels
        predictor = stored_predictor(model)
        levels = np.array(labels, object if isinstance(labels[0], str) else None)
        self._order = np.argsort(levels)
        self.classes_ = levels[self._order]
        self.coef_ = self._by_class(predictor.coefficients.T)
        self.covariate_coef_ = self._by_class(predictor.covariate_coefficients.T)
        self.intercept_ = self._by_class(np.asarray(predictor.intercept))

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        super()._adopt(model, rows, total, named)
        self._adopt_contrasts(model)
        self.label_probability_ = by_row(model, "probability", rows, total)
        self.sample_weights_ = by_row(model, "weight", rows, total, 0.0)
        samples, codes = model.samples, np.full(total, -1)
        suggested = samples["predicted"].where(samples["outlier"], samples["observed"])
        codes[rows] = pd.Index(class_names(model))[self._order].get_indexer(suggested)
        self.suggested_labels_ = self._labels(codes)
        self.mixing_ = model.tuned and model.tuned.mixing
        self.strength_ = model.reported_strength

    def _adopt_contrasts(self, model: Model) -> None:
        names = class_names(model)
        if len(names) > 2:
            self._adopt_tests(
                tests_of(model, [contrast_column("", names[code], names[0]) for code in self._order])
            )
        elif self._order[0]:  # The reference is ``classes_[1]``, so the stored log odds run the other way.
            self.coef_interval_ = -self.coef_interval_[:, ::-1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True
        return tags
