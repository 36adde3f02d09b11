"""The part of the pages that is about classes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from q2_robregcc.plots.classes import methods, mislabels, odds, prediction
from q2_robregcc.plots.frame.family_pages import Charts, FamilyPages
from q2_robregcc.plots.frame.path_charts import coefficient_path_chart, curve_chart
from q2_robregcc.records.classes import class_names
from q2_robregcc.records.model import Assessment, Model


class ClassPages(FamilyPages):
    pipeline = "classify"
    templates = Path(__file__).with_name("templates")
    names: ClassVar[dict[str, Any]] = {
        "methods": methods,
        "mislabels": mislabels,
        "prediction": prediction,
        "class_names": class_names,
    }
    samples_title = "Labels"
    effects = staticmethod(odds.effects)
    contrasts = staticmethod(odds.contrasts)
    baseline_name = staticmethod(prediction.baseline_name)
    error_sentence = staticmethod(prediction.error_sentence)
    outlier_finding = staticmethod(mislabels.outlier_finding)
    outlier_table = staticmethod(mislabels.outlier_table)
    methods_paragraph = staticmethod(methods.methods_paragraph)

    def method(self, model: Model) -> str:
        return f"{'Robust log-contrast' if model.settings['robust'] else 'Log-contrast'} classification"

    def sample_charts(self, model: Model) -> Charts:
        return {"labels": mislabels.label_chart(model)}

    def path_charts(self, model: Model) -> Charts:
        return {"coefficient-path": coefficient_path_chart(model)} if len(model.path.coefficients) else {}

    def curve_charts(self, model: Model) -> Charts:
        return {"cv-curve": curve_chart(model, "Held-out log loss")}

    def report_charts(self, model: Model, assessment: Assessment | None) -> Charts:
        if assessment is None:
            return {}
        charts = {
            "roc": prediction.roc_chart(assessment),
            "precision-recall": prediction.precision_recall_chart(assessment),
            "calibration": prediction.calibration_chart(assessment),
        }
        return charts | (
            {"cohorts": prediction.cohort_chart(assessment)} if assessment.details["cohorts"] else {}
        )
