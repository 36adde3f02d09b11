"""The assessment of an estimator's procedure."""

from typing import Any

from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.evaluation.assessment import Effort, assess_study
from q2_robregcc.records.model import Assessment
from q2_robregcc.runtime import warn


def assess(
    model: LogContrastEstimator,
    X: Any,
    y: Any,
    covariates: Any = None,
    groups: Any = None,
    permutations: int = 99,
    resamples: int = 50,
    outer_folds: int = 5,
    metadata: Any = None,
    cohorts: Any = None,
) -> Assessment:
    """Test whether the procedure that ``model``'s parameters describe predicts, and how stable it is.

    Filtering and tuning are redone in each fold and resample. These and the permutations are joblib tasks
    with seeds of their own, so the result is the same for any ``n_jobs`` and any backend.

    Parameters
    ----------
    model : estimator
        One of this package's, fitted or not. It is not changed.
    X, y, covariates, groups
        As for ``model.fit``. The samples of a subject (``groups``) stay together.
    permutations : int
        The most shuffles of the outcome to test against.
    resamples : int
        How many subsets of the study to refit.
    outer_folds : int
        How many parts the samples are split into to measure prediction.
    metadata : DataFrame, optional
        Other columns on the samples. They are searched for subjects, cages or batches that were not named.
    cohorts : array or Series, optional
        As for ``model.fit``. Each is left out in turn, in place of ``outer_folds``.

    Returns
    -------
    q2_robregcc.model.Assessment
        Its ``verdict`` is the answer in a word.
    """
    if not isinstance(model, LogContrastEstimator):
        raise TypeError(
            f"assess needs an estimator of ours, such as RobustLogContrastCV, not {type(model).__name__}."
        )
    effort, family, parameters = (
        Effort(permutations, resamples, outer_folds),
        model._family,
        model._parameters(),
    )
    settings = family.settings.read(parameters)
    study = family.read(X, y, covariates, groups, cohorts=cohorts, **settings.reading)
    assessment, unusual = assess_study(
        family, study, settings, effort, settings.stored(parameters | vars(effort)), metadata
    )
    warn(unusual)
    return assessment
