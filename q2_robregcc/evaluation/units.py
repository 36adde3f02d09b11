"""Units that the user did not name, just above or below those named: cages of mice, or mice in cages.

Once found they are part of the design, so that folds, shuffles and variances all allow for them. Where no
unit was named at all, ``confounding`` looks for one instead, and says which flag it takes.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.confounding import log_ratios, metadata_columns
from q2_robregcc.evaluation.constants import UNITS
from q2_robregcc.evaluation.groupings import CLUSTER_WORD, SUBJECT_NAME, Grouping, named_groupings
from q2_robregcc.families.settings import Settings, check_size
from q2_robregcc.notices import Notice
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.stats.variance import group_means, group_test
from q2_robregcc.study.metadata.cells import name_words
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study

_UNNAMED = "If that column names no such unit, give it to --p-ignore-columns (or leave it out of metadata=)."

Ratios = Callable[[], np.ndarray]  # The centred log-ratios, which most studies never need here.


@one_blas_thread()
def with_found_units(
    study: Study, settings: Settings, metadata: Any, outcomes: Collection[str] = ()
) -> Study:
    """The study with any such units that its ``metadata`` holds, and a notice of each.

    ``outcomes`` are further columns that name no unit.
    """
    if study.sampling.unit is None:
        return study
    columns = [column for column in metadata_columns(metadata, study) if column.name not in outcomes]
    groupings = [each for each in named_groupings(columns) if not each.measured]
    ratios = cache(lambda: log_ratios(study, settings))
    for extended in (_with_subunits, _with_clusters):
        study = next(filter(None, (extended(study, each, ratios) for each in groupings)), study)
    check_size(study, settings.folds)
    return study


def _with_subunits(study: Study, grouping: Grouping, ratios: Ratios) -> Study | None:
    """None unless the column splits the named units into smaller ones, which were sampled repeatedly."""
    sampling, column = study.sampling, str(grouping.column)
    owners = sampling.units if sampling.subjects is None else pd.factorize(sampling.subjects)[0]
    says_so = bool(SUBJECT_NAME.search(column))
    if not says_so and varying(owners, grouping.filled).any():  # Mice may be numbered anew in each cage.
        return None
    codes = pd.factorize(owners * study.size + grouping.filled)[0]
    if not owners.max() < codes.max() < UNITS.shared * study.size:
        return None
    if not says_so:
        levels = 1.0 * (owners == np.unique(owners)[:, None])
        if group_test(ratios(), codes, levels)[1] > UNITS.level:
            return None
    named = sampling.subject or sampling.cluster
    text = (
        f"{column!r} splits the groups of {named!r} into {codes.max() + 1:,} smaller units that were sampled "
        f"repeatedly, so the tests allow for both levels. {_UNNAMED}"
    )
    return _told(study, replace(sampling, subunit=column, subunits=codes), text)


def _with_clusters(study: Study, grouping: Grouping, ratios: Ratios) -> Study | None:
    """None unless the column holds the subjects whole, in groups that are units of their own."""
    sampling, column = study.sampling, str(grouping.column)
    if sampling.cluster or varying(grouping.codes, pd.factorize(sampling.subjects)[0]).any():
        return None
    clustered = replace(sampling.grouped(grouping.filled), cluster=column)
    if not 2 <= clustered.count < sampling.count:
        return None
    if (cohorts := sampling.cohort_codes) is not None and varying(cohorts, clustered.units).any():
        return None
    clusters = clustered.units[np.unique(sampling.units, return_index=True)[1]]  # for each subject
    many = Grouping(column, clusters).is_sampled
    if any(map(CLUSTER_WORD.fullmatch, name_words(column))):
        # A few groups that each hold several outcomes are blocks, which ``confounding`` gives a level each.
        found = many or varying(study.outcome.codes, clustered.units).mean() < 0.5
    else:
        found = many and not grouping.is_quantity and _are_alike(study, clusters, ratios())
    if not found:
        return None
    text = (
        f"The groups of {sampling.subject!r} share {clustered.count:,} groups of {column!r}, so those are "
        f"held out whole and the tests allow for both levels, as under --p-cluster (clusters=). {_UNNAMED}"
    )
    return _told(study, clustered, text)


def _are_alike(study: Study, clusters: np.ndarray, ratios: np.ndarray) -> bool:
    """Whether the subjects of one cluster resemble each other, beyond their outcome and covariates."""
    units = study.sampling.units
    known = np.column_stack([study.outcome.response, study.covariates]).T
    return group_test(group_means(ratios, units), clusters, group_means(known, units))[1] <= UNITS.level


def _told(study: Study, sampling: Sampling, text: str) -> Study:
    return replace(study, sampling=sampling, notices=(*study.notices, Notice("units-found", text)))
