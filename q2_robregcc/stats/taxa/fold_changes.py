"""Every taxon's fold change in one contrast of a linear model, and its test."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, ndtr, ndtri, polygamma, stdtr, stdtrit

from q2_robregcc.stats.linear_model import ROUNDING, Contrast
from q2_robregcc.stats.taxa.constants import CONSTANTS
from q2_robregcc.stats.taxa.transformed import Transformed, overstated
from q2_robregcc.stats.taxa.typical import TypicalTaxon, typical_weights

# What an effect is a fold change of.
TYPICAL, SHARE, ABSOLUTE = "ratio to the typical taxon", "share", "absolute abundance"

_LEAST_SKEW = 1e-6  # Wilson and Hilferty's formulas divide by it.


@dataclass(frozen=True, eq=False)
class FoldChanges:
    """Each taxon's natural-log fold change, with its standard error. Both are NaN where it has none.

    unit
        What both are multiplied by when they are reported: under 1 where the carriers differ in number.
    freedom, skew
        Of the error, and of the estimate's distribution.
    share_effect
        The same of its share, with nothing taken off.
    response
        How far its values follow its log abundance in the samples that are compared. 0 if none has it.
    measure, reference
        What they are fold changes of, and what was taken off each sample's log shares to that end.
    scores
        Taxa × the contrast's units.
    shift
        The typical taxon's change over the contrast's span. 0 unless that is large and clear.
    ambiguous
        Whether the taxa that seem to have moved could as well have stayed, while the others moved.
    """

    contrast: Contrast
    effect: np.ndarray
    error: np.ndarray
    unit: np.ndarray
    freedom: np.ndarray
    skew: np.ndarray
    share_effect: np.ndarray
    response: np.ndarray
    measure: str
    reference: np.ndarray
    scores: np.ndarray
    shift: float = 0.0
    ambiguous: bool = False

    @property
    def p_value(self) -> np.ndarray:
        """Student's, with the longer tail of a skewed estimate taken from a gamma distribution."""
        normal = -ndtri(np.maximum(stdtr(self.freedom, -np.abs(self.effect / self.error)), 1e-300))
        skew = np.maximum(self.skew * np.sign(self.effect), _LEAST_SKEW)
        corrected = 6 / skew * (np.cbrt(1 + skew * normal / 2) - 1) + skew / 6
        return 2 * ndtr(-np.minimum(normal, corrected))

    @property
    def estimates(self) -> np.ndarray:
        """Rows of effects and their intervals' ends, which leave out zero just where p is under 0.05."""
        skews = np.maximum([self.skew, -self.skew], _LEAST_SKEW)
        normal = 2 / skews * ((1 + skews * (ndtri(CONSTANTS.tail) - skews / 6) / 6) ** 3 - 1)
        below, above = stdtrit(self.freedom, ndtr(np.maximum(normal, ndtri(CONSTANTS.tail)))) * self.error
        ends = np.array([self.effect - below, self.effect + above])
        # Still more of the slope may be due to carriers, so the end that is nearer to no effect goes further.
        is_near = np.array([ends[0] > 0, ends[1] < 0])
        return self.unit * np.vstack([self.effect, ends * np.where(is_near, self.unit**0.5, 1)])


def fold_changes(
    contrast: Contrast,
    taxa: Transformed,
    residuals: np.ndarray,
    load: tuple[np.ndarray, np.ndarray] | None = None,
    measure: str | None = None,
    span: float = 1.0,
) -> FoldChanges:
    """From the taxa, and the model's residuals of their values.

    ``load`` is each sample's log total, and its residuals. ``measure`` overrules the choice between the share
    and the typical taxon, which is judged by a change over ``span`` units of the contrast.
    """
    counted = np.abs(contrast.weights) * contrast.compared
    counted /= counted.sum()
    values = taxa.values
    response = taxa.responds @ counted
    presence = (taxa.responds > 0) @ counted
    scores = contrast.scores(residuals)
    spreads = contrast.errors(scores)
    tested = (response > 0) & (spreads > ROUNDING)
    scale = np.where(tested, 1 / np.where(tested, response, 1), 0)
    scores *= scale[:, None]
    slopes = values @ contrast.weights * scale

    reference = np.zeros(values.shape[1])
    taken = np.zeros(contrast.units.size)
    shift = 0.0
    ambiguous = False
    if load is not None:
        measure = ABSOLUTE
        reference = -load[0]
        taken = -contrast.scores(load[1][None])[0]
    elif tested.sum() < CONSTANTS.fewest_taxa:
        measure = SHARE
    else:
        weights = np.zeros(len(values))
        weights[tested] = typical_weights(slopes[tested], (spreads * scale)[tested], presence[tested])
        typical = TypicalTaxon(contrast, weights @ slopes, weights @ scores, span)
        shift = typical.clear_shift
        ways = typical.ways(slopes, scores)[tested]
        falling, staying, rising = np.bincount(ways + 1, presence[tested], 3)
        if measure is None:
            lost = typical.is_vast or falling + rising > CONSTANTS.most_differing * presence[tested].sum()
            measure = SHARE if lost else TYPICAL
        ambiguous = measure == SHARE or max(falling, rising) >= CONSTANTS.rivals * staying
        if measure == TYPICAL:
            reference = weights * scale @ values
            taken = typical.scores
    scores -= taken  # Taking it off unit by unit, and not only its slope, puts its noise in the errors.
    effect = np.where(tested, slopes - reference @ contrast.weights, np.nan)
    error = np.where(tested, np.maximum(contrast.errors(scores), ROUNDING), np.nan)
    scarcity = (1 + taxa.jumps[tested] ** 2 * (1 - presence[tested])) / presence[tested]
    error[tested], freedom = _moderated(error[tested], contrast.freedom, scarcity)
    with np.errstate(divide="ignore", invalid="ignore"):
        kept = 1 - overstated(taxa, contrast, slopes, presence) / effect
    return FoldChanges(
        contrast=contrast,
        effect=effect,
        unit=np.clip(np.nan_to_num(kept, nan=1), 1 / taxa.jumps, 1),
        error=error,
        freedom=np.full(len(values), freedom),
        skew=contrast.skews(scores),
        share_effect=slopes,
        response=response,
        measure=measure,
        reference=reference,
        scores=scores,
        shift=shift,
        ambiguous=ambiguous,
    )


def _moderated(errors: np.ndarray, freedom: float, scarcity: np.ndarray) -> tuple[np.ndarray, float]:
    """The errors drawn towards those of equally scarce taxa, as in limma, and their degrees of freedom.

    It matters only in a small study, and only as far as the taxa are alike in their noise.
    """
    if errors.size < CONSTANTS.fewest_moderated:
        return errors, freedom
    logs = 2 * np.log(errors) - digamma(freedom / 2) + np.log(freedom / 2)
    trend = np.column_stack([np.ones(errors.size), np.log(scarcity)])
    usual = trend @ np.linalg.lstsq(trend, logs, rcond=1e-8)[0]
    spread = np.var(logs - usual, ddof=2) - polygamma(1, freedom / 2)
    prior = min(1 + 2 / max(spread, ROUNDING), CONSTANTS.moderation)  # The inverse of the trigamma, nearly.
    usual = np.exp(usual + digamma(prior / 2) - np.log(prior / 2))
    return np.sqrt((freedom * errors**2 + prior * usual) / (freedom + prior)), freedom + prior


def beside_baseline(
    changes: FoldChanges, starts: np.ndarray, start_residuals: np.ndarray, slopes: np.ndarray
) -> FoldChanges:
    """The same among subjects who started alike, as in an analysis of covariance.

    ``starts`` are the values at baseline, less their mean, and ``slopes`` those of the changes on them.
    """
    contrast = changes.contrast
    scale = slopes / np.maximum(changes.response, ROUNDING)
    imbalance = starts @ contrast.weights
    scores = changes.scores - scale[:, None] * contrast.scores(start_residuals)
    # The slope is itself estimated, which matters the more the further apart the groups started.
    leverage = imbalance**2 / np.maximum(np.square(start_residuals).sum(axis=1), ROUNDING**2)
    inflation = np.sqrt(1 + leverage / (contrast.sizes @ contrast.sizes))
    error = np.maximum(contrast.errors(scores), ROUNDING) * inflation
    return replace(changes, effect=changes.effect - scale * imbalance, error=error, scores=scores)
