"""Times to an event without the microbiome, and the way from risks to survival."""

from functools import cached_property

import numpy as np

from q2_robregcc.families.base import Null
from q2_robregcc.families.survival.constants import CONSTANTS
from q2_robregcc.families.survival.loss import cox_regression
from q2_robregcc.families.survival.outcome import risk_sets, times_of
from q2_robregcc.study import Study
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.shuffling import shuffle


def horizon_hazards(study: Study, risks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Samples × horizons: the cumulative hazard at a risk of 0, in each one's stratum."""
    sets = risk_sets(study)
    return sets.baseline(risks, weights, times_of(study).horizons, sets.strata[:, None])


def with_survival(study: Study, risks: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """The family's predictions: each risk, then the chance to be free of the event at each horizon.

    A stratum that the fit never saw brings its own ``hazards``, to the model and to the baseline alike.
    """
    hazards = hazards if study.strata is None else horizon_hazards(study, risks, np.ones(study.size))
    return np.column_stack([risks, np.exp(-hazards * np.exp(np.minimum(risks, 300))[:, None])])


class CoxNull(Null):
    @cached_property
    def _coefficients(self) -> np.ndarray:
        known = self.study.covariates
        spread, count = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf), known.shape[1]
        columns, prior = (
            ((known - known.mean(axis=0)) / spread).T,
            np.full(count, CONSTANTS.covariate_precision),
        )
        return (
            cox_regression(risk_sets(self.study), np.ones(len(known)), columns, 0 * prior, prior)[0] / spread
        )

    def risks(self, study: Study) -> np.ndarray:
        return (study.covariates - self.study.covariates.mean(axis=0)) @ self._coefficients

    def predict(self, study: Study) -> np.ndarray:
        hazards = horizon_hazards(self.study, self.risks(self.study), np.ones(self.study.size))[0]
        return with_survival(study, self.risks(study), hazards)

    def residuals(self) -> np.ndarray:
        """Each sample's events, less those expected of it."""
        sets = risk_sets(self.study)
        return sets.events - sets.evaluate(self.risks(self.study), np.ones(self.study.size))

    def scores(self) -> np.ndarray:
        return np.maximum(self.residuals(), -CONSTANTS.test_cap)[:, None]

    def permuted(self, random: np.random.Generator) -> Outcome:
        """Records that are as plausible as the real ones, given the covariates."""
        study, odds = self.study, []
        if study.own_covariates.size:
            sets, risks = risk_sets(study), self.risks(study)
            hazards = sets.baseline(risks, np.ones(study.size), sets.times, sets.strata)
            odds = [np.column_stack([risks, -np.exp(risks)]), np.column_stack([sets.events, hazards])]
        return study.outcome.subset(shuffle(study.sampling, study.outcome.codes, random, odds=odds)[0])
