"""The held-out predictions and the methods, in sentences and tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import designs, methods
from q2_robregcc.plots.frame.family_pages import MethodWords
from q2_robregcc.plots.frame.wording import count, estimate_text, number, percent, shorten
from q2_robregcc.records.cases import call_shares, classes_of
from q2_robregcc.records.layouts import against, class_names, probability_column
from q2_robregcc.records.model import Assessment, Model


def error_sentence(model: Model, assessment: Assessment) -> str:
    names = class_names(assessment)
    samples = held_out_samples(assessment)
    if assessment.ordered:
        return designs.order_sentence(assessment)
    unit = "cohorts" if assessment.cohorts else assessment.sampling.noun
    usual = call_shares(model)
    area = estimate_text(assessment.ranking.own, "95% interval ")
    name = "mean AUC" if names[2:] or assessment.sampling.cohort else "AUC"
    text = f"On held-out {unit}, the {name} was {area}"
    if assessment.covariates:
        text += against(assessment.ranking.baseline.estimate)
    areas = [cohort.score.estimate for cohort in assessment.cohorts]
    if areas:
        text += f", and {min(areas):.2f} to {max(areas):.2f} within the {count(len(areas), 'cohort')}"
    if assessment.sampling.cohort:  # A cut-off needs each new cohort's own level.
        return f"{text}."
    if names[2:]:
        right = np.trace(confusion(samples, names, usual)) / len(samples)
        return f"{text}; {percent(right)} were called correctly."
    specificity, sensitivity = map(percent, recalls(samples, names, usual))
    return (
        f"{text}; sensitivity was {sensitivity} (for “{shorten(names[1], 24)}”) and specificity "
        f"{specificity} (for “{shorten(names[0], 24)}”)."
    )


def held_out_samples(assessment: Assessment) -> pd.DataFrame:
    return assessment.samples[assessment.samples["fold"].notna()]


def confusion(samples: pd.DataFrame, names: list[str], usual: np.ndarray) -> pd.DataFrame:
    """Observed × called. Dividing by the classes' shares treats them alike, and is tuned on no result."""
    chances = samples[list(map(probability_column, names))].to_numpy() / usual
    calls = np.array(names, object)[chances.argmax(axis=1)]
    return pd.crosstab(samples["observed"], calls).reindex(index=names, columns=names, fill_value=0)


def recalls(samples: pd.DataFrame, names: list[str], usual: np.ndarray) -> np.ndarray:
    """The share of each class that is called correctly: of two, the specificity and the sensitivity."""
    counts = confusion(samples, names, usual).to_numpy()
    return np.diag(counts) / counts.sum(axis=1)


def call_rule(model: Model) -> str:
    if (names := class_names(model))[2:]:
        return (
            "Each sample is called as the class whose probability is highest, after dividing by that class’s "
            "share of the training samples."
        )
    why = (
        "as set by --p-cut-off"
        if classes_of(model).cut_off
        else "which is that class’s share of the training samples"
    )
    cut_off = number(call_shares(model)[1])
    return f"A sample is called “{names[1]}” if its probability of that is above {cut_off}, {why}."


def cut_offs(model: Model, samples: pd.DataFrame) -> dict[float, list[float]]:
    """By cut-off, with the page's own among them: the sensitivity, the specificity, the PPV and the NPV."""
    table = {}
    for cut_off in sorted({*(np.arange(1, 10) / 10), call_shares(model)[1]}):
        counts = confusion(samples, class_names(model), np.array([1 - cut_off, cut_off])).to_numpy()
        totals = np.r_[counts.sum(axis=1)[::-1], counts.sum(axis=0)[::-1]]
        table[cut_off] = list(np.tile(np.diag(counts)[::-1], 2) / np.where(totals, totals, np.nan))
    return table


def method_words(model: Model) -> MethodWords:
    names = class_names(model)
    sizes = model.samples["observed"].value_counts()
    kind = "multinomial logistic regression" if names[2:] else "logistic regression"
    classes = ", ".join(f"{sizes[name]:,} {name}" for name in (*names[1:], names[0]))
    penalty, *details = methods.tuned_sentences(model)
    details += [f"Effects are against {names[0]}.", call_rule(model)]
    return MethodWords(model.outcome, classes, kind, penalty, details)
