"""A fit to classes → its signatures, each calibrated on its own held-out scores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_robregcc.families.classes.calibration import calibrate
from q2_robregcc.families.classes.loss import against_first, soft_targets
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.families.settings import TunedSettings
from q2_robregcc.families.shapes import predictor_of
from q2_robregcc.families.signature import Signature, shortened
from q2_robregcc.study import Study


def shorten(study: Study, fit: ClassFit, settings: TunedSettings, sizes: Sequence[int]) -> list[ClassFit]:
    design, labels, logistic = fit.basis, labels_of(study), fit.logistic
    targets, folds = soft_targets(labels.values, len(labels.levels)), logistic.folds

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
