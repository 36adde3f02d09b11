"""The numeric family's part of the pages."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.family_pages import Charts, Column, FamilyPages
from q2_robregcc.plots.frame.methods import method_name
from q2_robregcc.plots.numeric import methods, outliers, path_charts, prediction, sample_charts, units
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import CROSS_VALIDATION, Assessment, Model
from q2_robregcc.records.validation import Validation


class NumericPages(FamilyPages):
    pipeline, loss = "regress", "Huber loss"
    measure = ("error", "Held-out mean absolute error")
    templates = Path(__file__).with_name("templates")
    names: ClassVar[dict[str, Any]] = {
        "methods": methods,
        "units": units,
        "outliers": outliers,
        "prediction": prediction,
        "drawn_cutoffs": sample_charts.drawn_cutoffs,
    }
    effects = staticmethod(units.effects)
    groups = staticmethod(units.thirds)
    responses = staticmethod(units.responses)
    baseline_name = staticmethod(prediction.baseline_name)
    error_sentence = staticmethod(prediction.error_sentence)
    outlier_finding = staticmethod(outliers.outlier_finding)
    outlier_table = staticmethod(outliers.outlier_table)
    method_words = staticmethod(methods.method_words)

    def method(self, model: Model) -> str:
        return method_name(model, units.is_robust(model), "regression")

    def sample_charts(self, model: Model) -> Charts:
        charts = {
            "residuals": sample_charts.residual_chart(model),
            "fitted": sample_charts.fitted_chart(model),
            "qq": sample_charts.qq_chart(model),
        }
        if model.samples["balance"].notna().any():
            charts["balance"] = sample_charts.balance_chart(model)
        return charts

    def path_charts(self, model: Model) -> Charts:
        charts = {}
        if model.reported and len(model.reported.path.coefficients):
            charts["reported-path"] = path_charts.reported_path_chart(model)
        if len(model.path.shifts):
            charts["shift-path"] = path_charts.shift_path_chart(model)
        return charts

    def further_paths(self, model: Model) -> dict[str, Model]:
        return {} if model.reported is None else {"reported-": path_charts.with_reported_path(model)}

    def curve_charts(self, model: Model) -> Charts | None:
        if has_curves(model):
            return None
        charts = {}
        if model.reported:
            charts["reported-curve"] = path_charts.reported_curve_chart(model)
        if model.tuning == CROSS_VALIDATION:
            charts["cv-curve"] = path_charts.cv_chart(model)
        return charts

    def sample_tables(self, model: Model, assessment: Assessment | None) -> dict[str, list[Column]]:
        return super().sample_tables(model, assessment) | {"unusual": outliers.unusual_table(model)}

    def held_out_charts(self, model: Model, assessment: Assessment) -> Charts:
        charts, samples = {}, assessment.samples
        if assessment.cohorts:
            charts["cohorts"] = designs.cohort_chart(assessment.cohorts, "Gain when held out", 0)
        if assessment.ordered:
            titles = (
                f"Observed {units.units(model)}, less the subject’s mean",
                "Held-out prediction, likewise",
            )
            charts["paired"] = designs.paired_chart(model, samples["observed"], samples["prediction"], titles)
        # Each stratum's own level would flatter this one.
        return charts or {"held-out": prediction.held_out_chart(model, assessment)}

    def validation_charts(self, model: Model, validation: Validation) -> Charts:
        return {"held-out": prediction.prediction_chart(validation.samples, units.axis_units(model))}
