"""Intervals and q-values for the log odds of each class against the reference.

A Newton step from the fit itself gives too many false features once the classes separate well: the few
samples near the boundary carry all the weight, and the fit has adapted to them. So the step is taken from the
covariates alone, which is a score test and keeps its level. That step underestimates every log odds by one
factor, the share of the labels' variance that the true model leaves (Stein's lemma), and is divided by it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from q2_robregcc.families.classes.baseline import covariate_probabilities
from q2_robregcc.families.classes.loss import against_first
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.inference.intervals import Estimates, Inference, coefficient_intervals
from q2_robregcc.study import Study


def class_intervals(study: Study, fit: ClassFit, code: int) -> Inference:
    """From the trusted samples of the class ``code`` and of the reference."""
    design, logistic = fit.design, fit.logistic
    used = np.isin(study.outcome, (0, code)) & ~fit.outliers
    labels = (study.outcome == code).astype(float)
    pair = replace(study, outcome=labels.astype(int), outcome_levels=(0, 1)).subset(used)
    expected = np.clip(covariate_probabilities(pair, study.covariates)[:, 1], 1e-9, 1 - 1e-9)
    inference = coefficient_intervals(
        design.features,
        design.groups,
        study.covariates,
        fit.predictor.coefficients[design.columns, code - 1],
        logit(expected),
        (labels - expected) * used,
        expected * (1 - expected) * used,
        study.subjects,
    )
    # The true model's error lies between the fit's on its own samples and on held-out ones.
    own = fit.predictor.linear(study.table, study.covariates)[:, code - 1]
    held_out = against_first(logistic.calibration.held_out)[code - 1]
    left = ((labels - expit(own)) ** 2 + (labels - expit(held_out)) ** 2) / 2 + 1 / used.sum()
    whole = (labels - expected) ** 2 + 1 / used.sum()
    left, whole = (np.bincount(study.units, errors * used) for errors in (left, whole))
    factor = max(whole.sum() / left.sum(), 1.0)
    doubt = float(np.exp(np.linalg.norm(left / left.sum() - whole / whole.sum())))
    features, covariates = (
        _enlarged(part, factor, doubt) for part in (inference.features, inference.covariates)
    )
    return replace(inference, features=features, covariates=covariates)


def _enlarged(estimates: Estimates, factor: float, doubt: float) -> Estimates:
    """``doubt`` is the factor's own standard error, as a ratio. It moves no interval's end across zero."""
    return replace(
        estimates,
        debiased=factor * estimates.debiased,
        lower=factor * estimates.lower / doubt ** np.sign(estimates.lower),
        upper=factor * estimates.upper * doubt ** np.sign(estimates.upper),
    )
