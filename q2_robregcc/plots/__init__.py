"""The charts, each a function from a model to an Altair chart, and the pages built from them."""

from q2_robregcc.plots.classes.pages import CLASS_PAGES
from q2_robregcc.plots.frame.assessment_charts import permutation_chart
from q2_robregcc.plots.frame.checks import write_check_report
from q2_robregcc.plots.frame.coefficient_chart import coefficient_chart
from q2_robregcc.plots.frame.family_pages import PAGES
from q2_robregcc.plots.frame.pages import (
    write_cv_curve,
    write_report,
    write_residual_plot,
    write_solution_path,
)
from q2_robregcc.plots.frame.path_charts import coefficient_path_chart
from q2_robregcc.plots.frame.taxa_chart import forest_chart
from q2_robregcc.plots.frame.validation import write_validation
from q2_robregcc.plots.numeric.pages import NUMERIC_PAGES
from q2_robregcc.plots.numeric.path_charts import (
    cv_chart,
    reported_curve_chart,
    reported_path_chart,
    shift_path_chart,
)
from q2_robregcc.plots.numeric.sample_charts import (
    balance_chart,
    fitted_chart,
    held_out_chart,
    qq_chart,
    residual_chart,
)
from q2_robregcc.plots.screening.page import write_screen_report
from q2_robregcc.plots.survival.pages import SURVIVAL_PAGES

PAGES.update(numeric=NUMERIC_PAGES, classes=CLASS_PAGES, survival=SURVIVAL_PAGES)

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
    "write_check_report",
    "write_cv_curve",
    "write_report",
    "write_residual_plot",
    "write_screen_report",
    "write_solution_path",
    "write_validation",
]
