"""Each taxon on its own: does it rise or fall with the target?

Least squares of each log share on the target, beside the covariates, the log depth and a level per stratum.
Closure and depth move all taxa alike but leave a zero a zero, so each taxon gives up the typical taxon's
movement only as far as it is seen. That may withhold a finding, and never reverses one. Where no taxon is
typical, the shares are tested as they are. docs/method.md gives the reasons.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtr, stdtrit

from q2_robregcc.arrays import MAD_TO_SD, median
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.stats.variance import normalised_ranks
from q2_robregcc.study.strata import varying


@dataclass(frozen=True)
class Constants:
    level: float = 0.95  # Of the intervals, as for the joint coefficients.
    fewest_taxa: int = 4  # Among fewer, none is typical: one that rises looks like the others falling.
    reach: float = 3.0  # Robust SDs to where a taxon stops being typical. 2 to 4.7 did alike in simulations.
    steps: int = 10  # Of the biweight. The first does nearly all the work.
    # A taxon's SDs per log depth, beyond what sampling explains: the least tried that held the level in
    # simulations with one group 4 or 10 times shallower. A free slope left a third of the power.
    drift: float = 0.05
    spare_freedom: float = 1.0  # Given up as zeros are not normal: else 3 against 3 subjects alarm in 16%.
    correlation: float = 0.5  # Within subjects. It sets only the weights, since the errors are a sandwich's.
    kurtosis: float = 3.0  # A normal target's. One that rests on fewer samples loses degrees of freedom.
    # The shares are tested as they are if the typical taxon's moves more than this, or is not known to within
    # as much, or if more than this part of the taxa differ from it. Six common taxa that grow fourfold
    # reached threefold and a third.
    widest_shift: float = 4.0
    most_differing: float = 0.5
    least_shift: float = 1.5  # A smaller one is not told of,
    shift_level: float = 0.01  # nor one whose p-value is above this.
    sign_matters: float = 1.5  # Standard errors, from which a slope's sign must be that of the share's ranks.
    rounding: float = 1e-10  # A share or a log-ratio below this is rounding error.


CONSTANTS = Constants()
_BLOCK = 1 << 16  # Entries handled at a time.


@dataclass(eq=False)
class Marginal:
    """Per taxon, the natural-log fold change per unit of the target, its 95% interval, p-value and q-value.

    Zeros draw an effect towards 0. A taxon that cannot be tested has NaN for the first three, and p = q = 1.

    following
        How far each taxon follows the ``reference``: 1 if it is plentiful, and 0 if it is never seen.
    overturned
        Whether its raw share plainly goes the other way, until the covariates and strata are allowed for.
    reference
        Each sample's log share of the typical taxon, but for a constant. Zeros if the test is ``of_shares``.
    shift
        Its change between two classes, or over two SDs of the target. 0 unless that is large and clear.
    """

    effect: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    error: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray
    following: np.ndarray
    overturned: np.ndarray
    reference: np.ndarray
    of_shares: bool = False
    shift: float = 0.0

    @classmethod
    def untested(cls, taxa: int, samples: int) -> "Marginal":
        return cls(
            effect=np.full(taxa, np.nan),
            lower=np.full(taxa, np.nan),
            upper=np.full(taxa, np.nan),
            error=np.full(taxa, np.nan),
            p_value=np.ones(taxa),
            q_value=np.ones(taxa),
            following=np.zeros(taxa),
            overturned=np.zeros(taxa, bool),
            reference=np.zeros(samples),
        )

    def withhold(self, against: np.ndarray) -> None:
        """Shrink these taxa's effects to nothing, and work out the q-values."""
        ends = withheld(np.array([self.effect, self.lower, self.upper]), against)
        self.effect, self.lower, self.upper = ends
        self.p_value[against], self.overturned[against] = 1.0, False
        tested = ~np.isnan(self.effect)
        self.q_value[tested] = q_values(self.p_value[tested])

    def restate(self, estimates: np.ndarray) -> None:
        """Take rows of effects and their intervals' ends in another unit. The directions must agree."""
        against = estimates[0] * self.effect <= 0
        self.effect, self.lower, self.upper = np.where(np.isnan(self.effect), np.nan, estimates)
        self.error = (self.upper - self.lower) / (2 * ndtri((1 + CONSTANTS.level) / 2))
        self.withhold(against)


def withheld(estimates: np.ndarray, against: np.ndarray) -> np.ndarray:
    """Rows of effects and their intervals' ends. Those ``against`` become 0, with room on both sides."""
    _, lower, upper = estimates
    reach = (upper - lower) / 2
    return np.where(against, [0 * reach, np.minimum(lower, -reach), np.maximum(upper, reach)], estimates)


def blocks(taxa: np.ndarray, entries_each: int) -> list[np.ndarray]:
    return np.array_split(taxa, max(min(taxa.size, 1 + taxa.size * entries_each // _BLOCK), 1))


def marginal_tests(
    log_proportions: np.ndarray,
    seen: np.ndarray,
    target: np.ndarray,
    covariates: np.ndarray | None = None,
    depths: np.ndarray | None = None,
    used: np.ndarray | None = None,
    units: np.ndarray | None = None,
    strata: np.ndarray | None = None,
    log_zeros: np.ndarray | None = None,
    measured: np.ndarray | None = None,
    of_shares: bool | None = None,
    unseen: float = -np.inf,
    subjects: np.ndarray | None = None,
) -> Marginal:
    """Test every taxon. No argument is changed.

    ``log_proportions`` (zeros replaced, not centred) and ``seen`` (not zero) are features × samples. The rest
    have a row per sample; where ``used`` is False they may hold anything. Samples of one of the ``units`` may
    be correlated, and only samples of one of the ``strata`` are compared. ``log_zeros`` is the log proportion
    that a zero has in each sample, given only for a table of reads: then most of depth's effect is known.
    If the target is a clipped form of what was ``measured``, it is the instrument, and effects are per unit
    of the latter. ``of_shares`` overrules the choice of reference. ``unseen`` is where a taxon that is not
    seen ranks: lowest, or at 0 if the logs are changes. ``subjects`` are the smallest units that were sampled
    repeatedly; where each has one target, its further samples count for less.
    """
    p, n = log_proportions.shape
    result = Marginal.untested(p, n)
    rows = np.arange(n) if used is None else np.flatnonzero(used)
    if rows.size < 3 or p < CONSTANTS.fewest_taxa:
        return result
    terms = np.zeros((rows.size, 1)) if covariates is None else covariates[rows]
    worth = np.ones(rows.size) if subjects is None else _worth(subjects[rows], target[rows])
    nuisance = _Nuisance(terms, np.zeros(rows.size) if strata is None else strata[rows], worth)
    # Spearman's correlation, as it is and beside the user's terms. Depth is ours, so it may turn no sign.
    order = normalised_ranks(target[rows]).T
    orders = np.hstack([order, nuisance.roots * nuisance.residuals(order)]) * np.sqrt(rows.size)
    log_depths = np.zeros(rows.size) if depths is None else np.log(depths[rows])
    trend = nuisance.add(log_depths, np.inf if log_zeros is None else CONSTANTS.drift)
    contrast = nuisance.residuals(target[rows, None])[:, 0]
    own = np.linalg.norm(contrast - trend * (trend @ contrast))
    if own <= CONSTANTS.rounding * np.linalg.norm(target[rows]):
        return result
    contrast /= np.linalg.norm(contrast)
    measured = 1.0 * (target if measured is None else measured)[rows]
    length = contrast @ nuisance.residuals(measured[:, None])[:, 0]
    noise = _Noise(contrast, nuisance, rows if units is None else units[rows])
    if not noise.freedom or length <= 0:
        return result

    # Measured from the zeros, depth moves the taxa just as closure does.
    zeros = np.zeros(rows.size) if log_zeros is None else log_zeros[rows]
    slopes, spreads, following, raw_ranks, ranks = np.empty((5, p))
    for block in blocks(np.arange(p), 2 * n):
        logs, present = log_proportions[block].T[rows], seen[block].T[rows]
        places = normalised_ranks(np.where(present, logs.round(10), unseen))  # Equal shares must tie.
        raw_ranks[block], ranks[block] = (places @ orders).T
        logs = logs - zeros[:, None]
        # Each sample counts as it does in the slope.
        following[block] = contrast**2 @ (present * (1.0 if log_zeros is None else responses(logs)))
        logs = nuisance.residuals(logs)
        slopes[block], spreads[block] = contrast @ logs, np.linalg.norm(logs, axis=0)
    tested = np.flatnonzero((following > CONSTANTS.rounding) & (spreads > CONSTANTS.rounding * rows.size))
    if tested.size < CONSTANTS.fewest_taxa:
        return result

    def regress(columns: np.ndarray) -> np.ndarray:
        columns = nuisance.residuals(columns)
        slopes = contrast @ columns
        return np.array([slopes, np.maximum(noise.errors(columns, slopes), CONSTANTS.rounding)]) / length

    def against(reference: np.ndarray) -> np.ndarray:
        """Taking it off sample by sample, and not only its slope, puts its noise in the errors."""
        found = np.full((2, p), np.nan)
        for block in blocks(tested, n):
            logs = log_proportions[block].T[rows] - zeros[:, None]
            found[:, block] = regress(logs - np.outer(reference - zeros, following[block]))
        return found

    weights, quantile = np.zeros(p), stdtrit(noise.freedom, (1 + CONSTANTS.level) / 2)
    weights[tested] = _typical(slopes[tested], spreads[tested], following[tested])
    typical = (weights @ log_proportions)[rows] + (1 - weights.sum()) * zeros
    (shift,), (doubt,) = regress(typical[:, None])
    span = np.ptp(measured) if np.unique(measured).size == 2 else 2 * measured.std()
    if abs(shift) > max(
        -stdtrit(noise.freedom, CONSTANTS.shift_level / 2) * doubt, np.log(CONSTANTS.least_shift) / span
    ):
        result.shift = float(shift * span)
    effect, error = against(typical)
    if of_shares is None:
        differing = np.average((np.abs(effect) > quantile * error)[tested], weights=following[tested])
        vast = max(abs(shift), quantile * doubt) * span > np.log(CONSTANTS.widest_shift)
        of_shares = vast or differing > CONSTANTS.most_differing
    if of_shares:
        effect, error = against(0 * typical)
    else:
        result.reference[rows] = typical
    result.effect, result.error = effect, error
    result.following, result.of_shares = following, bool(of_shares)
    result.lower, result.upper = effect - quantile * error, effect + quantile * error
    result.p_value[tested] = 2 * stdtr(noise.freedom, -np.abs(effect / error)[tested])
    result.overturned = np.sign(effect) * raw_ranks < -quantile
    share = slopes + following * (contrast @ nuisance.residuals(zeros[:, None]))
    matters = np.maximum(np.abs(effect) / error, np.abs(ranks)) > CONSTANTS.sign_matters
    result.withhold((effect * share < 0) | (matters & (effect * ranks < 0)))
    return result


def _worth(subjects: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each sample's weight in generalised least squares, with a mean of 1."""
    _, codes, sizes = np.unique(subjects, return_inverse=True, return_counts=True)
    if varying(target, codes).any():
        return np.ones(target.size)
    worth = 1 / (1 + (sizes[codes] - 1) * CONSTANTS.correlation)
    return worth / worth.mean()


def responses(above_zero: np.ndarray) -> np.ndarray:
    """How far log reads follow log abundance. For Poisson k, d E f(k) / d log λ = E k(f(k) − f(k − 1))."""
    responses = np.full(above_zero.shape, np.log(2))
    more = above_zero > np.log(2)  # than one read, since a zero is half a read
    reads = np.exp(np.minimum(above_zero[more], 20)) / 2
    responses[more] = reads * np.log(reads / np.maximum(reads - 1, 0.5))
    return responses


def _typical(slopes: np.ndarray, spreads: np.ndarray, following: np.ndarray) -> np.ndarray:
    """The taxa's weights in the typical one: Tukey's biweight on slope = shift × following."""
    order = np.argsort(slopes / following)
    shifts, total = (slopes / following)[order], np.cumsum(following[order])
    shift = np.interp(total[-1] / 2, total - following[order] / 2, shifts)
    scale = max(MAD_TO_SD * median(np.abs(slopes - shift * following) / spreads), CONSTANTS.rounding)
    for _ in range(CONSTANTS.steps):
        distances = (slopes - shift * following) / (spreads * scale * CONSTANTS.reach)
        weights = np.maximum(1 - distances**2, CONSTANTS.rounding) ** 2 * following
        weights /= weights @ following
        shift = weights @ slopes
    return weights


def members(codes: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """Groups × samples, with each sample's value in its group's row."""
    order = np.argsort(codes, kind="stable")
    bounds = np.flatnonzero(np.r_[True, np.diff(codes[order]) != 0, True])
    return sparse.csr_array((values[order], order, bounds), (bounds.size - 1, codes.size))


class _Nuisance:
    """Orthogonal bases of the strata (sparse rows) and of what the terms add to them (dense columns).

    They, and all residuals, are scaled by the ``roots`` of the samples' weights.
    """

    def __init__(self, terms: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> None:
        codes = np.unique(strata, return_inverse=True)[1]
        self.roots = np.sqrt(weights)[:, None]
        self.strata = members(codes, np.sqrt(weights / np.bincount(codes, weights)[codes]))
        self._by_sample = self.strata.T
        terms = terms * self.roots
        terms = terms / np.maximum(np.linalg.norm(terms, axis=0), np.finfo(float).tiny)
        basis, lengths, _ = np.linalg.svd(
            terms - self._by_sample @ (self.strata @ terms), full_matrices=False
        )
        self.terms = basis[:, lengths > CONSTANTS.rounding]

    def add(self, term: np.ndarray, drift: float) -> np.ndarray:
        """Allow for a term with a random slope, of ``drift`` noise SDs. Returns the term's direction."""
        trend = self.residuals(term[:, None])[:, 0]
        if (length := np.linalg.norm(trend)) <= CONSTANTS.rounding * np.linalg.norm(term):
            return np.zeros(term.size)
        # Removing this share of it whitens the covariance I + drift² · trend trendᵀ.
        share = 1 - 1 / np.hypot(1, drift * length)
        self.terms = np.column_stack([self.terms, np.sqrt(share) * trend / length])
        return trend / length

    def residuals(self, columns: np.ndarray) -> np.ndarray:
        centred = columns * self.roots
        centred -= self._by_sample @ (self.strata @ centred)
        centred -= self.terms @ (self.terms.T @ centred)
        return centred


class _Noise:
    """The standard errors of slopes on a contrast of length 1. ``freedom`` is 0 if there can be none."""

    def __init__(self, contrast: np.ndarray, nuisance: _Nuisance, units: np.ndarray) -> None:
        scorer = members(units, contrast)
        telling = (shares := scorer @ contrast) > CONSTANTS.rounding
        self.scorer, self.shares = scorer if telling.all() else scorer[telling], shares[telling]
        sizes = members(units, nuisance.roots[:, 0] ** 2).sum(axis=1)[telling]
        fitted = ((self.scorer @ nuisance.terms) ** 2).sum(axis=1)
        fitted += (self.scorer @ nuisance.strata.T).power(2).sum(axis=1)
        left = 1 - fitted / self.shares - self.shares  # One less each unit's leverage along the contrast.
        self.freedom = 0.0
        if left.min() > CONSTANTS.rounding and left.sum() > 0.5:  # Else the fit leaves no unit to spare.
            self.weights = np.array([1 / left, self.shares @ sizes / (left @ sizes) / self.shares])
            evenness = sizes.mean() ** 2 / np.mean(sizes**2)
            freedom = min(left.sum() * evenness, CONSTANTS.kurtosis / (self.shares @ self.shares) - 2)
            self.freedom = max(freedom - CONSTANTS.spare_freedom, 1.0)

    def errors(self, columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The larger of the sandwich's and the pooled error.

        The first is too small for a taxon that a small class happens to lack, the second if it has it.
        """
        scores = self.scorer @ columns - np.outer(self.shares, slopes)
        return np.sqrt((self.weights @ scores**2).max(axis=0))
