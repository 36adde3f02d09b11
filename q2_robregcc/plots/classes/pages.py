"""The part of the pages that is about classes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from q2_robregcc.plots.classes import curves, mislabels, odds, summaries
from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.plots.frame.methods import method_name
from q2_robregcc.records.cases import call_shares
from q2_robregcc.records.layouts import class_names
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation


class ClassPages(FamilyPages):
    pipeline, loss = "classify", "log loss"
    templates = Path(__file__).with_name("templates")
    names: ClassVar[dict[str, Any]] = {
        "mislabels": mislabels,
        "summaries": summaries,
        "class_names": class_names,
        "call_shares": call_shares,
    }
    samples_title = "Labels"
    measure = ("auc", "Held-out AUC")
    effects = staticmethod(odds.effects)
    contrasts = staticmethod(odds.contrasts)
    groups = staticmethod(odds.groups)
    responses = staticmethod(odds.responses)
    baseline_name = staticmethod(summaries.baseline_name)
    error_sentence = staticmethod(summaries.error_sentence)
    outlier_finding = staticmethod(mislabels.outlier_finding)
    outlier_table = staticmethod(mislabels.outlier_table)
    method_words = staticmethod(summaries.method_words)

    def method(self, model: Model) -> str:
        return method_name(model, model.settings["robust"], "classification")

    def sample_charts(self, model: Model) -> Charts:
        return {"labels": mislabels.label_chart(model)}

    def held_out_charts(self, model: Model, assessment: Assessment) -> Charts:
        samples, colours = summaries.held_out_samples(assessment), odds.class_colours(model)
        charts = curves.probability_charts(samples, colours, assessment.by_class, call_shares(model))
        if assessment.cohorts:
            charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "AUC when held out", 0.5)
        if assessment.sampling.compared_within:  # A pooled curve would give a second AUC.
            del charts["roc"]
        if assessment.ordered:
            charts["paired"] = curves.paired_chart(model, samples, list(colours))
        return charts

    def validation_methods(self, model: Model, validation: Validation) -> str:
        return (
            "Discrimination was measured by the AUC, with DeLong’s interval, and calibration by the ratio of "
            "observed to expected cases, the slope on the log odds, and the intercept at a slope of 1. "
            + summaries.call_rule(model).replace("of the study", "of the training study")
        )

    def validation_charts(self, model: Model, validation: Validation) -> Charts:
        colours, samples = odds.class_colours(model), validation.samples
        return curves.probability_charts(samples, colours, validation.by_class, call_shares(model))
