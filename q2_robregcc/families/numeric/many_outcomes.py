"""A table of outcomes: pairing it with the study, and putting each outcome on a scale fit to model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.preprocessing import scale

from q2_robregcc.families.numeric.baseline import normal_scores
from q2_robregcc.families.numeric.outcome import Measurements, NumberReader
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.notices import Notice
from q2_robregcc.records.screening import LOG, NONE, RANK, mostly_tied
from q2_robregcc.stats.measures import area_under_roc
from q2_robregcc.study.cleaning.redundant_features import metadata_copies
from q2_robregcc.study.designs import check_slopes
from q2_robregcc.study.filtering import filter_table
from q2_robregcc.study.metadata.alignment import Column, locate, near_matches, sample_data
from q2_robregcc.study.metadata.collinearity import follows_from
from q2_robregcc.study.metadata.limits import check_limit
from q2_robregcc.study.ordering import in_canonical_order
from q2_robregcc.study.outcome import Outcome, OutcomeReader
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.request import Request
from q2_robregcc.study.sampling import deal_folds
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.tables import CheckedTable, Table, index_ids, position_ids, read_table, repeated
from q2_robregcc.study.wording import EXAMPLES, count, listing, naming, quoted

LEAST_VALUES = 15
_LEAST_UNTIED = 8  # samples off the commonest value
_FLOOR_SHARE = 0.1  # of the samples: more at the least value make it a floor
_SLIGHT = 0.1  # of the upper quartile: a negative value within this is noise around zero
_FEWEST_BLANK = 3  # outcomes: fewer may well be absent together
_BY_CHANCE = 0.05  # the share of the all-zero samples that the others' zeros may account for

# The microbiome tells the all-zero samples if so many taxa reach this held-out AUC, and this lower bound.
_FOLDS, _TAXA, _TOLD = 5, 5, (0.75, 0.65)


class _Rows(Measurements):
    @property
    def forms(self) -> list[np.ndarray]:
        return []  # A covariate may well follow the rows' order.

    @property
    def response(self) -> np.ndarray:
        return np.zeros((self.values.size, 1))


@dataclass(frozen=True)
class _RowReader(OutcomeReader):
    """Stands in for the outcome while the study is read: each sample's row in the table of outcomes."""

    notices: list[Notice]

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        # Negative, so that no feature can pass for a copy.
        return -1 - column.values.astype(float), self.notices

    def kinds(self, parsed: dict[str, np.ndarray]) -> np.ndarray:
        return np.full(len(*parsed.values()), None)

    def finish(
        self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]
    ) -> tuple[Outcome, list[Notice]]:
        ((name, values),) = parsed.items()
        return _Rows(name, -1 - values), []


def read_outcomes(request: Request, settings: NumericSettings) -> tuple[Study, list[Column]]:
    """The study, whose own outcome means nothing, and each outcome's cells for its samples."""
    if settings.log_outcome:
        raise ValueError("A screen has no log_outcome. Give transform='log'.")
    frame = _as_frame(request.y)
    # Samples with all the same outcomes get one row, so that a specimen sequenced twice is found as twins.
    same = pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]
    rows = np.unique(same, return_index=True)[1][same]
    filled = frame.notna().any(axis=1).to_numpy()

    def read(measured: np.ndarray, notices: list[Notice]) -> Study:
        wanted = measured | (measured.sum() < LEAST_VALUES)  # With so few, each outcome's row will say so.
        placeholder = pd.Series(np.where(wanted, rows, np.nan), frame.index, name="any outcome")
        if not isinstance(request.X, Table) or request.X.metadata is None or isinstance(request.y, Table):
            table = read_table(request.X)
            _check_not_transposed(table, frame)
            placeholder, said = _paired(table, placeholder)
            notices = notices + said
        return in_canonical_order(read_study(replace(request, y=placeholder), settings, _RowReader(notices)))

    unmeasured, notices = _never_measured(frame)
    study = read(filled & ~unmeasured, notices)
    if unmeasured.any():
        whole = read(filled, [])
        if _microbiome_tells(whole, empty := unmeasured[whole.outcome.values.astype(int)]):
            kept = Notice(
                "zero-outcomes",
                f"{count(empty.sum(), 'sample is', 'samples are')} zero in every outcome. The microbiome "
                "tells which they are, so the zeros were taken as true absence and used. If they are a batch "
                "or a group that was not measured, remove those samples, or every outcome will seem "
                "predicted.",
            )
            study = replace(whole, notices=(kept, *whole.notices))
    return study, list(sample_data(frame.iloc[study.outcome.values.astype(int)], "outcomes").columns)


def _microbiome_tells(study: Study, empty: np.ndarray) -> bool:
    """Whether a held-out discriminant of a few taxa picks out the ``empty`` samples, clearly and well."""
    units = study.sampling.units
    if min(np.unique(units[side]).size for side in (empty, ~empty)) < _FOLDS:
        return False
    logs = filter_table(study).log_proportions
    ratios, chances = logs - logs.mean(axis=1, keepdims=True), np.zeros((study.size, 2))
    folds = deal_folds(study.sampling, _FOLDS, [], strata=1 * ~empty)
    for test in folds == np.arange(_FOLDS)[:, None]:
        known, target = scale(ratios[~test]), scale(1.0 * empty[~test])
        best = np.argsort(-np.abs(target @ known))[:_TAXA]
        weights = np.linalg.lstsq(ratios[~test][:, best] - ratios[~test][:, best].mean(0), target, None)[0]
        chances[test, 1] = (ratios[test] - ratios[~test].mean(axis=0))[:, best] @ weights
    area = area_under_roc(1 * empty, chances, units, 1)
    return area.estimate >= _TOLD[0] and area.lower >= _TOLD[1]


def _never_measured(frame: pd.DataFrame) -> tuple[np.ndarray, list[Notice]]:
    """Samples that are zero throughout, where zeros are too rare for that. A table has no other blank."""
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    zero, filled = values == 0, ~np.isnan(values)
    empty = zero.any(axis=1) & (zero == filled).all(axis=1)
    if np.count_nonzero(~empty) < LEAST_VALUES:
        return np.zeros_like(empty), []
    rates = (zero[~empty].sum(axis=0) + 1) / (filled[~empty].sum(axis=0) + 1)
    expected = len(frame) * np.exp(zero @ np.log(rates))
    empty &= (expected < _BY_CHANCE * empty.sum()) & (zero.sum(axis=1) > 1)
    if not empty.any():
        return empty, []
    found = f"{count(empty.sum(), 'sample is', 'samples are')} zero in every outcome"
    found += f" ({listing(frame.index[empty])})"
    if frame.shape[1] < _FEWEST_BLANK:
        return np.zeros_like(empty), [
            Notice(
                "zero-outcomes", f"{found}. The zeros were used. If they mean 'not measured', remove them."
            )
        ]
    return empty, [
        Notice(
            "never-measured",
            f"{found}, unlike the others, so they were taken as never measured and left out. If those zeros "
            "are measurements, write the detection limit in their place.",
            count=int(empty.sum()),
        )
    ]


def _check_not_transposed(table: CheckedTable, frame: pd.DataFrame) -> None:
    ids, samples = index_ids(frame.index), table.sample_ids
    transposed = "The outcomes table seems to be transposed: swap its rows and columns."
    if ids is None or not table.has_sample_ids:
        if len(frame) != len(samples) == frame.shape[1]:
            raise ValueError(
                f"The table has {count(len(samples), 'sample')}, but the outcomes table has "
                f"{count(len(frame), 'row')} and {count(frame.shape[1], 'column')}. {transposed}"
            )
    elif set(ids).isdisjoint(samples) and not set(frame.columns).isdisjoint(samples):
        raise ValueError(
            f"The table and the outcomes table share no sample ID. The table has "
            f"{quoted(samples, EXAMPLES)}; the outcomes table has {quoted(ids, EXAMPLES)}. Its outcomes are "
            f"named like the table's samples. {transposed}"
        )


def _paired(table: CheckedTable, placeholder: pd.Series) -> tuple[pd.Series, list[Notice]]:
    """A value for each sample of the table, so that reading the study blames no mismatch on the metadata."""
    data = sample_data(placeholder, "outcomes table")
    if data.ids is None or not table.has_sample_ids:
        return placeholder, []
    places, known = locate(table, data, data.role), set(table.sample_ids)
    unmatched = [table.sample_ids[row] for row in np.flatnonzero(places < 0)]
    spare = [sample for sample in data.ids if sample not in known]
    notices = []
    if spare:
        lead = f"Left out {count(len(spare), 'sample')} of the outcomes table not found in the feature table"
        notices.append(naming("metadata-unmatched", lead, spare))
    if unmatched:  # They are named next, among the samples with no value.
        notices.append(
            Notice(
                "outcomes-unmatched",
                f"The outcomes table lacks {count(len(unmatched), 'sample')} of the feature table. "
                f"{near_matches(unmatched, spare)}".rstrip(),
            )
        )
    values = np.where(places < 0, np.nan, placeholder.to_numpy()[places])
    return pd.Series(values, list(table.sample_ids), name=placeholder.name), notices


def _as_frame(Y: Any) -> pd.DataFrame:
    if isinstance(Y, Table):
        return _as_frame(Y.matrix).set_axis(list(Y.sample_ids)).set_axis(list(Y.feature_ids), axis=1)
    if Y is None or np.ndim(Y) not in (1, 2):
        raise ValueError("The outcomes must be a table with a row per sample and a column per outcome.")
    if np.ndim(Y) == 2:
        check_limit(
            "The screen", np.shape(Y)[1], "outcomes", "Remove the rare ones, or screen them in parts."
        )
    frame = pd.DataFrame(Y.toarray() if sparse.issparse(Y) else Y)
    if not frame.shape[1]:
        raise ValueError("The table of outcomes has no column. Give a column per outcome.")
    names = index_ids(frame.columns) or position_ids(frame.shape[1])
    if twice := repeated(names):
        raise ValueError(f"Several outcomes have the same name: {quoted(twice, EXAMPLES)}. Rename them.")
    return frame.set_axis(list(names), axis=1)


def one_outcome(
    study: Study, column: Column, transform: str, keep_table: bool
) -> tuple[Study, np.ndarray, str]:
    """The study of one outcome, which of the samples have it, and its transform. Its notices are its own."""
    values, notices = NumberReader(log_outcome=False).parse(column, study.sample_ids)
    if not keep_table:
        _check_apart(study, column.name, values)
    present = ~np.isnan(values)
    values = values[present]
    _check_enough(values)
    notices += _tie_notices(values)
    chosen = transform if transform in (NONE, LOG, RANK) else choose_transform(values)
    floored = _floored(values)
    outcome = values if chosen == NONE else _logs(floored) if chosen == LOG else normal_scores(floored)
    if chosen != NONE and (slight := np.count_nonzero(floored != values)):
        notices.append(
            Notice(
                "slight-negatives",
                f"It is slightly negative in {count(slight, 'sample')} (down to {values.min():g}), as after "
                "subtracting a blank. That was counted as undetected, like a zero.",
            )
        )
    own = replace(study.subset(present), outcome=Measurements(column.name, outcome), notices=tuple(notices))
    _check_unexplained(own, values)
    check_slopes(own)
    return own, present, chosen


def choose_transform(values: np.ndarray) -> str:
    """From the values alone. Clearly negative ones have been scaled already, and keep that scale if they can.

    A floor, such as a detection limit, is coded by an arbitrary number, and only ranks don't depend on it.
    """
    values = _floored(values)
    if values.min() < 0:
        return RANK if mostly_tied(values) else NONE
    if np.mean(values == values.min()) > _FLOOR_SHARE:
        return RANK
    return LOG if _lopsidedness(_logs(values)) < _lopsidedness(values) - 0.05 else NONE


def _floored(values: np.ndarray) -> np.ndarray:
    """Zero for the negative values, if all of them are slight."""
    return np.maximum(values, 0) if -values.min() < _SLIGHT * np.quantile(values, 0.75) else values


def _logs(values: np.ndarray) -> np.ndarray:
    if negative := int(np.count_nonzero(values < 0)):
        raise ValueError(f"It is negative in {count(negative, 'sample')}, so it has no log.")
    return np.log(np.maximum(values, values[values > 0].min() / 2))


def _lopsidedness(values: np.ndarray) -> float:
    """From 0 to 1, by quantiles: a few outliers are the fit's business, and no reason to take logs."""
    low, middle, high = np.quantile(values, [0.08, 0.5, 0.92])
    return float(abs(high + low - 2 * middle) / (high - low)) if high > low else 0.0


def _tie_notices(values: np.ndarray) -> list[Notice]:
    if not mostly_tied(values):
        return []
    usual = np.median(values)
    classes = "detected against undetected" if usual == values.min() else "that value against any other"
    return [
        Notice(
            "tied-outcome",
            f"It is {usual:g} in {np.count_nonzero(values == usual):,} of {values.size:,} samples. Always "
            "guessing that value is so often exact that the error measure cannot be relied on to show a "
            "gain, even for a strong link. To test it, use `qiime robregcc classify` "
            f"(RobustLogContrastClassifier) on {classes}.",
        )
    ]


def _check_enough(values: np.ndarray) -> None:
    if values.size < LEAST_VALUES:
        raise ValueError(f"It has a value in only {count(values.size, 'sample')}, and needs {LEAST_VALUES}.")
    distinct, times = np.unique(values, return_counts=True)
    if values.size - times.max() < _LEAST_UNTIED:
        raise ValueError(
            f"It is {distinct[times.argmax()]:g} in {times.max():,} of {values.size:,} samples, which leaves "
            "too little to explain."
        )


def _check_apart(study: Study, name: str, values: np.ndarray) -> None:
    rows, named = np.arange(values.size), {name if study.has_feature_ids else "": values}
    if copies := metadata_copies(study.table, rows, study.feature_ids, named):
        raise ValueError(
            f"The table has its values too, as the feature {study.feature_ids[min(copies)]!r}. Take the "
            "outcomes out of the table, where they would predict each other."
        )


def _check_unexplained(study: Study, values: np.ndarray) -> None:
    forms = (values, study.outcome.values)
    if study.covariates.size and any(follows_from(form, study.covariates) for form in forms):
        raise ValueError("It follows exactly from the covariates, which leaves the taxa nothing to explain.")
