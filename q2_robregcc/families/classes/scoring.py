"""Predicted probabilities → the measures of an assessment, and of a saved model on new samples."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logit
from sklearn.metrics import average_precision_score

from q2_robregcc.families.base import HeldOut, NewSamples, Scores
from q2_robregcc.families.classes.baseline import shifted
from q2_robregcc.families.classes.loss import probabilities
from q2_robregcc.families.classes.mislabels import margin_p_values
from q2_robregcc.families.classes.outcome import LabelReader, labels_of
from q2_robregcc.notices import Notice
from q2_robregcc.records.cases import call_shares
from q2_robregcc.records.layouts import class_names, class_shares, probability_column
from q2_robregcc.records.model import Model
from q2_robregcc.records.performance import ClassArea, CohortScore, Compared, PairOrder, Performance
from q2_robregcc.records.validation import Validation
from q2_robregcc.stats.measures import (
    GUESSING,
    Estimate,
    area_under_roc,
    brier_errors,
    for_whole_fit,
    gain_over,
    mean_of,
    ordered_pairs,
    over_cohorts,
    share_of,
    told_classes,
)
from q2_robregcc.stats.regression import first_coefficient, logistic, observed_to_expected
from q2_robregcc.study.metadata.cells import find_label, label, means_unknown
from q2_robregcc.study.metadata.labels import refuse_synonyms
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import count, left_out, quoted

_COHORT = 10  # A subject with so many samples, and two of each of two classes, is a cohort with its own AUC.


def score_classes(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    """Each list has an entry for the procedure, the baseline and the non-robust procedure."""
    labels = study.outcome.values
    names = np.array(labels_of(study).names, object)
    strata = study.strata
    contenders = [robust.predictions, robust.baseline, non_robust.predictions]
    errors = [float(brier_errors(labels, each).mean()) for each in contenders]
    guessed = float(brier_errors(labels, strata.means(study.outcome.response)).mean())
    # The strata's intercepts would flatter every measure but the errors, where the baseline has them too.
    if strata:
        contenders = [
            shifted(each, strata.intercepts.mean(axis=0) - strata.intercepts) for each in contenders
        ]
    predictions = contenders[0]
    hits = [each.argmax(axis=1) == labels for each in contenders]
    recalls = [np.bincount(labels, each) / np.bincount(labels) for each in hits]
    rankings = [_ranking(study, each, robust.folds) for each in contenders]
    auc = Compared(*(_area(study, each) for each in rankings))
    if study.sampling.within or not strata:
        auc = auc.for_whole_fits()

    adjusted = bool(study.covariate_coding.columns)
    if adjusted and not strata:
        auc = replace(auc, baseline=_area_within_folds(study, robust.baseline, robust.folds))
    # The folds' shares of the classes differ, but don't rank.
    if not adjusted or auc.baseline.estimate < GUESSING.estimate:
        auc = replace(auc, baseline=GUESSING)
    ordered = None
    if study.sampling.within:
        share, pairs = _order(study, predictions, strata.codes)
        ordered = PairOrder(for_whole_fit(share), pairs, auc.baseline.estimate if adjusted else None)
    by_class = [
        ClassArea(
            names[code],
            for_whole_fit(area_under_roc(labels, rankings[0], study.sampling.units, code)),
            float(average_precision_score(labels == code, predictions[:, code])),
        )
        for code in told_classes(names.size)
    ]
    performance = replace(
        Performance.of_errors(errors, guessed),
        class_names=tuple(names),
        auc=auc,
        accuracy=Compared(*(Estimate(float(each.mean())) for each in hits)),
        balanced_accuracy=Compared(*(Estimate(float(each.mean())) for each in recalls)),
        by_class=tuple(by_class),
        ordered=ordered,
        cohorts=tuple(_cohorts(study, predictions)),
    )
    columns = {"observed": names[labels], "prediction": names[predictions.argmax(axis=1)]}
    columns |= {probability_column(name): predictions[:, code] for code, name in enumerate(names)}
    return Scores(columns, performance, dict(zip(("auc", "auc_lower", "auc_upper"), auc.own, strict=True)))


def _ranking(study: Study, chances: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """An empty model gives a fold the others' shares of the classes. Pooled, those would rank backwards."""
    if study.strata:
        return chances
    empty = np.array(
        [not np.ptp(chances[folds == fold], axis=0).round(10).any() for fold in range(folds.max() + 1)]
    )
    return np.where(
        (empty & (np.bincount(folds) > 1))[folds, None], study.outcome.response.mean(axis=0), chances
    )


def _area_within_folds(study: Study, chances: np.ndarray, folds: np.ndarray) -> Estimate:
    """For covariates, which leave many ties that the folds' shares of the classes would break backwards.

    The interval is as wide as that of the folds pooled, which also serve if none holds two classes.
    """
    pooled = _area(study, chances)
    own = [
        ordered_pairs(study.outcome.response[:, code], chances[:, code], folds)[0].estimate
        for code in told_classes(chances.shape[1])
    ]
    shift = np.nan_to_num(np.mean(own) - pooled.estimate)
    return Estimate(*np.clip(np.add(pooled, shift), 0, 1).tolist())


def _order(study: Study, chances: np.ndarray, strata: np.ndarray) -> tuple[Estimate, int]:
    return ordered_pairs(study.outcome.response, np.log(np.maximum(chances, 1e-300)), strata)


def _area(study: Study, chances: np.ndarray) -> Estimate:
    """Only samples that share a level are compared. Each cohort counts alike."""
    if study.sampling.within:
        return _order(study, chances, study.strata.codes)[0]
    if study.strata:
        return over_cohorts([each.score for each in _cohorts(study, chances)])
    told = told_classes(chances.shape[1])
    return area_under_roc(study.outcome.values, chances, study.sampling.units, *told)


def _cohorts(study: Study, probabilities: np.ndarray) -> list[CohortScore]:
    """Each cohort's AUC. Large subjects stand in for cohorts, if most samples are in one."""
    sampling = study.sampling
    named = sampling.cohorts is not None
    if (column := sampling.cohorts if named else None if sampling.within else sampling.subjects) is None:
        return []
    cohorts = []
    for name, rows in column.groupby(column.to_numpy()).indices.items():
        labels, chances = study.outcome.values[rows], probabilities[rows]
        present = np.flatnonzero(np.bincount(labels) >= (1 if named else 2))
        if present.size >= 2 and (named or rows.size >= _COHORT):
            told = present[1:] if probabilities.shape[1] == 2 else present
            area = area_under_roc(
                labels, chances, sampling.units[rows] if named else np.arange(rows.size), *told
            )
            if sampling.within:
                area = _order(study.subset(rows), chances, sampling.units[rows])[0]
            cohorts.append(CohortScore(name, rows.size, area))
    return cohorts if named or 2 * sum(cohort.samples for cohort in cohorts) > study.size else []


def validate_classes(model: Model, new: NewSamples, notices: list[Notice]) -> Validation:
    """Of two classes, the second is the case."""
    names = class_names(model)
    codes = _read_labels(names, new, notices)
    new, labels = new.subset(codes >= 0), codes[codes >= 0]
    chances = probabilities(new.linear)
    usual = class_shares(model.training.counts, names)
    units = new.units
    baseline = (
        probabilities(new.baseline) if model.covariate_coding.columns else np.tile(usual, (labels.size, 1))
    )
    present, calls = np.unique(labels), (chances / call_shares(model)).argmax(axis=1)
    told = [code for code in told_classes(len(names)) if code in present] if present.size > 1 else []
    if present.size < len(names):
        lacking = quoted(name for code, name in enumerate(names) if code not in present)
        fate = "The AUC is the mean over the others." if told else "With only one class, there is no AUC."
        notices.append(Notice("class-absent", f"No new sample is of the class {lacking}. {fate}"))
    errors, guessed = brier_errors(labels, chances), brier_errors(labels, baseline)
    recalls = [share_of(calls[labels == code] == code, units[labels == code]) for code in range(len(names))]
    kinds = [f"recall: {name}" for name in names] if names[2:] else ["specificity", "sensitivity"]
    measures = {
        "auc": area_under_roc(labels, chances, units, *told) if told else Estimate(np.nan),
        **dict(zip(kinds, recalls, strict=True)),
        "accuracy": share_of(calls == labels, units),
        "error": mean_of(errors, units),
        "baseline_error": mean_of(guessed, units),
        "gain": gain_over(errors, guessed, units),
    }
    if told and model.covariate_coding.columns:
        measures["baseline_auc"] = area_under_roc(labels, baseline.round(12), units, *told)
    order, pairs = ordered_pairs(np.eye(len(names))[labels], np.log(chances + 1e-300), units)
    if pairs:
        measures["pairs_in_order"] = order
    if pairs and model.covariate_coding.columns:
        guesses = np.log(baseline.round(12) + 1e-300)
        measures["baseline_pairs_in_order"] = ordered_pairs(np.eye(len(names))[labels], guesses, units)[0]
    for code in told_classes(len(names)):
        ending, own, called = f": {names[code]}" if names[2:] else "", labels == code, calls == code
        measures[f"ppv{ending}"] = share_of(own[called], units[called])
        measures[f"npv{ending}"] = share_of(~own[~called], units[~called])
        slope, intercept = _calibration(own, chances[:, code], units)
        measures |= {f"calibration_slope{ending}": slope, f"calibration_intercept{ending}": intercept}
        measures[f"observed_to_expected{ending}"] = observed_to_expected(1.0 * own, chances[:, code], units)
    extreme = margin_p_values(labels, np.log(chances + 1e-300).T, None)
    p_values = np.maximum(extreme, chances[np.arange(labels.size), labels])
    columns = {
        "observed": np.array(names, object)[labels],
        "prediction": np.array(names, object)[calls],
        "outlier": p_values <= model.settings["outlier_level"],
        "p_value": p_values,
        **{probability_column(name): chances[:, code] for code, name in enumerate(names)},
    }
    by_class = tuple(ClassArea(names[code], area_under_roc(labels, chances, units, code)) for code in told)
    counts = {name: int(np.sum(labels == code)) for code, name in enumerate(names)}
    return replace(
        new.validation(measures, columns), by_class=by_class, class_names=tuple(names), counts=counts
    )


def _calibration(own: np.ndarray, chances: np.ndarray, units: np.ndarray) -> tuple[Estimate, Estimate]:
    """The slope on the log odds and, with that held at 1, the intercept (calibration-in-the-large)."""
    odds, ones = logit(np.clip(chances, 1e-12, 1 - 1e-12)), np.ones((1, own.size))
    if own.all() or not own.any():
        return Estimate(np.nan), Estimate(np.nan)
    intercept = first_coefficient(logistic(1.0 * own, odds), ones, units)
    if odds[own].min() >= odds[~own].max() or odds[own].max() <= odds[~own].min():
        return Estimate(np.nan), intercept  # Classes that do not overlap fit any slope that is steep enough.
    return first_coefficient(logistic(1.0 * own), np.vstack([odds - odds.mean(), ones]), units), intercept


def _read_labels(names: list[str], new: NewSamples, notices: list[Notice]) -> np.ndarray:
    """Each sample's place among the model's classes, or −1."""
    cells, said = LabelReader(next((name for name in names if means_unknown(name)), names[0])).parse(
        new.columns[0], new.ids
    )
    notices += said
    texts = [None if cell is None else label(cell) for cell in cells]
    if lacking := [sample for sample, text in zip(new.ids, texts, strict=True) if text is None]:
        notices.append(left_out(lacking, "with no outcome"))
    places = {text: find_label(text, names) for text in dict.fromkeys(texts) if text is not None}
    if unseen := [text for text, place in places.items() if place is None]:
        refuse_synonyms(new.columns[0].name, product(unseen, names))
        problem = f"The model never saw {quoted(unseen)}: its classes are {quoted(names)}."
        advice = "If they are its classes under other names, rename them."
        if len(unseen) == len(places):
            raise ValueError(f"{problem} {advice}")
        notices.append(
            Notice(
                "unknown-class",
                f"{problem} Left out {count(sum(map(texts.count, unseen)), 'such sample')}. {advice}",
            )
        )
    known = {text: place for text, place in places.items() if place is not None}
    return np.array([known.get(text or "", -1) for text in texts])
