"""The permutation test: do the taxa predict held-out samples better than they predict a shuffled outcome?

The real outcome and every shuffle get the same quick fits, on one design and in folds that no outcome has
chosen, so the test keeps its level whatever those fits are. That costs about as much as a few whole fits.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from q2_robregcc.evaluation.constants import ASSESSING, QUICK_FITS
from q2_robregcc.evaluation.quick_fits import beyond_covariates, boosting, ridge, stepwise
from q2_robregcc.families.base import Family, prepare
from q2_robregcc.families.settings import Settings
from q2_robregcc.families.shapes import basis_of
from q2_robregcc.records.verdict import LEVEL
from q2_robregcc.runtime import Tasks, one_blas_thread
from q2_robregcc.study.sampling import deal_folds
from q2_robregcc.study.study import Study

_BATCH = 50  # outcomes in a task


class PermutationResult(NamedTuple):
    """Ratios are of the quick fits' held-out error to the baseline's."""

    p_value: float
    ratio: float
    null_ratios: np.ndarray


def permutation_test(
    family: Family, study: Study, settings: Settings, permutations: int, seed: list[int], tasks: Tasks
) -> PermutationResult:
    if not permutations:
        return PermutationResult(np.nan, np.nan, np.empty(0))
    numbers = range(permutations + 1)
    batches = [numbers[first : first + _BATCH] for first in numbers[::_BATCH]]

    @cache
    def pair(number: int) -> np.ndarray:
        tasks.expect(len(wanted := batches[2 * number : 2 * number + 2]))
        return np.concatenate(tasks.map(partial(_ratios, family, study, settings, seed), wanted))

    def ratio(number: int) -> float:
        return float(pair(number // (2 * _BATCH))[number % (2 * _BATCH)])

    p_value, null = sequential_test(
        lambda drawn: [ratio(number + 1) for number in drawn], ratio(0), permutations, ASSESSING.enough
    )
    return PermutationResult(p_value, ratio(0), null)


def _ratios(family: Family, study: Study, settings: Settings, seed: list[int], numbers: range) -> np.ndarray:
    """Number 0 is the real outcome. Each gets the least error of any quick fit, at any rank on offer."""
    study, sizes = _with_wild_values_apart(study), np.bincount(study.sampling.units)
    units = study.size**2 / np.square(sizes).sum()  # of equal size, that would be worth as much
    null, least = family.null(study), np.full(len(numbers), np.inf)

    def scores(number: int) -> np.ndarray:
        outcome = null.permuted(np.random.default_rng([*seed, number])) if number else study.outcome
        return family.null(replace(study, outcome=outcome).stratified()).scores()

    with one_blas_thread():
        responses = np.stack([scores(number) for number in numbers], axis=1)
        for rank in study.ranks:
            try:
                table, design = prepare(ranked := study.at_rank(rank), settings)
            except (ValueError, MemoryError):
                continue  # No fit can choose this rank either.
            count = max(ASSESSING.permutation_folds, study.size // ASSESSING.fold_size)
            folds = deal_folds(study.sampling, count, [design.remoteness], np.random.default_rng(seed))
            features = beyond_covariates(design, basis_of(ranked, table, design, settings).features.T)
            left = beyond_covariates(design, responses.reshape(study.size, -1)).reshape(responses.shape)
            steps = chain(
                ridge(features, left, folds),
                boosting(features, left, folds, QUICK_FITS.brisk),
                stepwise(features, left, units),
            )
            errors = np.min([_squares(residuals) for residuals in steps], axis=0)
            least = np.minimum(least, (errors + 1e-12) / (_squares(left) + 1e-12))
    return least


def _with_wild_values_apart(study: Study) -> Study:
    """A code such as −999 flattens its covariate's slope. A second column, without it, restores that."""
    given = study.given_covariates
    low, middle, high = np.percentile(given, [25, 50, 75], axis=0) if given.size else np.zeros((3, 0))
    reach = np.where(high > low, QUICK_FITS.wild * (high - low), np.inf)
    wild = (given < low - reach) | (given > high + reach)
    return study.adjusted(np.where(wild, middle, given)[:, wild.any(axis=0)]) if wild.any() else study


def _squares(residuals: np.ndarray) -> np.ndarray:
    return np.einsum("iok,iok->o", residuals, residuals)


def sequential_test(
    draw: Callable[[range], Sequence[float] | np.ndarray],
    observed: float,
    most: int,
    enough: int,
    batch: int = 1,
) -> tuple[float, np.ndarray]:
    """Besag and Clifford's (1991) p-value, and the null statistics that it counts. Smaller ones are better.

    ``draw`` gives the statistics of the permutations with these numbers. The test ends at the one that makes
    ``enough`` as good as the ``observed``, however many a ``batch`` ran past it.
    """
    null, as_good = np.empty(0), np.empty(0, int)
    while null.size < most and (needed := enough - as_good.size) > 0:
        null = np.r_[null, draw(range(null.size, min(null.size + max(needed, batch), most)))]
        as_good = np.flatnonzero(null <= observed + 1e-9 * abs(observed))
    if as_good.size >= enough:
        null = null[: as_good[enough - 1] + 1]
        return enough / null.size, null
    return (as_good.size + 1) / (null.size + 1) if null.size else np.nan, null


_PLENTY = 30  # units, which no outcome that can be fitted leaves too few arrangements of


def units_needed(study: Study) -> int | None:
    """How many units a study like this one must have, or None if it has enough."""
    sampling, codes = study.sampling, study.outcome.codes
    if sampling.count > _PLENTY:
        return None
    units = [tuple(np.sort(codes[sampling.units == unit])) for unit in range(sampling.count)]
    constant = Counter(unit[0] for unit in units if unit[0] == unit[-1])
    varying = [unit for unit in units if unit[0] != unit[-1]]
    # Classes are predicted as well with their names exchanged, and two numbers with theirs.
    renamable = bool(study.outcome.names) or np.unique(codes).size == 2
    while True:
        ways = _orders(constant) * prod(_orders(Counter(unit)) for unit in varying)
        inside = Counter(code for unit in varying for code in unit)
        alike = Counter((constant[code], inside[code]) for code in np.unique(codes))
        if (prod(map(factorial, alike.values())) if renamable else 1) <= LEVEL * ways:
            needed = constant.total() + len(varying)
            return needed if needed > sampling.count else None
        if len(constant) > 1 or not varying:
            constant.update(list(constant))
        else:
            varying.append(varying[0])


def _orders(counts: Counter) -> int:
    return factorial(counts.total()) // prod(map(factorial, counts.values()))
