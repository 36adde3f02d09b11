"""The family of classes, as the estimator and the assessment use it."""

from dataclasses import replace
from typing import Any

import numpy as np

from q2_robregcc.families.base import Family, HeldOut, Scores
from q2_robregcc.families.classes.baseline import covariate_probabilities, permuted_labels
from q2_robregcc.families.classes.layout import class_names, probability_column
from q2_robregcc.families.classes.loss import probabilities
from q2_robregcc.families.classes.measures import brier_errors
from q2_robregcc.families.classes.procedure import ClassFit, fit_study
from q2_robregcc.families.classes.reading import read_class_study
from q2_robregcc.families.classes.record import build_model, stored_predictor
from q2_robregcc.families.classes.scoring import score_classes
from q2_robregcc.families.classes.settings import ClassSettings
from q2_robregcc.model import Model
from q2_robregcc.study import Prediction, Predictor, Study


class ClassFamily(Family[ClassSettings, ClassFit]):
    """Predictions are probabilities, samples × classes, with the reference class first."""

    name = "classes"
    settings = ClassSettings

    def read(self, X: Any, y: Any, covariates: Any, subjects: Any, settings: ClassSettings) -> Study:
        return read_class_study(X, y, covariates, subjects, **settings.reading)

    def fit(self, study: Study, settings: ClassSettings) -> ClassFit:
        return fit_study(study, settings)

    def record(self, study: Study, fit: ClassFit, settings: dict[str, Any]) -> Model:
        return build_model(study, fit, settings)

    def predictor(self, model: Model) -> Predictor:
        return stored_predictor(model)

    def expected(self, linear: np.ndarray) -> np.ndarray:
        return probabilities(linear)

    def answer(self, model: Model, linear: Prediction) -> Prediction:
        chances, names = probabilities(linear.values), class_names(model)
        likeliest = np.array(names, object)[chances.argmax(axis=1)]
        likeliest[np.isnan(chances).any(axis=1)] = None
        columns = {probability_column(name): chances[:, code] for code, name in enumerate(names)}
        return replace(linear, values=likeliest, columns=columns | linear.columns)

    def baseline(self, training: Study, testing: Study) -> np.ndarray:
        return covariate_probabilities(training, testing.covariates)

    def errors(self, outcome: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return brier_errors(outcome, predictions)

    def permute(self, study: Study, random: np.random.Generator) -> np.ndarray:
        return permuted_labels(study, random)

    def non_robust(self, settings: ClassSettings) -> ClassSettings:
        return replace(settings, robust=False)

    def fold_keys(self, study: Study, fit: ClassFit) -> list[np.ndarray]:
        return [study.outcome, fit.design.remoteness]

    def score(self, study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
        return score_classes(study, robust, non_robust)


FAMILY = ClassFamily()
