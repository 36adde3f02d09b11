"""The page of a saved model's score on new samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from q2_robregcc.plots.frame.family_pages import PAGES, Column, Finding
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.rendering import render, split_notices
from q2_robregcc.plots.frame.wording import count, listing, number, percent, probability, shorten
from q2_robregcc.records.model import Model
from q2_robregcc.records.validation import Validation

_MEANINGS = {
    "auc": "The chance that a sample of a class scores higher for it than another sample does",
    "baseline_auc": "The same for the baseline",
    "concordance": "How often the first of two samples to have the event had the higher risk",
    "baseline_concordance": "The same for the baseline",
    "sensitivity": "The share of the second class that is called correctly",
    "specificity": "The share of the reference class that is called correctly",
    "recall": "The share of that class that is called correctly",
    "accuracy": "The share of all samples that is called correctly",
    "error": "The mean absolute error of a number, or the Brier score of classes or survival",
    "baseline_error": "The same for the baseline",
    "gain": "The share of the baseline’s error that the model removes",
    "r2": "The share of the new outcomes’ variance that is predicted",
    "spearman": "The rank correlation of predicted and observed",
    "bias": "How much too high the predictions are, on average",
    "calibration_slope": "Observed per unit predicted; 1 is ideal",
    "pairs_in_order": "How often two samples of one subject are put in the right order",
}


def write_validation(output_dir: str | Path, model: Model, validation: Validation) -> None:
    """Write the page of ``validate``, with ``measures.tsv`` beside it.

    Parameters
    ----------
    output_dir : str or Path
    model : Model
    validation : Validation
        Of that model.
    """
    family, samples = PAGES[model.family], validation.samples
    notices, routine = split_notices(validation.notices, len(samples))
    tables = {"measures": _measure_table(validation.measures), "samples": _sample_table(samples)}
    names = {
        "model": model,
        "validation": validation,
        "notices": notices,
        "routine": routine,
        "family": family,
        "accuracy": accuracy_finding(validation),
        "misfits": _misfit_finding(samples),
    }
    charts = family.validation_charts(model, validation)
    render(
        output_dir, "validation.html", charts, {"tables": tables}, names | family.names, [family.templates]
    )
    validation.measures.to_csv(Path(output_dir) / "measures.tsv", sep="\t", index_label="measure")


def accuracy_finding(validation: Validation) -> Finding:
    measures = validation.measures

    def told(name: str, show: Callable[[float], str] = number) -> str:
        value, lower, upper = measures.loc[name]
        return show(value) + (
            f" (95% interval {show(lower)} to {show(upper)})" if math.isfinite(lower) else ""
        )

    name = next(each for each in ("auc", "concordance", "error") if pd.notna(measures["estimate"].get(each)))
    samples = count(len(validation.samples), "new sample")
    headline = f"On {samples}, the {name.replace('auc', 'AUC')} is {told(name)}."
    sentences = [f"The gain over the baseline is {told('gain', percent)}."]
    better = measures.at["gain", "lower"] > 0
    ranks = (name != "error" and measures.at[name, "lower"] > 0.5) or measures["lower"].get("spearman", 0) > 0
    if ranks and not better:
        sentences.append(
            "So the model ranks these samples, but its values are not shown to beat the baseline’s."
        )
    return Finding(headline, tuple(sentences), "supported" if better else "neutral" if ranks else "doubtful")


def _misfit_finding(samples: pd.DataFrame) -> Finding:
    names = [shorten(str(name), 40) for name in samples[samples["outlier"]].sort_values("p_value").index]
    if not names:
        return Finding(f"None of the {len(samples):,} was flagged.", ())
    headline = f"{len(names):,} of {len(samples):,} {'are' if names[1:] else 'is'} far from the prediction."
    return Finding(headline, (f"Check the records of {listing(names, 5)}. Every measure here counts them.",))


def _measure_table(measures: pd.DataFrame) -> list[Column]:
    titles = {"estimate": "Estimate", "lower": "95% interval from", "upper": "to"}
    return [
        text_column("measure", "Measure", measures.index),
        *(number_column(name, title, measures[name]) for name, title in titles.items()),
        text_column("meaning", "Meaning", [_MEANINGS[name.partition(":")[0]] for name in measures.index]),
    ]


def _sample_table(samples: pd.DataFrame) -> list[Column]:
    samples = samples.sort_values("p_value", kind="stable")
    samples = samples.assign(outlier=samples["outlier"].map({True: "yes", False: "no"}))
    titles = {
        "observed": "Observed",
        "prediction": "Predicted",
        "outlier": "Flagged",
        "time": "Time",
        "event": "Event",
    }
    columns = [text_column("sample-id", "Sample", samples.index)]
    for name, values in samples.drop(columns="p_value").items():
        columns.append(
            (text_column if values.dtype == object else number_column)(name, titles.get(name), values)
        )
    return [*columns, number_column("p_value", "Adjusted p", samples["p_value"], probability)]
