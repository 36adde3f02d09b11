"""A time per sample and whether it ended in the event, and their model without the microbiome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_robregcc.families.base import Null
from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.study import Study
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.sampling import shuffle
from q2_robregcc.study.strata import Strata


@dataclass(frozen=True, eq=False)
class Times(Outcome):
    """The values' columns are the time, and 1 for an event or 0 if the sample was censored then.

    horizons
        The times at which predicted survival is scored. The first is the one to quote. A fold keeps them.
    """

    sources: tuple[str, str]
    horizons: np.ndarray
    timed = True

    @property
    def times(self) -> np.ndarray:
        return self.values[:, 0]

    @property
    def events(self) -> np.ndarray:
        return self.values[:, 1]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.sources

    @property
    def strata(self) -> list[np.ndarray]:
        return [self.events]

    @property
    def forms(self) -> list[np.ndarray]:
        return [each for each in self.values.T if np.ptp(each)]

    @property
    def response(self) -> np.ndarray:
        """The log-rank score, which is higher for an earlier event, and the event itself."""
        hazards = self.risk_sets().evaluate(0 * self.times, np.ones(self.times.size))
        return np.column_stack([self.events - hazards, self.events])

    def intercepts_in(self, strata: Strata) -> np.ndarray:
        """Each stratum has a baseline hazard of its own, which no linear predictor holds."""
        return np.zeros((self.times.size, 1))

    def sides(self, ending: str) -> tuple[str, str]:
        return "with a late event or none", "with an early event"

    def martingale(self, strata: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        sets = self.risk_sets(strata)
        return lambda risks: sets.events - sets.evaluate(risks, np.ones(strata.size))

    def risk_sets(self, strata: np.ndarray | None = None) -> RiskSets:
        return RiskSets(self.times, self.events, np.zeros(self.times.size, int) if strata is None else strata)


def times_of(study: Study) -> Times:
    assert isinstance(study.outcome, Times)
    return study.outcome


def risk_sets(study: Study) -> RiskSets:
    return times_of(study).risk_sets(study.strata.codes)


def horizon_hazards(study: Study, risks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Samples × horizons: the cumulative hazard at a risk of 0, in each one's stratum."""
    sets = risk_sets(study)
    return sets.baseline(risks, weights, times_of(study).horizons, sets.strata[:, None])


def with_survival(study: Study, risks: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """The family's predictions: each risk, then the chance to be free of the event at each horizon.

    A stratum that the fit never saw brings its own ``hazards``, to the model and to the baseline alike.
    """
    hazards = horizon_hazards(study, risks, np.ones(study.size)) if study.strata else hazards
    return np.column_stack([risks, np.exp(-hazards * np.exp(np.minimum(risks, 300))[:, None])])


class CoxNull(Null):
    @cached_property
    def _coefficients(self) -> np.ndarray:
        known = self.study.covariates
        spread, count = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), np.inf), known.shape[1]
        columns = ((known - known.mean(axis=0)) / spread).T
        prior = np.full(count, CONSTANTS.covariate_precision)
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
