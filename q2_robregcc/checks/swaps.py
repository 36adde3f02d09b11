"""Samples that are unlike their own subject and like another.

As in speaker verification: cosine scores, normalised by each sample's strangers (adaptive S-norm), then
turned into likelihood ratios by the study's own scores within and between subjects. docs/method.md has the
reasons.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from q2_robregcc.study.table.abundances import prevalence
from q2_robregcc.study.table.tables import row_blocks


@dataclass(frozen=True)
class Constants:
    """A score's surprise is −log of the chance that a stranger reaches it. See benchmarks.checks."""

    power: float = 0.2  # of the shares, so that scarce taxa count too
    closest: float = 0.99  # shrinks the cosines, so that Fisher's z is finite
    rank: float = 0.1  # a sample's scores are measured from its subject at this rank, as a share of them all
    least_rank: int = 3
    tail: int = 3  # strangers per sample, the nearest, from which an exponential tail is extended
    independent: float = 0.25  # of them: its scale is uncertain, so it is drawn out into a power law
    least_scale: float = 0.02
    stranger: float = 2.0  # a smaller surprise is no sign of being the same subject
    bandwidth: float = 2.0  # for the density of the surprises within subjects
    matched: float = 20.0  # a sample is its subject's if one in this many would find no nearer stranger
    akin: float = 3.0  # with a greater surprise for its own subject, a sample is flagged only in an exchange
    fewest: int = 6  # samples that share a subject with another
    planted: int = 2000  # exchanges show what could have been seen


SWAPS = Constants()
_SURPRISES = np.arange(0, 60, 0.1)
_COLUMNS = 1024


@dataclass(frozen=True, eq=False)
class Swaps:
    """By sample. An owner is a subject's code and a partner is a sample's place, or −1."""

    p_values: np.ndarray
    owners: np.ndarray
    partners: np.ndarray
    found: float  # the share of exchanges that would be flagged


def cosines(shares: sparse.csr_matrix) -> np.ndarray:
    """Between all samples' centred fifth roots."""
    roots = shares[:, np.flatnonzero(prevalence(shares))].power(SWAPS.power).astype(np.float32).tocsc()
    products = np.zeros((shares.shape[0],) * 2, np.float32)
    for start in range(0, roots.shape[1], _COLUMNS):
        block = roots[:, start : start + _COLUMNS].toarray()
        block -= block.mean(axis=0)
        products += block @ block.T
    lengths = np.maximum(np.sqrt(products.diagonal()), 1e-6)
    products /= lengths
    products /= lengths[:, None]
    return products


class Calibration:
    """From a sample's score with a subject to the log likelihood ratio that it is that subject's."""

    def __init__(self, nearest: np.ndarray, subjects: np.ndarray, foreign: np.ndarray | None = None):
        rows = np.arange(len(subjects))
        own, foreign = nearest[rows, subjects], nearest.copy() if foreign is None else foreign
        foreign[rows, subjects] = -np.inf
        # A swapped sample's true subject is no stranger.
        doubted = np.flatnonzero(foreign.max(axis=1) > own)
        foreign[doubted, foreign[doubted].argmax(axis=1)] = -np.inf
        self.strangers = np.sort(np.append(foreign[np.isfinite(foreign)], own[np.isfinite(own)].min()))
        self.tail = max(min(SWAPS.tail * rows.size, self.strangers.size // 5), 1)
        excess = self.strangers[-self.tail :] - self.strangers[-self.tail]
        self.scale = max(np.quantile(excess, 0.75) / np.log(4), SWAPS.least_scale)

        within = np.minimum(self.surprise(own[np.isfinite(own)]), _SURPRISES[-1])
        # Some samples are no nearer their own subject than a stranger is: people change.
        lost = min((np.sum(within < SWAPS.stranger) + 1) / (within.size * -np.expm1(-SWAPS.stranger) + 1), 1)
        gaps = (_SURPRISES[:, None] - within[within >= SWAPS.stranger]) / SWAPS.bandwidth
        density = np.exp(-(gaps**2) / 2).sum(axis=1) / (within.size * SWAPS.bandwidth * np.sqrt(2 * np.pi))
        ratios = np.maximum(density * np.exp(_SURPRISES) * (SWAPS.stranger <= _SURPRISES), lost)
        self.ratios = np.maximum.accumulate(np.log(ratios))

    def surprise(self, scores: np.ndarray) -> np.ndarray:
        total, start = self.strangers.size, self.strangers[-self.tail]
        reaching = np.maximum(total - self.strangers.searchsorted(scores), self.tail)
        known = SWAPS.independent * self.tail
        return np.log(total / reaching) + known * np.log1p(
            np.maximum(scores - start, 0) / (known * self.scale)
        )

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(self.surprise(scores), _SURPRISES, self.ratios)


def find_swaps(likeness: np.ndarray, richness: np.ndarray, subjects: np.ndarray, level: float) -> Swaps:
    """``subjects`` are codes from 0, of which at least two are used and one is repeated."""
    # Fisher's z has a variance of about 1 ÷ the number of taxa: two poor samples easily match by chance.
    weights = np.minimum(richness / np.median(richness), 1) ** 0.25
    scores = np.arctanh(likeness * np.float32(SWAPS.closest))
    scores *= weights
    scores *= weights[:, None]
    np.fill_diagonal(scores, -np.inf)
    sizes = np.bincount(subjects)
    if sizes.size > 2 * (rank := max(int(SWAPS.rank * sizes.size), SWAPS.least_rank)):
        usual = np.partition(_nearest(scores, subjects), -rank - 1, axis=1)[:, -rank - 1] / 2
        scores -= usual
        scores -= usual[:, None]
    nearest = _nearest(scores, subjects)
    ratio, own = Calibration(nearest, subjects), nearest[np.arange(subjects.size), subjects]
    # One misplaced sample makes all of its true subject's resemble a stranger, so chance is learnt without
    # it.
    misplaced = (ratio(nearest.max(axis=1)) - ratio(own) > 2 * np.log(sizes.size)) & (sizes[subjects] > 2)
    if misplaced.any():
        ratio = Calibration(nearest, subjects, _nearest(scores, subjects, misplaced))
    first = _judge(scores, subjects, ratio, level)
    # A sample that its subject's others outvote must not bring suspicion on those that it resembles.
    if not (outvoted := (first.p_values <= level) & (sizes[subjects] > 2)).any():
        return first
    scores[:, outvoted] = -np.inf
    return _judge(scores, subjects, ratio, level)


def _nearest(scores: np.ndarray, subjects: np.ndarray, ignored: np.ndarray | None = None) -> np.ndarray:
    """Samples × subjects: the score with the subject's nearest other sample."""
    order = np.argsort(subjects, kind="stable")
    starts = subjects[order].searchsorted(np.arange(subjects.max() + 1))
    barred = np.float32(0) if ignored is None else np.where(ignored[order], np.inf, 0).astype(np.float32)
    blocks = (scores[rows][:, order] - barred for rows in row_blocks(*scores.shape))
    return np.vstack([np.maximum.reduceat(block, starts, axis=1) for block in blocks])


def _judge(scores: np.ndarray, subjects: np.ndarray, ratio: Calibration, level: float) -> Swaps:
    """A likelihood ratio exceeds k with a chance under 1 / k. Half the level goes to exchanged pairs."""
    rows, nearest = np.arange(len(subjects)), _nearest(scores, subjects)
    own, count = nearest[rows, subjects], nearest.shape[1]
    judged, for_own = np.isfinite(own), ratio(own)
    singles, pairs = np.log(2.0 * judged.sum() * (count - 1) + 1), np.log(float(judged.sum()) ** 2 + 1)
    # Cage mates and households are alike, so a sample that matches its own subject stays there.
    unmatched = np.log(SWAPS.matched * count)
    doubted = judged & (ratio.surprise(own) < unmatched)
    owners = nearest.argmax(axis=1)
    gains = (ratio(nearest[rows, owners]) - for_own) * doubted
    log_p, partners = singles - gains, np.full(rows.size, -1)
    least = np.log(count) / 2  # that each of a pair must bring, so that neither rides on the other

    def gain(row: int, without: int | np.ndarray) -> float:
        witnesses = subjects == owners[row]
        witnesses[without] = False
        return float(ratio(scores[row, witnesses].max(initial=-np.inf)) - for_own[row])

    suspects = np.flatnonzero(gains > least)
    for row in suspects:
        opposite = suspects[(subjects[suspects] == owners[row]) & (owners[suspects] == subjects[row])]
        # Two samples that resemble only each other were not exchanged.
        brought = {other: (gain(row, other), gain(other, row)) for other in opposite}
        options = [(sum(both), other) for other, both in brought.items() if min(both) > least]
        if options:
            joint, other = max(options)
            log_p[row] = min(log_p[row], pairs - joint)
            partners[row] = other if pairs - joint <= np.log(level) else -1
        elif ratio.surprise(own[row]) > SWAPS.akin:  # It has taxa of both subjects, as after a transplant.
            log_p[row] = 0
        else:  # Samples that are all unlike their subjects, and like each other, share an illness or a site.
            log_p[row] = singles - gain(row, suspects)

    # Under another's label, a sample's own subject is the stranger that it matches.
    ones = np.random.default_rng(0).choice(rows[judged | ~judged.any()], (SWAPS.planted, 2))
    ones = ones[subjects[ones[:, 0]] != subjects[ones[:, 1]]]
    given = nearest[ones, subjects[ones[:, ::-1]]]
    planted = (for_own[ones] - ratio(given)) * (ratio.surprise(given) < unmatched)
    planted *= owners[ones] == subjects[ones]
    jointly = (planted.min(axis=1) > least) & (pairs - planted.sum(axis=1) <= np.log(level))
    flagged = jointly[:, None] | (singles - planted <= np.log(level))
    return Swaps(np.exp(np.minimum(log_p, 0)), owners, partners, float(flagged.sum() / max(flagged.size, 1)))
