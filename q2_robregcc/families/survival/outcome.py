"""A time per sample and whether it ended in the event, and their model without the microbiome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from q2_robregcc.families.base import Null
from q2_robregcc.families.survival.hazards import Hazards, competing_slope
from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.notices import NOTE, Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.strata import Strata, varying
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import count

CENSORED, EVENT, COMPETING = 0, 1, -1  # To the fit, a competing event is one more way to be censored.


@dataclass(frozen=True, eq=False)
class Times(Outcome):
    """The values' columns are the time, and how it ended: ``CENSORED``, in the ``EVENT``, or ``COMPETING``.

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
        return 1.0 * (self.endings == EVENT)

    @property
    def endings(self) -> np.ndarray:
        return self.values[:, 1]

    @property
    def competing(self) -> np.ndarray:
        return self.endings == COMPETING

    @property
    def columns(self) -> tuple[str, ...]:
        return self.sources

    @property
    def strata(self) -> list[np.ndarray]:
        return [self.events]

    @property
    def forms(self) -> list[np.ndarray]:
        return [each for each in (self.times, self.events) if np.ptp(each)]

    @property
    def response(self) -> np.ndarray:
        """The log-rank score, which is higher for an earlier event, and the event itself."""
        hazards = self.risk_sets().evaluate(0 * self.times, np.ones(self.times.size))
        return np.column_stack([self.events - hazards, self.events])

    def intercepts_in(self, strata: Strata) -> np.ndarray:
        """Each stratum has a baseline hazard of its own, which no linear predictor holds."""
        return np.zeros((self.times.size, 1))

    @property
    def sides(self) -> tuple[str, str]:
        return "with a late event or none", "with an early event"

    def martingale(self, strata: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        sets = self.risk_sets(strata)
        return lambda risks: sets.events - sets.evaluate(risks, np.ones(strata.size))

    def counts_down(self, subjects: np.ndarray, columns: Sequence[Column] = ()) -> bool | None:
        """Whether each subject's samples run to one ending, rather than each to its own. None if unsure.

        They do if a column of sampling times adds up with the time to one date per subject, or if a
        subject's samples all end alike where many would differ by chance.
        """
        sizes, seen = np.bincount(subjects), self.events > 0
        if sizes.max() < 2:
            return False
        times = pd.Series(self.times[seen])
        moves = times - times.groupby(subjects[seen]).transform("mean")
        for column in columns if np.count_nonzero(moves.round(9)) >= CONSTANTS.least_moves else ():
            dates = times + pd.to_numeric(pd.Series(column.values[seen]), errors="coerce").astype(float)
            drift = (dates - dates.groupby(subjects[seen]).transform("mean")).fillna(moves)
            if drift.abs().sum() <= CONSTANTS.stray_share * moves.abs().sum():
                return True
        share, mixed = seen.mean(), varying(self.events, subjects).sum()
        by_chance = np.sum((1 - share**sizes - (1 - share) ** sizes)[sizes > 1])
        if mixed > CONSTANTS.stray_share * by_chance:
            return False
        return True if by_chance >= CONSTANTS.least_mixed else None

    def within_doubt(self, subjects: np.ndarray, columns: Sequence[Column] = ()) -> Notice | None:
        if (sure := self.counts_down(subjects, columns)) is False:
            return None
        text = (
            f"{'Each' if sure else 'If each'} subject's samples count down to one event or end of follow-up, "
            f"{'so ' if sure else ''}a later sample always has the shorter {self.sources[0]!r}, and "
            "--p-within (within=True) only learns the order of the visits. It is for matched sets, or for "
            "events that recur. Give --p-subject alone."
        )
        return Notice("counts-down", text, refused=bool(sure))

    def size_notices(self, subjects: np.ndarray | None, columns: Sequence[Column]) -> list[Notice]:
        """Of a study with fewer events than its samples suggest. One with too few is refused."""
        samples = seen = int(self.events.sum())
        notices, among = [], f"of the {count(self.times.size, 'sample')}"
        if subjects is not None and (sure := self.counts_down(subjects, columns)) is not False:
            seen, among = np.unique(subjects[self.events > 0]).size, f"of the {subjects.max() + 1:,} subjects"
            text = (
                f"There are {count(seen, 'event')}, counted once for each subject, and {samples:,} samples "
                "that precede one. Each sample is followed from the day that it was taken."
                if sure
                else f"The size of the study was judged by the {count(seen, 'subject')} with an event."
            )
            notices.append(Notice("events-by-subject", text, NOTE, count=seen, sure=bool(sure)))
        check_events(seen, f"{among} in {self.sources[1]!r}")
        few = Notice(
            "few-events",
            f"There are only {seen} events{'' if seen == samples else ', counted by subject'}. It is their "
            "number, not the samples', that limits what a model can learn, so expect to find only very "
            "strong effects.",
        )
        return notices + [few] * (seen < CONSTANTS.few_events)

    def risk_sets(self, strata: np.ndarray | None = None) -> RiskSets:
        return RiskSets(self.times, self.events, np.zeros(self.times.size, int) if strata is None else strata)


def check_events(seen: int, among: str) -> None:
    if seen < CONSTANTS.least_events:
        raise ValueError(
            f"There are too few events: {seen} {among}, and it takes {CONSTANTS.least_events} or more. If "
            "another value means the event, name it with --p-event-value (event_value)."
        )


def times_of(study: Study) -> Times:
    assert isinstance(study.outcome, Times)
    return study.outcome


def risk_sets(study: Study) -> RiskSets:
    return times_of(study).risk_sets(study.strata.codes)


def pooled_hazards(study: Study, risks: np.ndarray, weights: np.ndarray) -> Hazards:
    """Over all strata together, since a new sample gets the average level."""
    outcome = times_of(study)
    slope = competing_slope(risk_sets(study), outcome.competing, risks, weights)
    return Hazards.of(outcome.risk_sets(), outcome.competing, risks, weights, slope)


def with_survival(study: Study, risks: np.ndarray, hazards: Hazards) -> np.ndarray:
    """The family's predictions: each risk, then the chance not to have had the event by each horizon.

    A stratum that the fit never saw brings its own ``hazards``, to the model and to the baseline alike.
    """
    outcome = times_of(study)
    if not study.strata:
        return np.column_stack([risks, hazards.free(risks, outcome.horizons)])
    free = np.empty((study.size, outcome.horizons.size))
    for rows in pd.Series(risks).groupby(study.strata.codes).indices.values():
        sets = RiskSets(outcome.times[rows], outcome.events[rows], 0 * rows)
        own = Hazards.of(
            sets, outcome.competing[rows], risks[rows], np.ones(rows.size), hazards.competing.slope
        )
        free[rows] = own.free(risks[rows], outcome.horizons)
    return np.column_stack([risks, free])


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
        hazards = pooled_hazards(self.study, self.risks(self.study), np.ones(self.study.size))
        return with_survival(study, self.risks(study), hazards)

    def residuals(self) -> np.ndarray:
        """Each sample's events, less those expected of it."""
        sets = risk_sets(self.study)
        return sets.events - sets.evaluate(self.risks(self.study), np.ones(self.study.size))

    def scores(self) -> np.ndarray:
        return np.maximum(self.residuals(), -CONSTANTS.test_cap)[:, None]

    def odds(self) -> list[np.ndarray]:
        sets = risk_sets(self.study)
        risks = self.risks(self.study)
        hazards = sets.baseline(risks, np.ones(self.study.size), sets.times, sets.strata)
        return [np.column_stack([risks, -np.exp(risks)]), np.column_stack([sets.events, hazards])]
