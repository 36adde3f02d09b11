"""A fit to classes → its signatures, each calibrated on its own held-out scores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from q2_robregcc.families.base import by_table_feature
from q2_robregcc.families.classes.calibration import calibrate
from q2_robregcc.families.classes.loss import LogisticLoss, against_first, soft_targets
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.families.classes.settings import ClassSettings
from q2_robregcc.families.signature import Objective, Signature, shortened
from q2_robregcc.study import Predictor, Study


def shorten(study: Study, fit: ClassFit, settings: ClassSettings, sizes: Sequence[int]) -> list[ClassFit]:
    design, labels, logistic = fit.design, labels_of(study), fit.logistic
    targets, folds = soft_targets(labels.values, len(labels.levels)), logistic.folds

    def adopt(signature: Signature) -> ClassFit:
        calibration = calibrate(signature.held_out_scores, design.free, targets, ~fit.outliers, folds)
        rows = np.hstack([calibration.slope * signature.coefficients[:, : design.p], calibration.free])
        contrasts = [design.in_original_units(row) for row in against_first(rows)]
        features, covariates, intercepts = (np.array(part).T for part in zip(*contrasts, strict=True))
        return replace(
            fit,
            predictor=Predictor(
                fit.table.coding, by_table_feature(study, design, features), covariates, intercepts
            ),
            held_out=against_first(calibration.held_out).T,
            converged=fit.converged and signature.converged,
            logistic=replace(logistic, coefficients=rows, calibration=calibration),
        )

    loss = partial(LogisticLoss.weighted, targets)
    return shortened(fit, sizes, Objective(loss, len(logistic.coefficients), logistic.weights, folds), adopt)
