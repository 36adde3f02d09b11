"""A permutation test of whether an outcome goes with the microbiome at all, quick enough for thousands.

Permuting a whole fit cannot reach the small p-values that a q-value over many outcomes needs. This test takes
each feature's correlation with the ranks of what the covariates leave of the outcome. It looks at their sum
of squares (Goeman's global test), for a signal that is spread out; at the largest, for one in a single taxon;
and at what a few features explain when taken one after another (matching pursuit), for one in their ratios.
"""

from functools import cache, partial

import numpy as np

from q2_robregcc.evaluation.constants import SCREEN
from q2_robregcc.evaluation.permutation_test import sequential_test
from q2_robregcc.families.base import Null
from q2_robregcc.solver.design import Design
from q2_robregcc.study.sampling import shuffle

_BATCH = 200
_NARROW = 4  # features per sample, up to which their correlations are worth the memory


def association_p_value(design: Design, null: Null, most: int, seed: list[int]) -> float:
    """From at most ``most`` permutations of the null model's residuals."""
    scores, study = null.scores()[:, 0], null.study
    scores = (scores - scores.mean()).astype(np.float32)
    free = design.free / np.sqrt(design.n)
    features = design.features - (design.features @ free.T) @ free
    features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-6)
    free, features = free.astype(np.float32), features.astype(np.float32)
    gram = features @ features.T if design.p <= _NARROW * design.n else None

    def overlaps(chosen: np.ndarray) -> np.ndarray:
        return features[chosen] @ features.T if gram is None else gram[chosen]

    def measure(outcomes: np.ndarray) -> np.ndarray:
        left = np.maximum(np.square(outcomes).sum(axis=1) - np.square(outcomes @ free.T).sum(axis=1), 1e-6)
        slopes, each, taken = outcomes @ features.T, np.arange(len(outcomes)), []
        spread_out = np.einsum("kj,kj->k", slopes, slopes)
        work = np.empty_like(slopes)
        for left_to_take in range(SCREEN.pursued)[::-1]:
            best = np.abs(slopes, out=work).argmax(axis=1)
            taken.append(slopes[each, best])
            if left_to_take:
                slopes -= np.multiply(overlaps(best), taken[-1][:, None], out=work)
        return np.sqrt(np.array([spread_out, taken[0] ** 2, np.square(taken).sum(axis=0)]) / left)

    draw = partial(shuffle, study.sampling, study.outcome.codes, np.random.default_rng(seed))
    sources, firsts = draw(_BATCH), draw(-(-most // _BATCH))
    # A first batch, which does not count, puts the three measures on one scale.
    middle, high = np.quantile(measure(scores[sources]), [0.5, 0.95], axis=1, keepdims=True)

    def statistic(outcomes: np.ndarray) -> np.ndarray:
        return -((measure(outcomes) - middle) / np.maximum(high - middle, 1e-6)).max(axis=0)

    @cache
    def batch(number: int) -> np.ndarray:
        # One more shuffle makes the same ones new, at a fraction of the cost of drawing them.
        return statistic(scores[firsts[number]][sources])

    def permuted(numbers: range) -> np.ndarray:
        batches = [batch(number) for number in range(numbers[0] // _BATCH, numbers[-1] // _BATCH + 1)]
        return np.concatenate(batches)[numbers[0] % _BATCH :][: len(numbers)]

    return sequential_test(permuted, statistic(scores[None])[0] + 1e-3, most, SCREEN.enough, _BATCH)[0]
