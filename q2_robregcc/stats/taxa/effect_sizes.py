"""How far each taxon moves, in units that zeros do not blur. Taxa are rows, and are fitted a block at a time.

Being detected and abundance where detected are modelled apart, as in MaAsLin 3 (Nickols et al.). A result has
rows of effects, and of their 95% intervals' ends; NaN where the samples cannot tell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit, stdtrit

from q2_robregcc.arrays import blocks
from q2_robregcc.solver.newton import newton, regress
from q2_robregcc.stats.linear_model import ROUNDING, members
from q2_robregcc.stats.taxa.constants import CONSTANTS
from q2_robregcc.stats.variance import group_means

_MOST_LEVELS = 20  # strata that get a column each. Among more, the columns are centred within them.
_JITTER = 1e-9  # keeps equal columns apart. A variance near its reciprocal means that nothing is known.
_RIDGE = 0.05  # keeps a hazard ratio finite if all the events are on one side. An event is worth 1.
_MOST_LEVERAGE = 0.8  # of one sample on a fold change: a class that has the taxon once gives none
_AT_LIMIT = 0.1  # A taxon is at the limit of detection if this share of the samples that have it
_LIMIT = 2.5  # have under so many times their least share.


@dataclass(frozen=True, eq=False)
class Regressors:
    """Columns × samples, standardised. The first, the target, had this scale."""

    columns: np.ndarray
    scale: float
    units: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray, units: np.ndarray, strata: np.ndarray, within: bool) -> "Regressors":
        """A level for each of many small strata would inflate an odds ratio, and for pairs square it."""
        strata = np.unique(strata, return_inverse=True)[1]
        levels = np.ones((1, strata.size))
        if within or strata.max() >= _MOST_LEVELS:
            units = units if within else strata
        else:
            levels = 1.0 * (strata == np.arange(strata.max() + 1)[:, None])
        columns, scales = _standardised(columns - group_means(columns, strata)[:, strata], columns)
        return cls(np.vstack([columns, levels]), float(scales[0]), units)

    def information(self, weights: np.ndarray) -> np.ndarray:
        """XᵀWX for each row of weights."""
        products = np.stack([weights @ (column * self.columns).T for column in self.columns], axis=1)
        return products + _JITTER * np.eye(len(self.columns))

    def logistic_derivatives(self, shares: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information of a logistic regression, for each row of ``shares``."""
        chances = expit(values @ self.columns)
        return (shares - chances) @ self.columns.T, self.information(chances * (1 - chances))


def _standardised(centred: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row with nothing but rounding error left becomes zeros, with an infinite scale."""
    scales = centred.std(axis=-1)
    scales[scales <= ROUNDING * np.abs(given).max(axis=-1)] = np.inf
    return centred / scales[..., None], scales


def interval(effect: np.ndarray, error: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """Rows of the effects and their intervals' ends; NaN with under one degree of freedom."""
    distinct, places = np.unique(np.maximum(freedom, 1), return_inverse=True)  # The quantile is slow.
    reach = stdtrit(distinct, CONSTANTS.tail)[places] * error
    return np.where(freedom >= 1, [effect, effect - reach, effect + reach], np.nan)


def _sandwich(
    influence: np.ndarray, residuals: np.ndarray, weights: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """The variance of Σ influence × residual, with each unit's part enlarged for its leverage."""
    summed = members(units, np.ones(units.size))
    leverages = summed @ (influence**2 * weights).T
    left = np.maximum(1 - leverages / np.maximum(leverages.sum(axis=0), 1e-300), 0.1)
    return ((summed @ (influence * residuals).T) ** 2 / left).sum(axis=0)


def _error(
    influence: np.ndarray, residuals: np.ndarray, weights: np.ndarray, units: np.ndarray, modelled: np.ndarray
) -> np.ndarray:
    """The sandwich's standard error, but no less than the ``modelled`` variance between units gives.

    Within a unit, what its samples share cancels, which the model does not know. There the sandwich stands,
    with one sample's worth added, since no unit may have differed at all.
    """
    summed = members(units, np.ones(units.size))
    reach = np.square(summed @ np.abs(influence).T).sum(axis=0)
    between = np.square(summed @ influence.T).sum(axis=0) / np.maximum(reach, 1e-300)
    added = (1 - between) * modelled / units.size
    return np.sqrt(np.maximum(between * modelled, _sandwich(influence, residuals, weights, units) + added))


def presence_effects(seen: np.ndarray, terms: Regressors) -> np.ndarray:
    """Log odds ratios. One made-up sample of each kind, spread over all, keeps them finite (Haldane)."""
    design = terms.columns
    p, n = seen.shape
    found, units = np.full((3, p), np.nan), np.unique(terms.units).size
    for block in blocks(np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)), n + len(design) ** 2):
        shares = (seen[block] * n + 1) / (n + 2)
        start = np.outer(
            logit(shares.mean(axis=1)), (design >= 0).all(axis=1) & design.any(axis=1)
        )  # the levels
        estimates, information = newton(partial(terms.logistic_derivatives, shares), start)
        inverses = np.linalg.inv(information)
        chances = expit(estimates @ design)
        weights = chances * (1 - chances)
        influence = inverses[:, 0] @ design
        error = _error(influence, seen[block] - chances, weights, terms.units, inverses[:, 0, 0])
        freedom = (units - 1) * (inverses[:, 0, 0] < 1e-3 / _JITTER)
        found[:, block] = interval(estimates[:, 0], error, freedom)
    return found / terms.scale


def abundance_effects(logs: np.ndarray, seen: np.ndarray, terms: Regressors) -> np.ndarray:
    """Log fold changes among the samples that have the taxon. Where it is not ``seen``, ``logs`` are 0."""
    design = terms.columns
    p, n = seen.shape
    found = np.full((3, p), np.nan)
    summed = members(terms.units, np.ones(n))
    for block in blocks(np.flatnonzero(seen.any(axis=1)), n + len(design) ** 2):
        weights = 1.0 * seen[block]
        inverses = np.linalg.inv(terms.information(weights))
        estimates = np.einsum("jab,jb->ja", inverses, logs[block] @ design.T)
        influence = inverses[:, 0] @ design * weights
        samples = weights.sum(axis=1)
        spare = samples - (len(design) - _JITTER * np.einsum("jaa->j", inverses)).round()  # less the rank
        residuals = logs[block] - estimates @ design * weights
        pooled = (residuals**2).sum(axis=1) * inverses[:, 0, 0] / np.maximum(spare, 1)
        residuals *= np.sqrt((samples - 1) / np.maximum(spare, 1))[:, None]
        freedom = np.minimum(spare, (summed @ weights.T > 0).sum(axis=0) - 1)
        freedom *= inverses[:, 0, 0] < 1e-6 / _JITTER
        freedom *= (influence**2).max(axis=1, initial=0) <= _MOST_LEVERAGE * inverses[:, 0, 0]
        error = _error(influence, residuals, weights, terms.units, pooled)
        found[:, block] = interval(estimates[:, 0], error, freedom)
    return found / terms.scale


def at_detection_limit(shares: np.ndarray) -> np.ndarray:
    """Which taxa are missed for being scarce. Where such a taxon is detected, it shows too small a change."""
    seen = shares > 0
    least = shares.min(axis=0, where=seen, initial=np.inf)
    scarce = (seen & (shares < _LIMIT * least)).sum(axis=1)
    return ~seen.all(axis=1) & (scarce > _AT_LIMIT * seen.sum(axis=1))


def hazard_effects(
    own: np.ndarray, shared: np.ndarray, martingale: Callable[[np.ndarray], np.ndarray], units: np.ndarray
) -> np.ndarray:
    """Log hazard ratios, their errors and their freedom × taxa × terms, from a Cox model per taxon.

    Each has its ``own`` terms × samples, and the ``shared`` ones. ``martingale`` gives the residuals of rows
    of linear predictors.
    """
    given = np.concatenate([own, np.broadcast_to(shared, (len(own), *shared.shape))], axis=1)
    design, scales = _standardised(given - given.mean(axis=2, keepdims=True), given)
    estimates, information = regress(martingale, design, _RIDGE)
    inverses = np.linalg.inv(information)
    residuals = martingale(np.einsum("ja,jai->ji", estimates, design))
    found, count = [], np.unique(units).size
    for term in range(own.shape[1]):
        variance = inverses[:, term, term]
        if count < units.size:
            influence = np.einsum("ja,jai->ji", inverses[:, term], design)
            variance = np.maximum(variance, _sandwich(influence, residuals, np.ones(units.size), units))
        freedom = (count - 1) * np.isfinite(scales[:, term])
        found.append([estimates[:, term] / scales[:, term], np.sqrt(variance) / scales[:, term], freedom])
    return np.stack(found, axis=2)


def random_effects(effects: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """From cohorts × taxa: rows of the pooled effect, its interval's ends, and I².

    DerSimonian and Laird's estimate, with Knapp and Hartung's interval where that is the wider. A cohort
    whose effect is NaN takes no part, and it takes two.
    """
    freedom = np.isfinite(effects).sum(axis=0) - 1
    variances, effects = np.where(np.isfinite(effects), errors**2, np.inf), np.nan_to_num(effects)

    def pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean = (weights * effects).sum(axis=0) / (total := weights.sum(axis=0))
        return mean, total, (weights * (effects - mean) ** 2).sum(axis=0)

    with np.errstate(divide="ignore", invalid="ignore"):
        _, total, cochran = pooled(1 / variances)
        excess = np.maximum(cochran - freedom, 0)
        mean, total, spread = pooled(1 / (variances + excess / (total - (variances**-2).sum(axis=0) / total)))
        ends = interval(mean, np.sqrt(np.maximum(spread / freedom, 1) / total), freedom)
    return np.vstack([ends, np.where(freedom >= 1, excess / np.maximum(cochran, 1e-300), np.nan)])
