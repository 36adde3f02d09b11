"""The numeric family's part of the pages."""

from __future__ import annotations

from pathlib import Path

from q2_robregcc.families.numeric.pages import (
    methods,
    outliers,
    path_charts,
    prediction,
    sample_charts,
    units,
)
from q2_robregcc.model import CROSS_VALIDATION, Assessment, Model
from q2_robregcc.plots.family_pages import Charts, FamilyPages
from q2_robregcc.plots.path_charts import coefficient_path_chart


class NumericPages(FamilyPages):
    effects = staticmethod(units.effects)
    baseline_name = staticmethod(prediction.baseline_name)
    error_sentence = staticmethod(prediction.error_sentence)
    outlier_finding = staticmethod(outliers.outlier_finding)
    outlier_table = staticmethod(outliers.outlier_table)
    methods_paragraph = staticmethod(methods.methods_paragraph)

    def method(self, model: Model) -> str:
        return f"{'Robust log-contrast' if units.is_robust(model) else 'Log-contrast'} regression"

    def sample_charts(self, model: Model) -> Charts:
        return {
            "residuals": sample_charts.residual_chart(model),
            "fitted": sample_charts.fitted_chart(model),
            "qq": sample_charts.qq_chart(model),
        }

    def path_charts(self, model: Model) -> Charts:
        charts = {}
        if len(model.path.coefficients):
            charts["coefficient-path"] = coefficient_path_chart(model)
        if len(model.path.shifts):
            charts["shift-path"] = path_charts.shift_path_chart(model)
        return charts

    def curve_charts(self, model: Model) -> Charts:
        return {"cv-curve": path_charts.cv_chart(model)} if model.tuning == CROSS_VALIDATION else {}

    def report_charts(self, model: Model, assessment: Assessment | None) -> Charts:
        charts = {}
        if model.samples["balance"].notna().any():
            charts["balance"] = sample_charts.balance_chart(model)
        if assessment is not None:
            charts["held-out"] = prediction.held_out_chart(model, assessment)
        return charts


PAGES = NumericPages(Path(__file__).with_name("templates"), {"methods": methods, "units": units})
