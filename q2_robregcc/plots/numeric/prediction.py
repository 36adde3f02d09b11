"""The held-out predictions, as a sentence and as a chart."""

from __future__ import annotations

import altair as alt
import pandas as pd

from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.sample_points import drawn_samples
from q2_robregcc.plots.frame.wording import number
from q2_robregcc.plots.numeric.sample_charts import against_observed
from q2_robregcc.plots.numeric.units import axis_units, units
from q2_robregcc.records.model import Assessment, Model


def baseline_name(assessment: Assessment) -> str:
    level = "the cohort’s mean" if assessment.sampling.cohort else "the median"
    guess = "guessing no change" if assessment.ordered else f"always guessing {level}"
    return "the covariates alone" if assessment.covariates else guess


def error_sentence(model: Model, assessment: Assessment) -> str:
    if assessment.ordered:
        return designs.order_sentence(assessment)
    unit = "subjects" if assessment.subject else "samples"
    unit = "cohorts, each at its own level" if assessment.sampling.cohort else unit
    return f"On held-out {unit}, the mean absolute error in {units(model)} was {number(assessment.error)}."


def held_out_chart(model: Model, assessment: Assessment) -> alt.LayerChart:
    """Each sample's outcome against its prediction from a fit that never saw it.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    assessment : Assessment
        Of the model's own study.
    """
    return prediction_chart(
        model.samples.assign(prediction=assessment.samples["prediction"]), axis_units(model)
    )


def prediction_chart(samples: pd.DataFrame, units: str) -> alt.LayerChart:
    """The same from any table with ``observed`` and ``prediction``, and perhaps ``outlier``."""
    table = drawn_samples(samples[["observed"]].assign(predicted=samples["prediction"]), samples)
    return against_observed("held_out", table, "predicted", "Held-out prediction of", units)
