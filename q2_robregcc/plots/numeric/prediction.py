"""The held-out predictions, as a sentence and as a chart."""

from __future__ import annotations

import altair as alt
import pandas as pd

from q2_robregcc.plots.frame import designs
from q2_robregcc.plots.frame.sample_points import drawn_samples
from q2_robregcc.plots.frame.wording import as_shown, number, percent
from q2_robregcc.plots.numeric.sample_charts import against_observed
from q2_robregcc.plots.numeric.units import axis_units, units
from q2_robregcc.records.layouts import COHORT
from q2_robregcc.records.model import Assessment, Model


def baseline_name(assessment: Assessment) -> str:
    level = "the cohort’s mean" if COHORT in assessment.details else "the median"
    guess = "guessing no change" if "ordered" in assessment.details else f"always guessing {level}"
    return "the covariates alone" if assessment.covariates else guess


def error_sentence(model: Model, assessment: Assessment) -> str:
    error, baseline = as_shown(assessment.error), as_shown(assessment.baseline_error)
    change = f"{percent(abs(1 - error / baseline))} {'less' if error <= baseline else 'more'} than"
    details, unit = assessment.details, "subjects" if assessment.subject else "samples"
    off = f"off by {number(error)} on average, {change} the {number(baseline)} of {baseline_name(assessment)}"
    if "ordered" in details:
        return f"{designs.order_sentence(assessment)} Changes in {units(model)} were {off}."
    if COHORT in details:
        gains = [percent(each["gain"]) for each in sorted(details["cohorts"], key=lambda each: each["gain"])]
        return (
            f"On held-out cohorts, each at its own level, predictions of {units(model)} were {off}; the "
            f"{len(gains)} cohorts’ gains ran from {gains[0]} to {gains[-1]}."
        )
    return f"On held-out {unit}, predictions of {units(model)} were {off}."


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
    return prediction_chart(
        model.samples.assign(prediction=assessment.samples["prediction"]), axis_units(model)
    )


def prediction_chart(samples: pd.DataFrame, units: str) -> alt.LayerChart:
    """The same from any table with ``observed`` and ``prediction``, and perhaps ``outlier``."""
    table = drawn_samples(samples[["observed"]].assign(predicted=samples["prediction"]), samples)
    return against_observed("held_out", table, "predicted", "Held-out prediction of", units)
