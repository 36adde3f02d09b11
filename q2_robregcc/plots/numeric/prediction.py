"""The held-out predictions, as a sentence and as a chart."""

from __future__ import annotations

import altair as alt

from q2_robregcc.plots.frame.wording import number
from q2_robregcc.plots.numeric.sample_charts import against_observed, sample_points
from q2_robregcc.plots.numeric.units import units
from q2_robregcc.records.model import Assessment, Model


def baseline_name(assessment: Assessment) -> str:
    return "the covariates alone" if assessment.covariates else "always guessing the median"


def error_sentence(model: Model, assessment: Assessment) -> str:
    unit = "subjects" if assessment.subject else "samples"
    return (
        f"On held-out {unit}, predictions of {units(model)} were off "
        f"by {number(assessment.error)} on average, against {number(assessment.baseline_error)} for "
        f"{baseline_name(assessment)}."
    )


def held_out_chart(model: Model, assessment: Assessment) -> alt.LayerChart:
    """Each sample's outcome against its prediction from a fit that never saw it.

    Parameters
    ----------
    model : Model
    assessment : Assessment

    Returns
    -------
    altair.LayerChart
    """
    samples = sample_points(model)[["id", "position", "verdict", "observed"]]
    samples = samples.assign(predicted=assessment.samples["prediction"].reindex(samples.index))
    return against_observed(model, "held_out", samples, "predicted", "Held-out prediction of")
