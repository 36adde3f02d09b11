"""Whether a gain survives allowing for what can pass for a signal: batches, subjects and depth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import rankdata

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.evaluation.groupings import Grouping, Suspects
from q2_robregcc.evaluation.held_out import Splitter, TooSmallError, cross_validate, measure_gain
from q2_robregcc.families.base import Family, HeldOut, prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.records.verdict import DEPTH, INSEPARABLE, LEVEL, LEVELS, Check, Gain
from q2_robregcc.runtime import Tasks
from q2_robregcc.stats.variance import normalised_ranks
from q2_robregcc.study.metadata.alignment import Column, sample_data
from q2_robregcc.study.metadata.cells import find_name
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.study import Study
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
    outcome = (find_name(name, map(str, frame.columns), []) for name in study.outcome.columns)
    sampling = study.sampling
    used = (*outcome, *study.covariate_coding.columns, sampling.cohort, sampling.cluster, sampling.subunit)
    if study.log_loads is not None:
        used += (str(study.log_loads.name),)
    return [column for column in sample_data(frame, "metadata").columns if column.name not in used]


def find_suspects(study: Study, settings: Settings, columns: list[Column]) -> Suspects | None:
    """None if there is nothing to suspect: the subjects were named, and there is no other column."""
    if study.sampling.unit and not columns:
        return None
    return Suspects.find(log_ratios(study, settings), columns)


def log_ratios(study: Study, settings: Settings) -> np.ndarray:
    """Features × samples, centred, at a rank that no outcome has chosen."""
    return prepare(replace(study.at_fixed_rank(), subcompositions=None), settings)[1].features


# A study, and the units that its outer folds hold out → the gain; None if it is too small for that.
Measure = Callable[[Study, Sampling], Gain | None]


def run_checks(
    family: Family, study: Study, suspects: Suspects | None, held_out: HeldOut, gain: Gain, measure: Measure
) -> Iterator[tuple[Check, Study]]:
    """Measure the gain again beside each suspect. Each check comes with its own study."""
    unexplained = family.null(study).residuals()
    strictest, least, blamed = study, gain.value, False
    for grouping in suspects.of(study, unexplained, held_out.predictions, gain.value) if suspects else ():
        if blamed and not grouping.column:
            break  # The table's own groups would be that column's again.
        if (allowed := _allow_for(grouping, study, gain, measure)) is None:
            continue
        check, adjusted = allowed
        if not check.could_cause:
            yield check, study
            continue
        if check.column or check.kind != INSEPARABLE:
            yield check, adjusted
        blamed |= check.erases(gain)
        if check.gain.value < least:
            strictest, least = adjusted, check.gain.value
    depths = study.depths
    if depths is not None and _go_together(normalised_ranks(unexplained), depths):
        # The fit gets the depth too, or a real signal beside it would be lost.
        adjusted = strictest.adjusted(_depth_terms(depths))
        if (found := measure(adjusted, adjusted.sampling)) is not None:
            yield Check(DEPTH, None, None, found), adjusted


def _allow_for(grouping: Grouping, study: Study, gain: Gain, measure: Measure) -> tuple[Check, Study] | None:
    """A real link shows within the groups, or else clearly in groups that the fit never saw."""
    tried: list[tuple[Check, Study]] = []
    for way in grouping.ways:
        if way == INSEPARABLE:
            break
        if way != LEVELS and study.sampling.cohorts is not None:
            return tried[0] if tried else None  # Its groups are left out with their cohorts.
        if way == LEVELS:
            adjusted = study.adjusted(grouping.indicators)
            found = measure(adjusted, study.sampling)
        else:
            # A few groups are too few to tune on as well.
            outer = study.sampling.grouped(grouping.filled)
            adjusted = study if grouping.is_few else replace(study, sampling=outer)
            found = measure(adjusted, outer)
        if found is not None:
            check = Check(
                way, grouping.column, grouping.count, found, grouping.reference, grouping.could_cause
            )
            if not check.shrinks(gain) and (found.is_clear or not tried):
                return check, adjusted
            tried.append((check, adjusted))
    return tried[0] if tried else (Check(INSEPARABLE, grouping.column, grouping.count, gain), study)


def gain_again(
    family: Family, settings: Settings, splitter: Splitter, tasks: Tasks | None, study: Study, outer: Sampling
) -> Gain | None:
    """The usual ``Measure``."""
    held = replace(study, sampling=outer)
    try:
        splits = splitter.splits(held)
    except TooSmallError:
        return None
    if tasks:
        tasks.expect(sum(int(folds.max()) + 1 for folds in splits))
    return measure_gain(held, cross_validate(family, study, settings.roughly(), splits, tasks))


def _go_together(unexplained: np.ndarray, depths: np.ndarray) -> bool:
    """By Spearman's test."""
    correlation = min(np.abs(unexplained @ normalised_ranks(depths)[0]).max(), 1 - 1e-12)
    freedom = depths.size - 2
    return bool(2 * stdtr(freedom, -correlation * np.sqrt(freedom / (1 - correlation**2))) <= LEVEL)


def _depth_terms(depths: np.ndarray) -> np.ndarray:
    """Enough to follow any smooth trend, since the log-ratios would take the credit for the rest of it."""
    terms = [np.log(depths), np.sqrt(depths), rankdata(depths), depths]
    return np.column_stack(terms[: max(depths.size // CHECKS.samples_per_term, 1)])
