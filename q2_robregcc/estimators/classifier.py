"""The scikit-learn classifier."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin

from q2_robregcc.estimators.base import (
    LIKELIHOOD_PARAMETERS,
    SHARED_PARAMETERS,
    TABLE_ATTRIBUTES,
    TUNED_PARAMETERS,
    LikelihoodEstimator,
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
from q2_robregcc.study.metadata.labels import refuse_synonyms
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.prediction.scoring import read_scored
from q2_robregcc.study.wording import cells, count, quoted


class RobustLogContrastClassifier(ClassifierMixin, LikelihoodEstimator):
    __doc__ = f"""Robust log-contrast logistic regression. It tunes itself, and finds mislabelled samples.

    ``reference_levels`` may name the outcome's reference class too, for ``to_model()`` and the report.
    ``coef_`` always follows ``classes_``.

    Parameters
    ----------{LIKELIHOOD_PARAMETERS}{TUNED_PARAMETERS}{SHARED_PARAMETERS}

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
    __metadata_request__predict_proba = dict.fromkeys(("covariates", "groups", "baseline"), True)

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
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``RobustLogContrastCV.predict``.

        Returns
        -------
        ndarray of shape (samples,)
            None for a sample with no reads or a missing covariate.
        """
        chances = self.predict_proba(X, covariates, taxonomy, missing_features, groups, baseline)
        return self._labels(np.where(np.isnan(chances[:, 0]), -1, chances.argmax(axis=1)))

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
        """The share of the samples whose class is predicted correctly.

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
        refuse_synonyms(column.name, product(sorted(set(texts[codes == -1])), names))
        if unknown := [(texts[row], sample_ids[row]) for row in np.flatnonzero(codes == -1)]:
            notices.append(
                Notice(
                    "unknown-class",
                    f"The score counts as wrong {count(len(unknown), 'sample')} of a class that the model "
                    f"never saw ({cells(unknown)}). It knows {quoted(names)}.",
                )
            )
        return codes, notices

    def _told(self, linear: Prediction, level: float | None) -> Prediction:
        """With the classes as the labels that were given, rather than as text."""
        prediction = super()._told(linear, level)
        codes = pd.Index(class_names(self._model))[self._order].get_indexer(prediction.values)
        return replace(prediction, values=self._labels(codes))

    def _log_odds(self, *arguments: Any) -> np.ndarray:
        prediction = self._linear(*arguments)
        warn(prediction.notices)
        return prediction.values

    def _labels(self, codes: np.ndarray) -> np.ndarray:
        """Places in ``classes_`` → labels, with None for −1."""
        return (
            self.classes_[codes] if (codes >= 0).all() else np.array([*self.classes_.tolist(), None])[codes]
        )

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
        samples, codes = model.samples, np.full(total, -1)
        suggested = samples["predicted"].where(samples["outlier"], samples["observed"])
        codes[rows] = pd.Index(class_names(model))[self._order].get_indexer(suggested)
        self.suggested_labels_ = self._labels(codes)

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
