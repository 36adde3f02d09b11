"""The page of a saved model's score on new samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from q2_robregcc.plots.frame.family_pages import PAGES, Column, Finding
from q2_robregcc.plots.frame.findings import emptiness, is_confounded
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.matching import check_assessment
from q2_robregcc.plots.frame.rendering import drawing, render, split_notices, write_download
from q2_robregcc.plots.frame.wording import count, listing, number, percent, probability, shorten
from q2_robregcc.records import summaries, verdict
from q2_robregcc.records.cases import call_shares, of_case
from q2_robregcc.records.layouts import against, ranking_text
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation

_MEANINGS = {
    "auc": "How often a sample of the class scores higher for it than a sample of another class does",
    "baseline_auc": "The same for the baseline",
    "concordance": "How often the first of two samples to have the event had the higher risk",
    "baseline_concordance": "The same for the baseline",
    "sensitivity": "Of the true cases, the share that is called a case",
    "specificity": "Of the true controls, the share that is called a control",
    "recall": "Of the samples of that class, the share that is called so",
    "accuracy": "Of all samples, the share that is called correctly",
    "error": "The mean absolute error of a number, or the Brier score of classes or survival",
    "baseline_error": "The same for the baseline",
    "gain": "The share of the baseline’s error that the model removes",
    "r2": "The share of the new outcomes’ variance that is predicted",
    "spearman": "The rank correlation of the predicted and the observed values",
    "bias": "How much too high the predictions are, on average",
    "calibration_slope": "1 is ideal. Below 1 the predictions are too extreme, and above it too cautious",
    "calibration_intercept": "0 is ideal. Above 0 the probabilities are too low, and below it too high",
    "observed_to_expected": "The cases or events that were seen, divided by those predicted. 1 is ideal",
    "ppv": "Positive predictive value: of the samples that are called that class, the share that truly are",
    "npv": "Negative predictive value: of the samples that are not called that class, the share that are not",
    "pairs_in_order": "How often two samples of one subject are put in the right order",
    "baseline_pairs_in_order": "The same for the baseline",
}

_CALLS = ("sensitivity", "specificity", "PPV", "NPV")


@drawing()
def write_validation(
    output_dir: str | Path, model: Model, validation: Validation, assessment: Assessment | None = None
) -> None:
    """Write the page of ``validate``, with ``measures.tsv`` beside it.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    model : Model
        From ``to_model()``, or a stored model.
    validation : Validation
        Of that model.
    assessment : Assessment, optional
        Of that model's own study, to tell whether it was confounded.
    """
    if assessment is not None:
        check_assessment(model, assessment)
    case = validation.class_names[1] if len(validation.class_names) == 2 else None
    model, _ = of_case(model, None, case, validation.cut_off)
    family, samples = PAGES[model.family], validation.samples
    notices, routine = split_notices(validation.notices, len(samples))
    measures = validation.measures.assign(**_context(model, validation))
    tables = {"measures": _measure_table(measures), "samples": _sample_table(samples)}
    names = {
        "model": model,
        "validation": validation,
        "notices": notices,
        "routine": routine,
        "family": family,
        "accuracy": accuracy_finding(model, validation, assessment),
        "confounding": _with_subjects(confounding_finding(assessment), validation),
        "counts": _counts(validation),
        "paragraph": _methods(model, validation),
        "misfits": _misfit_finding(samples),
    }
    charts = family.validation_charts(model, validation)
    render(
        output_dir, "validation.html", charts, {"tables": tables}, names | family.names, [family.templates]
    )
    write_download(Path(output_dir) / "measures.tsv", measures.rename_axis("measure").reset_index())


def _context(model: Model, validation: Validation) -> dict[str, Any]:
    """What a table of the measures needs if it is to be read alone."""
    context: dict[str, Any] = {"outcome": model.outcome, "samples": len(validation.samples)}
    if len(validation.class_names) == 2:
        case = validation.class_names[1]
        context |= {"case": case, "cases": validation.counts[case], "cut_off": call_shares(model)[1]}
    if validation.events is not None:
        context["events"] = validation.events
    return context


def accuracy_finding(model: Model, validation: Validation, assessment: Assessment | None = None) -> Finding:
    measures = validation.measures

    def told(name: str, show: Callable[[float], str] = number) -> str:
        value, lower, upper = measures.loc[name]
        return show(value) + (
            f" (95% interval {show(lower)} to {show(upper)})" if math.isfinite(lower) else ""
        )

    name = next(each for each in ("auc", "concordance", "error") if pd.notna(measures["estimate"].get(each)))
    samples = count(len(validation.samples), "new sample")
    own = told(name, number if name == "error" else ranking_text)
    headline = f"On {samples}, the {name.replace('auc', 'AUC')} is {own}"
    baseline = measures["estimate"].get(f"baseline_{name}", 0.5)
    adjusted = name != "error" and f"baseline_{name}" in measures.index
    headline += f"{against(baseline) * adjusted}."
    if empty := emptiness(model):
        return Finding(
            headline, (*empty, "Any gain in the table owes nothing to the microbiome."), "doubtful"
        )
    sentences = [f"The gain over the baseline is {told('gain', verdict.percent)}."]
    better = measures.at["gain", "lower"] > 0
    ranks = (name != "error" and measures.at[name, "lower"] > max(baseline, 0.5)) or measures["lower"].get(
        "spearman", 0
    ) > 0
    if ranks and not better:
        sentences.append(
            "So the model puts these samples in the right order, but its predictions are not shown to be "
            "closer than the baseline’s."
        )
    if "sensitivity" in measures.index:
        shares = listing(
            [f"{title} is {percent(measures.at[title.lower(), 'estimate'])}" for title in _CALLS]
        )
        sentences.append(f"For “{shorten(validation.class_names[1], 24)}”, the {shares}.")
    if pd.notna(measures["estimate"].get("observed_to_expected")):
        seen = "The observed number"
        if validation.events is not None:
            seen += f" by time {number(min(model.horizons[0], validation.samples['time'].max()))}"
        sentences.append(f"{seen} is {told('observed_to_expected')} times the predicted one.")
    tone = "supported" if better else "neutral" if ranks else "doubtful"
    return Finding(headline, tuple(sentences), "doubtful" if is_confounded(assessment) else tone)


def confounding_finding(assessment: Assessment | None) -> Finding:
    limit = (
        "New samples show whether a model’s predictions carry over, not why. A batch, site, drug or "
        "sequencing depth that goes with the outcome in both studies scores just as well."
    )
    if assessment is None:
        advice = "Give --i-assessment to see whether the model’s own study was confounded."
        return Finding(
            "Confounding was not checked: a confounded model can score well here.", (limit, advice)
        )
    if is_confounded(assessment):
        warning = "The model’s own study was confounded, and this score does not clear it."
        return Finding(warning, (summaries.headline(assessment), limit), "doubtful")
    said = f"The verdict on the model’s own study was “{assessment.verdict}”; the new one was not checked."
    return Finding(said, (*summaries.cautions(assessment), limit))


def _with_subjects(finding: Finding, validation: Validation) -> Finding:
    """The finding, and whether new samples of the training subjects could flatter the score."""
    sentence = "No sample of a training subject was scored, going by the subjects’ names."
    if validation.of_training_subjects is None:
        sentence = (
            "A new sample of a training subject makes the score too good as well. Those are left out only "
            "if both steps had --p-subject and the model holds its subjects’ names, so remove any yourself."
        )
    return replace(finding, sentences=(*finding.sentences, sentence))


def _counts(validation: Validation) -> list[str]:
    """Who was scored, and for how long."""
    samples = validation.samples
    counts = [f"{shorten(name, 40)}: {size:,}" for name, size in validation.counts.items()][::-1]
    repeated = validation.subjects < len(samples)
    if repeated:
        counts.append(count(validation.subjects, "subject"))
    if validation.events is not None:
        by_subject = repeated and validation.events < samples["event"].sum()
        counts.append(count(validation.events, "event") + (", counted by subject" if by_subject else ""))
        if pd.notna(validation.median_follow_up):
            counts.append(f"median follow-up {validation.median_follow_up:g}")
        counts.append(f"longest follow-up {samples['time'].max():g}")
    return counts


def _methods(model: Model, validation: Validation) -> str:
    samples = len(validation.samples)
    counts, covariates = "; ".join(_counts(validation)), list(model.covariate_coding.columns)
    sentences = [
        f"A model of {model.outcome} (q2-robregcc {model.version}), developed on "
        f"{count(model.training.samples, 'sample')}"
        f"{f' with {listing(covariates, 99)}' if covariates else ''}, "
        "was applied without refitting or recalibration to "
        f"{count(samples, 'other sample')}{counts and f' ({counts})'}."
    ]
    returning = validation.of_training_subjects
    if returning is None:
        sentences.append("Whether any came from a subject of the training study was not checked.")
    elif returning:
        sentences.append(f"We left out {count(returning, 'further sample')} from training subjects.")
    else:
        sentences.append("None came from a training subject.")
    left = validation.left_out - (returning or 0)
    if left:
        sentences.append(f"Another {left:,} were not scored, as they were training samples or incomplete.")
    sentences.append(PAGES[model.family].validation_methods(model, validation))
    repeated = validation.subjects < samples
    sentences.append(f"Intervals are 95%{', and allow for repeated samples of a subject' * repeated}.")
    return " ".join(sentences)


def _misfit_finding(samples: pd.DataFrame) -> Finding:
    names = [shorten(str(name), 40) for name in samples[samples["outlier"]].sort_values("p_value").index]
    if not names:
        return Finding(f"None of the {len(samples):,} was flagged.", ())
    headline = f"{len(names):,} of {len(samples):,} {'are' if names[1:] else 'is'} far from the prediction."
    return Finding(
        headline, (f"Check the records of {listing(names, 5)}. They still count in every measure here.",)
    )


def _measure_table(measures: pd.DataFrame) -> list[Column]:
    titles = {"estimate": "Estimate", "lower": "95% interval from", "upper": "to"}
    return [
        text_column("measure", "Measure", measures.index),
        *(number_column(name, title, measures[name]) for name, title in titles.items()),
        text_column("meaning", "Meaning", [_MEANINGS[name.partition(":")[0]] for name in measures.index]),
        *(text_column(name, None, measures[name]) for name in measures.columns.drop(list(titles))),
    ]


def _sample_table(samples: pd.DataFrame) -> list[Column]:
    samples = samples.sort_values("p_value", kind="stable")
    marks = samples.select_dtypes(bool).items()
    samples = samples.assign(**{name: each.map({True: "yes", False: "no"}) for name, each in marks})
    titles = {
        "observed": "Observed",
        "prediction": "Predicted",
        "outlier": "Flagged",
        "time": "Time",
        "event": "Event",
    }
    columns = [text_column("sample-id", "Sample", samples.index)]
    for name, values in samples.drop(columns="p_value").items():
        column = number_column if pd.api.types.is_numeric_dtype(values) else text_column
        columns.append(column(name, titles.get(name), values))
    return [*columns, number_column("p_value", "Adjusted p", samples["p_value"], probability)]
