"""The steps of a fit to classes: weights, strays, path, calibration, verdict, and again without suspects."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.families.base import Shortening, TunedFit, prepare
from q2_robregcc.families.classes.baseline import at_own_intercepts
from q2_robregcc.families.classes.calibration import Calibration, calibrate
from q2_robregcc.families.classes.comparison import class_notices
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.loss import (
    LogisticLoss,
    against_first,
    log_probabilities,
    probabilities,
    soft_targets,
)
from q2_robregcc.families.classes.mislabels import FoldFits, LabelVerdict, judge_labels, margin_p_values
from q2_robregcc.families.classes.nearest_centroid import centroid_p_values
from q2_robregcc.families.settings import TunedSettings, Tuning
from q2_robregcc.families.shapes import basis_of, predictor_of
from q2_robregcc.families.signature import Signature
from q2_robregcc.families.tuning import Objective, cross_validation, tuning_units
from q2_robregcc.notices import Notice
from q2_robregcc.study.sampling import shuffled_folds
from q2_robregcc.study.study import Study


@dataclass(frozen=True, eq=False)
class ClassFit(TunedFit):
    """Its predictor has a column per class after the reference: the log odds against the reference."""

    calibration: Calibration
    verdict: LabelVerdict

    def predict(self, study: Study) -> np.ndarray:
        return at_own_intercepts(probabilities(super().predict(study)), study)

    def notices(self, study: Study) -> tuple[Notice, ...]:
        return (*super().notices(study), *class_notices(study, self.outliers))


def leverage_weights(distances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Less say for remote compositions, where a wrong label would tilt the fit most.

    One bound serves all classes, so that the weights do not bias a correct model, unless a class is remote
    or diverse as a whole. That bound would silence its true members, and leave its mislabels to define it.
    So its own is set by its upper quartile, which a crowd of central mislabels cannot pull in.
    """
    bounds = np.full(labels.size, np.median(distances))
    for code in np.unique(labels):
        members = labels == code
        share = 0.75 - np.sqrt(0.75 * 0.25 / members.sum())  # Less a standard error, for small classes' luck.
        own = np.quantile(distances[members], share) / CONSTANTS.quartile_ratio
        bounds[members] = np.maximum(bounds[members], own)
    ratios = np.divide(bounds, np.maximum(distances, bounds), out=np.ones(labels.size), where=bounds > 1e-12)
    return ratios**CONSTANTS.damping


def fit_study(study: Study, settings: TunedSettings) -> ClassFit:
    table, design = prepare(study, settings)
    basis = basis_of(study, table, design, settings)
    labels = study.outcome.values
    classes = len(study.outcome.names)
    sampling = study.sampling
    features, free, level = design.features, design.free, settings.outlier_level
    distances = np.einsum("ji,ji->i", features, features)
    weights = leverage_weights(distances, labels) if settings.robust else np.ones(labels.size)
    folds = shuffled_folds(
        labels,
        distances,
        tuning_units(sampling),
        settings.folds,
        np.random.default_rng(settings.random_state),
    )
    targets = soft_targets(labels, classes)
    strays = centroid_p_values(design, labels, classes, folds)
    suspects = (strays <= level) & settings.robust
    if settings.shortcuts.tuning:
        suspects |= ~settings.shortcuts.tuning.trusted(labels.size)
    objective = replace(
        _objective(targets, weights * ~suspects, folds), standardised=sampling.cohorts is not None
    )
    validation = cross_validation(basis, objective, sampling.units, settings)

    path = validation.best_path(settings.mixing, CONSTANTS.mixings)
    for refits in range(CONSTANTS.refits + 1):
        chosen, batch = validation.choose(path, settings.rule)
        fits = FoldFits(batch.coefficients[..., : basis.p], basis, folds)
        calibration = calibrate(fits.scores, free, targets, ~suspects, folds)
        p_values = margin_p_values(labels, calibration.pooled, fits)
        found = p_values <= max(CONSTANTS.suspect_level, level)
        if not settings.robust or refits == CONSTANTS.refits or not (found & ~suspects).any():
            break
        suspects |= found
        validation = replace(validation, objective=replace(objective, weights=weights * ~suspects))
        path = validation.again(path)

    # Suspects whose margins are not extreme count again, or the probabilities would be too sure.
    extreme = suspects & (np.minimum(p_values, strays) <= level)
    if not np.array_equal(extreme, suspects):
        calibration = calibrate(fits.scores, free, targets, ~extreme, folds)

    final = validation.polish(path, chosen, batch)
    optimum = final.coefficients[0]
    verdict = judge_labels(labels, calibration, fits, strays, level)
    return ClassFit(
        table=table,
        design=design,
        basis=basis,
        predictor=predictor_of(study, table, basis, calibration.log_odds(optimum)),
        held_out=against_first(calibration.held_out).T,
        outliers=verdict.outliers & settings.robust,
        converged=path.converged and batch.converged and final.converged,
        tuning=Tuning(path.clear_lows, validation.objective.weights > 0),
        objective=validation.objective,
        path=path,
        chosen=chosen,
        optimum=optimum,
        calibration=calibration,
        verdict=verdict,
    )


def _objective(targets: np.ndarray, weights: np.ndarray, folds: np.ndarray) -> Objective:
    """A rare class has small gradients."""
    return Objective(
        partial(LogisticLoss.weighted, targets),
        partial(_log_loss, targets),
        len(targets) if len(targets) > 2 else 1,
        weights,
        folds,
        float(np.sqrt(len(targets) * targets.mean(axis=1).min())),
    )


def _log_loss(targets: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    return -(targets * log_probabilities(predictor)).sum(axis=0)


def shortening(study: Study, fit: ClassFit, settings: TunedSettings) -> Shortening:
    """Each signature is calibrated on its own held-out scores."""
    targets = soft_targets(study.outcome.values, len(study.outcome.names))

    def adopt(signature: Signature) -> ClassFit:
        scores = signature.held_out_scores
        calibration = calibrate(scores, fit.basis.free, targets, ~fit.outliers, fit.objective.folds)
        return replace(
            fit,
            predictor=predictor_of(study, fit.table, fit.basis, calibration.log_odds(signature.coefficients)),
            held_out=against_first(calibration.held_out).T,
            converged=fit.converged and signature.converged,
            calibration=calibration,
        )

    return fit.objective, adopt
