"""Intervals, p-values and q-values for the coefficients of any family's fit. Arrays in and out.

One Newton step from the fit turns any loss into weighted least squares. There, each coefficient is estimated
without shrinkage, beside the covariates, the few features that plainly matter, and a ridge on all the others.
Every estimate is then a weighted sum of the samples, whose variance can be written down. docs/method.md
gives the reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import stdtr, stdtrit
from statsmodels.stats.multitest import fdrcorrection

from q2_robregcc.stats.selection import Selection, select
from q2_robregcc.stats.variance_components import Noise, fit_noise
from q2_robregcc.stats.working_model import INTERVALS, Contrasts, Subjects, WorkingModel, working_model

LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Estimates:
    """An entry per coefficient: its de-biased estimate, 95% interval, p-value and q-value."""

    debiased: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def enlarged(self, factor: float, least: float, most: float) -> "Estimates":
        """By a ``factor``, in truth from ``least`` to ``most``. That moves no interval's end across zero."""
        return replace(
            self,
            debiased=factor * self.debiased,
            lower=self.lower * np.where(self.lower > 0, least, most),
            upper=self.upper * np.where(self.upper > 0, most, least),
        )


@dataclass(frozen=True, eq=False)
class Inference:
    """The features' and the covariates' estimates. Each set has its own q-values.

    ``stand_ins`` gives, for a feature that plainly matters, a close relative that would serve nearly as well,
    and −1 for the other features.
    """

    features: Estimates
    covariates: Estimates
    stand_ins: np.ndarray


def coefficient_intervals(
    features: np.ndarray,
    subcompositions: np.ndarray,
    covariates: np.ndarray,
    coefficients: np.ndarray,
    predictor: np.ndarray,
    scores: np.ndarray,
    curvatures: np.ndarray,
    levels: Sequence[np.ndarray] = (),
    strata: np.ndarray | None = None,
) -> Inference:
    """Test every feature and covariate, selected or not.

    Parameters
    ----------
    features : p × n
        Log proportions, centred over the samples and within each subcomposition. Never copied or changed.
    subcompositions : p integers
        Each feature's zero sum, from 0, or −1 for an unconstrained feature.
    covariates : n × q
        In the user's units, without an intercept.
    coefficients : p
        The fit's. They only tell the search where to begin, so their scale does not matter.
    predictor : n
        The fit's whole linear predictor. The results are in its units.
    scores, curvatures : n
        Minus the first derivative of each sample's loss in the predictor, and the second derivative: the
        residual and 1 for least squares, y − μ and μ(1 − μ) for a logistic loss. A curvature of zero leaves
        a sample out. The dispersion is estimated, so a factor common to both changes nothing.
    levels : arrays of n integers
        For each kind of unit, the largest first. Samples with the same code may have correlated errors.
    strata : n integers, optional
        Only samples with the same code are compared.
    """
    if strata is not None:
        contrasts = Contrasts(strata, curvatures, np.einsum("ji,ji->i", features, features))
        steps = np.divide(scores, curvatures, out=np.zeros(scores.size), where=curvatures > 0)
        features, covariates = contrasts.of(features.T).T, contrasts.of(covariates)
        predictor, scores = contrasts.of(np.column_stack([predictor, steps])).T
        curvatures = np.ones(scores.size)
        levels = [codes[contrasts.rows] for codes in levels]
    model = working_model(
        features, subcompositions, covariates, predictor, scores, curvatures, strata is None
    )
    clusters = [each for codes in levels if (each := Subjects.of(codes, model.used))]
    selection = select(model, coefficients, clusters)
    noise = fit_noise(model, selection, clusters)

    # A selected feature is estimated beside its best replacement, and any other beside the selected ones.
    p, q = len(features), covariates.shape[1]
    rivals, overlaps = selection.rivals()
    added = np.r_[np.arange(p), np.full(q, -1)]
    added[selection.support] = rivals
    for feature, rival in zip(selection.support, rivals, strict=True):
        if model.sizes[feature] == 2:  # The two of a pair have one coefficient, but for its sign.
            added[:p][subcompositions == subcompositions[feature]] = rival

    table = np.hstack(
        [_estimate(model, selection, noise, block, added[block]) for block in model.blocks(p + q)]
    )
    table[:2, p:] /= model.covariate_scales
    stand_ins = np.full(p, -1)
    stand_ins[selection.support] = np.where(overlaps >= INTERVALS.alike, rivals, -1)
    stand_ins[model.originals[model.copies]] = np.where(
        np.isin(model.originals[model.copies], selection.support), model.copies, -1
    )
    sharers = np.bincount(model.originals)[model.originals]
    estimates = _reaching_further(_summarise(table[:, model.originals], sharers), 1 + selection.borrowed)
    return Inference(estimates, _summarise(table[:, p:], 1), stand_ins)


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's: the least false discovery rate at which each test would pass."""
    return fdrcorrection(p_values)[1]


def _estimate(
    model: WorkingModel, selection: Selection, noise: Noise, targets: np.ndarray, added: np.ndarray
) -> np.ndarray:
    """Rows of estimates, standard errors and degrees of freedom. Targets from p on are the covariates."""
    weights, unidentified = selection.sample_weights(targets, added)
    variances, freedom = noise.variances(weights, model.own_loadings(targets))
    return np.array([weights @ model.response, np.sqrt(variances + noise.per_sample * unidentified), freedom])


def _reaching_further(estimates: Estimates, factor: float) -> Estimates:
    """The same, but that each interval's end away from zero lies so many times further out."""
    return replace(
        estimates,
        lower=estimates.lower * np.where(estimates.debiased < 0, factor, 1),
        upper=estimates.upper * np.where(estimates.debiased > 0, factor, 1),
    )


def _summarise(table: np.ndarray, sharers: np.ndarray | int) -> Estimates:
    """Equal features share one effect. Any of them may have all of it or none, so none is significant."""
    estimates, errors, freedom = table
    # A feature alone in its zero sum is exactly zero, and has no error.
    statistics = np.divide(np.abs(estimates), errors, out=np.zeros(errors.size), where=errors > 0)
    p_values = np.where(sharers > 1, 1.0, 2 * stdtr(freedom, -statistics))
    distinct, places = np.unique(freedom, return_inverse=True)  # The quantile is slow to compute.
    reach = stdtrit(distinct, (1 + LEVEL) / 2)[places] * errors
    lower = np.where(sharers > 1, np.minimum(estimates - reach, 0), estimates - reach)
    upper = np.where(sharers > 1, np.maximum(estimates + reach, 0), estimates + reach)
    return Estimates(estimates / sharers, lower, upper, p_values, q_values(p_values))
