"""The charts along λ that only a numeric outcome has: the mean shifts, and robust cross-validation."""

from __future__ import annotations

import altair as alt
import numpy as np

from q2_robregcc.families.numeric.pages.outliers import flagged_samples
from q2_robregcc.families.numeric.pages.units import axis_units
from q2_robregcc.model import Model
from q2_robregcc.plots import style
from q2_robregcc.plots.path_charts import marker, path_chart, path_lines, step_counts, strength_axis


def shift_path_chart(model: Model) -> alt.LayerChart:
    """A line per sample: the mean shift that the penalised fit gives it as the penalty weakens."""
    lines = path_lines(model, model.path.shifts, flagged_samples(model).index)
    roles = {"Flagged as outlier": style.FLAGGED, "Not flagged": style.FAINT}
    lines["role"] = np.where(model.samples.loc[lines.index, "outlier"], *roles)
    title = f"Mean shift ({axis_units(model)})"
    return path_chart(model, "shift_path", lines, roles, title, [alt.Tooltip("id:N", title="Sample")])


def cv_chart(model: Model) -> alt.LayerChart:
    """The R-CV statistic ± one standard error, and the λ that each rule picks."""
    path = model.path
    if path.minimum is None or path.one_se is None:
        raise ValueError("This model was fitted without cross-validation; `robust-cv` makes the curve.")
    steps = step_counts(model)
    curve = steps.assign(
        error=path.steps["cv_error"],
        se=path.steps["cv_se"],
        low=(path.steps["cv_error"] - path.steps["cv_se"]).clip(lower=0),
        high=path.steps["cv_error"] + path.steps["cv_se"],
    )
    tooltip = [
        alt.Tooltip("strength:Q", title="λ/λmax", format=".3~r"),
        alt.Tooltip("error:Q", title="R-CV statistic", format=".3~r"),
        alt.Tooltip("se:Q", title="Standard error", format=".3~r"),
        alt.Tooltip("features:Q", title="Features", format=",d"),
        alt.Tooltip("samples:Q", title="Shifted samples", format=",d"),
    ]
    # An overfitted end can be a hundred times the minimum, which a linear axis would flatten to nothing.
    steep = curve["high"].max() > 12 * curve["error"].min()
    y = alt.Y(
        "error:Q",
        axis=alt.Axis(title="R-CV statistic" + (" (square-root scale)" if steep else "")),
        scale=alt.Scale(type="sqrt" if steep else "linear"),
    )
    base = style.source("curve").encode(x=strength_axis(model), tooltip=tooltip)
    layers = [
        base.mark_rule(color=style.FAINT, strokeWidth=1.5).encode(y="low:Q", y2="high:Q"),
        base.mark_line(color=style.LOWER, strokeWidth=1).encode(y=y),
        base.mark_point(color=style.LOWER, filled=True, opacity=1, size=36).encode(y=y),
    ]
    used = model.settings["rule"]
    for rule, name, step, lift in (
        ("min", "Minimum", path.minimum, 0),
        ("1se", "1-SE rule", path.one_se, 15),
    ):
        layers += marker(model, step, f"{name} (used)" if rule == used else name, rule == used, lift)
    return style.finish(layers, 280, curve=curve)
