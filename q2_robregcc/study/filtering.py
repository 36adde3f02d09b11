"""A study → the dense log proportions of the features worth modelling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.arrays import equal_rows
from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    TableCoding,
    Typical,
    dense_columns,
    log_proportions,
    prevalence,
    sample_totals,
    smallest_positive,
    stacked,
    table_kind,
)
from q2_robregcc.study.table.depths import choose_zero_share
from q2_robregcc.study.table.memory import check_memory
from q2_robregcc.study.table.tables import row_blocks
from q2_robregcc.study.taxonomy.ranks import SEVERAL
from q2_robregcc.study.taxonomy.subcompositions import code_groups
from q2_robregcc.study.taxonomy.taxa import taxon_name
from q2_robregcc.study.wording import count, listing, naming

_USUAL_PREVALENCE = 0.1  # Whoever asks for more gets just that.
_FEWEST_FOR_MARKER = 3  # samples


@dataclass(frozen=True, eq=False)
class FilteredTable:
    """What the solver sees of the table.

    log_proportions
        Samples × modelled features, Fortran-ordered and free to overwrite.
    columns
        Where the modelled features are in the table.
    groups, group_names
        A code per modelled feature (−1 = unconstrained), and a name per code.
    """

    log_proportions: np.ndarray
    columns: np.ndarray
    groups: np.ndarray
    group_names: tuple[str, ...]
    coding: TableCoding
    notices: tuple[Notice, ...]


def filter_table(
    study: Study, *, pseudocount: float | None = None, min_prevalence: float = 0.1
) -> FilteredTable:
    """Filter by prevalence first, so that only the features that stay are ever made dense."""
    if not 0 <= min_prevalence <= 1:
        raise ValueError(f"min_prevalence is a share of the samples, from 0 to 1, but got {min_prevalence}.")
    if pseudocount is not None and not 0 < pseudocount < np.inf:
        raise ValueError(f"pseudocount must be a positive number, but got {pseudocount}.")
    table, baselines = study.table, study.baselines
    study = replace(study, table=stacked(table, baselines))  # A taxon that a drug wipes out must stay.
    samples, width = study.table.shape
    seen = prevalence(study.table)
    fewest = _fewest_samples(min_prevalence, samples, study.outcome)
    columns = np.flatnonzero(seen >= fewest)
    if len(columns) < 2:
        raise ValueError(
            f"Only {len(columns)} feature(s) of {width:,} are seen in at least {fewest} of {samples} "
            "samples, and a log-contrast needs 2. Lower --p-min-prevalence (min_prevalence), or collapse the "
            "table."
        )
    check_memory(
        50 * samples * len(columns),  # bytes for the design, and for the tests of single taxa
        f"Fitting {samples:,} samples × {len(columns):,} features",
        "Raise --p-min-prevalence (min_prevalence), filter rare features, or collapse the table to genera.",
    )

    zeros = samples * len(columns) - int(seen[columns].sum())
    coding, notices = _choose_coding(study, pseudocount, columns, zeros)
    groups, group_names, said = code_groups(study.subcompositions, columns, study.feature_ids)
    values = log_proportions(study.table, coding, columns)
    usual = (columns, values.mean(axis=0), seen[columns] / samples)
    coding = replace(coding, typical=Typical(*(tuple(each.tolist()) for each in usual)))
    if baselines is not None:
        values = log_proportions(table, coding, columns, baselines)
    notices += said
    notices += _constant_notices(study, columns[seen[columns] == samples])
    if study.rank != SEVERAL:  # There a taxon often equals its one common child.
        notices += _duplicate_notices(values, columns, study.feature_ids)

    if study.rank is None:
        seen[list(study.composition.uncounted)] = samples  # Their own notice has named them.
    routine = _filter_notices(seen, fewest, samples, study)
    if zeros:
        routine.append(_zero_notice(coding, zeros, samples * len(columns)))
    return FilteredTable(
        log_proportions=values,
        columns=columns,
        groups=groups,
        group_names=group_names,
        coding=coding,
        notices=(*notices, *routine),
    )


def _fewest_samples(min_prevalence: float, samples: int, outcome: Outcome) -> int:
    """In how many samples a feature must be seen.

    Half of the smallest class is enough, so that its markers stay. Only the classes' sizes count, and never
    who is in them, so the filter favours no feature that goes with the outcome by chance.
    """
    # Without the allowance, 0.07 × 100 would ask for 8 samples.
    fewest = max(1, int(np.ceil(min_prevalence * samples - 1e-9)))
    if not outcome.names or min_prevalence > _USUAL_PREVALENCE:
        return fewest
    smallest = int(np.bincount(outcome.codes).min())
    return min(fewest, max(_FEWEST_FOR_MARKER, -(-smallest // 2)))


def _choose_coding(
    study: Study, pseudocount: float | None, columns: np.ndarray, zeros: int
) -> tuple[TableCoding, list[Notice]]:
    counted = study.composition.counted(study.table)
    kind, total = table_kind(counted, sample_totals(counted))
    smallest = float(smallest_positive(study.table).min())
    notices: list[Notice] = []
    if pseudocount is None:
        share = choose_zero_share(study.table, study.composition, columns, zeros)
        coding = TableCoding(smallest / 2, kind, total, study.composition)
        return replace(coding, zero_share=share, smoothed=zeros > 0), notices
    if zeros and pseudocount > smallest:
        if kind == RELATIVE and pseudocount >= 0.1 * total:
            raise ValueError(
                f"The pseudocount {pseudocount:g} suits counts, but the table holds relative abundances that "
                f"sum to {total:g}: absent features would become abundant. Leave it unset, or give a value "
                f"below {smallest:.3g}."
            )
        notices.append(
            Notice(
                "large-pseudocount",
                f"The pseudocount {pseudocount:g} exceeds the table's smallest positive value, "
                f"{smallest:.4g}, so absent features count as more abundant than some that were seen.",
            )
        )
    return TableCoding(float(pseudocount), kind, total, study.composition), notices


def _zero_notice(coding: TableCoding, zeros: int, values: int) -> Notice:
    found = f"{count(zeros, 'zero')} ({zeros / values:.0%} of the modelled values)"
    if coding.smoothed:
        text = f"Found {found}, so added {coding.offset:.3g} to every share before taking logs."
    elif coding.kind == RELATIVE:
        text = f"Replaced {found} by {coding.pseudocount:.4g}, in samples scaled to {coding.total:g}."
    else:
        text = f"Replaced {found} by {coding.pseudocount:.4g}."
    return Notice("zeros-replaced", text, ROUTINE, count=zeros)


def _names(positions: np.ndarray, study: Study) -> list[str]:
    if study.rank is None:
        return [study.feature_ids[position] for position in positions.tolist()]
    return [taxon_name(study.lineages[position]) for position in positions.tolist()]


def _count(positions: np.ndarray, study: Study) -> str:
    return count(len(positions), "feature") if study.rank is None else count(len(positions), "taxon", "taxa")


def _filter_notices(seen: np.ndarray, fewest: int, samples: int, study: Study) -> list[Notice]:
    reasons = (
        (np.flatnonzero(seen == 0), "with a zero in every sample"),
        (np.flatnonzero((seen > 0) & (seen < fewest)), f"seen in fewer than {fewest} of {samples} samples"),
    )
    return [
        naming(
            "rare-features",
            f"Left out {_count(features, study)} {reason}",
            _names(features, study),
            ROUTINE,
            10,
            fewest=fewest,
            samples=samples,
        )
        for features, reason in reasons
        if len(features)
    ]


def _constant_notices(study: Study, candidates: np.ndarray) -> list[Notice]:
    if not len(candidates):
        return []
    first = dense_columns(study.table, slice(0, 1), candidates)[0]
    for rows in row_blocks(study.table.shape[0], len(candidates)):
        same = (dense_columns(study.table, rows, candidates) == first).all(axis=0)
        candidates, first = candidates[same], first[same]
        if not len(candidates):
            return []
    return [
        Notice(
            "constant-features",
            f"Kept {count(len(candidates), 'constant feature')}, with one value in every sample: "
            f"{listing(_names(candidates, study), 10)}. Such a feature can only serve as a reference for "
            "others.",
        )
    ]


def _duplicate_notices(values: np.ndarray, columns: np.ndarray, feature_ids: Sequence[str]) -> list[Notice]:
    named = [
        listing((feature_ids[j] for j in columns[same]), 5).replace(", ", " = ")
        for same in equal_rows(values.T)
    ]
    if not named:
        return []
    return [
        Notice(
            "duplicate-features",
            f"Kept {count(len(named), 'set')} of duplicate features, equal in every sample: "
            f"{listing(named, 10)}. The data cannot say which feature of a set an effect belongs to.",
        )
    ]
