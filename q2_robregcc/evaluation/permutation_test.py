"""The permutation test: do the taxa go with the outcome more than they go with a shuffled one?

It takes each feature's correlation with what the covariates leave of the outcome, and measures those in
several ways: their sum of squares (Goeman's global test), for a signal that is spread out; and what the best
one, two and four features explain together (forward selection), for one in a single taxon or in a few ratios.
No model is tuned, so thousands of shuffles take a fraction of a second.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from q2_robregcc.evaluation.constants import PERMUTING
from q2_robregcc.families.base import Family, prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.families.shapes import basis_of
from q2_robregcc.records.verdict import LEVEL
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study.shuffling import shuffle
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study

_LEAST = 1e-3  # A smaller share of a variance is lost in single precision's rounding.
_BATCH = 200  # shuffles
_TIE = 1e-3  # Statistics that are this close differ by single precision's rounding.


class PermutationResult(NamedTuple):
    """The p-value, and the statistics of the real outcome and of the shuffles that were counted.

    Smaller ones are better: for each measure, 0 is the median shuffle, and 5% of shuffles are below −1.
    """

    p_value: float
    ratio: float
    null_ratios: np.ndarray


@one_blas_thread()
def permutation_test(
    family: Family, study: Study, settings: Settings, permutations: int, seed: list[int]
) -> PermutationResult:
    """Besag and Clifford's (1991) test, which ends once enough shuffles do as well as the real outcome.

    The statistic is the most extreme of the measures, at any rank on offer.
    """
    if not permutations:
        return PermutationResult(np.nan, np.nan, np.empty(0))
    study = _with_wild_values_apart(study)
    ranks = []
    for rank in study.ranks:
        with suppress(ValueError, MemoryError):  # No fit can choose such a rank either.
            ranks.append(_Correlations(study.at_rank(rank), settings, permutations))
    scores = family.null(study).scores()
    random = np.random.default_rng(seed)

    def measures(outcomes: np.ndarray) -> np.ndarray:
        return np.hstack([each.measures(outcomes) for each in ranks])

    # A first batch, which does not count, puts the measures on one scale.
    first = scores[shuffle(study.sampling, study.outcome.codes, random, _BATCH)]
    middle, high = np.quantile(measures(first), [0.5, 0.95], axis=0)

    def statistics(outcomes: np.ndarray) -> np.ndarray:
        return ((middle - measures(outcomes)) / np.maximum(high - middle, _TIE)).min(axis=1)

    observed = float(statistics(scores[None])[0])
    null = np.empty(0)
    for outcomes in shuffled_scores(family, study, random):
        null = np.r_[null, statistics(outcomes[: permutations - null.size])]
        as_good = np.flatnonzero(null <= observed + _TIE)
        if as_good.size >= PERMUTING.enough:
            null = null[: as_good[PERMUTING.enough - 1] + 1]
            return PermutationResult(PERMUTING.enough / null.size, observed, null)
        if null.size == permutations:
            break
    return PermutationResult((as_good.size + 1) / (null.size + 1), observed, null)


class _Correlations:
    """The features at one rank, in single precision: what the covariates leave of each, at unit length."""

    def __init__(self, study: Study, settings: Settings, permutations: int):
        table, design = prepare(study, settings)
        self.free = (design.free / np.sqrt(design.n)).astype(np.float32)
        features = basis_of(study, table, design, settings).features
        features = features - (features @ design.free.T / design.n) @ design.free
        features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-6)
        self.features = features.astype(np.float32)
        # All the features' correlations, where they save time and take little more memory than the features.
        worthwhile = len(features) <= min(4 * design.n, max(PERMUTING.pursued) * permutations)
        self.gram = self.features @ self.features.T if worthwhile else None

    def measures(self, scores: np.ndarray) -> np.ndarray:
        """Outcomes × the measures, from outcomes × samples × columns of ``scores``."""
        count, samples, width = scores.shape
        rows = scores.swapaxes(1, 2).reshape(-1, samples).astype(np.float32)
        unexplained = np.square(rows).sum(axis=1) - np.square(rows @ self.free.T).sum(axis=1)
        total = np.maximum(unexplained.reshape(count, width).sum(axis=1), 1e-6)
        slopes = (rows @ self.features.T).reshape(count, width, -1)
        spread_out = np.einsum("okj,okj->o", slopes, slopes)
        explained = self._pursue(slopes)[:, np.array(PERMUTING.pursued) - 1]
        # On this scale, a fit that leaves almost nothing stands out from one that is merely good.
        fits = -np.log(np.maximum(1 - explained / total[:, None], _LEAST))
        return np.sqrt(np.column_stack([spread_out / total, fits]))

    def _pursue(self, slopes: np.ndarray) -> np.ndarray:
        """Outcomes × steps: what the best features explain together, as each is added by least squares."""
        outcomes = np.arange(len(slopes))
        lengths = np.ones_like(slopes[:, 0])  # squared, of what those already taken leave of each feature
        directions: list[np.ndarray] = []
        explained = []
        for _ in range(max(PERMUTING.pursued)):
            best = (np.einsum("okj,okj->oj", slopes, slopes) / lengths).argmax(axis=1)
            norms = np.sqrt(lengths[outcomes, best, None])
            taken = slopes[outcomes, :, best] / norms
            explained.append(np.square(taken).sum(axis=1))
            direction = self.features[best] @ self.features.T if self.gram is None else self.gram[best]
            for earlier in directions:
                direction -= earlier * earlier[outcomes, best, None]
            direction /= norms
            directions.append(direction)
            slopes -= taken[:, :, None] * direction[:, None]
            lengths = np.maximum(lengths - direction**2, _LEAST)
        return np.cumsum(explained, axis=0).T


def shuffled_scores(family: Family, study: Study, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Endless batches, each of shuffles × samples × columns, that keep the design and the covariates."""
    null = family.null(study)
    odds = null.odds() if study.own_covariates.size else []
    draw = partial(shuffle, study.sampling, study.outcome.codes, random)
    while odds:  # The outcomes are exchanged, and the covariates are fitted to each shuffle.
        outcomes = map(study.outcome.subset, draw(PERMUTING.enough, odds))
        shuffles = [replace(study, outcome=outcome).stratified() for outcome in outcomes]
        yield np.stack([family.null(each).scores() for each in shuffles])
    scores = null.scores()
    sources = draw(_BATCH)
    yield scores[sources]
    while True:  # One more shuffle makes the same ones new, at a fraction of the cost of drawing them.
        yield scores[draw()[0]][sources]


def _with_wild_values_apart(study: Study) -> Study:
    """A code such as −999 flattens its covariate's slope. A second column, without it, restores that."""
    given = study.given_covariates
    low, middle, high = np.percentile(given, [25, 50, 75], axis=0) if given.size else np.zeros((3, 0))
    reach = np.where(high > low, PERMUTING.wild * (high - low), np.inf)
    wild = (given < low - reach) | (given > high + reach)
    return study.adjusted(np.where(wild, middle, given)[:, wild.any(axis=0)]) if wild.any() else study


_PLENTY = 30  # units, which no outcome that can be fitted leaves too few arrangements of


def units_needed(study: Study) -> int | None:
    """How many units a study like this one must have, or None if it has enough."""
    sampling, codes = study.sampling, study.outcome.codes
    if sampling.count > _PLENTY:
        return None
    if sampling.inner is not None and not varying(codes, sampling.inner).any():
        firsts, sampling = sampling.above()  # A subject's samples move as one.
        codes = codes[firsts]
    units = [tuple(np.sort(codes[sampling.units == unit])) for unit in range(sampling.count)]
    constant = Counter(unit[0] for unit in units if unit[0] == unit[-1])
    mixed = [unit for unit in units if unit[0] != unit[-1]]
    # Classes are predicted as well with their names exchanged, and two numbers with theirs.
    renamable = bool(study.outcome.names) or np.unique(codes).size == 2
    while True:
        ways = _orders(constant) * prod(_orders(Counter(unit)) for unit in mixed)
        inside = Counter(code for unit in mixed for code in unit)
        alike = Counter((constant[code], inside[code]) for code in np.unique(codes))
        renamings = prod(map(factorial, alike.values())) if renamable else 1
        if renamings / LEVEL <= ways:  # The ways can be too many for a float.
            needed = constant.total() + len(mixed)
            return needed if needed > sampling.count else None
        if len(constant) > 1 or not mixed:
            constant.update(list(constant))
        else:
            mixed.append(mixed[0])


def _orders(counts: Counter) -> int:
    return factorial(counts.total()) // prod(map(factorial, counts.values()))
