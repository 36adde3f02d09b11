"""The steps of a Cox fit: path, calibration, a pilot that unmasks wrong records, and again without them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.families.base import Shortening, TunedFit, prepare
from q2_robregcc.families.settings import Tuning
from q2_robregcc.families.shapes import basis_of, predictor_of
from q2_robregcc.families.signature import Signature
from q2_robregcc.families.survival.diagnostics import (
    Judgement,
    fault_odds,
    judge_records,
    proportionality_notices,
    second_look,
    soundness,
)
from q2_robregcc.families.survival.hazards import Hazards
from q2_robregcc.families.survival.loss import CoxLoss, RiskSets, cox_regression, held_out_errors
from q2_robregcc.families.survival.outcome import pooled_hazards, risk_sets, with_survival
from q2_robregcc.families.survival.settings import CONSTANTS, SurvivalSettings
from q2_robregcc.families.tuning import (
    CrossValidation,
    Objective,
    TunedPath,
    cross_validation,
    held_out,
    tuning_units,
)
from q2_robregcc.notices import Notice
from q2_robregcc.solver.design import Design
from q2_robregcc.study.sampling import shuffled_folds
from q2_robregcc.study.study import Study


@dataclass(frozen=True, eq=False)
class Calibration:
    """A penalty shrinks the risks, so the taxa's held-out ``scores`` get a slope, beside the covariates."""

    slope: float
    free: np.ndarray  # the unpenalised columns' coefficients; the first, the intercept's, is zero
    scores: np.ndarray
    risks: np.ndarray

    @classmethod
    def of(
        cls,
        sets: RiskSets,
        weights: np.ndarray,
        scores: np.ndarray,
        free: np.ndarray,
        near: "Calibration | None" = None,
    ) -> "Calibration":
        """From one that is ``near``, it takes a single step."""
        columns, centres = np.vstack([scores, free[1:]]), np.eye(len(free))[0]
        precisions = np.where(centres, CONSTANTS.slope_precision, CONSTANTS.covariate_precision)
        values = cox_regression(
            sets,
            weights,
            columns,
            centres,
            precisions,
            None if near is None else np.r_[near.slope, near.free[1:]],
        )[0]
        values[0] = max(values[0], CONSTANTS.least_slope)
        return cls(float(values[0]), np.r_[0.0, values[1:]], scores, values @ columns)

    def coefficients(self, penalised: np.ndarray) -> np.ndarray:
        return np.r_[self.slope * penalised[: penalised.size - self.free.size], self.free]


@dataclass(frozen=True, eq=False)
class CoxFit(TunedFit):
    """Its linear predictor is the log hazard ratio against the average sample."""

    calibration: Calibration
    expected: np.ndarray  # events of each sample by its time
    p_values: np.ndarray
    hazards: Hazards

    def predict(self, study: Study) -> np.ndarray:
        return with_survival(study, self.linear(study), self.hazards)

    def notices(self, study: Study) -> tuple[Notice, ...]:
        own = proportionality_notices(
            study, self.calibration.scores, self.calibration.risks, 1.0 * ~self.outliers
        )
        return (*super().notices(study), *own)


@dataclass(frozen=True, eq=False)
class _Round:
    """One tuned fit, and what it makes of each record."""

    validation: CrossValidation
    path: TunedPath
    calibration: Calibration
    judgement: Judgement


def fit_study(study: Study, settings: SurvivalSettings) -> CoxFit:
    table, design = prepare(study, settings)
    sets = risk_sets(study)
    sampling = study.sampling
    basis, random = basis_of(study, table, design, settings), np.random.default_rng(settings.random_state)
    folds = shuffled_folds(
        sets.events.astype(int), design.remoteness, tuning_units(sampling), settings.folds, random
    )

    suspect_level = max(CONSTANTS.suspect_level, settings.outlier_level)

    def objective(weights: np.ndarray) -> Objective:
        errors, spread = partial(held_out_errors, sets, weights), float(np.sqrt(sets.events.mean()))
        return Objective(
            make_loss=partial(CoxLoss, sets),
            errors=errors,
            predictors=1,
            weights=weights,
            folds=folds,
            spread=CONSTANTS.slack * spread,
            unit=spread**2,
            standardised=sampling.cohorts is not None,
        )

    def judged(calibration: Calibration, weights: np.ndarray) -> Judgement:
        risks, weights = _mixture(sets, calibration, weights, basis.free)
        judgement = judge_records(sets, risks, weights)
        if judgement.doubts.min() > suspect_level:
            return judgement
        sharper = second_look(study, design, risks, weights)
        return sharper._replace(p_values=np.maximum(sharper.p_values, CONSTANTS.borne_out * judgement.doubts))

    def tuned(weights: np.ndarray) -> _Round:
        validation = cross_validation(basis, objective(weights), sampling.units, settings)
        path = validation.best_path(settings.mixing, CONSTANTS.mixings)
        calibration = _calibrated(sets, basis, validation.objective, path.best.coefficients)
        return _Round(validation, path, calibration, judged(calibration, weights))

    last = plain = tuned(np.ones(study.size))
    if settings.robust and plain.path.minimum:
        doubts = judged(*_piloted(sets, basis, plain, objective)).doubts
        for _ in range(CONSTANTS.refits):
            weights = 1.0 * (doubts > suspect_level)
            if np.array_equal(weights, last.validation.objective.weights):
                break
            last = plain if weights.all() else tuned(weights)
            doubts = last.judgement.doubts

    validation, path = last.validation, last.path
    chosen, batch = validation.choose(path, settings.rule)
    calibration = last.calibration
    if chosen != path.minimum:
        calibration = _calibrated(sets, basis, validation.objective, batch.coefficients)
    final = validation.polish(path, chosen, batch, CONSTANTS.final_tolerance)
    outliers = (last.judgement.p_values <= settings.outlier_level) & settings.robust
    return CoxFit(
        table=table,
        design=design,
        basis=basis,
        predictor=predictor_of(study, table, basis, calibration.coefficients(final.coefficients[0, 0])),
        held_out=calibration.risks,
        outliers=outliers,
        converged=path.converged and batch.converged and final.converged,
        tuning=Tuning(path.clear_lows),
        objective=validation.objective,
        path=path,
        chosen=chosen,
        optimum=final.coefficients[0, 0],
        calibration=calibration,
        expected=last.judgement.expected,
        p_values=last.judgement.p_values,
        hazards=pooled_hazards(study, calibration.risks, 1.0 * ~outliers),
    )


def _piloted(
    sets: RiskSets, basis: Design, plain: _Round, objective: Callable[[np.ndarray], Objective]
) -> tuple[Calibration, np.ndarray]:
    """A pilot and its weights. Wrong records flatten a fit and so hide, but a pilot is too steep."""
    path, calibration, weights = plain.path, plain.calibration, plain.validation.objective.weights
    batch = path.best
    lasso, ridge = (CONSTANTS.pilot_penalty * each for each in path.penalty(path.minimum))
    for cut in CONSTANTS.pilot_cuts:
        expected = sets.evaluate(calibration.risks, weights)
        weights = 1.0 * (expected <= max(cut, np.median(expected)))
        pilot = objective(weights)
        batch = path.solver.solve(pilot.loss, lasso, ridge, batch, plain.validation.tolerance)
        calibration = _calibrated(sets, basis, pilot, batch.coefficients)
    return calibration, weights


def _mixture(
    sets: RiskSets, calibration: Calibration, weights: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The risks and each record's soundness, by EM. Else leaving one out would be its own proof."""
    odds = CONSTANTS.fault_odds
    for _ in range(CONSTANTS.rounds):
        weights = soundness(sets, calibration.risks, weights, odds)
        calibration = Calibration.of(sets, weights, calibration.scores, free, calibration)
        odds = fault_odds(weights)
    return calibration.risks, weights


def _calibrated(sets: RiskSets, basis: Design, objective: Objective, batch: np.ndarray) -> Calibration:
    (scores,) = held_out(batch[..., : basis.p] @ basis.features, objective.folds)
    return Calibration.of(sets, objective.weights, scores, basis.free)


def shortening(study: Study, fit: CoxFit, settings: SurvivalSettings) -> Shortening:
    """Each signature is calibrated on its own held-out scores."""

    def adopt(signature: Signature) -> CoxFit:
        scores, weights = signature.held_out_scores[0], fit.objective.weights
        calibration = Calibration.of(risk_sets(study), weights, scores, fit.basis.free)
        return replace(
            fit,
            predictor=predictor_of(
                study, fit.table, fit.basis, calibration.coefficients(signature.coefficients[0])
            ),
            held_out=calibration.risks,
            converged=fit.converged and signature.converged,
            calibration=calibration,
            hazards=pooled_hazards(study, calibration.risks, 1.0 * ~fit.outliers),
        )

    return fit.objective, adopt
