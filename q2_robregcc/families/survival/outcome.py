"""A time per sample, and whether it ended in the event."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.families.survival.loss import RiskSets
from q2_robregcc.study import Study
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.strata import Strata


@dataclass(frozen=True, eq=False)
class Times(Outcome):
    """The values' columns are the time, and 1 for an event or 0 if the sample was censored then.

    horizons
        The times at which predicted survival is scored. The first is the one to quote. A fold keeps them.
    """

    sources: tuple[str, str]
    horizons: np.ndarray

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

    def levels_in(self, strata: Strata) -> np.ndarray:
        """Each stratum has a baseline hazard of its own, which no linear predictor holds."""
        return np.zeros((self.times.size, 1))

    def risk_sets(self, strata: np.ndarray | None = None) -> RiskSets:
        return RiskSets(self.times, self.events, np.zeros(self.times.size, int) if strata is None else strata)


def times_of(study: Study) -> Times:
    assert isinstance(study.outcome, Times)
    return study.outcome


def risk_sets(study: Study) -> RiskSets:
    return times_of(study).risk_sets(None if study.strata is None else study.strata.codes)
