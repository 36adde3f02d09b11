"""The scikit-learn estimator for times to an event."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.estimators.base import (
    LIKELIHOOD_PARAMETERS,
    SHARED_PARAMETERS,
    TABLE_ATTRIBUTES,
    TUNED_PARAMETERS,
    LikelihoodEstimator,
    by_row,
)
from q2_robregcc.families.survival.family import FAMILY
from q2_robregcc.families.survival.hazards import Hazards
from q2_robregcc.families.survival.reading import TimeReader
from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import HAZARD
from q2_robregcc.records.model import CROSS_VALIDATION, Model
from q2_robregcc.runtime import warn
from q2_robregcc.stats.survival import concordance, step_values
from q2_robregcc.study.metadata.alignment import SampleData, align, check_numbering
from q2_robregcc.study.study import pick
from q2_robregcc.study.table.tables import read_table


@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """A step function of time, as scikit-survival's: it is ``y`` from each of the times ``x`` on."""

    x: np.ndarray
    y: np.ndarray

    def __call__(self, times: Any) -> Any:
        return step_values(pd.Series(self.y, self.x), times, 1.0)


@dataclass(kw_only=True, eq=False, repr=False)
class RobustLogContrastCox(LikelihoodEstimator):
    __doc__ = f"""Robust log-contrast Cox regression. It tunes itself, and finds records that cannot be right.

    ``y`` is a DataFrame with the columns ``time`` and ``event``, or a structured array (event, time) as in
    scikit-survival. ``predict`` gives the log hazard ratio against the average training sample.

    Parameters
    ----------
    time, event : str
        The names of those columns of ``y``.
    event_value : str, number or None
        What marks the event; all else is then censored. It is not needed where the values and the
        column's name say so themselves.{LIKELIHOOD_PARAMETERS}{TUNED_PARAMETERS}{SHARED_PARAMETERS}

    Attributes
    ----------{TABLE_ATTRIBUTES}
    coef_, intercept_, covariate_coef_
        log hazard ratio = intercept_ + log(proportions) @ coef_ + covariates @ covariate_coef_
    coef_interval_, coef_pvalues_, coef_qvalues_
        Each coefficient's 95% interval, p-value and q-value, selected or not. NaN for a feature left out.
    outliers_, outlier_pvalues_
        The samples that went far too long without the event, and their p-values (adjusted for the number of
        samples). A sample that was left out has NaN, and is no outlier.
    risks_
        Each sample's log hazard ratio, from a fit that did not see it.
    sample_weights_, mixing_, strength_
        How much each sample counted, the mixing that was used, and λ/λmax.
    converged_, notices_
        Whether the solver reached every optimum, and what was left out or converted.
    """

    _family = FAMILY
    _tunings = (CROSS_VALIDATION,)

    time: str = "time"
    event: str = "event"
    event_value: Any = None

    def predict_survival(
        self,
        X: Any,
        times: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """Each sample's chance not to have had the event by each time: one less its cumulative incidence.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.
        times : number or sequence of numbers
            In the units of the training times.

        Returns
        -------
        ndarray of shape (samples, times)
        """
        model, times = self.to_model(), np.atleast_1d(np.asarray(times, float))
        if times.ndim > 1 or not (times >= 0).all():
            raise ValueError(f"times must be a list of numbers from 0 up, not {times!r}.")
        last = model.training.last_time
        if (times > last).any():
            warn(
                [
                    Notice(
                        "beyond-follow-up",
                        f"No training sample was followed beyond {last:g}. Survival at later times is given "
                        "as it is then.",
                    )
                ]
            )
        risks = self.predict(X, covariates, taxonomy, missing_features, groups, baseline)
        return Hazards.stored(model).free(risks, times)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, covariates: Any = None
    ) -> np.ndarray:
        """Each sample's survival curve, as scikit-survival's scorers and plots take it.

        Parameters
        ----------
        X, covariates
            As for ``predict``.
        return_array : bool
            Give the curves' values at ``unique_times_``, rather than functions of time.

        Returns
        -------
        ndarray
            A function per sample, with its steps in ``x`` and ``y``; or else samples × times.
        """
        chances = self.predict_survival(X, times := self.unique_times_, covariates)
        return chances if return_array else np.array([SurvivalCurve(times, each) for each in chances])

    @property
    def unique_times_(self) -> np.ndarray:
        """The training samples' times in order or, in a model that holds no samples, its hazard's steps."""
        model = self.to_model()
        return np.unique((model.tables[HAZARD] if model.summary else model.samples)["time"])

    def score(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        groups: Any = None,
        baseline: Any = None,
        *,
        by: Any = None,
        periods: Any = None,
    ) -> float:
        """Harrell's concordance: how often the first of two samples to have the event has the higher risk.

        Parameters
        ----------
        X, covariates, groups, baseline
            As for ``predict``.
        y : DataFrame or structured array
            As for ``fit``. A sample that lacks a time, an event or a prediction is left out.
        by, periods : array or Series, optional
            As for ``fit``.

        Returns
        -------
        float
        """
        covariates = self._with_levels(covariates, by, periods)
        check_numbering(X, y, "outcome")
        table, reader = read_table(X), TimeReader.of(self.to_model().settings)
        rows, (columns,), notices = align(table, [reader.columns(y)])
        values = [reader.parse(column, pick(table.sample_ids, rows))[0] for column in columns]
        scored = np.array([*values, self.predict(X, covariates, groups=groups, baseline=baseline)[rows]])
        times, events, risks = scored[:, ~np.isnan(scored).any(axis=0)]
        warn(notices)
        return concordance(times, events, risks, np.arange(times.size)).estimate

    def _outcome_columns(self, y: Any) -> SampleData:
        return TimeReader.of(self.to_model().settings).columns(y)

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        super()._adopt(model, rows, total, named)
        self.risks_ = by_row(model, "risk", rows, total)
