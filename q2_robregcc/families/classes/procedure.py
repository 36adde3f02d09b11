"""The steps of a fit to classes: weights, strays, path, calibration, verdict, and again without suspects."""

from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.families.base import Fit, by_table_feature, prepare
from q2_robregcc.families.classes.baseline import at_own_levels
from q2_robregcc.families.classes.calibration import Calibration, calibrate
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.folds import class_folds
from q2_robregcc.families.classes.loss import against_first, probabilities, soft_targets
from q2_robregcc.families.classes.mislabels import FoldFits, LabelVerdict, judge_labels, margin_p_values
from q2_robregcc.families.classes.notices import class_notices
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.families.classes.settings import ClassSettings
from q2_robregcc.families.classes.strays import stray_p_values
from q2_robregcc.families.classes.tuning import CrossValidation, TunedPath
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.proximal import ElasticNet
from q2_robregcc.study import Predictor, Study


@dataclass(frozen=True, eq=False)
class LogisticFit:
    """Coefficients are predictors × columns: the features, then the unpenalised columns."""

    coefficients: np.ndarray  # calibrated
    optimum: np.ndarray  # of the penalised problem at the chosen λ
    weights: np.ndarray  # that each sample had in that problem
    path: TunedPath
    chosen: int
    calibration: Calibration
    verdict: LabelVerdict
    converged: bool
    folds: np.ndarray


@dataclass(frozen=True, eq=False)
class ClassFit(Fit):
    """Its predictor has a column per class after the reference: the log odds against the reference."""

    logistic: LogisticFit

    def predict(self, study: Study) -> np.ndarray:
        return at_own_levels(probabilities(super().predict(study)), study)

    def unusual_notices(self, study: Study) -> tuple[str, ...]:
        return (*super().unusual_notices(study), *class_notices(study, self.outliers))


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


def fit_study(study: Study, settings: ClassSettings) -> ClassFit:
    with one_blas_thread():
        (table, design), labels = prepare(study, settings), labels_of(study)
        sampling = study.sampling
        logistic = fit_logistic(
            design, labels.values, len(labels.levels), sampling.units, settings, sampling.cohort_codes
        )
    contrasts = [design.in_original_units(row) for row in against_first(logistic.coefficients)]
    features, covariates, intercepts = (np.array(part).T for part in zip(*contrasts, strict=True))
    return ClassFit(
        table=table,
        design=design,
        predictor=Predictor(table.coding, by_table_feature(study, design, features), covariates, intercepts),
        held_out=against_first(logistic.calibration.held_out).T,
        outliers=logistic.verdict.outliers & settings.robust,
        converged=logistic.converged,
        logistic=logistic,
    )


def fit_logistic(
    design: Design,
    labels: np.ndarray,
    classes: int,
    units: np.ndarray,
    settings: ClassSettings,
    cohorts: np.ndarray | None = None,
) -> LogisticFit:
    """``labels`` are codes below ``classes``, and ``units`` the codes of what is held out as one.

    A model of ``cohorts`` is meant for a new one. So it is tuned by leaving them out, if there are enough,
    and its penalty is on standardised features, lest it lean on those that vary most in these cohorts.
    """
    features, free, level = design.features, design.free, settings.outlier_level
    distances = np.einsum("ji,ji->i", features, features)
    weights = leverage_weights(distances, labels) if settings.robust else np.ones(labels.size)
    units = np.unique(units, return_inverse=True)[1]
    whole = units if cohorts is None or cohorts.max() + 1 < CONSTANTS.fewest_cohorts else cohorts
    folds = class_folds(
        labels, distances, whole, settings.folds, np.random.default_rng(settings.random_state)
    )
    targets = soft_targets(labels, classes)
    strays = stray_p_values(design, labels, classes, folds)
    suspects = (strays <= level) & settings.robust
    solver = ElasticNet(features, design.groups, free, None if cohorts is None else _relative(design.scales))
    validation = CrossValidation(solver, targets, weights * ~suspects, folds, units)

    path = validation.better_path() if settings.mixing is None else validation.path(settings.mixing)
    for refits in range(CONSTANTS.refits + 1):
        chosen, batch = path.minimum, path.best
        if settings.rule != "min":
            chosen = path.one_se
            batch = validation.solve(path.penalties[chosen], path.mixing, batch)
        fits = FoldFits(batch.coefficients[..., : design.p], features, folds)
        calibration = calibrate(fits.scores, free, targets, ~suspects, folds)
        p_values = margin_p_values(labels, calibration.pooled, fits)
        found = p_values <= max(CONSTANTS.suspect_level, level)
        if not settings.robust or refits == CONSTANTS.refits or not (found & ~suspects).any():
            break
        suspects |= found
        validation = replace(validation, weights=weights * ~suspects)
        path = validation.path(path.mixing)

    # Suspects whose margins are not extreme count again, or the probabilities would be too sure.
    extreme = suspects & (np.minimum(p_values, strays) <= level)
    if not np.array_equal(extreme, suspects):
        calibration = calibrate(fits.scores, free, targets, ~extreme, folds)

    final = validation.polish(path.penalties[chosen], path.mixing, batch)
    optimum = final.coefficients[0]
    return LogisticFit(
        np.hstack([calibration.slope * optimum[:, : design.p], calibration.free]),
        optimum,
        validation.weights,
        path,
        chosen,
        calibration,
        judge_labels(labels, calibration, fits, strays, level),
        path.converged and batch.converged and final.converged,
        folds,
    )


def _relative(scales: np.ndarray) -> np.ndarray:
    """With a mean square of 1. A feature that never varies takes the usual penalty."""
    return np.where(scales > 0, scales / (np.sqrt(np.mean(scales**2)) or 1.0), 1.0)
