"""Applying fitted coefficients to a new table, each sample on its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.cleaning.values import depth_limit
from q2_robregcc.study.designs import Visits
from q2_robregcc.study.metadata.alignment import check_numbering, locate, sample_data
from q2_robregcc.study.metadata.columns import absent
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.prediction.missing import AUTO, MISSING_CHOICES, check_missing, predict_despite_missing
from q2_robregcc.study.prediction.new_tables import by_feature, by_taxon, check_identity
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.table.abundances import (
    COUNTS,
    RELATIVE,
    ROUNDING,
    Baselines,
    TableCoding,
    positive_values,
    richness,
    sample_totals,
    smallest_positive,
)
from q2_robregcc.study.table.depths import apparent_depths
from q2_robregcc.study.table.tables import CheckedTable, Matrix, Table, position_ids, read_table
from q2_robregcc.study.wording import EXAMPLES, count, explained_by, left_out, listing, naming, quoted

_DEPTH_RATIO = 20  # to the training median, either way


@dataclass(frozen=True, eq=False)
class Prediction:
    """A value per row of the table: NaN, with a notice, for an empty sample or a missing covariate.

    ``columns`` holds whatever else is known of each sample, by name. ``trained`` marks those that the model
    was fitted on. ``depths`` are the samples' apparent numbers of reads, infinite for one without a zero.
    """

    values: np.ndarray
    sample_ids: tuple[str, ...]
    notices: tuple[Notice, ...]
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    trained: np.ndarray | None = None
    depths: np.ndarray | None = None


def predict_from(
    X: Any,
    covariates: Any,
    predictor: Predictor,
    covariate_coding: CovariateCoding,
    feature_ids: Sequence[str] | None,
    *,
    taxonomy: Any = None,
    missing_features: str = AUTO,
    fitted: np.ndarray | None = None,
    lineages: Sequence[str] = (),
    auto_rank: bool = False,
    covariate_ranges: Mapping[str, Sequence[float]] | None = None,
    describe: Callable[[Matrix], dict[str, np.ndarray]] = lambda _: {},
    visits: tuple[Any, Any, Any] | None = None,
) -> Prediction:
    """The linear predictor of new samples.

    ``feature_ids`` name the predictor's coefficients, if the training table had IDs. ``fitted`` are the
    training samples' linear predictors, by which the effect of missing features is judged. ``describe`` gives
    further columns, from the table with the model's features. ``lineages`` are the training features', and
    ``auto_rank`` says that the fit chose its own rank, so its user may not know that IDs decide.
    ``covariate_ranges`` are the numeric covariates' least and greatest values in training. For a model of
    change, ``visits`` are the subjects, the marks of the baselines, and any periods. Baselines themselves get
    no prediction.
    """
    if missing_features not in MISSING_CHOICES:
        raise ValueError(
            f"missing_features must be one of {quoted(MISSING_CHOICES)}, not {missing_features!r}."
        )
    table = read_table(X)
    check_numbering(X, covariates, "covariates")
    if feature_ids is None and isinstance(X, Table):
        # A stored model cannot tell OTUs named 0, 1, 2, … from positions, and a Table's IDs are always real.
        feature_ids = position_ids(len(predictor.coefficients))
    composition = predictor.table_coding.composition
    if composition.rank is None:
        new, given, notices = by_feature(table, feature_ids, len(predictor.coefficients), composition)
        if taxonomy is not None and not new.missing.all():
            found, sound = check_identity(table, new, taxonomy, lineages, predictor.weights)
            why = "--p-rank auto kept the features" if auto_rank else "The model was fitted on features"
            notice = f"{why}, so the taxonomy was not used to match them. {found}"
            notices.append(Notice("taxonomy-unused", notice, ROUTINE if sound and not auto_rank else WARNING))
    else:
        new, given, notices = by_taxon(table, taxonomy, lineages, composition)
    with explained_by(notices):
        check_missing(new, predictor, missing_features)
    totals = sample_totals(composition.counted(new.matrix))
    notices += _check_units(table, new.matrix, totals, given, predictor)
    if empty := _named(table, totals == 0):
        lead = f"No prediction for {count(len(empty), 'sample')} with no reads of the model's features"
        notices.append(naming("no-prediction", lead, empty))
    coded, wanted = np.empty((len(totals), 0)), np.ones(len(totals), bool)
    if visits is not None:
        marked = Visits.read(X, table, *visits)
        starts = np.flatnonzero(marked.baseline & (totals > 0))
        lacking, said = marked.unanchored(np.arange(len(totals)), starts, table.sample_ids)
        wanted = marked.later & ~lacking & ~absent(marked.subjects)
        notices += said
        if unmarked := _named(table, ~wanted & ~lacking & ~marked.baseline):
            notices.append(left_out(unmarked, f"with no value for {marked.column!r} or no subject"))
    if covariate_coding.columns:
        coded, said = _code_covariates(table, covariates, covariate_coding, wanted, covariate_ranges)
        notices += said
    elif covariates is not None and sample_data(covariates, "covariates").columns:
        notices.append(
            Notice("covariates-unused", "The model has no covariates, so those given were not used.")
        )
    filled, values, said = predict_despite_missing(new, predictor, coded, missing_features, fitted)
    depths = _depths(new.matrix, predictor.table_coding)
    if visits is not None:
        baselines = Baselines.of(filled[starts], marked.subjects[starts], marked.subjects)
        depths = 1 / np.maximum(1 / depths, baselines.weights @ (1 / depths[starts]) + 1e-300)
        values = predictor.linear(filled, coded, baselines)
    values[~wanted | (totals == 0) | np.isnan(coded).any(axis=1)] = np.nan
    columns = {
        name: np.where(totals > 0, column, np.array(None)) for name, column in describe(filled).items()
    }
    return Prediction(values, table.sample_ids, (*said, *notices), columns, depths=depths)


def _depths(matrix: Matrix, coding: TableCoding) -> np.ndarray:
    columns = np.array(coding.typical.columns) if coding.typical else np.arange(matrix.shape[1])
    has_zeros = richness(matrix[:, columns]) < columns.size
    return np.where(has_zeros, apparent_depths(matrix, coding.composition, columns), np.inf)


def _named(table: CheckedTable, chosen: np.ndarray) -> list[str]:
    return [table.sample_ids[row] for row in np.flatnonzero(chosen)]


def _check_units(
    table: CheckedTable, matrix: Matrix, totals: np.ndarray, given: np.ndarray, predictor: Predictor
) -> list[Notice]:
    """Units matter only to a pseudocount that is in reads. ``given`` counts unknown features too."""
    coding, weights = predictor.table_coding, predictor.weights
    counted = coding.composition.counted(matrix)
    if coding.zero_share is not None or coding.kind == RELATIVE:
        # Where the training depth is unknown, a few whole reads are still too few for any study.
        limit = 100 * (1 - ROUNDING) if coding.kind == RELATIVE else depth_limit(coding.total)
        few_reads = (totals > 0) & (totals < limit) & (smallest_positive(counted) >= 1)
        return _shallow_notices(table, few_reads & (richness(counted) < counted.shape[1]))

    # Where the coefficients sum to zero, the total cancels and only the selected features' zeros count.
    balanced = np.abs(predictor.coefficients.sum(axis=0)).max() <= 1e-8 * weights.sum()
    relevant = matrix[:, np.flatnonzero(weights)] if balanced else counted
    exposed = (richness(relevant) < relevant.shape[1]) & (totals > 0)
    suspects = exposed & (
        (totals <= 100 * (1 + ROUNDING)) | (np.abs(given / 1e6 - 1) < 1e-5) | (np.abs(given / 1e3 - 1) < 1e-5)
    )
    relative = [
        table.sample_ids[row]
        for row in np.flatnonzero(suspects)
        if _is_relative(positive_values(counted, row), given[row], coding)
    ]
    if predictor.curves is not None:  # Curves replace no zero, so proportions serve as well as counts.
        exposed &= ~np.isin(table.sample_ids, relative)
    elif relative:
        raise ValueError(
            "The model's pseudocount is in reads, but the table holds relative abundances in "
            f"{count(len(relative), 'sample')} ({listing(relative, EXAMPLES)}). Without the depth, their "
            "zeros cannot be replaced as in training. Give counts, or fit the model again without "
            "--p-pseudocount (pseudocount)."
        )
    failed = totals < depth_limit(coding.total)
    notices = _shallow_notices(table, exposed & failed)
    if coding.total > 200 and (round_ := _named(table, exposed & (np.abs(given - 100) <= 5))):
        notices.append(
            Notice(
                "possible-percentages",
                f"The values total about 100 in {count(len(round_), 'sample')} "
                f"({listing(round_, EXAMPLES)}). They were taken as counts; if they are rounded percentages, "
                "the predictions are wrong.",
            )
        )
    for weight, depth, beyond in (
        ("more", f"at least {_DEPTH_RATIO} times", totals >= _DEPTH_RATIO * coding.total),
        ("less", f"at most 1/{_DEPTH_RATIO} of", (_DEPTH_RATIO * totals <= coding.total) & ~failed),
    ):
        if names := _named(table, exposed & beyond):
            notices.append(
                Notice(
                    "other-depth",
                    f"Zeros weigh {weight} than in training for {count(len(names), 'sample')} with {depth} "
                    f"its median depth of {coding.total:,.6g}: {listing(names)}. That can shift their "
                    "predictions. Check that both tables are in the same units, and rarefied alike if at "
                    "all.",
                )
            )
    return notices


def _shallow_notices(table: CheckedTable, shallow: np.ndarray) -> list[Notice]:
    names = _named(table, shallow)
    lead = f"Don't rely on the prediction for {count(len(names), 'very shallow sample')}"
    return [naming("shallow-new-samples", lead, names)] if names else []


def _is_relative(values: np.ndarray, total: float, coding: TableCoding) -> bool:
    if (values == np.rint(values)).all():
        return False
    if coding.kind == COUNTS:
        return True
    # Fractional counts can have any total, so it must also be unlike those seen in training.
    closed = any(abs(total / whole - 1) < 1e-5 for whole in (1, 100, 1e3, 1e6))
    if closed:
        return not 0.5 < total / coding.total < 2
    return coding.total > 200 or (coding.total > 20 and total <= 1 + ROUNDING)


def _code_covariates(
    table: CheckedTable,
    covariates: Any,
    coding: CovariateCoding,
    wanted: np.ndarray,
    ranges: Mapping[str, Sequence[float]] | None,
) -> tuple[np.ndarray, list[Notice]]:
    if covariates is None:
        raise ValueError(
            f"The model was fitted with covariates ({quoted(coding.columns)}), so it needs them to predict. "
            "Give them with --m-metadata-file (covariates=). In a scikit-learn search, score with "
            "q2_robregcc.CovariateScorer."
        )
    data = sample_data(covariates, "covariates")
    places = locate(table, data)
    found = wanted & (places >= 0)
    notices: list[Notice] = []
    columns = [column.take(places[found]) for column in coding.select(data, notices)]
    coded = np.full((len(places), len(coding.names)), np.nan)
    coded[found], said = coding.code_columns(columns, _named(table, found), ranges)
    notices += said
    reasons = [("with no row in the metadata", wanted & ~found)]
    for name in coding.columns:
        reasons.append(
            (f"with no value for {name!r}", found & np.isnan(coded[:, coding.sources.index(name)]))
        )
    for reason, lacking in reasons:
        if names := _named(table, lacking):
            lead = f"No prediction for {count(len(names), 'sample')} {reason}"
            notices.append(naming("no-prediction", lead, names))
    return coded, notices
