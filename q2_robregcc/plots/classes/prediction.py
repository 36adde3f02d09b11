"""The held-out predictions, as sentences and tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.wording import count, number, percent, shorten
from q2_robregcc.records.classes import class_names, class_shares, probability_column
from q2_robregcc.records.columns import COHORT
from q2_robregcc.records.model import Assessment, Model


def baseline_name(assessment: Assessment) -> str:
    return "the covariates alone" if assessment.covariates else "always guessing the classes’ shares"


def area_text(area: dict[str, Any]) -> str:
    interval = f" ({area['lower']:.2f} to {area['upper']:.2f})" if math.isfinite(area["lower"]) else ""
    return f"{area['auc']:.3f}{interval}" if 0.995 <= area["auc"] < 1 else f"{area['auc']:.2f}{interval}"


def error_sentence(model: Model, assessment: Assessment) -> str:
    details, names, samples = assessment.details, class_names(assessment), held_out_samples(assessment)
    if "ordered" in details:
        return designs.order_sentence(assessment)
    unit = "cohorts" if details["cohorts"] else "subjects" if assessment.subject else "samples"
    area = area_text(details["auc"]).replace("(", "(95% interval ")
    text = f"On held-out {unit}, the {'mean ' if names[2:] or COHORT in details else ''}AUC was {area}"
    if assessment.covariates:
        text += f", against {details['baseline_auc']['auc']:.2f} for {baseline_name(assessment)}"
    if areas := [cohort["auc"] for cohort in details["cohorts"]]:
        text += f", and {min(areas):.2f} to {max(areas):.2f} within the {count(len(areas), 'cohort')}"
    if COHORT in details:  # A cut-off needs each new cohort's own level.
        return f"{text}."
    if names[2:]:
        return f"{text}; {percent(np.trace(confusion(samples, names)) / len(samples))} were called correctly."
    specificity, sensitivity = map(percent, recalls(samples, names))
    return (
        f"{text}; sensitivity was {sensitivity} (for “{shorten(names[1], 24)}”) and specificity "
        f"{specificity} (for “{shorten(names[0], 24)}”)."
    )


def held_out_samples(assessment: Assessment) -> pd.DataFrame:
    return assessment.samples[assessment.samples["fold"].notna()]


def confusion(samples: pd.DataFrame, names: list[str], usual: np.ndarray | None = None) -> pd.DataFrame:
    """Observed × called. Dividing by the classes' shares treats them alike, and is tuned on no result."""
    chances = samples[list(map(probability_column, names))].to_numpy() / (
        class_shares(samples, names) if usual is None else usual
    )
    calls = np.array(names, object)[chances.argmax(axis=1)]
    return pd.crosstab(samples["observed"], calls).reindex(index=names, columns=names, fill_value=0)


def recalls(samples: pd.DataFrame, names: list[str], usual: np.ndarray | None = None) -> np.ndarray:
    """The share of each class that is called correctly: of two, the specificity and the sensitivity."""
    counts = confusion(samples, names, usual).to_numpy()
    return np.diag(counts) / counts.sum(axis=1)


def call_rule(samples: pd.DataFrame, names: list[str]) -> str:
    if names[2:]:
        return (
            "A sample is called as the class whose probability is highest relative to its share of the study."
        )
    return (
        f"A sample is called “{names[1]}” if that probability is above "
        f"{number(class_shares(samples, names)[1])}, the class’s share of the study."
    )
