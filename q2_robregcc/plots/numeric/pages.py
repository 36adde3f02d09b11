"""The numeric family's part of the pages."""

from __future__ import annotations

from pathlib import Path

from q2_robregcc.families.numeric.outcome import suits_logs
from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.plots.frame.wording import number
from q2_robregcc.plots.numeric import methods, outliers, path_charts, sample_charts, units
from q2_robregcc.records.model import CROSS_VALIDATION, Assessment, Model


def _guess(assessment: Assessment) -> str:
    level = "the cohort’s mean" if assessment.sampling.cohort else "the median"
    return "guessing no change" if assessment.ordered else f"always guessing {level}"


def _error_sentence(model: Model, assessment: Assessment) -> str:
    if assessment.ordered:
        return designs.order_sentence(assessment)
    unit = assessment.sampling.noun
    unit = "cohorts, each at its own level" if assessment.sampling.cohort else unit
    error = number(assessment.error)
    return f"On held-out {unit}, the mean absolute error in {units.units(model)} was {error}."


def _sample_charts(model: Model) -> Charts:
    charts = {
        "residuals": sample_charts.residual_chart(model),
        "fitted": sample_charts.fitted_chart(model),
        "qq": sample_charts.qq_chart(model),
    }
    if model.samples["balance"].notna().any():
        charts["balance"] = sample_charts.balance_chart(model)
    return charts


def _path_charts(model: Model) -> Charts:
    charts = {}
    if model.reported and len(model.reported.path.coefficients):
        charts["reported-path"] = path_charts.reported_path_chart(model)
    if len(model.path.shifts):
        charts["shift-path"] = path_charts.shift_path_chart(model)
    return charts


def _curve_charts(model: Model) -> Charts:
    charts = {}
    if model.reported:
        charts["reported-curve"] = path_charts.reported_curve_chart(model)
    if model.tuning == CROSS_VALIDATION and not model.tuned:
        charts["cv-curve"] = path_charts.cv_chart(model)
    return charts


def _held_out_charts(model: Model, assessment: Assessment) -> Charts:
    charts = {}
    if assessment.cohorts:
        charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "Gain when held out", 0)
    if assessment.ordered:
        samples = assessment.samples
        titles = (f"Observed {units.units(model)}, less the subject’s mean", "Held-out prediction, likewise")
        charts["paired"] = designs.paired_chart(model, samples["observed"], samples["prediction"], titles)
    # Each stratum's own level would flatter this one.
    return charts or {"held-out": sample_charts.held_out_chart(model, assessment)}


NUMERIC_PAGES = FamilyPages(
    templates=Path(__file__).with_name("templates"),
    names={"methods": methods, "units": units, "outliers": outliers, "suits_logs": suits_logs},
    kind="regression",
    pipeline="regress",
    loss="Huber loss",
    samples_title="Residuals",
    measure=("error", "Held-out mean absolute error"),
    effects=units.effects,
    groups=units.thirds,
    responses=units.responses,
    guess=_guess,
    error_sentence=_error_sentence,
    outlier_finding=outliers.outlier_finding,
    method_words=methods.method_words,
    validation_methods=lambda model, validation: methods.VALIDATION,
    sample_tables=outliers.sample_tables,
    sample_charts=_sample_charts,
    held_out_charts=_held_out_charts,
    validation_charts=lambda model, new: {"held-out": sample_charts.prediction_chart(model, new.samples)},
    path_charts=_path_charts,
    curve_charts=_curve_charts,
)
