"""The charts with a point per sample."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd
from scipy.special import ndtri

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.sample_points import diagonal, drawn_samples, name_layer, point_layer
from q2_robregcc.plots.frame.style import position
from q2_robregcc.plots.numeric.outliers import drawn_cutoffs, flagged_samples, noise_shape
from q2_robregcc.plots.numeric.units import axis_units
from q2_robregcc.records.model import Assessment, Model

_RESIDUAL_HEIGHT = 340
_STANDARDIZED = "Standardised residual (noise SDs)"


def balance_chart(model: Model) -> alt.LayerChart:
    """The outcome against the balance of the features with positive and negative coefficients.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    x = position(alt.X, "balance", "Balance (normalised natural-log ratio)")
    y = position(alt.Y, "observed", f"Observed {axis_units(model)}")
    samples = sample_points(model)
    return style.finish([points(samples, "samples", x, y)], 300, samples=samples)


def fitted_chart(model: Model) -> alt.LayerChart:
    """Observed against fitted values, in-sample, with the line on which they would be equal.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    return against_observed("samples", sample_points(model), "fitted", "Fitted", axis_units(model))


def residual_chart(model: Model) -> alt.LayerChart:
    """The standardised residuals with the cut-off, and the names of the furthest outliers.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    samples = sample_points(model)
    # An empty model's fitted values differ by rounding alone.
    if samples["fitted"].std() > 1e-6 * samples["observed"].std():
        field, title = "fitted", f"Fitted {axis_units(model)}"
    else:
        field, title = "position", "Sample (in the order of the table)"
    x, y = position(alt.X, field, title), position(alt.Y, "standardized", _STANDARDIZED)
    layers = [style.guide(color=style.FAINT).encode(y=alt.YDatum(0))]
    for limit in drawn_cutoffs(model):
        layers.append(style.guide(color=style.FLAGGED, strokeDash=[5, 4]).encode(y=alt.YDatum(limit)))
    span = np.ptp([*samples["standardized"], *drawn_cutoffs(model)])
    per_unit = (_RESIDUAL_HEIGHT - 28) / (span or 1)
    names = name_layer(samples, flagged_samples(model).index, field, "standardized", per_unit)
    return style.finish([*layers, points(samples, "samples", x, y), names], _RESIDUAL_HEIGHT, samples=samples)


def qq_chart(model: Model) -> alt.LayerChart:
    """The standardised residuals against those that the assumed noise would give.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    """
    samples = sample_points(model)
    x = position(alt.X, "quantile", f"Expected under {noise_shape(model)} noise (SDs)")
    y = position(alt.Y, "standardized", _STANDARDIZED)
    line = diagonal(samples["quantile"].min(), samples["quantile"].max())
    return style.finish([line, points(samples, "samples", x, y)], 300, samples=samples)


def held_out_chart(model: Model, assessment: Assessment) -> alt.LayerChart:
    """Each sample's outcome against its prediction from a fit that never saw it.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    assessment : Assessment
        Of the model's own study.
    """
    return prediction_chart(model, model.samples.assign(prediction=assessment.samples["prediction"]))


def prediction_chart(model: Model, samples: pd.DataFrame) -> alt.LayerChart:
    """The same from any table with ``observed`` and ``prediction``, and perhaps ``outlier``."""
    table = drawn_samples(samples[["observed"]].assign(predicted=samples["prediction"]), samples)
    return against_observed("held_out", table, "predicted", "Held-out prediction of", axis_units(model))


def sample_points(model: Model) -> pd.DataFrame:
    samples = model.samples
    ranks = samples["standardized"].rank(method="first")
    table = samples[["observed", "fitted", "residual", "standardized", "balance"]]
    return drawn_samples(
        table.assign(quantile=samples.get("expected", ndtri((ranks - 0.5) / len(samples)))), samples
    )


def points(samples: pd.DataFrame, table: str, x: alt.X, y: alt.Y, shown: str = "fitted") -> alt.Chart:
    told = {"observed": ("Observed", style.NUMBER), shown: (shown.capitalize(), style.NUMBER)}
    if shown == "fitted":
        told["standardized"] = ("Standardised residual", ".2f")
    return point_layer(samples, table, x, y, **told)


def against_observed(name: str, table: pd.DataFrame, field: str, title: str, units: str) -> alt.LayerChart:
    """Both axes span the same range, so that a model that explains little looks like one."""
    values = table[["observed", field]].to_numpy()
    x = position(alt.X, field, f"{title} {units}")
    y = position(alt.Y, "observed", f"Observed {units}")
    layers = [diagonal(np.nanmin(values), np.nanmax(values)), points(table, name, x, y, field)]
    return style.finish(layers, 300, **{name: table})
