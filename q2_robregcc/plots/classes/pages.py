"""The part of the pages that is about classes."""

from __future__ import annotations

from pathlib import Path

from q2_robregcc.plots.classes import curves, mislabels, odds, summaries
from q2_robregcc.plots.frame import designs, frames
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.records.cases import call_shares
from q2_robregcc.records.layouts import class_names
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation


def _held_out_charts(model: Model, assessment: Assessment) -> Charts:
    samples = frames.with_units(summaries.held_out_samples(assessment), model)
    colours = odds.class_colours(model)
    charts = curves.probability_charts(samples, colours, assessment.by_class, call_shares(model))
    if assessment.cohorts:
        charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "AUC when held out", 0.5)
    if assessment.sampling.compared_within:  # A pooled curve would give a second AUC.
        del charts["roc"]
    if assessment.ordered:
        charts["paired"] = curves.paired_chart(model, samples, list(colours))
    return charts


def _validation_methods(model: Model, validation: Validation) -> str:
    return (
        "Discrimination was measured by the AUC, with DeLong’s interval, and calibration by the ratio of "
        "observed to expected cases, the slope on the log odds, and the intercept at a slope of 1. "
        + summaries.call_rule(model)
    )


def _validation_charts(model: Model, validation: Validation) -> Charts:
    colours = odds.class_colours(model)
    samples = validation.samples.assign(unit=validation.units)
    return curves.probability_charts(samples, colours, validation.by_class, call_shares(model))


CLASS_PAGES = FamilyPages(
    templates=Path(__file__).with_name("templates"),
    names={"summaries": summaries, "class_names": class_names, "call_shares": call_shares},
    kind="classification",
    pipeline="classify",
    loss="log loss",
    samples_title="Labels",
    measure=("auc", "Held-out AUC"),
    effects=odds.effects,
    groups=odds.groups,
    contrasts=odds.contrasts,
    responses=odds.responses,
    guess=lambda assessment: "guessing the classes’ shares",
    error_sentence=summaries.error_sentence,
    outlier_finding=mislabels.outlier_finding,
    method_words=summaries.method_words,
    validation_methods=_validation_methods,
    sample_tables=mislabels.sample_tables,
    sample_charts=lambda model: {"labels": mislabels.label_chart(model)},
    held_out_charts=_held_out_charts,
    validation_charts=_validation_charts,
)
