"""Whether a gain survives allowing for what can pass for a signal: unannounced subjects, and depth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import rankdata

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.evaluation.gain import measure_gain
from q2_robregcc.evaluation.groupings import Suspects
from q2_robregcc.evaluation.held_out import Splitter, TooSmallError, cross_validate
from q2_robregcc.evaluation.tasks import Tasks
from q2_robregcc.families.base import Family, prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.records.verdict import DEPTH, LEVEL, Check, Gain
from q2_robregcc.study import Study
from q2_robregcc.study.cleaning.depth import read_depths
from q2_robregcc.study.metadata.alignment import Column, sample_data
from q2_robregcc.study.table.tables import position_ids


def metadata_columns(metadata: Any, study: Study) -> list[Column]:
    """The columns that might name subjects, for the study's samples. Rows are matched by ID, if any."""
    if metadata is None:
        return []
    frame = pd.DataFrame(metadata)
    ids = sample_data(frame, "metadata").ids
    unnamed = study.all_sample_ids == position_ids(len(study.all_sample_ids))
    by_id = ids is not None and len(set(ids)) == len(ids) and not set(ids).isdisjoint(study.sample_ids)
    if ids is not None and by_id and (not unnamed or set(ids) >= set(study.sample_ids)):
        frame = frame.set_axis(list(ids)).reindex(list(study.sample_ids))
    elif len(frame) == len(study.all_sample_ids) and (ids is None or unnamed):
        frame = frame.iloc[study.rows]
    else:
        raise ValueError(
            "The metadata cannot be paired with the table. Index both by the same sample IDs, each once, "
            f"or give it a row for each of the table's {len(study.all_sample_ids):,} samples, in their order."
        )
    used = (*study.outcome.columns, *study.covariate_coding.columns)
    return [column for column in sample_data(frame, "metadata").columns if column.name not in used]


def find_suspects(study: Study, settings: Settings, columns: list[Column]) -> Suspects | None:
    """None if there is nothing to suspect: the subjects were named, and there is no other column."""
    named = study.sampling.subjects is not None
    if named and not columns:
        return None
    design = prepare(replace(study.at_fixed_rank(), subcompositions=None), settings)[1]
    return Suspects.find(design.features, columns, study.sampling.units if named else None)


def run_checks(
    family: Family,
    study: Study,
    suspects: Suspects | None,
    gain: Gain,
    measure: Callable[[Study], Gain | None],
) -> Iterator[Check]:
    """Measure the gain again for each suspect, and stop at the first that erases it.

    ``measure`` gives None for a study that is too small to cross-validate.
    """
    unexplained = _normalised_ranks(family.null(study).residuals())
    strictest, least = study, gain.value
    for grouping in suspects.sharing(study.outcome.ties, unexplained) if suspects else ():
        grouped = replace(study, sampling=study.sampling.grouped(grouping.codes))
        if (found := measure(grouped)) is None:
            continue
        yield (check := Check(grouping.kind, grouping.column, grouping.count, found))
        if check.erases(gain):
            return
        if found.value < least:
            strictest, least = grouped, found.value
    depths = read_depths(study.table)
    if depths is not None and _go_together(unexplained, depths):
        # The fit gets the depth too, or a real signal beside it would be lost.
        adjusted = replace(strictest, covariates=np.column_stack([study.covariates, _depth_terms(depths)]))
        if (found := measure(adjusted)) is not None:
            yield Check(DEPTH, None, None, found)


def gain_again(
    family: Family, settings: Settings, splitter: Splitter, tasks: Tasks | None, study: Study
) -> Gain | None:
    """The usual ``measure`` for ``run_checks``."""
    try:
        splits = splitter.splits(study)
    except TooSmallError:
        return None
    if tasks:
        tasks.expect(sum(int(folds.max()) + 1 for folds in splits))
    return measure_gain(study, cross_validate(family, study, settings, splits, tasks))


def _normalised_ranks(values: np.ndarray) -> np.ndarray:
    """A centred row of length 1 for each column. Ranks, so that outliers neither hide a link nor make one."""
    ranks = rankdata(values.reshape(len(values), -1), axis=0).T
    ranks -= ranks.mean(axis=1, keepdims=True)
    return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)


def _go_together(unexplained: np.ndarray, depths: np.ndarray) -> bool:
    """By Spearman's test."""
    correlation, freedom = (
        min(np.abs(unexplained @ _normalised_ranks(depths)[0]).max(), 1 - 1e-12),
        depths.size - 2,
    )
    return bool(2 * stdtr(freedom, -correlation * np.sqrt(freedom / (1 - correlation**2))) <= LEVEL)


def _depth_terms(depths: np.ndarray) -> np.ndarray:
    """Enough to follow any smooth trend, since the log-ratios would take the credit for the rest of it."""
    terms = [np.log(depths), np.sqrt(depths), rankdata(depths), depths]
    return np.column_stack(terms[: max(depths.size // CHECKS.samples_per_term, 1)])
