"""The numeric family, as the estimators and the evaluation use it."""

from dataclasses import replace

import numpy as np

from q2_robregcc.families.base import Family
from q2_robregcc.families.numeric.baseline import MedianNull
from q2_robregcc.families.numeric.intervals import with_interval
from q2_robregcc.families.numeric.outcome import read_numeric_study
from q2_robregcc.families.numeric.procedure import fit_study, shortening
from q2_robregcc.families.numeric.record import build_model
from q2_robregcc.families.numeric.scoring import losses, score_numbers, validate_numbers
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.records.model import Model
from q2_robregcc.study.prediction.applying import Prediction


def _predict(model: Model, linear: Prediction, level: float | None) -> Prediction:
    prediction = replace(linear, values=np.exp(linear.values)) if model.settings["log_outcome"] else linear
    return prediction if level is None else with_interval(model, prediction, level)


FAMILY = Family(
    name="numeric",
    settings=NumericSettings,
    read=read_numeric_study,
    fit_in_full=fit_study,
    record=build_model,
    predict=_predict,
    null=MedianNull,
    losses=losses,
    score=score_numbers,
    shortening=shortening,
    validate=validate_numbers,
)
