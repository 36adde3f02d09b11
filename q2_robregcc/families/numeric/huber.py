"""Huber's loss for the solver that takes any loss, and the curves that are fitted by it.

The published procedure and the calibrated refit are for a few log-ratios, and take no part. The flags are
the same test of held-out errors.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.families.numeric.baseline import median_regression
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.calibrated.held_out import huber_loss
from q2_robregcc.families.numeric.calibrated.refit import judged, with_noise
from q2_robregcc.families.numeric.calibrated.verdict import trusted
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.refit import Refit
from q2_robregcc.families.numeric.scale import SMALLEST, m_scale
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.settings import Tuning
from q2_robregcc.families.tuning import Objective, cross_validation, held_out
from q2_robregcc.records.layouts import CURVES
from q2_robregcc.study.sampling import Sampling


@dataclass(frozen=True, eq=False)
class HuberLoss:
    outcome: np.ndarray
    cut: float
    weights: np.ndarray  # fits × 1 × samples, each fit's summing to 1

    @classmethod
    def weighted(cls, outcome: np.ndarray, cut: float, weights: np.ndarray) -> "HuberLoss":
        return cls(outcome, cut, (weights / weights.sum(axis=1, keepdims=True))[:, None])

    def value(self, predictor: np.ndarray) -> np.ndarray:
        return (self.weights * huber_loss(predictor - self.outcome, self.cut)).sum(axis=(1, 2)) / 2

    def gradient(self, predictor: np.ndarray) -> np.ndarray:
        return self.weights * np.minimum(np.maximum(predictor - self.outcome, -self.cut), self.cut)


def huber_objective(outcome: np.ndarray, cut: float, used: np.ndarray, folds: np.ndarray) -> Objective:
    """For an ``outcome`` with a spread near 1."""
    loss, errors = partial(HuberLoss.weighted, outcome, cut), partial(_errors, outcome, cut)
    return Objective(loss, errors, 1, used * 1.0, folds, min(cut, 1.0))


def _errors(outcome: np.ndarray, cut: float, predictor: np.ndarray) -> np.ndarray:
    return huber_loss(predictor[0] - outcome, cut)


def fit_curves(problem: Problem, folds: np.ndarray, sampling: Sampling, settings: NumericSettings) -> Refit:
    design, robust, untied = problem.design, settings.penalty != "non-robust", problem.untied
    # The unit is the spread that the covariates leave, so that their effects do not change the penalties.
    expected = median_regression(problem.outcome, design.free[1:].T, design.free[1:].T)
    errors = left = problem.outcome - expected
    spread = float(m_scale(left, untied)[0]) if robust else max(float(left.std()), SMALLEST)
    used, path = np.ones(problem.n, bool), None
    tuning = settings.shortcuts.tuning
    if tuning:
        used = tuning.trusted(problem.n)
    for _ in range(CONSTANTS.curve_trims + 1 if robust and not tuning else 1):
        kept = used if path is None else trusted(errors, untied, CONSTANTS.trim_cut)
        if path is not None and np.array_equal(kept, used):
            break
        noise = max(float(m_scale(errors, untied)[0]) / spread, CONSTANTS.least_curve_noise)
        cut = CONSTANTS.huber_cut * noise if robust else np.inf
        cut = tuning.cut / (spread * problem.outcome_scale) if tuning else cut
        objective = huber_objective(left / spread, cut, kept, folds)
        validation = cross_validation(design, objective, sampling.units, settings)
        used, path = kept, validation.best_path(None) if path is None else validation.again(path)
        errors = left - spread * held_out(path.best.predictor, folds)[0]
    assert path is not None

    freedom_lost = design.q + int(CONSTANTS.curve_freedom * problem.n)
    verdict = judged(problem, errors, freedom_lost, settings.outlier_level, sampling.shared_units)
    chosen, batch = validation.choose(path, settings.rule)
    final = validation.polish(path, chosen, batch)
    null = np.r_[np.zeros(design.p), design.free @ expected / design.n]
    return Refit(
        CURVES,
        null + spread * final.coefficients[0, 0],
        used,
        with_noise(verdict, problem, sampling.shared_units, settings),
        path.converged and final.converged,
        left - spread * held_out(batch.predictor, folds)[0],
        curve_path=(
            replace(path, coefficients=path.coefficients * spread, losses=path.losses * spread**2),
            chosen,
        ),
        tuning=Tuning(path.clear_lows, used, cut * spread * problem.outcome_scale),
    )
