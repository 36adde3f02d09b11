"""The steps of a fit to classes: weights, strays, path, calibration, verdict, and again without suspects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.families.base import Fit, prepare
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
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.families.settings import TunedSettings, Tuning
from q2_robregcc.families.shapes import basis_of, predictor_of
from q2_robregcc.families.signature import Signature, shortened
from q2_robregcc.families.tuning import Objective, TunedPath, cross_validation, tuning_units
from q2_robregcc.notices import Notice
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.solver.design import Design
from q2_robregcc.study.sampling import Sampling, shuffled_folds
from q2_robregcc.study.study import Study


@dataclass(frozen=True, eq=False)
class LogisticFit:
    """Coefficients are predictors × columns: the features, then the unpenalised columns."""

    coefficients: np.ndarray  # calibrated
    optimum: np.ndarray  # of the penalised problem at the chosen λ
    objective: Objective  # of that problem
    path: TunedPath
    chosen: int
    calibration: Calibration
    verdict: LabelVerdict
    converged: bool

    @property
    def weights(self) -> np.ndarray:
        return self.objective.weights

    @property
    def folds(self) -> np.ndarray:
        return self.objective.folds


@dataclass(frozen=True, eq=False)
class ClassFit(Fit):
    """Its predictor has a column per class after the reference: the log odds against the reference."""

    logistic: LogisticFit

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
    with one_blas_thread():
        table, design = prepare(study, settings)
        labels = labels_of(study)
        basis = basis_of(study, table, design, settings)
        logistic = fit_logistic(design, basis, labels.values, len(labels.classes), study.sampling, settings)
    return ClassFit(
        table=table,
        design=design,
        basis=basis,
        predictor=predictor_of(study, table, basis, against_first(logistic.coefficients)),
        held_out=against_first(logistic.calibration.held_out).T,
        outliers=logistic.verdict.outliers & settings.robust,
        converged=logistic.converged,
        tuning=Tuning(logistic.path.clear_lows, logistic.weights > 0),
        logistic=logistic,
    )


def fit_logistic(
    design: Design,
    basis: Design,
    labels: np.ndarray,
    classes: int,
    sampling: Sampling,
    settings: TunedSettings,
) -> LogisticFit:
    """``labels`` are codes below ``classes``."""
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
    return LogisticFit(
        coefficients=np.hstack([calibration.slope * optimum[:, : basis.p], calibration.free]),
        optimum=optimum,
        objective=validation.objective,
        path=path,
        chosen=chosen,
        calibration=calibration,
        verdict=judge_labels(labels, calibration, fits, strays, level),
        converged=path.converged and batch.converged and final.converged,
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


def shorten(study: Study, fit: ClassFit, settings: TunedSettings, sizes: Sequence[int]) -> list[ClassFit]:
    design, labels, logistic = fit.basis, labels_of(study), fit.logistic
    targets, folds = soft_targets(labels.values, len(labels.classes)), logistic.folds

    def adopt(signature: Signature) -> ClassFit:
        calibration = calibrate(signature.held_out_scores, design.free, targets, ~fit.outliers, folds)
        rows = np.hstack([calibration.slope * signature.coefficients[:, : design.p], calibration.free])
        return replace(
            fit,
            predictor=predictor_of(study, fit.table, design, against_first(rows)),
            held_out=against_first(calibration.held_out).T,
            converged=fit.converged and signature.converged,
            logistic=replace(logistic, coefficients=rows, calibration=calibration),
        )

    return shortened(fit, sizes, logistic.objective, adopt)
