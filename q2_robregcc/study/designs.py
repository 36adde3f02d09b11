"""The columns that name subjects and cohorts: what is refused, what is left out, and what is offered."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.strata import Strata, varying
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import count, listing, quoted

SUBJECT_NAME = re.compile(r"subject|participant|patient|individual|donor|mouse|pair|id$", re.IGNORECASE)
TIME_NAME = re.compile(r"(?<![a-z])(time|timepoint|visit|hour|day|week|month|year)s?(?![a-z])", re.IGNORECASE)
_FEWEST = 5  # subjects whose outcome changes, for a comparison within them to be worth offering
_TREND = 0.3  # the correlation with time, within subjects, from which it is worth a word
_WITHIN, _COHORT = "--p-within (within=True)", "--p-cohort (cohorts=)"


def check_design(subjects: pd.Series | None, cohorts: pd.Series | None, within: bool) -> None:
    if within and subjects is None:
        raise ValueError(f"{_WITHIN} compares the samples of one subject, so it needs --p-subject (groups=).")
    if cohorts is None:
        return
    if cohorts.nunique() < 2:
        raise ValueError(
            f"{_COHORT} needs two or more cohorts, but {cohorts.name!r} has {cohorts.nunique()}."
        )
    if subjects is not None and (spanning := cohorts.groupby(subjects.to_numpy()).nunique() > 1).any():
        raise ValueError(
            f"Some subjects ({quoted(spanning.index[spanning], 5)}) have samples in more than one "
            f"{cohorts.name!r}, so no cohort can be left out whole. If a name is reused for other subjects, "
            f"make it unique. Otherwise give that column to --p-covariates (covariates=), not {_COHORT}."
        )


def informative(
    outcome: Sequence[np.ndarray], column: pd.Series, within: bool, needs_change: bool, notices: list[Notice]
) -> np.ndarray:
    """Which samples can be compared with another of their stratum. ``outcome`` holds its columns' values."""
    strata, names = pd.factorize(column)
    changes = np.any([varying(pd.factorize(values)[0], strata) for values in outcome], axis=0)
    # A number that stays put while the taxa move is evidence too.
    kept = (changes if needs_change else np.bincount(strata) > 1)[strata]
    noun = "subject" if within else "cohort"
    if changes.sum() < 2:
        raise ValueError(
            f"The outcome differs among the samples of {changes.sum()} of the {count(names.size, noun)} in "
            f"{column.name!r}, and {_WITHIN if within else _COHORT} needs two or more. "
            + ("Leave that flag out." if within else "The outcome and the cohort cannot be told apart.")
        )
    if not changes.all():
        lost = (
            ""
            if kept.all()
            else f", and {count(np.count_nonzero(~kept), 'sample was', 'samples were')} left out"
        )
        notices.append(
            Notice(
                "constant-strata",
                f"The outcome never changes in {np.count_nonzero(~changes):,} of {count(names.size, noun)}, "
                f"so they carry no information on what goes with a change{lost}: {listing(names[~changes])}.",
            )
        )
    return kept


def with_strata(study: Study, columns: Sequence[Column] = ()) -> Study:
    """Stratified, with notices on what the levels do or could do. ``columns`` are the other metadata."""
    study = study.stratified()
    said = _absorbed(study) if study.strata else []
    if study.sampling.within:
        said += _trends(study, study.strata, columns)[:1]
    else:
        said += _offers(study, columns)[:1]
    return replace(study, notices=(*study.notices, *said))


def _absorbed(study: Study) -> list[Notice]:
    moving = study.given_covariates.any(axis=0)
    still = [name for name, moves in zip(study.covariate_coding.names, moving, strict=True) if not moves]
    notice = Notice(
        "absorbed-covariates",
        f"Each {'subject' if study.sampling.within else 'cohort'}'s level already allows for "
        f"{quoted(still)}, which never changes within one, so its own effect is unknown and is given as 0.",
    )
    return [notice] if still else []


def _offers(study: Study, columns: Sequence[Column]) -> list[Notice]:
    sampling, offers = study.sampling, []
    candidates = {each.name: read_labels(each)[0] for each in columns if SUBJECT_NAME.search(each.name)}
    for name, labels in (
        candidates if sampling.subject is None else {sampling.subject: sampling.subjects}
    ).items():
        codes = pd.factorize(labels)[0]
        if not (known := codes >= 0).any():
            continue
        sizes, changing = np.bincount(codes[known]), varying(study.outcome.codes[known], codes[known]).sum()
        large = sampling.cohorts is None and 1 < sizes.size < 2 * _FEWEST < sizes.min()
        if changing >= (2 if large else _FEWEST) and 4 * changing >= np.count_nonzero(sizes > 1):
            column = shlex.quote(name)
            flags = f"--p-cohort {column} (cohorts=)" if large else f"--p-subject {column} {_WITHIN}"
            offers.append(
                Notice(
                    "compare-within",
                    f"{study.outcome.name} varies within {changing:,} groups of {name!r}. To compare each "
                    "only with itself, so that taxa which merely differ between them are not named, run "
                    f"again with {flags}.",
                    advice={"cohort": name} if large else {"subject": name, "within": True},
                )
            )
    return offers


def _trends(study: Study, strata: Strata, columns: Sequence[Column]) -> list[Notice]:
    outcome, notices = strata.centred(study.outcome.response), []
    for column in (each for each in columns if TIME_NAME.search(each.name)):
        times = pd.to_numeric(pd.Series(column.values), errors="coerce")
        times = strata.centred(times.fillna(times.mean()).fillna(0).to_numpy(float))
        if (np.abs(times @ outcome) > _TREND * np.linalg.norm(times) * np.linalg.norm(outcome, axis=0)).any():
            notices.append(
                Notice(
                    "time-trend",
                    f"Within subjects, {study.outcome.name} follows {column.name!r}, so a taxon that merely "
                    "changes over time will go with it. Unless time is what you study, add "
                    f"{shlex.quote(column.name)} to --p-covariates (covariates=).",
                    advice={"covariates": [column.name]},
                )
            )
    return notices
