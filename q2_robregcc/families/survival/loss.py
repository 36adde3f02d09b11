"""Cox's partial likelihood with Efron's ties, weights and strata. After one sort, a pass is linear."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.solver.kernels.jit import kernel
from q2_robregcc.solver.newton import NUDGE, regress
from q2_robregcc.stats.regression import Regression


@kernel
def _efron(
    predictor: np.ndarray, weights: np.ndarray, sets: tuple, hazards: np.ndarray, terms: np.ndarray
) -> None:
    """Fill in each sample's cumulative hazard and, unless ``terms`` is empty, its event's −log likelihood.

    Of d events at one time, the k-th has the risk set less k/d of each of them.
    """
    events, order, bounds, fresh = sets
    steps, shared = np.empty(fresh.size), np.empty(fresh.size)
    for fit in range(len(predictor)):
        top, at_risk, cumulative = -np.inf, 0.0, 0.0
        for i in range(order.size):
            top = max(top, predictor[fit, i])
        for tie in range(fresh.size):  # From the last time back, as the risk set grows.
            at_risk *= not fresh[tie]
            dying = weight = logs = steps[tie] = shared[tie] = 0.0
            count = 0
            for k in range(bounds[tie], bounds[tie + 1]):
                i = order[k]
                hazards[fit, i] = np.exp(max(predictor[fit, i] - top, -300.0))
                at_risk += weights[fit, i] * hazards[fit, i]
                if events[i] and weights[fit, i] > 0:
                    dying = dying + weights[fit, i] * hazards[fit, i]
                    weight = weight + weights[fit, i]
                    count = count + 1
            for k in range(count):
                left = at_risk - k / count * dying
                steps[tie] += weight / count / left
                shared[tie] += weight / count / left * k / count
                logs += np.log(left) / count if terms.size else 0.0
            for k in range(bounds[tie], bounds[tie + 1] if terms.size else 0):
                terms[fit, order[k]] = (logs + top - predictor[fit, order[k]]) * events[order[k]]
        for tie in range(fresh.size - 1, -1, -1):
            cumulative += steps[tie]
            for k in range(bounds[tie], bounds[tie + 1]):
                i = order[k]
                hazards[fit, i] *= cumulative - (shared[tie] if events[i] and weights[fit, i] > 0 else 0.0)
            cumulative *= not fresh[tie]


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Who is at risk at each event: the samples of its stratum that are followed at least as long."""

    times: np.ndarray
    events: np.ndarray
    strata: np.ndarray

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, ...]:
        order = np.lexsort((-self.times, self.strata))
        new = np.r_[True, np.diff(self.strata[order]) != 0]
        firsts = np.flatnonzero(new | np.r_[True, np.diff(self.times[order]) != 0])
        return self.events > 0, order, np.r_[firsts, order.size], new[firsts]

    def evaluate(self, predictor: np.ndarray, weights: np.ndarray, likelihood: bool = False) -> np.ndarray:
        """Each sample's cumulative hazard by its own time, or else its event's −log ``likelihood``.

        The last axis is the samples'. One of weight zero gets its hazard, but is in no risk set.
        """
        rows = np.array(predictor, float, order="C").reshape(-1, self.times.size)
        counted, hazards = np.empty(rows.shape), np.empty(rows.shape)
        counted[:], terms = weights, np.empty(rows.shape if likelihood else (0, 0))
        _efron(rows, counted, self._sorted, hazards, terms)
        return (terms if likelihood else hazards).reshape(predictor.shape)

    def baseline(
        self, risks: np.ndarray, weights: np.ndarray, times: np.ndarray, strata: np.ndarray
    ) -> np.ndarray:
        """Breslow's cumulative hazard at a risk of 0, with Efron's ties, by ``times`` in ``strata``."""
        times, strata = np.broadcast_arrays(times, strata)
        blank = np.zeros(times.size)
        both = RiskSets(
            np.r_[self.times, times.ravel()], np.r_[self.events, blank], np.r_[self.strata, strata.ravel()]
        )
        return both.evaluate(np.r_[risks, blank], np.r_[weights, blank])[risks.size :].reshape(times.shape)

    def schoenfeld(self, risks: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Columns × samples: by how much each event's value exceeds the mean of its risk set."""
        below, above = (self.evaluate(risks + step * columns, weights, True) for step in (-NUDGE, NUDGE))
        return (below - above) / (2 * NUDGE) * weights


@dataclass(frozen=True, eq=False)
class CoxLoss:
    """The −log partial likelihood over the sum of the ``weights``, which are fits × samples."""

    sets: RiskSets
    weights: np.ndarray

    @cached_property
    def _shares(self) -> np.ndarray:
        return (self.weights / self.weights.sum(axis=1, keepdims=True))[:, None]

    def value(self, predictor: np.ndarray) -> np.ndarray:
        terms = self.sets.evaluate(predictor, self.weights, True) + CONSTANTS.tether / 2 * predictor**2
        return (self._shares * terms).sum(axis=(1, 2))

    def gradient(self, predictor: np.ndarray) -> np.ndarray:
        return self._shares * (
            self.sets.evaluate(predictor, self.weights) - self.sets.events + CONSTANTS.tether * predictor
        )


def held_out_errors(sets: RiskSets, weights: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """Each sample's part of the −log partial likelihood of everyone's held-out risks.

    A sample takes its martingale residual too, and sheds what it would have with no model. Neither changes
    the sum, but the parts then vary as the sum does.
    """
    both = np.vstack([predictor, 0 * predictor])
    own, blank = sets.evaluate(both, weights, True) + sets.evaluate(both, weights)
    return own - blank + np.average(blank - sets.events, weights=weights)


def cox_regression(
    sets: RiskSets,
    weights: np.ndarray,
    columns: np.ndarray,
    centres: np.ndarray,
    precisions: np.ndarray,
    near: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a few ``columns`` × samples under normal priors, and their information matrix.

    From coefficients that are ``near``, only one Newton step is taken.
    """

    def residuals(risks: np.ndarray) -> np.ndarray:
        return weights * (sets.events - sets.evaluate(risks, weights))

    return regress(residuals, columns, precisions, centres, near)


def cox(sets: RiskSets) -> Regression:
    """With the score residuals of Lin and Wei (1989)."""

    def regression(columns: np.ndarray, precision: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        everyone, prior = np.ones(sets.times.size), np.full(len(columns), precision)
        values, information = cox_regression(sets, everyone, columns, 0 * prior, prior)
        risks = values @ columns
        below, above = (sets.evaluate(risks + step * columns, everyone) for step in (-NUDGE, NUDGE))
        return values, information, sets.schoenfeld(risks, everyone, columns) + (below - above) / (2 * NUDGE)

    return regression
