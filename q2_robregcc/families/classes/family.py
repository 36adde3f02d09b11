"""The family of classes. Its predictions are probabilities, samples × classes, the reference class first."""

from dataclasses import replace

import numpy as np

from q2_robregcc.families.base import Family
from q2_robregcc.families.classes.baseline import LogisticNull
from q2_robregcc.families.classes.loss import probabilities
from q2_robregcc.families.classes.outcome import read_class_study
from q2_robregcc.families.classes.procedure import fit_study, shortening
from q2_robregcc.families.classes.record import build_model
from q2_robregcc.families.classes.scoring import score_classes, validate_classes
from q2_robregcc.families.settings import TunedSettings
from q2_robregcc.records.layouts import class_names, probability_column
from q2_robregcc.records.model import Model
from q2_robregcc.stats.measures import brier_errors
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.study import Study


def _predict(model: Model, linear: Prediction, level: float | None) -> Prediction:
    chances, names = probabilities(linear.values), class_names(model)
    likeliest = np.array(names, object)[chances.argmax(axis=1)]
    likeliest[np.isnan(chances).any(axis=1)] = None
    columns = {probability_column(name): chances[:, code] for code, name in enumerate(names)}
    return replace(linear, values=likeliest, columns=columns | linear.columns)


def _losses(training: Study, testing: Study, predictions: np.ndarray) -> np.ndarray:
    return brier_errors(testing.outcome.values, predictions)


FAMILY = Family(
    name="classes",
    settings=TunedSettings,
    read=read_class_study,
    fit_in_full=fit_study,
    record=build_model,
    predict=_predict,
    null=LogisticNull,
    losses=_losses,
    score=score_classes,
    shortening=shortening,
    validate=validate_classes,
)
