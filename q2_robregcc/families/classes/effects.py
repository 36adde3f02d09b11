"""Intervals and q-values for the log odds of each class against the reference.

A Newton step from the fit itself gives too many false features once the classes separate well: the few
samples near the boundary carry all the weight, and the fit has adapted to them. So the step is taken from the
covariates alone, which is a score test and keeps its level. That step underestimates every log odds by one
factor, the share of the labels' variance that the true model leaves (Stein's lemma), and is divided by it.
That holds for normal log-ratios only. So the factor is estimated a second way, and the intervals span both.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from q2_robregcc.families.classes.calibration import slope_with_error
from q2_robregcc.families.classes.comparison import Comparison
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.loss import against_first, soft_targets
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.stats.intervals import Estimates, Inference, coefficient_intervals
from q2_robregcc.stats.regression import conditional_logistic, covariate_estimates, logistic, taxa_columns
from q2_robregcc.study.study import Study


def class_intervals(study: Study, fit: ClassFit, code: int) -> Inference:
    """From the trusted samples of the class ``code`` and of the reference."""
    comparison = Comparison.of(study, fit.outliers, code)

    def step(samples: np.ndarray) -> Inference:
        return coefficient_intervals(
            features=fit.design.features,
            subcompositions=fit.design.groups,
            covariates=study.own_covariates,
            coefficients=fit.predictor.coefficients[fit.design.columns, code - 1],
            predictor=logit(comparison.expected),
            scores=(comparison.labels - comparison.expected) * samples,
            curvatures=comparison.curvatures * samples,
            levels=study.sampling.levels,
            strata=study.sampling.strata,
        )

    if comparison.separated:
        p, q = fit.design.p, study.own_covariates.shape[1]
        untested = Estimates(*np.full((3, p), np.nan), *np.ones((2, p)))
        return Inference(untested, Estimates(*np.full((5, q), np.nan)), np.full(p, -1))
    inference = step(comparison.undecided)
    if study.own_covariates.size:
        inference = replace(inference, covariates=_covariates(study, fit, comparison, inference))

    factor, ends = _factor_by_errors(study, fit, comparison)
    if (clear := inference.features.p_value <= CONSTANTS.clear_level).any():
        contrast = factor * inference.features.debiased[clear] @ fit.design.features[clear]
        used = comparison.used
        targets = soft_targets(comparison.labels[used], 2)
        slope, error = slope_with_error(contrast[used], fit.design.free[:, used], targets)
        slope = max(slope, 1 / factor)
        ends += [factor * slope / np.exp(error / slope), factor * slope * np.exp(error / slope)]
    return replace(inference, features=inference.features.enlarged(factor, min(ends), max(ends)))


def _covariates(study: Study, fit: ClassFit, comparison: Comparison, inference: Inference) -> Estimates:
    """By logistic regression with an intercept per cohort or, within subjects, the conditional one."""
    used, calibration = comparison.used, fit.calibration
    labels, strata = comparison.labels[used], study.strata.codes[used]
    scores = against_first(calibration.pooled - calibration.free @ fit.basis.free)[comparison.code - 1]
    events = np.bincount(labels).min()
    taxa = taxa_columns(inference, fit.design.features, scores, events)
    regression, levels = logistic(labels), 1.0 * (strata == np.unique(strata)[:, None])
    if study.sampling.within:
        regression, levels = conditional_logistic(labels, strata), levels[:0]
    return covariate_estimates(
        regression,
        study.given_covariates[used],
        (taxa / study.strata.stretch)[:, used],
        study.sampling.units[used],
        levels,
        events,
    )


def _factor_by_errors(study: Study, fit: ClassFit, comparison: Comparison) -> tuple[float, list[float]]:
    """The ratio of the Brier scores without and with the features, and how low and high it may be."""
    labels, used, row = comparison.labels, comparison.used, comparison.code - 1

    def ratio(errors: np.ndarray) -> tuple[float, float]:
        """With its standard error, as a ratio too."""
        whole, left = (
            np.bincount(study.sampling.units, (each + 1 / used.sum()) * used)
            for each in ((labels - comparison.expected) ** 2, errors)
        )
        doubt = np.exp(np.linalg.norm(left / left.sum() - whole / whole.sum()))
        return max(whole.sum() / left.sum(), 1.0), float(doubt)

    # The true model's error lies between the fit's on its own samples and on held-out ones. Near separation
    # the two are far apart, and the samples hardly bound the log odds from above.
    own = (labels - expit(fit.linear(study)[:, row])) ** 2
    held_out = (labels - expit(against_first(fit.calibration.held_out)[row])) ** 2
    (factor, doubt), (highest, its_doubt) = ratio((own + held_out) / 2), ratio(own)
    return factor, [factor / doubt, factor * doubt, highest * its_doubt**2]
