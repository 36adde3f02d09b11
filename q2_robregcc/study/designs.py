"""The columns that give a study's design: what is refused, and what is left out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column, check_numbering, locate, one_column
from q2_robregcc.study.metadata.cells import spelling
from q2_robregcc.study.metadata.columns import absent, read_labels
from q2_robregcc.study.metadata.labels import read_names
from q2_robregcc.study.metadata.numbering import check_slope
from q2_robregcc.study.outcome import OutcomeReader
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.table.tables import CheckedTable
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted

_WITHIN, _COHORT = "--p-within (within=True)", "--p-cohort (cohorts=)"
_CLUSTER = "--p-cluster (clusters=)"
_PERIOD = "--p-period (periods=)"
BASELINE_FLAG = "--p-baseline (baseline=)"


@dataclass(frozen=True, eq=False)
class Visits:
    """For each row of a table: its subject or None, and whether it is a baseline or a later sample.

    In a crossover, a subject counts anew in each period.
    """

    column: str
    subjects: np.ndarray
    baseline: np.ndarray
    later: np.ndarray

    @classmethod
    def read(cls, X: Any, table: CheckedTable, subjects: Any, baseline: Any, periods: Any = None) -> "Visits":
        if subjects is None:
            raise ValueError(
                f"{BASELINE_FLAG} finds each subject's own start, so it needs --p-subject (groups=)."
            )
        owners = _by_row(X, table, subjects, "subject", read_names)[1]
        name, marks = _by_row(X, table, baseline, "baseline", read_labels)
        truths = {text: _TRUTHS.get(spelling(text)) for text in set(marks) - {None}}
        if unclear := sorted(text for text, truth in truths.items() if truth is None):
            raise ValueError(
                f"baseline must be True or False for each sample, but holds {quoted(unclear, EXAMPLES)}. "
                f"Give a comparison, such as metadata[{name!r}] == {unclear[0]!r}."
            )
        starts, later = (np.array([truths.get(mark) is truth for mark in marks]) for truth in (True, False))
        if not (starts.any() and later.any()):
            raise ValueError(
                f"{BASELINE_FLAG} marks {'every' if starts.any() else 'no'} sample of the table, by "
                f"{name!r}. It takes each subject's starting point, and a later sample."
            )
        if periods is not None:
            owners = _in_periods(owners, *_by_row(X, table, periods, "period", read_labels), starts, later)
        return cls(name, owners, starts & ~absent(owners), later)

    def check_filled(self, columns: Sequence[Column]) -> None:
        """Of the later samples' ``columns``. Forms often ask for traits at the first visit only."""
        if empty := [each.name for each in columns if absent(read_labels(each)[0]).all()]:
            raise ValueError(
                f"No sample after the baselines has a value for {quoted(empty)}, and under {BASELINE_FLAG} "
                "the baselines are not themselves fitted. Copy each subject's value to its later samples."
            )

    def unanchored(
        self, rows: np.ndarray, starts: np.ndarray, ids: Sequence[str]
    ) -> tuple[np.ndarray, list[Notice]]:
        """Which later ``rows`` have none of the usable ``starts``, and a notice naming the subjects."""
        subjects, known = self.subjects[rows], set(self.subjects[starts])
        lacking = np.array([each is not None and each not in known for each in subjects]) & self.later[rows]
        names, samples = dict.fromkeys(subjects[lacking]), pick(ids, rows[lacking])
        text = (
            f"Left out {count(len(samples), 'sample')} of {count(len(names), 'subject')} with no baseline: "
            f"{listing(names)}."
        )
        return lacking, [
            Notice("samples-left-out", text, count=len(samples), reason="with no baseline")
        ] if names else []


def _in_periods(
    owners: np.ndarray, name: str, periods: np.ndarray, starts: np.ndarray, later: np.ndarray
) -> np.ndarray:
    """Each row's subject and period together, or None if it lacks either."""
    if lacking := sorted(set(periods[later]) - set(periods[starts]) - {None}):
        raise ValueError(
            f"Under {_PERIOD} each period has its own baseline, but {quoted(lacking, EXAMPLES)} of {name!r} "
            "has none. If one baseline serves all periods, give that column to --p-covariates (covariates=) "
            "instead."
        )
    pairs = zip(owners, periods, strict=True)
    return np.array([None if None in pair else f"{pair[0]} ({name} {pair[1]})" for pair in pairs], object)


def _by_row(
    X: Any,
    table: CheckedTable,
    argument: Any,
    role: str,
    read: Callable[[Column], tuple[np.ndarray, list[Notice]]],
) -> tuple[str, np.ndarray]:
    """The column's name, and its label or None for each row of the table."""
    check_numbering(X, argument, role)
    data = one_column(argument, role)
    places = locate(table, data)
    labels = np.full(places.size, None, object)
    labels[places >= 0] = read(data.columns[0].take(places[places >= 0]))[0]
    return data.columns[0].name, labels


_TRUTHS = {"yes": True, 1.0: True, "no": False, 0.0: False}


def check_design(
    groupings: Mapping[str, pd.Series], within: bool, has_periods: bool, has_baseline: bool
) -> None:
    """Refuse columns that are not nested. They are given by role: subject, cluster and cohort."""
    subjects = groupings.get("subject")
    clusters = groupings.get("cluster")
    cohorts = groupings.get("cohort")
    if within and subjects is None:
        raise ValueError(f"{_WITHIN} compares the samples of one subject, so it needs --p-subject (groups=).")
    if "visit" in groupings and not has_baseline:
        raise ValueError(
            "visits= names the visits of a trial, so it needs baseline=. For other groups, give by=."
        )
    if has_periods and subjects is None:
        raise ValueError(f"{_PERIOD} is for a crossover, so it needs the person as --p-subject (groups=).")
    for flag, noun, column in ((_CLUSTER, "clusters", clusters), (_COHORT, "cohorts", cohorts)):
        if column is not None and column.nunique() < 2:
            raise ValueError(f"{flag} needs two or more {noun}, but {column.name!r} has {column.nunique()}.")
    if subjects is not None and clusters is not None and (spanning := _spanning(subjects, clusters)):
        raise ValueError(
            f"Some subjects ({quoted(spanning, 5)}) have samples in more than one {clusters.name!r}, but "
            f"{_CLUSTER} takes the larger unit, which holds its subjects whole. If a name is reused for "
            "other subjects, make it unique. If subjects were moved, give the clusters that they link one "
            "name."
        )
    for noun, column in (("subjects", subjects), ("clusters", clusters)):
        if column is not None and cohorts is not None and (spanning := _spanning(column, cohorts)):
            raise ValueError(
                f"Some {noun} ({quoted(spanning, 5)}) have samples in more than one {cohorts.name!r}, so no "
                f"cohort can be left out whole. If a name is reused for other {noun}, make it unique. "
                f"Otherwise give that column to --p-covariates (covariates=), not {_COHORT}."
            )


def _spanning(smaller: pd.Series, larger: pd.Series) -> list[str]:
    """The groups of the ``smaller`` column that lie in several of the ``larger``."""
    counts = larger.groupby(smaller.to_numpy()).nunique()
    return list(counts.index[counts > 1])


def informative(
    reader: OutcomeReader,
    outcome: dict[str, np.ndarray],
    column: pd.Series,
    within: bool,
    notices: list[Notice],
) -> np.ndarray:
    """Which samples can be compared with another of their stratum, by the ``outcome``'s columns."""
    strata, names = pd.factorize(column)
    changes, lack = _changes(list(outcome.values()), strata), "The outcome never changes"
    if not within and (events := reader.events(outcome)) is not None and events.any():
        changes, lack = changes & (np.bincount(strata, events) > 0), "There is no event to compare"
    # A subject's number that stays put while the taxa move is evidence too. A whole cohort's is a fault.
    kept = (np.bincount(strata) > 1 if within and not reader.needs_change else changes)[strata]
    noun = "subject" if within else "cohort"
    if changes.sum() < 2:
        raise ValueError(
            f"The outcome differs among the samples of {changes.sum()} of the {count(names.size, noun)} in "
            f"{column.name!r}, and {_WITHIN if within else _COHORT} needs two or more. "
            + ("Leave that flag out." if within else "The outcome and the cohort cannot be told apart.")
        )
    if not changes.all():
        lost = int(np.count_nonzero(~kept))
        fate = f", and {count(lost, 'sample was', 'samples were')} left out" if lost else ""
        text = (
            f"{lack} in {np.count_nonzero(~changes):,} of {count(names.size, noun)}, so "
            f"they carry no information on what goes with a change{fate}: {listing(names[~changes])}."
        )
        notices.append(Notice("constant-strata", text, count=lost, reason=f"whose {noun} had one outcome"))
    return kept


def _changes(outcome: Sequence[np.ndarray], strata: np.ndarray) -> np.ndarray:
    return np.any([varying(pd.factorize(values)[0], strata) for values in outcome], axis=0)


def check_gaps(
    outcome: Sequence[np.ndarray], column: pd.Series, covariates: Mapping[str, np.ndarray], within: bool
) -> None:
    """Blame the covariates whose gaps leave nothing to compare, as one that is filled at the first visit."""

    def compared(rows: np.ndarray) -> int:
        strata = pd.factorize(column[rows])[0]
        return int(_changes([each[rows] for each in outcome], strata).sum()) if rows.any() else 0

    known = ~np.any([absent(each) for each in (*outcome, column.to_numpy())], axis=0)
    before = compared(known)
    blamed = [name for name, values in covariates.items() if compared(known & ~absent(values)) < 2]
    if before >= 2 and blamed:
        noun = "subject" if within else "cohort"
        raise ValueError(
            f"The gaps in {quoted(blamed)} leave nothing to compare within the {count(before, noun)} in "
            f"{column.name!r}. What is recorded once per {noun} is allowed for already: take it out of "
            "--p-covariates (covariates=), or fill it in for every sample."
        )


def check_slopes(study: Study) -> None:
    """Refuse a numeric covariate that seems to number batches."""
    for name, values in study.numeric_covariates.items():
        check_slope(name, values, study.outcome.response, study.covariates, study.sampling.units)


def with_strata(study: Study) -> Study:
    """Stratified, with a notice on the covariates that this absorbs."""
    study = study.stratified()
    moving = study.given_covariates.any(axis=0)
    still = [name for name, moves in zip(study.covariate_coding.names, moving, strict=True) if not moves]
    text = (
        f"Each {'subject' if study.sampling.within else 'cohort'}'s level already allows for "
        f"{quoted(still)}, which never changes within one, so its own effect is unknown. The model predicts "
        "without it."
    )
    return (
        replace(study, notices=(*study.notices, Notice("absorbed-covariates", text, names=still)))
        if still
        else study
    )
