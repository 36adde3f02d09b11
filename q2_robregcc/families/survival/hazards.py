"""Risks → the chance not to have had the event by a time: one less its cumulative incidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.records.layouts import HAZARD
from q2_robregcc.records.model import Model
from q2_robregcc.records.model_parts import CompetingHazard
from q2_robregcc.stats.survival import step_values

_STEPS = 20  # of the competing hazard: few enough for the report's formula to have a term for each
_SLOPE_PRECISION = 1.0


@dataclass(frozen=True, eq=False)
class Hazards:
    """The cumulative hazards at a risk of 0: the ``event``'s by time, and the ``competing`` events'."""

    event: pd.Series
    competing: CompetingHazard

    @classmethod
    def of(
        cls, sets: RiskSets, competing: np.ndarray, risks: np.ndarray, weights: np.ndarray, slope: float
    ) -> Hazards:
        """Of samples in one stratum. The competing events' log hazard is the ``slope`` times the risk."""
        times = np.unique(sets.times[sets.events > 0])
        event = pd.Series(sets.baseline(risks, weights, times, np.zeros(1)), times)
        if not competing.any():
            return cls(event, CompetingHazard(slope=slope))
        steps = np.unique(np.quantile(sets.times[competing], np.linspace(0, 1, _STEPS)))
        ends = np.r_[np.nextafter(steps[1:], -np.inf), np.inf]
        # Each step stands midway between the hazard where it starts and where it ends.
        hazards = _rival_sets(sets, competing).baseline(
            slope * risks, weights, np.array([steps, ends]), np.zeros(1)
        )
        return cls(event, CompetingHazard(tuple(steps.tolist()), tuple(hazards.mean(axis=0).tolist()), slope))

    @classmethod
    def stored(cls, model: Model, column: str = "hazard") -> Hazards:
        """The model's own, or with the column ``baseline``, those of its covariates alone."""
        event = model.tables[HAZARD].set_index("time")[column]
        return cls(event, model.competing.get(column, CompetingHazard()))

    def free(self, risks: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Samples × times: the chance that a competing event came first, plus that of having had neither."""
        steps = np.array(self.competing.times)
        spared = _survival(self.competing.slope * risks, np.r_[0.0, self.competing.hazards])
        taken = -np.diff(spared, axis=1) * _survival(risks, step_values(self.event, steps, 0.0))
        first = np.column_stack([0 * risks, taken]).cumsum(axis=1)
        passed = np.searchsorted(steps, times)
        return first[:, passed] + spared[:, passed] * _survival(risks, step_values(self.event, times, 0.0))


def competing_slope(sets: RiskSets, competing: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """Cox's coefficient of the event's risk for the competing events, which may share its causes."""
    if not competing.any():
        return 0.0
    prior = np.full(1, _SLOPE_PRECISION)
    return float(cox_regression(_rival_sets(sets, competing), weights, risks[None], 0 * prior, prior)[0][0])


def _rival_sets(sets: RiskSets, competing: np.ndarray) -> RiskSets:
    """The competing events' risk sets. At a tied time the event comes first, as in ``Hazards.free``."""
    times = np.where(sets.events > 0, np.nextafter(sets.times, -np.inf), sets.times)
    return RiskSets(times, 1.0 * competing, sets.strata)


def _survival(risks: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    return np.exp(-np.outer(np.exp(np.minimum(risks, 300)), hazards))
