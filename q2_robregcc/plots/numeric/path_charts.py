"""The charts along λ that only a numeric outcome has: the calibrated refit's, and the published ones."""

from __future__ import annotations

from dataclasses import replace

import altair as alt
import numpy as np

from q2_robregcc.plots.frame import style, wording
from q2_robregcc.plots.frame.path_charts import (
    chosen_mark,
    curve_chart,
    curve_layers,
    curve_points,
    feature_path_chart,
    marker,
    path_chart,
    path_lines,
    strength_axis,
)
from q2_robregcc.plots.numeric.outliers import flagged_samples
from q2_robregcc.plots.numeric.units import axis_units, full_fit
from q2_robregcc.records.model import Model


def shift_path_chart(model: Model) -> alt.LayerChart:
    """A line per sample: the mean shift that the penalised fit gives it as the penalty weakens.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    lines = path_lines(model, model.path.shifts, flagged_samples(model).index)
    roles = {"Flagged as outlier": style.FLAGGED, "Not flagged": style.FAINT}
    lines["role"] = np.where(model.samples.loc[lines.index, "outlier"], *roles)
    title = f"Mean shift ({axis_units(model)})"
    return path_chart(model, "shift_path", lines, roles, title, {"id": "Sample"}, chosen_mark(model))


def cv_chart(model: Model) -> alt.LayerChart:
    """The published procedure's R-CV statistic ± one standard error, and the λ that each rule picks.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    return curve_chart(model, "R-CV statistic")


def with_reported_path(model: Model) -> Model:
    """The model with the calibrated refit's path in place of the published one, to draw it alike."""
    if model.reported is None:
        raise ValueError(
            "This model has no path of the calibrated refit. "
            "`coefficient_path_chart` and `cv_chart` draw the published procedure's."
        )
    return replace(model, path=model.reported.path)


def reported_path_chart(model: Model) -> alt.LayerChart:
    """A line per feature along the calibrated refit's path, with the reported model marked.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    return feature_path_chart(with_reported_path(model), "reported_path", _reported_mark(model))


def reported_curve_chart(model: Model) -> alt.LayerChart:
    """The held-out loss that chose the reported model, ± one standard error, with that model marked.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    model = with_reported_path(model)
    assert model.reported is not None
    path, many = model.path, wording.nouns(model)[1]
    empty = float(path.steps["cv_error"].iloc[0]) or 1.0
    curve = curve_points(model, empty).assign(candidates=path.steps["candidates"])
    counts = {"candidates": ("Features in the elastic net", ",d")}
    if full_fit(model) == "sparse":
        counts["features"] = ("Left by pruning", ",d")
    layers = curve_layers(model, "reported_curve", curve, f"Held-out loss (1 = no {many})", **counts)
    layers += marker(model, path.chosen, _reported_mark(model), True, 0)
    others = {"Minimum": path.minimum, "1-SE rule": path.one_se}
    unused = sorted({step for step in others.values() if step is not None and step != path.chosen})
    for row, step in enumerate(unused, 1):
        names = [name for name, at in others.items() if at == step]
        layers += marker(model, step, " and ".join(names), False, 15 * row)
    point = curve.iloc[[path.chosen]].assign(error=model.reported.reported_loss / empty)
    diamond = style.source("reported_point").mark_point(
        shape="diamond", color=style.HIGHER, filled=True, opacity=1, size=150
    )
    loss = style.tooltips(error=("Reported model’s held-out loss", ".3~r"))
    layers.append(diamond.encode(x=strength_axis(model), y=alt.Y("error:Q"), tooltip=loss))
    return style.finish(layers, 280, reported_curve=curve, reported_point=point)


def _reported_mark(model: Model) -> str:
    if model.full_fit:
        return f"Full fit: {wording.count(model.full_fit.taxa, *wording.nouns(model))}"
    selected = int((model.features["coefficient"] != 0).sum())
    return f"Reported model: {wording.count(selected, *wording.nouns(model))}"
