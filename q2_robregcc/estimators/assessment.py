"""The assessment of an estimator's procedure, for one outcome or, as a screen, for many."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.estimators.regressors import RobustLogContrastCV
from q2_robregcc.evaluation.assessment import Effort, assess_study
from q2_robregcc.evaluation.confounding import find_suspects, metadata_columns
from q2_robregcc.evaluation.screening.gathering import gather
from q2_robregcc.evaluation.screening.one_outcome import Screener
from q2_robregcc.evaluation.units import with_found_units
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.families.numeric.intervals import numeric_inference
from q2_robregcc.families.numeric.many_outcomes import one_outcome, read_outcomes
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.settings import check_choice, check_count, check_size
from q2_robregcc.records.model import Assessment
from q2_robregcc.records.screening import TRANSFORMS, Screening
from q2_robregcc.runtime import Tasks, one_blas_thread, progress_bar, warn
from q2_robregcc.study.request import Request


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
    baseline: Any = None,
    *,
    clusters: Any = None,
    periods: Any = None,
    by: Any = None,
    visits: Any = None,
    load: Any = None,
) -> Assessment:
    """Test whether the procedure that ``model``'s parameters describe predicts, and how stable it is.

    Filtering and tuning are redone in each fold and resample. These are joblib tasks with seeds of their
    own, so the result is the same for any ``n_jobs`` and any backend.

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
    baseline, clusters, periods, by, visits, load : array or Series, optional
        As for ``model.fit``.

    Returns
    -------
    q2_robregcc.model.Assessment
        Its ``verdict`` is the answer in a word.
    """
    if not isinstance(model, LogContrastEstimator):
        raise TypeError(
            f"assess needs an estimator of ours, such as RobustLogContrastCV, not {type(model).__name__}."
        )
    effort = Effort(permutations, resamples, outer_folds)
    family = model._family
    parameters = model._parameters()
    settings = family.settings.read(parameters)
    request = Request(X, y, covariates, groups, cohorts, baseline, clusters, periods, by, visits, load)
    assessment = assess_study(
        family, request, settings, effort, settings.stored(parameters | vars(effort)), metadata
    )
    warn(assessment.notices)
    return assessment


_BLOCK = 4  # outcomes in a task: enough to be worth sending the study for


def screen(
    X: Any,
    Y: Any,
    covariates: Any = None,
    groups: Any = None,
    transform: str = "auto",
    n_jobs: int | None = 1,
    *,
    outer_folds: int = 5,
    permutations: int = 9999,
    metadata: Any = None,
    verbose: bool = True,
    **parameters: Any,
) -> Screening:
    """Find which of many outcomes the microbiome predicts, through which taxa, and which samples are bad.

    Parameters
    ----------
    X, covariates, groups
        As for ``fit``.
    Y : array or DataFrame of shape (samples, outcomes)
        NaN where a value is missing. An outcome that cannot be used gets a row with the reason.
    transform : {"auto", "none", "log", "rank"}
        "auto" picks one for each outcome from its values alone.
    n_jobs : int
        Processes, or -1 for all cores. With 1, a joblib backend that is set up, such as Dask's, is used. The
        result is the same for any number.
    outer_folds : int
        How many parts the samples are split into to measure prediction.
    permutations : int
        The most for one outcome. The smallest p-value is 1 / (this + 1).
    metadata : DataFrame, optional
        Other columns on the samples. They are searched for subjects, cages or batches that were not named.
    verbose : bool
        Show a progress bar for long work.
    **parameters
        Those of ``RobustLogContrastCV``, such as ``rank``, ``taxonomy`` and ``min_prevalence``.

    Returns
    -------
    q2_robregcc.screening.Screening
    """
    check_choice("transform", transform, TRANSFORMS)
    check_count("outer_folds", outer_folds, 2)
    check_count("permutations", permutations, 19)
    given = RobustLogContrastCV(n_jobs=n_jobs, **parameters).get_params(deep=False)
    settings = NumericSettings.read(given)
    study, columns = read_outcomes(Request(X, Y, covariates, groups), settings)
    names = {column.name for column in columns}
    study = with_found_units(study, settings, metadata, names)
    check_size(study, settings.folds)
    check_size(study, outer_folds, "outer_folds")
    others = [column for column in metadata_columns(metadata, study) if column.name not in names]
    with one_blas_thread():
        suspects = find_suspects(study, settings, others)
        if suspects is not None and not study.covariates.size:  # Those could hide the look-alikes.
            suspects = suspects.for_many_outcomes()

    # The study holds the taxonomy and the subcompositions by now, so they need not travel twice.
    single = replace(settings, n_jobs=1, taxonomy=None, subcompositions=None)
    read = partial(one_outcome, transform=transform, keep_table=settings.keep_table)
    infer = partial(numeric_inference, robust=settings.penalty != "non-robust")
    screener = Screener(
        family=FAMILY,
        read=read,
        infer=infer,
        study=study,
        suspects=suspects,
        settings=single,
        outer_folds=outer_folds,
        permutations=permutations,
    )
    blocks = [columns[first : first + _BLOCK] for first in range(0, len(columns), _BLOCK)]
    with progress_bar(len(blocks), "Screening", verbose) as bar:
        results = chain.from_iterable(Tasks(settings.n_jobs, bar).map(screener, blocks))
    effort = {"transform": transform, "outer_folds": outer_folds, "permutations": permutations}
    by_name = dict(zip((column.name for column in columns), results, strict=True))
    screening = gather(study, by_name, settings.stored(given | effort))
    warn(screening.notices)
    return screening
