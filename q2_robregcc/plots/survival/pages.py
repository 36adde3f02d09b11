"""The part of the pages that is about times to an event."""

from __future__ import annotations

from pathlib import Path

from q2_robregcc.plots.frame import designs, frames
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.plots.survival import records, risk_groups, summaries
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation


def _held_out_charts(model: Model, assessment: Assessment) -> Charts:
    samples = assessment.samples[assessment.samples["fold"].notna()].join(model.samples.filter(["competing"]))
    charts = risk_groups.charts(model, frames.with_units(samples, model), samples["fold"])
    if assessment.cohorts:
        charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "Concordance when held out", 0.5)
    return charts


def _validation_charts(model: Model, validation: Validation) -> Charts:
    samples = validation.samples.assign(unit=validation.units)
    return risk_groups.charts(model, samples, 0 * samples["time"])


def _validation_methods(model: Model, validation: Validation) -> str:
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


SURVIVAL_PAGES = FamilyPages(
    templates=Path(__file__).with_name("templates"),
    names={"summaries": summaries},
    kind="Cox regression",
    pipeline="survival",
    loss="partial likelihood loss",
    samples_title="Records",
    measure=("concordance", "Held-out concordance"),
    effects=summaries.effects,
    groups=summaries.groups,
    responses=summaries.responses,
    guess=lambda assessment: "one survival curve for all",
    error_sentence=summaries.error_sentence,
    outlier_finding=records.outlier_finding,
    method_words=summaries.method_words,
    validation_methods=_validation_methods,
    sample_tables=records.sample_tables,
    sample_charts=lambda model: {"records": records.record_chart(model)},
    held_out_charts=_held_out_charts,
    validation_charts=_validation_charts,
)
