"""The charts along λ that only a numeric outcome has: the mean shifts, and robust cross-validation."""

from __future__ import annotations

import altair as alt
import numpy as np

from q2_robregcc.families.numeric.pages.outliers import flagged_samples
from q2_robregcc.families.numeric.pages.units import axis_units
from q2_robregcc.model import Model
from q2_robregcc.plots import style
from q2_robregcc.plots.path_charts import curve_chart, path_chart, path_lines


def shift_path_chart(model: Model) -> alt.LayerChart:
    """A line per sample: the mean shift that the penalised fit gives it as the penalty weakens."""
    lines = path_lines(model, model.path.shifts, flagged_samples(model).index)
    roles = {"Flagged as outlier": style.FLAGGED, "Not flagged": style.FAINT}
    lines["role"] = np.where(model.samples.loc[lines.index, "outlier"], *roles)
    title = f"Mean shift ({axis_units(model)})"
    return path_chart(model, "shift_path", lines, roles, title, [alt.Tooltip("id:N", title="Sample")])


def cv_chart(model: Model) -> alt.LayerChart:
    """The R-CV statistic ± one standard error, and the λ that each rule picks."""
    return curve_chart(model, "R-CV statistic")
