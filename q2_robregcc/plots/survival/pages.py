"""The part of the pages that is about times to an event."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.plots.frame.methods import method_name
from q2_robregcc.plots.survival import records, risk_groups, summaries
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation


class SurvivalPages(FamilyPages):
    pipeline, loss = "survival", "partial likelihood loss"
    templates = Path(__file__).with_name("templates")
    names: ClassVar[dict[str, Any]] = {"summaries": summaries}
    samples_title = "Records"
    measure = ("concordance", "Held-out concordance")
    effects = staticmethod(summaries.effects)
    groups = staticmethod(summaries.groups)
    responses = staticmethod(summaries.responses)
    baseline_name = staticmethod(summaries.baseline_name)
    error_sentence = staticmethod(summaries.error_sentence)
    method_words = staticmethod(summaries.method_words)
    outlier_finding = staticmethod(records.outlier_finding)
    outlier_table = staticmethod(records.outlier_table)

    def method(self, model: Model) -> str:
        return method_name(model, model.settings["robust"], "Cox regression")

    def sample_charts(self, model: Model) -> Charts:
        return {"records": records.record_chart(model)}

    def held_out_charts(self, model: Model, assessment: Assessment) -> Charts:
        samples = assessment.samples[assessment.samples["fold"].notna()].join(
            model.samples.filter(["competing"])
        )
        charts = risk_groups.charts(model, samples, samples["fold"])
        if assessment.cohorts:
            charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "Concordance when held out", 0.5)
        return charts

    def validation_methods(self, model: Model, validation: Validation) -> str:
        ratio = "observed events to the summed cumulative hazards"
        if "competing" in validation.samples:
            ratio = (
                f"the observed to the predicted cumulative incidence by {summaries.moment(model)}. The Brier "
                "score is of cumulative incidence too, while the concordance and the slope are cause-specific"
            )
        return (
            f"Follow-up is in the units of {model.settings['time']}, and its median is by the reverse "
            "Kaplan–Meier method. Discrimination was measured by Harrell’s concordance, and calibration by "
            f"the slope on the log hazard and the ratio of {ratio}."
        )

    def validation_charts(self, model: Model, validation: Validation) -> Charts:
        return risk_groups.charts(model, validation.samples, 0 * validation.samples["time"])
