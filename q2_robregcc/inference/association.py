"""A permutation test of whether an outcome goes with the microbiome at all, quick enough for thousands.

Permuting a whole fit cannot reach the small p-values that a q-value over many outcomes needs. This test takes
each feature's correlation with the ranks of what the covariates leave of the outcome. It looks at their sum
of squares (Goeman's global test), for a signal that is spread out; at the largest, for one in a single taxon;
and at what a few features explain when taken one after another (matching pursuit), for one in their ratios.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from q2_robregcc.solver.design import Design

_BATCH = 200
_NARROW = 4  # features per sample, up to which their correlations are worth the memory
_ENOUGH = 20  # Once this many permutations do as well as the real outcome, the p-value is known well enough.
_PURSUED = 6  # features; set on planted signals
_RARE = 5  # fewer subjects than this have so many samples


@dataclass(frozen=True, eq=False)
class _Shuffler:
    """Subjects of one size change places whole, and each one's samples are shuffled.

    Those of a rare size would hardly move, so their signs are flipped at random too.
    """

    units: np.ndarray
    random: np.random.Generator

    def draw(self, times: int) -> tuple[np.ndarray, np.ndarray]:
        """For each shuffle, where every sample takes its value from, and the sign that it gets."""
        units, sizes = self.units, np.bincount(self.units)
        lots = self.random.permuted(np.tile(np.arange(sizes.size), (times, 1)), axis=1)
        keys = sizes[units] * sizes.size + lots[:, units] + self.random.random((times, units.size))
        sources = np.empty((times, units.size), np.intp)
        sources[:, np.lexsort((units, sizes[units]))] = np.argsort(keys, axis=1)
        flipped = (np.bincount(sizes)[sizes] < _RARE) & (self.random.random((times, sizes.size)) < 0.5)
        return sources, np.where(flipped, -1, 1).astype(np.float32)[:, units]


def association_p_value(
    design: Design, unexplained: np.ndarray, units: np.ndarray, most: int, seed: list[int]
) -> float:
    """Besag and Clifford's sequential p-value, from at most ``most`` permutations."""
    # Rounding makes ties of what differs by rounding error, on a scale that no huge value can set.
    typical = np.quantile(np.abs(unexplained), 0.75) or np.ptp(unexplained)
    scores = ndtri((rankdata(np.round(unexplained / typical, 12)) - 0.5) / design.n)
    scores = (scores - scores.mean()).astype(np.float32)
    free = design.free / np.sqrt(design.n)
    features = design.features - (design.features @ free.T) @ free
    features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-6)
    free, features, total = free.astype(np.float32), features.astype(np.float32), float(scores @ scores)
    gram = features @ features.T if design.p <= _NARROW * design.n else None

    def overlaps(chosen: np.ndarray) -> np.ndarray:
        return features[chosen] @ features.T if gram is None else gram[chosen]

    def measure(outcomes: np.ndarray) -> np.ndarray:
        left = np.maximum(total - np.square(outcomes @ free.T).sum(axis=1), 1e-6)
        slopes, each, taken = outcomes @ features.T, np.arange(len(outcomes)), []
        spread_out = np.einsum("kj,kj->k", slopes, slopes)
        for _ in range(_PURSUED):
            best = np.abs(slopes).argmax(axis=1)
            taken.append(slopes[each, best])
            slopes -= taken[-1][:, None] * overlaps(best)
        return np.sqrt(np.array([spread_out, taken[0] ** 2, np.square(taken).sum(axis=0)]) / left)

    shuffler = _Shuffler(np.unique(units, return_inverse=True)[1], np.random.default_rng(seed))
    sources, signs = shuffler.draw(_BATCH)
    # A first batch, which does not count, puts the three measures on one scale.
    middle, high = np.quantile(measure(scores[sources] * signs), [0.5, 0.95], axis=1, keepdims=True)

    def statistic(outcomes: np.ndarray) -> np.ndarray:
        return ((measure(outcomes) - middle) / np.maximum(high - middle, 1e-6)).max(axis=0)

    observed, as_good, done = statistic(scores[None])[0] - 1e-3, 0, 0
    # One more shuffle before each batch makes the same ones new, at a fraction of the cost of drawing them.
    for first, first_signs in zip(*shuffler.draw(-(-most // _BATCH)), strict=True):
        batch = ((scores[first] * first_signs)[sources] * signs)[: most - done]
        hits = np.flatnonzero(statistic(batch) >= observed)
        if as_good + hits.size >= _ENOUGH:
            return _ENOUGH / float(done + hits[_ENOUGH - as_good - 1] + 1)
        as_good, done = as_good + hits.size, done + len(batch)
    return (as_good + 1) / (done + 1)
