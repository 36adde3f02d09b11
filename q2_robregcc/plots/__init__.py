"""The charts, each a function from a model to an Altair chart, and the pages built from them."""

from q2_robregcc.plots.assessment_charts import held_out_chart, permutation_chart
from q2_robregcc.plots.coefficient_chart import coefficient_chart
from q2_robregcc.plots.pages import write_cv_curve, write_report, write_residual_plot, write_solution_path
from q2_robregcc.plots.path_charts import coefficient_path_chart, cv_chart, shift_path_chart
from q2_robregcc.plots.sample_charts import balance_chart, fitted_chart, qq_chart, residual_chart

__all__ = [
    "balance_chart",
    "coefficient_chart",
    "coefficient_path_chart",
    "cv_chart",
    "fitted_chart",
    "held_out_chart",
    "permutation_chart",
    "qq_chart",
    "residual_chart",
    "shift_path_chart",
    "write_cv_curve",
    "write_report",
    "write_residual_plot",
    "write_solution_path",
]
