"""A table and its sample data → the study that every fit starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice, once_each
from q2_robregcc.study.cleaning.redundant_features import emptied, organelle_notices, redundant_features
from q2_robregcc.study.cleaning.twins import join_twins
from q2_robregcc.study.cleaning.values import shallow_samples, without_loads
from q2_robregcc.study.designs import Visits, check_design, check_gaps, check_slopes, informative
from q2_robregcc.study.loads import read_log_loads
from q2_robregcc.study.metadata.alignment import Column, align, check_numbering, one_column, sample_data
from q2_robregcc.study.metadata.cells import find_name
from q2_robregcc.study.metadata.collinearity import check_independent
from q2_robregcc.study.metadata.columns import absent, gap_notices, other_columns, read_labels
from q2_robregcc.study.metadata.covariates import code_covariates, read_covariates
from q2_robregcc.study.metadata.labels import check_synonyms, read_names
from q2_robregcc.study.metadata.limits import check_limit
from q2_robregcc.study.outcome import OutcomeReader
from q2_robregcc.study.request import Reading, Request
from q2_robregcc.study.sampling import BaselineVisit, Sampling
from q2_robregcc.study.splits import Split, check_by
from q2_robregcc.study.strata import Unstratified
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.table.abundances import Baselines, Composition, sample_totals
from q2_robregcc.study.table.tables import CheckedTable, Matrix, Table, read_table
from q2_robregcc.study.taxonomy.features import read_lineages
from q2_robregcc.study.taxonomy.ranks import offered_ranks
from q2_robregcc.study.taxonomy.subcompositions import read_subcompositions
from q2_robregcc.study.wording import count, explained_by, left_out, listing, naming

_FEWEST_SAMPLES = 3


def read_study(request: Request, reading: Reading, reader: OutcomeReader) -> Study:
    """The aligned, parsed and checked study. Whatever is left out or converted is named in its notices."""
    X = request.X
    y = request.y
    covariates = request.covariates
    subjects = request.subjects
    cohorts = request.cohorts
    within = reading.within
    if y is None:
        raise ValueError("The fit requires y to be passed, but the target y is None. Give the outcome.")
    table = read_table(X)
    roles = {"subject": subjects, "cohort": cohorts, "cluster": request.clusters, "visit": request.visits}
    given = {role: each for role, each in roles.items() if each is not None}
    for role, argument in {
        "outcome": y,
        "covariates": covariates,
        "subjects": subjects,
        "cohorts": cohorts,
        "clusters": request.clusters,
        "periods": request.periods,
        "by": request.by,
        "visits": request.visits,
    }.items():
        check_numbering(X, argument, role)
    if table.matrix.shape[1] < 2:
        raise ValueError("The table has 1 feature(s), but a log-contrast needs at least 2.")
    arguments = [reader.columns(y)]
    if covariates is not None:
        arguments.append(sample_data(covariates, "covariates"))
    adjusting = {"by": request.by, "period": request.periods}  # They become the last covariates.
    adjusting = {role: each for role, each in adjusting.items() if each is not None}
    arguments += [one_column(each, role) for role, each in (adjusting | given).items()]
    visits = None
    if request.baseline is not None:
        visits = Visits.read(X, table, subjects, request.baseline, request.periods)
    rows, columns, notices = align(table, arguments, None if visits is None else visits.baseline)
    check_limit("The study", rows.size, "samples", "Fit on a part of them, and `validate` on the rest.")
    ids = pick(table.sample_ids, rows)
    if visits is not None:
        visits.check_filled([column for each in columns for column in each])

    covariate_columns = list(columns[1]) if covariates is not None else []
    by_role = dict(zip(reversed(adjusting | given), (each[0] for each in reversed(columns)), strict=False))
    period = by_role.get("period")
    by = by_role.get("by")
    if by is not None and cohorts is not None and by.name == by_role["cohort"].name:
        by = None  # Cohorts have a level and an effect each already.
    for added in filter(None, (by, period)):
        covariate_columns = [column for column in covariate_columns if column.name != added.name]
        covariate_columns.append(replace(added, categorical=True))
    covariate_names = [column.name for column in covariate_columns]
    references = {
        find_name(str(name), covariate_names, notices) or str(name): level
        for name, level in (reading.reference_levels or {}).items()
    }

    cells = {}
    for column in columns[0]:
        if column.name in covariate_names:
            raise ValueError(
                f"The outcome {column.name!r} is also among the covariates. Remove it from them."
            )
        cells[column.name], said = reader.parse(column, ids)
        notices += said
    parsed, said = read_covariates(covariate_columns, ids, references)
    notices += said
    needed = [*cells.items(), *zip(covariate_names, parsed, strict=True)]
    groupings = {
        role: pd.Series(_read_groups(by_role[role], role, notices), name=by_role[role].name, dtype=object)
        for role in given
    }
    needed += [(str(each.name), each.to_numpy()) for each in groupings.values()]
    check_design(groupings, within, period is not None, visits is not None)
    loads = None
    if request.load is not None:
        loads = read_log_loads(X, table, request.load, notices)
        needed.append((str(loads.name), loads.to_numpy()[rows]))

    others = other_columns([X.metadata if isinstance(X, Table) else None, y, covariates], ids)
    notices += gap_notices(reader.kinds(cells), needed, others)

    lineages, said = read_lineages(reading.taxonomy, table)
    notices += said
    apart = np.flatnonzero(pd.Index(table.feature_ids).isin(X.reagents if isinstance(X, Table) else ()))
    if not reading.keep_table:
        metadata = X.metadata if isinstance(X, Table) else None
        redundant, said = redundant_features(table, lineages, rows, dict(needed), metadata)
        notices += said
        apart = np.union1d(apart, redundant)
    composition = Composition(
        pick(table.feature_ids, apart), not reading.keep_table, None, tuple(apart.tolist())
    )
    table = replace(table, matrix=emptied(table.matrix, apart))
    matrix, said = without_loads(table.matrix)
    notices += said
    table = replace(table, matrix=matrix)

    strata = groupings.get("subject" if within else "cohort")
    if strata is not None:
        check_gaps(list(cells.values()), strata, dict(zip(covariate_names, parsed, strict=True)), within)
    usable = np.ones(rows.size, bool)
    if visits is not None:
        starts, usable = _usable_baselines(table, composition, rows, visits, loads, notices)
    kept, matrix = _usable_samples(table, composition, rows, needed, notices, usable)
    if strata is not None:
        with explained_by(notices):
            outcomes = {name: values[kept] for name, values in cells.items()}
            compared = informative(reader, outcomes, strata.iloc[kept], within, notices)
        kept, matrix = (
            (kept, matrix) if compared.all() else (kept[compared], matrix[np.flatnonzero(compared)])
        )
    notices += organelle_notices(matrix, table.feature_ids, lineages)
    ids = pick(ids, kept)
    with explained_by(notices):
        outcome, said = reader.finish({name: values[kept] for name, values in cells.items()}, ids)
        notices += said
        if by is not None:
            check_by(Split(by.name, parsed[covariate_names.index(by.name)][kept]))
        coding, coded, said = code_covariates(
            covariate_names, [values[kept] for values in parsed], ids, references
        )
        check_independent(coded, coding.sources, outcome.forms, outcome.name)
    notices += said
    groups = read_subcompositions(reading.subcompositions, table)
    ranks, said = offered_ranks(reading.rank, matrix, table.feature_ids, lineages, groups)
    notices += said
    named, centres, clusters, times = (
        groupings[role].iloc[kept] if role in groupings else None for role in roles
    )
    codes = None if named is None else pd.factorize(named)[0].astype(np.int64)
    codes, said = join_twins(composition.counted(matrix), outcome.codes, codes, ids)
    notices += said
    sampling = Sampling(
        units=np.arange(kept.size) if codes is None else codes,
        subjects=named,
        specimens=codes if named is None else None,
        cohorts=centres,
        within=within,
        baseline=None if visits is None else BaselineVisit(visits.column),
        period=None if period is None else period.name,
    )
    if clusters is not None:
        sampling = replace(sampling.grouped(pd.factorize(clusters)[0]), cluster=str(clusters.name))
    baselines = None
    log_loads = None if loads is None else loads.iloc[rows[kept]]
    if visits is not None:
        baselines = Baselines.of(table.matrix[starts], visits.subjects[starts], visits.subjects[rows[kept]])
        if loads is not None:
            log_loads -= baselines.weights @ loads.to_numpy()[starts]
        baselines = baselines.subset(slice(None))  # Some subjects have no later sample.
    split = None if by is None else Split.of_covariate(by.name, coding, coded)
    later = None if times is None else Split.of(times)
    if later is None and visits is not None and split is not None and split.column == visits.column:
        later = split
    study = Study(
        table=matrix,
        outcome=outcome,
        covariates=coded,
        sampling=sampling,
        subcompositions=groups,
        rows=rows[kept],
        all_sample_ids=table.sample_ids,
        sample_ids=ids,
        feature_ids=table.feature_ids,
        has_feature_ids=table.has_feature_ids,
        covariate_coding=coding,
        notices=once_each(notices),
        lineages=lineages,
        composition=composition,
        ranks=ranks,
        strata=Unstratified.of(kept.size),
        baselines=baselines,
        by=split,
        visits=later if later and later.has_levels else None,
        log_loads=log_loads,
        numeric_covariates={
            name: values
            for name, values in zip(coding.sources, coded.T, strict=True)
            if name not in coding.levels
        },
    )
    with explained_by(notices):
        check_slopes(study)
    return study


def _read_groups(column: Column, role: str, notices: list[Notice]) -> np.ndarray:
    labels, said = read_labels(column) if role == "visit" else read_names(column)
    notices += said
    if role == "cohort":
        check_synonyms(column.name, set(labels) - {None})
    return labels


def _usable_baselines(
    table: CheckedTable,
    composition: Composition,
    rows: np.ndarray,
    visits: Visits,
    loads: pd.Series | None,
    notices: list[Notice],
) -> tuple[np.ndarray, np.ndarray]:
    """The baselines that have enough reads and any load, and which of the other ``rows`` have one."""
    starts = np.flatnonzero(visits.baseline)
    needed = [] if loads is None else [(str(loads.name), loads.to_numpy()[starts])]
    starts = starts[_usable_samples(table, composition, starts, needed, notices, starts >= 0)[0]]
    lacking, said = visits.unanchored(rows, starts, table.sample_ids)
    notices += said
    if unmarked := pick(table.sample_ids, rows[~visits.later[rows]]):
        notices.append(left_out(unmarked, f"with no value for {visits.column!r} or no subject"))
    return starts, visits.later[rows] & ~lacking


def _usable_samples(
    table: CheckedTable,
    composition: Composition,
    rows: np.ndarray,
    needed: Sequence[tuple[str, np.ndarray]],
    notices: list[Notice],
    usable: np.ndarray,
) -> tuple[np.ndarray, Matrix]:
    """Which ``usable`` rows have every needed value and enough reads, and their part of the table."""
    totals = sample_totals(table.matrix)[rows]
    gaps: dict[bytes, list[str]] = {}  # Columns that are empty in the same samples share a notice.
    for name, values in needed:
        gaps.setdefault(absent(values).tobytes(), []).append(repr(name))
    reasons = [
        (f"with no value for {listing(names, last=' or ')}", np.frombuffer(empty, bool))
        for empty, names in gaps.items()
    ]
    for reason, lacking in [*reasons, ("with no reads (empty)", totals == 0)]:
        if lacking.any():
            further = int((lacking & usable).sum())  # So that a paper's exclusions add up.
            notices.append(left_out(pick(table.sample_ids, rows[lacking]), reason, further=further))
            usable &= ~lacking
    kept = np.flatnonzero(usable)
    _check_enough(len(kept), notices)
    matrix = table.matrix if len(kept) == len(table.sample_ids) else table.matrix[rows[kept]]
    if shallow := shallow_samples(composition.counted(matrix), totals[kept]):
        named = [f"{table.sample_ids[rows[kept[row]]]} (depth {depth:.6g})" for row, depth in shallow.items()]
        lead = (
            f"Left out {count(len(named), 'very shallow sample')}, with too few reads to show a composition"
        )
        notices.append(naming("shallow-samples", lead, named))
        deep = np.delete(np.arange(len(kept)), list(shallow))
        kept, matrix = kept[deep], matrix[deep]
        _check_enough(len(kept), notices)
    return kept, matrix


def _check_enough(samples: int, notices: Sequence[Notice]) -> None:
    if samples < _FEWEST_SAMPLES:
        problem = f"Only {count(samples, 'sample')} can be used, and a fit needs at least {_FEWEST_SAMPLES}."
        raise ValueError(" ".join([problem, *notices]))
