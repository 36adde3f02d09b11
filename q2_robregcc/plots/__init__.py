"""The charts, each a function from a model to an Altair chart, and the pages built from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from q2_robregcc.plots.assessment_charts import permutation_chart
from q2_robregcc.plots.coefficient_chart import coefficient_chart
from q2_robregcc.plots.forest_chart import forest_chart
from q2_robregcc.plots.pages import write_cv_curve, write_report, write_residual_plot, write_solution_path
from q2_robregcc.plots.path_charts import coefficient_path_chart
from q2_robregcc.plots.screening.page import write_screen_report

if TYPE_CHECKING:
    from q2_robregcc.families.numeric.pages.path_charts import (
        cv_chart,
        reported_curve_chart,
        reported_path_chart,
        shift_path_chart,
    )
    from q2_robregcc.families.numeric.pages.prediction import held_out_chart
    from q2_robregcc.families.numeric.pages.sample_charts import (
        balance_chart,
        fitted_chart,
        qq_chart,
        residual_chart,
    )

__all__ = [
    "balance_chart",
    "coefficient_chart",
    "coefficient_path_chart",
    "cv_chart",
    "fitted_chart",
    "forest_chart",
    "held_out_chart",
    "permutation_chart",
    "qq_chart",
    "reported_curve_chart",
    "reported_path_chart",
    "residual_chart",
    "shift_path_chart",
    "write_cv_curve",
    "write_report",
    "write_residual_plot",
    "write_screen_report",
    "write_solution_path",
]

# The families' charts are built on this package, so they load on first use.
_FAMILY_CHARTS = {
    "numeric.pages.path_charts": (
        "cv_chart",
        "reported_curve_chart",
        "reported_path_chart",
        "shift_path_chart",
    ),
    "numeric.pages.prediction": ("held_out_chart",),
    "numeric.pages.sample_charts": ("balance_chart", "fitted_chart", "qq_chart", "residual_chart"),
}


def __getattr__(name: str) -> Any:
    for module, names in _FAMILY_CHARTS.items():
        if name in names:
            return getattr(import_module(f"q2_robregcc.families.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
