"""How far each taxon moves, in units that zeros do not blur. Taxa are rows, and are fitted a block at a time.

Being detected and abundance where detected are modelled apart, as in MaAsLin 3 (Nickols et al.). A result has
rows of effects, and of their 95% intervals' ends; NaN where the samples cannot tell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, expit, stdtrit

from q2_robregcc.solver.newton import newton, regress
from q2_robregcc.stats.marginal import CONSTANTS, blocks, members, responses, withheld
from q2_robregcc.stats.variance import group_means

_MOST_LEVELS = 20  # strata that get a column each. Among more, the columns are centred within them.
_JITTER = 1e-9  # keeps equal columns apart. A variance near its reciprocal means that nothing is known.
_RIDGE = 0.05  # keeps a hazard ratio finite if all the events are on one side. An event is worth 1.
_MOST_LEVERAGE = 0.8  # of one sample on a fold change: a class that has the taxon once gives none


@dataclass(frozen=True, eq=False)
class Regressors:
    """Columns × samples, standardised, for the samples at ``rows``. The first, the target, had this scale."""

    columns: np.ndarray
    scale: float
    units: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls, columns: np.ndarray, units: np.ndarray, strata: np.ndarray, within: bool, rows: np.ndarray
    ) -> "Regressors":
        """A level for each of many small strata would inflate an odds ratio, and for pairs square it."""
        columns = columns[:, rows]
        units = units[rows]
        strata = np.unique(strata[rows], return_inverse=True)[1]
        levels = np.ones((1, strata.size))
        if within or strata.max() >= _MOST_LEVELS:
            units = units if within else strata
        else:
            levels = 1.0 * (strata == np.arange(strata.max() + 1)[:, None])
        columns, scales = _standardised(columns - group_means(columns, strata)[:, strata], columns)
        return cls(np.vstack([columns, levels]), float(scales[0]), units, rows)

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
    scales[scales <= CONSTANTS.rounding * np.abs(given).max(axis=-1)] = np.inf
    return centred / scales[..., None], scales


def _interval(effect: np.ndarray, variance: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    distinct, places = np.unique(np.maximum(freedom, 1), return_inverse=True)  # The quantile is slow.
    reach = stdtrit(distinct, (1 + CONSTANTS.level) / 2)[places] * np.sqrt(variance)
    return np.where(freedom >= 1, [effect, effect - reach, effect + reach], np.nan)


def _sandwich(
    influence: np.ndarray, residuals: np.ndarray, weights: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """The variance of Σ influence × residual, with each unit's part enlarged for its leverage."""
    summed = members(units, np.ones(units.size))
    leverages = summed @ (influence**2 * weights).T
    left = np.maximum(1 - leverages / np.maximum(leverages.sum(axis=0), 1e-300), 0.1)
    return ((summed @ (influence * residuals).T) ** 2 / left).sum(axis=0)


def presence_effects(seen: np.ndarray, terms: Regressors) -> np.ndarray:
    """Log odds ratios. One made-up sample of each kind, spread over all, keeps them finite (Haldane)."""
    seen, design = seen[:, terms.rows], terms.columns
    p, n = seen.shape
    found, units = np.full((3, p), np.nan), np.unique(terms.units).size
    for block in blocks(np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)), n + len(design) ** 2):
        derivatives = partial(terms.logistic_derivatives, (seen[block] * n + 1) / (n + 2))
        estimates, information = newton(derivatives, np.zeros((block.size, len(design))))
        inverses = np.linalg.inv(information)
        chances = expit(estimates @ design)
        weights = chances * (1 - chances)
        robust = _sandwich(inverses[:, 0] @ design, seen[block] - chances, weights, terms.units)
        freedom = (units - 1) * (inverses[:, 0, 0] < 1e-3 / _JITTER)
        found[:, block] = _interval(estimates[:, 0], np.maximum(inverses[:, 0, 0], robust), freedom)
    return found / terms.scale


def abundance_effects(
    log_shares: np.ndarray,
    seen: np.ndarray,
    reference: np.ndarray,
    log_zeros: np.ndarray | None,
    terms: Regressors,
) -> np.ndarray:
    """Log fold changes among the samples that have the taxon. The ``reference`` may reverse none."""
    rows, design, found = terms.rows, terms.columns, np.full((3, len(seen)), np.nan)
    seen, n = seen[:, rows], rows.size
    summed = members(terms.units, np.ones(n))
    for block in blocks(np.flatnonzero(seen.any(axis=1)), n + len(design) ** 2):
        weights, logs = 1.0 * seen[block], log_shares[block][:, rows]
        following = 1.0 if log_zeros is None else _following(logs - log_zeros[rows], weights)[:, None]
        ratios = (logs - following * reference[rows]) * weights
        inverses = np.linalg.inv(terms.information(weights))
        estimates = np.einsum("jab,jb->ja", inverses, ratios @ design.T)
        residuals, influence = ratios - estimates @ design * weights, inverses[:, 0] @ design * weights
        samples = weights.sum(axis=1)
        spare = samples - (len(design) - _JITTER * np.einsum("jaa->j", inverses)).round()  # less the rank
        pooled = (residuals**2).sum(axis=1) * inverses[:, 0, 0] / np.maximum(spare, 1)
        robust = _sandwich(influence, residuals, weights, terms.units) * (samples - 1) / np.maximum(spare, 1)
        freedom = np.minimum(spare, (summed @ weights.T > 0).sum(axis=0) - 1)
        freedom *= inverses[:, 0, 0] < 1e-6 / _JITTER
        freedom *= (influence**2).max(axis=1, initial=0) <= _MOST_LEVERAGE * inverses[:, 0, 0]
        ends = _interval(estimates[:, 0], np.maximum(pooled, robust), freedom)
        found[:, block] = withheld(ends, ends[0] * (influence * logs).sum(axis=1) < 0)
    return found / terms.scale


def _following(above_zero: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """How far the mean log reads, where there are any, follow log abundance. Single reads hold them back."""
    log_reads, share = above_zero - np.log(2), seen / seen.sum(axis=1, keepdims=True)
    single = log_reads < np.log(1.5)
    held_back = (share * single).sum(axis=1) * (share * log_reads).sum(axis=1)
    return np.clip((share * ~single * responses(above_zero)).sum(axis=1) - held_back, 0, 1)


def hazard_effects(
    own: np.ndarray, shared: np.ndarray, martingale: Callable[[np.ndarray], np.ndarray], units: np.ndarray
) -> np.ndarray:
    """Log hazard ratios, rows × taxa × terms, from a Cox model of each taxon's ``own`` terms × samples.

    All have the ``shared`` terms too. ``martingale`` gives the residuals of rows of linear predictors.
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
        found.append(_interval(estimates[:, term], variance, freedom) / scales[:, term])
    return np.stack(found, axis=2)


def random_effects(effects: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """From cohorts × taxa: rows of the pooled effect, its interval's ends, I² and Cochran's p-value.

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
        ends = _interval(mean, np.maximum(spread / freedom, 1) / total, freedom)
        agreement = [excess / np.maximum(cochran, 1e-300), chdtrc(freedom, cochran)]
    return np.vstack([ends, np.where(freedom >= 1, agreement, np.nan)])
