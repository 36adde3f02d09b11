"""``validate``, which scores a saved model on new samples."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.families.base import NewSamples
from q2_robregcc.notices import NOTE, Notice, ids_in, once_each
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.validation import Validation
from q2_robregcc.runtime import warn
from q2_robregcc.study.designs import Visits
from q2_robregcc.study.metadata.alignment import align, check_numbering, one_column, sample_data
from q2_robregcc.study.metadata.cells import is_missing, spelling
from q2_robregcc.study.metadata.labels import read_names
from q2_robregcc.study.study import pick
from q2_robregcc.study.table.tables import CheckedTable, Table, read_table
from q2_robregcc.study.wording import count, explained_by, left_out, listing, naming


def validate(
    model: LogContrastEstimator,
    X: Any,
    y: Any,
    covariates: Any = None,
    groups: Any = None,
    *,
    taxonomy: Any = None,
    missing_features: str = "auto",
    baseline: Any = None,
    case: Any = None,
    cut_off: float | None = None,
) -> Validation:
    """Score a fitted model on new samples whose outcomes are known. Its training samples are left out.

    Parameters
    ----------
    model : estimator
        One of this package's, fitted.
    X, covariates, taxonomy, missing_features
        As for ``model.predict``.
    y : array, Series or DataFrame
        The new samples' outcomes.
    groups : array or Series, optional
        Each sample's subject. The intervals then allow for subjects that were sampled more than once, and
        a subject that the model was fitted on is left out. It is known by its name.
    baseline : array or Series of bool, optional
        For a model of change, as for ``model.fit``.
    case : label, optional
        Of two classes, the one whose sensitivity and PPV are given. By default, not a reference that was
        named, or else the one that reads less like a control.
    cut_off : float, optional
        The probability of the case from which a sample is called one. By default, its share in training.

    Returns
    -------
    q2_robregcc.model.Validation
        Its ``measures`` hold the numbers to quote.
    """
    if not isinstance(model, LogContrastEstimator):
        raise TypeError(f"validate needs a fitted estimator of ours, not {type(model).__name__}.")
    record, table = of_case(model.to_model(), None, case, cut_off)[0], read_table(X)
    sign = 1 if record.class_names == model.to_model().class_names else -1
    given = {"outcome": y} | ({} if groups is None else {"subject": groups})
    for role, argument in given.items():
        check_numbering(X, argument, role)
    data = [model._outcome_columns(y), *([] if groups is None else [one_column(groups, "subject")])]
    starts = None if baseline is None else Visits.read(X, table, groups, baseline).baseline
    rows, (outcome, *subjects), notices = align(table, data, starts)
    whole, rest = (
        model._linear(X, covariates, taxonomy, missing_features, groups, baseline, each)
        for each in (True, False)
    )
    assert whole.trained is not None
    ids, trained, linear = pick(table.sample_ids, rows), whole.trained[rows], whole.values[rows]
    asked = ~trained & ~np.any([[is_missing(cell) for cell in each.values] for each in outcome], axis=0)
    told, by_id = whole.notices, [each for each in (covariates, groups, baseline) if each is not None]
    if 0 < asked.sum() < len(table.sample_ids) and _have_ids(table, by_id):  # Tell only of those that count.
        part = np.union1d(rows[asked], np.flatnonzero(starts if starts is not None else []))
        own = Table(table.matrix[part], pick(table.sample_ids, part), table.feature_ids)
        told = model._linear(own, covariates, taxonomy, missing_features, groups, baseline).notices
    notices += [notice for notice in told if notice.kind != "training-samples"]
    notices += _training_notices(ids, trained, record.samples.index if table.has_sample_ids else pd.Index([]))
    if record.summary is not None:
        text = "The model was made for sharing, so any of its training samples or subjects were not left out."
        notices.append(Notice("training-unknown", text, NOTE))
    units = np.arange(rows.size)
    scored = ~trained & np.isfinite(linear.reshape(rows.size, -1)).all(axis=1)
    faulty = scored & np.isin(ids, ids_in(record.notices, "flagged-set-aside"))
    if faulty.any() and trained.any():  # Another study may have the same IDs.
        notices.append(left_out(pick(ids, np.flatnonzero(faulty)), "that the fit had set aside as faulty"))
        scored &= ~faulty
    returning = None
    for (column,) in subjects:  # A sample with no subject stands alone.
        names, said = read_names(column)
        notices += said
        codes = pd.factorize(names)[0]
        units = np.where(codes < 0, units + rows.size, codes)
        if record.sampling.subjects is not None and not record.sampling.subjects.empty:
            seen, said = _of_training_subjects(
                np.where(scored & asked, names, np.array(None)), record.sampling.subjects
            )
            notices += said
            scored &= ~seen
            returning = int(seen.sum())
    with explained_by(notices):
        new = NewSamples(tuple(outcome), ids, units, sign * linear, sign * rest.values[rows]).subset(scored)
        new = replace(new, baseline=new.baseline + (new.linear - new.baseline).mean(axis=0))
        result = model._family.validate(record, new, notices)
    warn(notices)
    unscored = len(table.sample_ids) - len(result.samples)
    return replace(
        result, notices=once_each(notices), left_out=unscored, of_training_subjects=returning, cut_off=cut_off
    )


def _have_ids(table: CheckedTable, arguments: list[Any]) -> bool:
    paired = all(sample_data(each, "metadata").ids is not None for each in arguments)
    return paired and table.has_sample_ids and table.has_feature_ids


def _of_training_subjects(names: np.ndarray, trained: pd.Series) -> tuple[np.ndarray, list[Notice]]:
    """Which samples' subjects are among those ``trained`` on, however spelt, and a notice of them."""
    known = {spelling(str(name)) for name in trained.unique()}
    seen = np.array([name is not None and spelling(name) in known for name in names], bool)
    if not seen.any():
        return seen, []
    subjects = dict.fromkeys(names[seen])
    lead = (
        f"Left out {count(seen.sum(), 'new sample')} of {count(len(subjects), 'subject')} that the model was "
        "fitted on"
    )
    then = (
        "If these are other subjects under the same names, as when two studies number theirs alike, put the "
        "new study's name before each in the column of --p-subject (groups=), and they will be scored."
    )
    return seen, [naming("training-subjects", lead, subjects, then=then)]


def _training_notices(ids: tuple[str, ...], trained: np.ndarray, known: pd.Index) -> list[Notice]:
    notices = []
    if names := pick(ids, np.flatnonzero(trained)):
        lead = f"Left out {count(len(names), 'training sample')}, which the model was fitted on"
        notices.append(naming("samples-left-out", lead, names))
    if names := pick(ids, np.flatnonzero(~trained & (known.get_indexer(ids) >= 0))):
        notices.append(
            Notice(
                "reused-ids",
                f"Kept {count(len(names), 'sample')} with the ID of a training sample but another "
                f"composition, as when two studies number their samples alike: {listing(names)}. If they are "
                "the same specimens, remove them.",
            )
        )
    return notices
