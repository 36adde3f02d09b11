"""Classes without the microbiome."""

import numpy as np

from q2_robregcc.families.base import Null
from q2_robregcc.families.classes.calibration import logistic_regression
from q2_robregcc.families.classes.loss import LogisticLoss, log_probabilities, soft_targets
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.study.study import Study

_SCALINGS = 50


def covariate_probabilities(
    labels: np.ndarray, classes: int, known: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """New samples × classes, by logistic regression on covariates; without any, the classes' shares."""
    targets = soft_targets(labels, classes)
    if not known.size:
        return np.tile(targets.mean(axis=1), (len(new), 1))
    spread = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf)
    free, new = (
        np.vstack([np.ones(len(given)), ((given - known.mean(axis=0)) / spread).T]) for given in (known, new)
    )
    loss = LogisticLoss.weighted(targets, np.ones((1, labels.size)))
    coefficients = logistic_regression(np.zeros((loss.predictors, labels.size)), free, loss)[1][0]
    return np.exp(log_probabilities(coefficients @ new)).T


def shifted(chances: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    """With ``intercepts`` added to the log odds against the first class."""
    odds = chances * np.exp(np.column_stack([np.zeros(len(intercepts)), intercepts]))
    return odds / odds.sum(axis=1, keepdims=True)


def at_own_intercepts(chances: np.ndarray, study: Study) -> np.ndarray:
    """Each stratum's intercept is fitted by iterative scaling, so that its classes' shares are as seen."""
    if not (strata := study.strata):
        return chances
    shares, chances = strata.means(study.outcome.response), np.maximum(chances, 1e-100)
    for _ in range(_SCALINGS):
        expected = strata.means(chances)
        if np.abs(expected - shares).max() < 1e-6:
            break
        chances = chances * shares / np.maximum(expected, 1e-300)
        chances /= chances.sum(axis=1, keepdims=True)
    return chances


class LogisticNull(Null):
    def predict(self, study: Study) -> np.ndarray:
        labels, known = labels_of(self.study), self.study.covariates
        covariates, intercepts = study.at_intercepts(known.mean(axis=0))
        chances = covariate_probabilities(labels.values, len(labels.classes), known, covariates)
        return at_own_intercepts(shifted(chances, intercepts), study) if study.strata else chances

    def residuals(self) -> np.ndarray:
        return self.study.outcome.response - self.predict(self.study)

    def scores(self) -> np.ndarray:
        """Of two classes, one column says all."""
        residuals = self.residuals()
        return residuals[:, 1:] if residuals.shape[1] == 2 else residuals

    def odds(self) -> list[np.ndarray]:
        return [np.log(np.maximum(self.predict(self.study), 1e-300)), self.study.outcome.response]
