"""Advice on a study's design. It is given only where the data support it, and only if it can be followed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.constants import ADVICE
from q2_robregcc.evaluation.groupings import SUBJECT_NAME, Suspects, follows_from
from q2_robregcc.evaluation.held_out import Splitter
from q2_robregcc.families.base import Family, read_request
from q2_robregcc.families.settings import Settings
from q2_robregcc.notices import Notice
from q2_robregcc.stats.variance import group_means, group_test
from q2_robregcc.study.metadata.alignment import Column, locate, sample_data
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.metadata.columns import holds_numbers, read_labels
from q2_robregcc.study.request import Request
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.tables import read_table

_TIME = re.compile(
    r"(?<![a-z])(time|timepoint|visit|period|phase|hour|day|week|month|year)s?(?![a-z])", re.IGNORECASE
)
_DESIGN = {"subject", "cluster", "within", "cohort", "covariates", "without_covariates", "reference_levels"}


def design_notices(
    family: Family, study: Study, suspects: Suspects | None, columns: Sequence[Column]
) -> list[Notice]:
    """At most one on the design, and one on a covariate. ``columns`` are the other metadata."""
    if study.sampling.within:
        design = _trends(study, study.strata.codes, columns)
    else:
        design = _offers(study, suspects, columns) if study.baselines is None else _crossover(study)
    covariate = chain(_restatements(study), _bends(family, study))
    return [notice for each in (design, covariate) if (notice := next(each, None))]


def _crossover(study: Study) -> Iterator[Notice]:
    subjects, names = pd.factorize(study.sampling.subjects)
    changing = int(varying(study.outcome.codes, subjects).sum())
    if study.outcome.names and 2 * changing > len(names) and study.sampling.period is None:
        yield Notice(
            "crossover",
            f"{changing:,} subjects have more than one {study.outcome.name}, as in a crossover, and each "
            "sample is measured against the mean of all its subject's baselines. If each period has its own "
            "baseline, name the periods' column with --p-period (periods=).",
        )


def _offers(study: Study, suspects: Suspects | None, columns: Sequence[Column]) -> Iterator[Notice]:
    """Within subjects, those whose outcome never changes say nothing. They may be a trial's controls."""
    sampling = study.sampling
    if sampling.subjects is not None:
        candidates = {str(sampling.subject): pd.factorize(sampling.subjects)[0]}
    else:  # Samples that share a name may still be of two people, as where two studies both have a P10.
        named = [
            each for each in (suspects.named if suspects else ()) if SUBJECT_NAME.search(each.column or "")
        ]
        candidates = {str(each.column): each.filled for each in named if suspects and suspects.resemble(each)}
    for name, codes in candidates.items():
        sizes, changing = np.bincount(codes), int(varying(study.outcome.codes, codes).sum())
        large = sampling.cohorts is None and 1 < sizes.size < 2 * ADVICE.fewest < sizes.min()
        if changing < (2 if large else max(ADVICE.fewest, ADVICE.changing * np.count_nonzero(sizes > 1))):
            continue
        if not large and study.outcome.within_doubt(codes, columns):
            continue
        advice: dict[str, Any] = {"cohort": name} if large else {"subject": name, "within": True}
        if trend := next(_trends(study, codes, columns), None):
            if not trend.advice:
                continue
            advice |= trend.advice
        why = (
            f"{study.outcome.name} varies within {changing:,} groups of {name!r}. To compare each only with "
            "itself, so that taxa which merely differ between them are not named,"
        )
        yield Notice("compare-within", "").advising(why, **advice)


def _trends(study: Study, subjects: np.ndarray, columns: Sequence[Column]) -> Iterator[Notice]:
    """Of a time that the outcome follows within the subjects."""
    outcome, name = study.outcome.response.T, study.outcome.name
    if len(study.outcome.columns) == 1 and not study.outcome.names and _TIME.fullmatch(name):
        return  # Time is what is studied.
    outcome = outcome - group_means(outcome, subjects)[:, subjects]
    for column in (each for each in columns if _TIME.search(each.name)):
        if holds_numbers(column):
            times = pd.to_numeric(pd.Series(column.values), errors="coerce")
            terms = times.fillna(times.mean()).fillna(0).to_numpy(float)[None]
        else:
            codes = pd.factorize(read_labels(column)[0])[0]
            terms = 1.0 * (codes == np.unique(codes)[: ADVICE.most_values, None])
        terms = terms - group_means(terms, subjects)[:, subjects]
        left = outcome - np.linalg.lstsq(terms.T, outcome.T, rcond=1e-8)[0].T @ terms
        share = 1 - np.square(left).sum() / max(np.square(outcome).sum(), 1e-300)
        share -= len(terms) / max(study.size - subjects.max() - 1, 1)  # What any column would explain.
        found = (
            f"Within subjects, {name} follows {column.name!r}, so a taxon that merely changes over time "
            "will go with it."
        )
        if np.square(left).sum() <= 1e-9 * np.square(outcome).sum():
            yield Notice(
                "time-trend",
                f"{found} The two cannot be told apart here. In a trial with controls, the outcome is each "
                "subject's arm: see the manual's designs.",
            )
        elif share > ADVICE.trend:
            yield Notice("time-trend", found).advising(
                "Unless time is what you study,", covariates=[column.name]
            )


def _restatements(study: Study) -> Iterator[Notice]:
    """Of a covariate whose levels are ranges of a numeric outcome, and so explain most of it."""
    coding, values = study.covariate_coding, study.outcome.measured
    if values is None or study.strata:
        return
    for name in coding.columns:
        columns = study.given_covariates[:, [source == name for source in coding.sources]]
        codes = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
        few = 1 <= codes.max() < min(ADVICE.most_values, values.size // ADVICE.fewest)
        if few and follows_from(values[:, None], codes):
            text = (
                f"The covariate {name!r} all but sets {study.outcome.name}: each of its values goes with one "
                "range of it. The microbiome is credited only with the rest, so a real link can be missed."
            )
            why = f"If {name!r} was worked out from {study.outcome.name}, take it out of --p-covariates."
            yield Notice("covariate-sets-outcome", f"{text} {why}")


def _bends(family: Family, study: Study) -> Iterator[Notice]:
    """Of a numeric covariate whose straight line leaves a pattern in the outcome, for the taxa to explain."""
    coding, units = study.covariate_coding, study.sampling.units
    given = study.numeric_covariates
    if not given:
        return
    unexplained = family.null(study).scores().T
    for name, values in given.items():
        distinct = np.unique(values)
        few = distinct.size <= min(ADVICE.most_values, values.size // ADVICE.fewest)
        edges = distinct[1:] if few else np.quantile(values, np.arange(1, ADVICE.fewest) / ADVICE.fewest)
        rows, codes, terms = unexplained, np.searchsorted(edges, values, "right"), study.covariates.T
        if not varying(codes, units).any():  # A subject's trait counts once.
            rows, terms = group_means(rows, units), group_means(terms, units)
            codes = codes[np.unique(units, return_index=True)[1]]
        share, p_value = group_test(rows, codes, terms)
        if share > ADVICE.bend and p_value * len(coding.columns) <= ADVICE.bend_level:
            notice = Notice(
                "bent-covariate",
                f"The effect of {name!r} on {study.outcome.name} is far from straight, so taxa that follow "
                f"{name!r} can be credited with the rest of it."
                + ("" if few else " Add its log or its square to the metadata, and adjust for that too."),
            )
            level = f"{name}::{label(distinct[0])}"
            yield (
                notice.advising("To give each value its own effect,", reference_levels=[level])
                if few
                else notice
            )


def vetted(
    notices: Sequence[Notice],
    family: Family,
    settings: Settings,
    request: Request,
    study: Study,
    columns: Sequence[Column] = (),
) -> tuple[Notice, ...]:
    """Without any advice under which the study would be refused. The way to know is to read it so."""

    def is_accepted(advice: Mapping[str, Any]) -> bool:
        try:
            followed, own = _following(advice, settings, request, study, columns)
            new = read_request(family, followed, own)
            Splitter([], ADVICE.outer_folds, 1, [0]).splits(new)
        except ValueError:
            return False
        return 2 * new.size > study.size

    kept = (
        each if not _DESIGN & each.advice.keys() or is_accepted(each.advice) else each.withdrawn()
        for each in notices
    )
    return tuple(filter(None, kept))


def one_subject(notices: Sequence[Notice]) -> tuple[Notice, ...]:
    """Only one column can be the subject, and it is advised once. The next run may ask for more."""
    advising = [notice for notice in notices if "subject" in notice.advice]
    # A later notice prevails only if it advises all that the first does.
    kept = next(
        (
            each
            for each in advising[::-1]
            if all(each.advice.get(flag) == value for flag, value in advising[0].advice.items())
        ),
        None,
    )
    return tuple(
        filter(
            None,
            (each.withdrawn() if each is not kept and "subject" in each.advice else each for each in notices),
        )
    )


def _following(
    advice: Mapping[str, Any], settings: Settings, request: Request, study: Study, columns: Sequence[Column]
) -> tuple[Request, Settings]:
    table = read_table(request.X)
    index = pd.Index(table.sample_ids) if table.has_sample_ids else pd.RangeIndex(len(table.sample_ids))

    def by_row(column: Column, places: np.ndarray) -> pd.Series:
        values = pd.Series(
            np.append(column.values.astype(object), np.array([None]))[places], index, name=column.name
        )
        return values.astype("category") if column.categorical else values

    def given(argument: Any, role: str) -> list[pd.Series]:
        data = None if argument is None else sample_data(argument, role)
        return [by_row(column, locate(table, data)) for column in data.columns] if data else []

    places = pd.Index(study.rows).get_indexer(np.arange(index.size))
    covariates = given(request.covariates, "covariates")
    known = {column.name: by_row(column, places) for column in columns}
    known |= {each.name: each for each in (*covariates, *given(request.subjects, "subject"))}
    covariates = [each for each in covariates if each.name not in advice.get("without_covariates", ())]
    covariates += [known[name] for name in advice.get("covariates", ())]
    request = replace(
        request,
        covariates=pd.concat(covariates, axis=1) if covariates else None,
        subjects=known[advice["subject"]] if "subject" in advice else request.subjects,
        cohorts=known[advice["cohort"]] if "cohort" in advice else request.cohorts,
        clusters=known[advice["cluster"]] if "cluster" in advice else request.clusters,
    )
    levels = dict(pair.rsplit("::", 1) for pair in advice.get("reference_levels", ()))
    levels = {**(settings.reference_levels or {}), **levels}
    levels = {
        name: level for name, level in levels.items() if name not in advice.get("without_covariates", ())
    }
    return request, replace(settings, within=advice.get("within", settings.within), reference_levels=levels)
